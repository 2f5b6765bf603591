"""Runs notebooks and saves them with outputs that GitHub can show: no widgets, no progress bars.

python tools/refresh_notebooks.py notebooks/*.ipynb
"""

import sys
import tempfile
import time

import nbformat
from nbclient import NotebookClient

for path in sys.argv[1:]:
    notebook, started = nbformat.read(path, as_version=4), time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        options = {"store_widget_state": False, "record_timing": False, "coalesce_streams": True}
        NotebookClient(notebook, resources=resources, **options).execute()
    notebook.metadata.language_info = {"name": "python"}
    for cell in notebook.cells:
        if cell.cell_type == "code":
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
            for output in cell.outputs:
                output.get("data", {}).pop("application/vnd.jupyter.widget-view+json", None)
    nbformat.write(notebook, path)
    print(f"{path}: {time.monotonic() - started:.0f} s")
