"""Runs notebooks and saves them for readers on the web: each widget becomes its picture.

python tools/refresh_notebooks.py [NOTEBOOK ...]
"""

import base64
import io
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from PIL import Image

from workbench._notebooks import notebooks

WIDGET = "application/vnd.jupyter.widget-{}+json"
PRESS_RUN = """
for shown in list(Out.values()):
    if hasattr(shown, "controls") and shown.result is None:
        shown.run(), shown.wait()
    if hasattr(shown, "_still"):
        display({"image/png": shown._still()._repr_png_(), "text/plain": shown.model_id}, raw=True)
"""


def pictures(model: str, widgets: dict) -> list[str]:
    """The PNGs that a widget and those inside it show, in base 64."""
    state = widgets[model]["state"]
    own = [part["data"] for part in widgets[model].get("buffers", ()) if part["data"]]
    inside = (child.removeprefix("IPY_MODEL_") for child in state.get("children", ()))
    return [*own, *(png for child in inside for png in pictures(child, widgets))]


def smaller(png: str) -> str:
    image, packed = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    image.save(packed, "png", optimize=True)
    return base64.b64encode(packed.getvalue()).decode()


def refresh(path: Path) -> None:
    notebook = nbformat.read(path, as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(PRESS_RUN))
    with tempfile.TemporaryDirectory() as folder:
        options = {"record_timing": False, "coalesce_streams": True}
        NotebookClient(notebook, resources={"metadata": {"path": folder}}, **options).execute()
    last = [output.data for output in notebook.cells.pop().outputs if "data" in output]
    stills = {data["text/plain"]: data["image/png"] for data in last}
    widgets = notebook.metadata.pop("widgets", {}).get(WIDGET.format("state"), {}).get("state")
    notebook.metadata.language_info = {"name": "python"}
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        for data in (output.data for output in cell.outputs if "data" in output):
            if view := data.pop(WIDGET.format("view"), None):
                data["text/plain"] = "Run this cell for its controls."
                model = view["model_id"]
                if shown := [stills[model]] if model in stills else pictures(model, widgets):
                    data.setdefault("image/png", shown[0])
            if "image/png" in data:
                data["image/png"] = smaller(data["image/png"])
    nbformat.write(notebook, path)


os.environ["TQDM_DISABLE"] = "1"
for path in list(map(Path, sys.argv[1:])) or notebooks():
    started = time.monotonic()
    refresh(path)
    print(f"{path}: {time.monotonic() - started:.0f} s", flush=True)
