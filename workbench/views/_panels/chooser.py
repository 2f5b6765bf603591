"""The feeder chooser: a bundled feeder, a path, uploaded files, or one from another panel."""

import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, cast
from weakref import WeakSet

import ipywidgets as widgets

from workbench._errors import InputError, Misread
from workbench.feeder import Feeder, base_of, feeders, load, loaded_by, model_of
from workbench.files import SeveralMasters
from workbench.planning import Result
from workbench.views._language import say
from workbench.views._live.upload import Upload
from workbench.views._panels.advice import for_a_panel
from workbench.views._panels.columns import Columns

Source = Feeder | str | Path

_bundled = cache(load)
_shelf = dict[str, Feeder]()
_own_commands = dict[str, int]()  # of an improved feeder: how many are its user's model
_choosers = WeakSet["Chooser"]()


def panel_feeder(name: str) -> Feeder:
    """A feeder that a panel was given, uploaded or has improved. Every panel offers these.

    name: as in a panel's menu.
    """
    if name not in _shelf:
        raise InputError(f"No panel has a feeder {name!r}. They have: {', '.join(_shelf)}.")
    return _shelf[name]


def _shelved(feeder: Feeder, name: str) -> str:
    digest = base_of(feeder).model.digest()  # a model that cannot be solved is refused here
    free, count = name, 1
    while free in _shelf and base_of(_shelf[free]).model.digest() != digest:
        count += 1
        free = f"{name} {count}"
    _shelf[free] = feeder
    for chooser in list(_choosers):
        chooser.offer()
    return free


class Chooser(widgets.Box):  # type: ignore[misc]
    """`feeder` is the present choice, and `code` the Python that gives it.

    `questions` asks for what a file leaves open.
    """

    def __init__(self, source: Source) -> None:
        self.on_change: Callable[[], None] = lambda: None
        self.on_error: Callable[[Exception], None] = lambda error: None
        self.changed, self._silent, self._path = False, False, ""
        if not (isinstance(source, str) and source in feeders()):
            feeder = source if isinstance(source, Feeder) else load(source)
            source = _shelved(feeder, f"{feeder.name} ({say('yours')})")
        self.menu = widgets.Dropdown(
            options=[*_shelf, *feeders()],
            value=source,
            description=say("Feeder"),
            style={"description_width": "initial"},
            layout={"width": "230px"},
        )
        hint = say("or a path, then Enter")
        self.path = widgets.Text(
            placeholder=hint, continuous_update=False, layout={"width": "190px"}
        )
        self.upload = Upload(self._open, lambda error: self.on_error(error))
        self.master = widgets.Dropdown(
            description=say("Master file"),
            style={"description_width": "initial"},
            layout={"width": "auto", "display": "none"},
        )
        self.columns, self._master = Columns(self._again), cast(str | None, None)
        self.questions = widgets.VBox([self.master, self.columns])
        super().__init__([self.menu, self.path, self.upload], layout={"flex_flow": "row wrap"})
        self._take(source)
        self.menu.observe(self._guarded(self._chosen), "value")
        # Windows puts quotes round a path that is copied.
        self.path.observe(self._guarded(lambda path: self._open(path.strip(' "'))), "value")
        self.master.observe(self._guarded(lambda master: self._load(master)), "value")
        _choosers.add(self)

    def _guarded(self, act: Callable[[Any], None]) -> Callable[[Any], None]:
        def observer(change: Any) -> None:
            try:
                if change["new"] and not self._silent:
                    act(change["new"])
            except Exception as error:
                self.on_error(error)

        return observer

    def offer(self, name: str | None = None) -> None:
        self._silent, chosen = True, name or self.menu.value
        self.menu.options, self.menu.value = [*_shelf, *feeders()], chosen
        self._silent = False

    def _take(self, name: str) -> None:
        self.feeder = _shelf[name] if name in _shelf else _bundled(name)
        given = loaded_by(self.feeder)
        self.code = f"wb.load({given})" if given else f"wb.views.panel_feeder({name!r})"

    def _chosen(self, name: str) -> None:
        self.master.layout.display = "none"
        self.columns.forget()
        self.choose(name)

    def choose(self, name: str) -> None:
        self.offer(name)
        self._take(name)
        self.changed = True
        self.on_change()

    def improve(self, result: Result, study: str) -> None:
        name = f"{self.menu.value} + {say(study).lower()}"
        name = _shelved(self.feeder.apply(result), name)
        _own_commands[name] = len(base_of(self.feeder).model.commands) - len(self.added(1))
        self.choose(name)

    def added(self, load_scale: float) -> tuple[str, ...]:
        """The commands that earlier plans, and a load scale, have added to the user's model."""
        own = _own_commands.get(self.menu.value, len(base_of(self.feeder).model.commands))
        feeder = self.feeder if load_scale == 1 else self.feeder.scaled(load_scale)
        return base_of(feeder).model.commands[own:]

    def _open(self, path: str | Path) -> None:
        self._path, self.master.layout.display = str(path), "none"
        self.columns.forget()
        try:
            self._load()
        except SeveralMasters as several:
            self._silent = True
            self.master.options, self.master.value = several.masters, None
            self._silent, self.master.layout.display = False, None
            raise InputError(f"{Path(path).name} holds several masters. Choose one.") from None

    def _again(self) -> None:
        self._guarded(lambda _: self._load(self._master, confirmed=True))({"new": True})

    def _load(self, master: str | None = None, confirmed: bool = False) -> None:
        self._master = master
        try:
            with warnings.catch_warnings(action="ignore"):  # they are shown with the columns
                feeder = load(self._path, master=master, **self.columns.options(confirmed))
        except Misread as error:
            self.columns.show(error.columns, (), urgent=True)
            raise
        if (model := model_of(feeder)).columns:
            notes = [for_a_panel(doubt, {}) for doubt in model.doubts]
            unused = not all(column.quantity for column in model.columns)
            self.columns.show(
                model.columns, notes, urgent=bool(notes) or (unused and not confirmed)
            )
        self.choose(_shelved(feeder, f"{feeder.name} ({say('yours')})"))
