"""The feeder chooser: a bundled feeder, a path, or uploaded files."""

import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path, PureWindowsPath
from typing import Any

import ipywidgets as widgets

from workbench.feeder import Feeder, feeders, load

Source = Feeder | str | Path

_bundled = cache(load)


class Chooser(widgets.Box):  # type: ignore[misc]
    """`feeder` is the present choice, and `code` the Python that loads it."""

    def __init__(self, source: Source) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self.on_error: Callable[[Exception], None] = lambda error: None
        self._own: dict[str, tuple[Feeder, str]] = {}
        if isinstance(source, str) and source in feeders():
            self._name = source
        elif isinstance(source, Feeder):
            self._name = self._keep(source, "feeder")
        else:
            self._name = self._keep(load(source), f"wb.load({str(source)!r})")
        self.feeder, self.code = self._open(self._name)
        labelled = {
            "description": "Feeder",
            "style": {"description_width": "175px"},
            "layout": {"width": "430px"},
        }
        self.menu = widgets.Dropdown(options=[*self._own, *feeders()], value=self._name, **labelled)
        hint = "or the path of your own, then Enter"
        self.path = widgets.Text(
            placeholder=hint, continuous_update=False, layout={"width": "290px"}
        )
        self.upload = widgets.FileUpload(multiple=True, layout={"width": "135px"})
        super().__init__([self.menu, self.path, self.upload], layout={"flex_flow": "row wrap"})
        for control, act in (
            (self.menu, self._chosen),
            (self.path, self._typed),
            (self.upload, self._uploaded),
        ):
            control.observe(self._guarded(act), "value")

    def _guarded(self, act: Callable[[Any], None]) -> Callable[[Any], None]:
        def observer(change: Any) -> None:
            try:
                if change["new"]:
                    act(change["new"])
            except Exception as error:
                self.on_error(error)

        return observer

    def _keep(self, feeder: Feeder, code: str) -> str:
        feeder.solve()  # a model that cannot be solved is refused here
        self._own[name := f"{feeder.name} (yours)"] = feeder, code
        return name

    def _open(self, name: str) -> tuple[Feeder, str]:
        return self._own.get(name) or (_bundled(name), f"wb.load({name!r})")

    def _chosen(self, name: str) -> None:
        if self._name:
            self.feeder, self.code = self._open(name)
            self.on_change()

    def _adopt(self, feeder: Feeder, source: str) -> None:
        name, self._name = (
            self._keep(feeder, f"wb.load({source!r})"),
            "",
        )  # silent while the menu changes
        self.menu.options = [*self._own, *feeders()]
        self.menu.value = name
        self._name = name
        self._chosen(name)

    def _typed(self, path: str) -> None:
        path = path.strip().strip('"')  # as Windows copies a path
        self._adopt(load(path), path)

    def _uploaded(self, value: Any) -> None:
        # ipywidgets 7 gives a dict by name, and 8 a tuple of records.
        files = (
            value.items() if isinstance(value, dict) else [(file["name"], file) for file in value]
        )
        with tempfile.TemporaryDirectory() as scratch:
            folder = Path(scratch, "uploaded")
            folder.mkdir()
            for name, file in files:
                (folder / PureWindowsPath(name).name).write_bytes(bytes(file["content"]))
            only, *others = folder.iterdir()
            source = folder if others else only
            self._adopt(load(source), "folder of the uploaded files" if others else only.name)
