"""Read by Jupyter's server when `workbench lab` starts it: a token, whatever else is configured.

As a flag, the token would show in the list of processes to everyone on a shared machine.
"""

import os
import secrets

if "get_config" in globals():
    _config = globals()["get_config"]()
    _config.IdentityProvider.token = os.environ.get("JUPYTER_TOKEN") or secrets.token_hex(24)
