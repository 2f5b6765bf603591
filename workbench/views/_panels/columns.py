"""Shows how each column of a file was understood, and takes the user's corrections."""

from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import Any

import ipywidgets as widgets

from workbench._errors import InputError
from workbench.files import Column, choices
from workbench.views._html import paragraph
from workbench.views._language import say
from workbench.views._panels import controls
from workbench.views._panels.advice import for_a_panel

_MOST_ROWS = 80
_CELL = {"width": "auto"}
_ENCODINGS = ("cp1252", "cp850", "cp1250", "cp1251", "cp1253", "cp1254", "gbk", "shift_jis")


def _either(label: str, *options: Any) -> Any:
    return controls.choice(label, [("from the file", None), *options])


class Columns(widgets.VBox):  # type: ignore[misc]
    """`options` are those of `wb.load`, or of `wb.read_profile`, as the user has set them."""

    def __init__(self, again: Callable[[], None], of_time: bool = False) -> None:
        self._known = choices("profile") if of_time else choices("branches", "buses", "network")
        self._known.pop("either end", None)
        self.rows = list[tuple[Column, Any, Any]]()
        self._said: dict[str, dict[str, Any]] = {"columns": {}, "units": {}}
        self.asked = {"decimal": _either("Decimal mark", ".", ",")}
        self.asked["encoding"] = _either("Encoding", *_ENCODINGS)
        if of_time:
            dates = ("day, then month", True), ("month, then day", False)
            first = {"dayfirst": _either("Dates", *dates)}
            first["timezone"] = controls.text("Time zone", "", "America/Sao_Paulo")
        else:
            labels = {"base_kv_ll": "Base voltage (kV)", "base_mva": "Base power (MVA)"}
            labels |= {"source_bus": "Source bus", "source_pu": "Source voltage (pu)"}
            first = {name: controls.text(label, "") for name, label in labels.items()}
        self.asked = first | self.asked
        self._notes = widgets.HTML()
        self._grid = widgets.GridBox(layout={"grid_template_columns": "3fr 3fr 2fr 120px"})
        self.button = widgets.Button(description=say("Read it so"), button_style="primary")
        self.button.on_click(lambda _: again())
        for control in self.asked.values():
            control.layout.width = "215px"
        top = widgets.Box([*self.asked.values(), self.button], layout={"flex_flow": "row wrap"})
        body = widgets.VBox([top, self._notes, self._grid]).add_class("wb-columns")
        self.fold = widgets.Accordion([body], selected_index=None)
        self.fold.set_title(
            0, say("How the profile was read" if of_time else "How the columns were read")
        )
        super().__init__([self.fold])
        self.fold.observe(self._opened, "selected_index")
        self.forget()

    def _opened(self, change: Any) -> None:
        """While it is open it takes the answer's place."""
        (self.remove_class if change["new"] is None else self.add_class)("wb-asking")

    def forget(self, keeping_rows: bool = False) -> None:
        self.layout.display, self.fold.selected_index = "none", None
        self.rows = self.rows if keeping_rows else []
        for said in self._said.values():
            said.clear()
        for control in self.asked.values():
            control.value = "" if isinstance(control, widgets.Text) else None

    def recall(self, options: Mapping[str, Any]) -> None:
        """Takes up what `options` once gave."""
        for name, value in options.items():
            if name in self._said:
                self._said[name] = dict(value)
            elif isinstance(control := self.asked[name], widgets.Text):
                control.value = value if isinstance(value, str) else f"{value:.12g}"
            else:
                control.value = value

    def show(self, columns: Sequence[Column], notes: Sequence[str], urgent: bool) -> None:
        """With no columns, as after a refusal that names none, the last ones stay."""
        if columns:
            self.rows = [(column, *self._menus(column)) for column in columns[:_MOST_ROWS]]
        cells = []
        for column, quantity, unit in self.rows:
            name = (
                f"<span style='opacity:.7'>{escape(column.table)}:</span> {escape(column.heading)}"
            )
            doubt = f"⚠ {say('unit assumed')}" if column.assumed else ""
            cells += [widgets.HTML(name), quantity, unit, widgets.HTML(doubt)]
        self._grid.children = cells
        self._notes.value = "".join(paragraph(for_a_panel(note, {})) for note in notes)
        self.layout.display, self.fold.selected_index = None, 0 if urgent else None

    def _menus(self, column: Column) -> tuple[Any, Any]:
        names = [(say("not used"), ""), *((say(name), name) for name in self._known)]
        quantity = widgets.Dropdown(options=names, value=column.quantity, layout=_CELL)
        unit = widgets.Dropdown(layout=_CELL)

        def offer(_: Any = None) -> None:
            controls.offer(unit, own := self._known.get(quantity.value, []), column.unit)
            unit.layout.visibility = None if own else "hidden"

        offer()
        quantity.observe(offer, "value")
        return quantity, unit

    def options(self, confirmed: bool = False) -> dict[str, Any]:
        """confirmed: the user has seen the menus, so a unit that was assumed is now said."""
        columns, units = self._said.values()
        for column, quantity, unit in self.rows if confirmed else ():
            key = f"{column.table}: {column.heading}"
            if changed := quantity.value != column.quantity:
                columns[key] = quantity.value or None
                units.pop(key, None)
            if unit.value and (changed or column.assumed or unit.value != column.unit):
                units[key] = unit.value
        options: dict[str, Any] = {name: dict(said) for name, said in self._said.items() if said}
        for name, control in self.asked.items():
            value = control.value.strip() if isinstance(control.value, str) else control.value
            if value and name in ("base_kv_ll", "base_mva", "source_pu"):
                if len(numbers := controls.numbers(value, control.description)) != 1:
                    raise InputError(f"{control.description} is {value!r}. Write one number.")
                value = numbers[0]
            options |= {name: value} if value not in ("", None) else {}
        return options
