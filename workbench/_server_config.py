"""Read by Jupyter's server when `workbench lab` starts it: a token, whatever else is configured.

As a flag, the token would show in the list of processes to everyone on a shared machine.
"""

import os

if "get_config" in globals():
    globals()["get_config"]().IdentityProvider.token = os.environ["JUPYTER_TOKEN"]
