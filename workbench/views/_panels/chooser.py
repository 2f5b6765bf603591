"""The feeder chooser: a menu of the shelf, a path, and uploaded files."""

from collections.abc import Callable
from pathlib import Path
from typing import Any
from weakref import WeakSet

import ipywidgets as widgets

from workbench._errors import InputError, Misread
from workbench.feeder import Feeder, model_of
from workbench.files import SeveralMasters
from workbench.views._live.upload import PathEntry, Upload
from workbench.views._panels import controls, shelf
from workbench.views._panels.columns import Columns

Source = Feeder | str | Path

_choosers = WeakSet["Chooser"]()


class Chooser(widgets.Box):  # type: ignore[misc]
    """`chosen` is the present feeder, and `questions` asks for what a file leaves open.

    loading: takes a name and the function that opens it, and runs that for the panel.
    """

    def __init__(
        self,
        source: Source,
        loading: Callable[[str, Callable[[], None]], None],
        failed: Callable[[Exception], None],
    ) -> None:
        self.chosen, self._loading = shelf.given(source), loading
        self.changed, self._silent = False, False
        self._path: str = ""  # with `_master`, what the columns on show were read from
        self._master: str | None = None
        self.menu = widgets.Dropdown(**controls.look("Feeder"), layout={"width": "260px"})
        self.path, self.upload = PathEntry(self._open), Upload(self._open, failed)
        self.master = widgets.Dropdown(
            **controls.look("Master file"), layout={"width": "auto", "display": "none"}
        )
        self.columns = Columns(lambda: self._load(confirmed=True))
        self.questions = widgets.VBox([self.master, self.columns])
        super().__init__([self.menu, self.path, self.upload], layout={"flex_flow": "row wrap"})
        self.menu.observe(self._picked, "value")
        self.master.observe(self._master_picked, "value")
        _choosers.add(self)
        self._offer_everywhere()

    def _offer(self) -> None:
        self._silent = True
        self.menu.options = list(dict.fromkeys([*shelf.names(), self.chosen.name]))
        self.menu.value = self.chosen.name
        self._silent = False

    def _offer_everywhere(self) -> None:
        for chooser in list(_choosers):
            chooser._offer()

    def _picked(self, change: Any) -> None:
        if change["new"] and not self._silent:
            self.choose(change["new"])

    def choose(self, name: str) -> None:
        self.take(name, lambda: shelf.named(name))

    def take(self, name: str, opened: Callable[[], shelf.Shelved], is_new: bool = False) -> None:
        """is_new: the file has just been read, so a doubt about its columns opens them."""

        def load() -> None:
            self.chosen, self.changed = opened(), True
            self._show_columns(is_new)

        self._loading(name, load)
        self._offer_everywhere()

    def _show_columns(self, is_new: bool) -> None:
        recipe, model = self.chosen.recipe, model_of(self.chosen.feeder)
        options = dict(recipe.get("options", {}))
        self._path, self._master = recipe.get("path", ""), options.pop("master", None)
        self.master.layout.display = "none"
        self.columns.forget()
        if self._path and model.columns:
            unused = not all(column.quantity for column in model.columns)
            self.columns.recall(options)
            self.columns.show(
                model.columns, model.doubts, is_new and (unused or bool(model.doubts))
            )

    def _open(self, path: str | Path) -> None:
        # Windows puts quotes round a path that is copied.
        self._path, self._master = str(path).strip(' "'), None
        self.master.layout.display = "none"
        self.columns.forget()
        self._load()

    def _master_picked(self, change: Any) -> None:
        if change["new"] and not self._silent:
            self._master = change["new"]
            self._load()

    def _load(self, confirmed: bool = False) -> None:
        """confirmed: the user has seen the columns, and may have corrected them."""
        name = Path(self._path).name

        def opened() -> shelf.Shelved:
            master = {"master": self._master} if self._master else {}
            try:
                if confirmed:
                    return shelf.loaded(self._path, master | self.columns.options(confirmed))
                return shelf.loaded(self._path, master, as_before=True)
            except SeveralMasters as several:
                self._ask_for_master(several.masters)
                raise InputError(f"{name} holds several masters. Choose one.") from None
            except Misread as error:
                self.columns.show(error.columns, (), urgent=True)
                raise

        self.take(name, opened, is_new=not confirmed)

    def _ask_for_master(self, masters: tuple[str, ...]) -> None:
        self._silent = True
        self.master.options, self.master.value = masters, None
        self._silent, self.master.layout.display = False, None
