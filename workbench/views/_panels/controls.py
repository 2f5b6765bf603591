"""Labelled controls. A label or an option is shown in the user's language; values stay the same."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import ipywidgets as widgets
import traitlets

from workbench._errors import InputError
from workbench.feeder import MAX_UNBALANCE_PCT, VMAX_PU, VMIN_PU, Feeder, Limits, base_of
from workbench.views._language import say

_SMALL_NODES = 420


def look(label: str) -> dict[str, Any]:
    return {"description": say(label), "style": {"description_width": "initial"}}


def slider(label: str, value: float, low: float, high: float, step: float) -> Any:
    if all(isinstance(number, int) for number in (value, low, high, step)):
        return widgets.IntSlider(value, min=low, max=high, step=step, **look(label))
    digits = len(f"{step:.6f}".rstrip("0").partition(".")[2])
    return widgets.FloatSlider(
        value, min=low, max=high, step=step, readout_format=f".{digits}f", **look(label)
    )


def _pairs(options: Iterable[Any]) -> list[tuple[str, Any]]:
    pairs = (option if isinstance(option, tuple) else (option, option) for option in options)
    return [(say(text), value) for text, value in pairs]


def choice(label: str, options: Iterable[Any] = ()) -> Any:
    """`options` are values, or (text, value) pairs; the first is chosen."""
    return widgets.Dropdown(options=_pairs(options), **look(label))


def tick(label: str, value: bool = False) -> Any:
    return widgets.Checkbox(value, indent=False, **look(label))


def text(label: str, value: str, hint: str = "") -> Any:
    return widgets.Text(value, placeholder=say(hint), continuous_update=False, **look(label))


class Buses(widgets.Text):  # type: ignore[misc]
    """A text that names a bus, or several."""

    several = False

    def names(self) -> list[str]:
        return bus_list(self.value) if self.several else [*filter(None, [self.value.strip()])]


def bus(label: str, hint: str = "click it on the map", several: bool = False) -> Any:
    made = Buses("", placeholder=say(hint), continuous_update=False, **look(label))
    made.several = several
    return made


def bus_list(typed: str) -> list[str]:
    parts = typed.split(";") if ";" in typed else typed.replace(",", " ").split()
    return [part.strip() for part in parts if part.strip()]


def bus_text(names: Iterable[str]) -> str:
    """What `bus_list` reads back, even if a name has a space."""
    return "".join(f"{name}; " for name in names).strip()


def has_bus(feeder: Feeder, name: str) -> bool:
    try:
        base_of(feeder).network.bus(name)
    except InputError:
        return False
    return True


def mistyped(
    own: Mapping[str, Any], feeder: Feeder, start: Callable[[Feeder], Mapping[str, Any]]
) -> dict[str, Any]:
    """New values for the controls that name no bus, or one which the feeder lacks."""
    values = {}
    for name, control in own.items():
        if isinstance(control, Buses):
            known = [bus for bus in control.names() if has_bus(feeder, bus)]
            if not known or known != control.names():
                values[name] = bus_text(known) or start(feeder)[name]
    return values


def number(label: str, value: float) -> Any:
    return (widgets.IntText if isinstance(value, int) else widgets.FloatText)(value, **look(label))


class Held(widgets.Box):  # type: ignore[misc]
    """A control with no look of its own: the map's clicks set its `value`."""

    value: Any = traitlets.Any(())


class Reader(widgets.VBox):  # type: ignore[misc]
    """A control that takes files. The panel shows its `questions`, and sets its two functions."""

    value: Any = traitlets.Any("")
    description = ""
    questions: tuple[Any, ...] = ()
    on_error: Callable[[Exception], None]
    on_corrected: Callable[[], None]


def labels(own: Mapping[str, Any]) -> dict[str, str]:
    """Those of the controls that can be seen."""
    seen = {name: one for name, one in own.items() if one.layout.display != "none"}
    return {name: one.description for name, one in seen.items() if getattr(one, "description", "")}


def flipped(names: Iterable[str], name: str) -> tuple[str, ...]:
    return tuple(other for other in names if other != name) if name in names else (*names, name)


def offer(control: Any, options: list[Any], preferred: Any = None) -> None:
    """Gives a dropdown new options."""
    values = [value for _, value in _pairs(options)]
    control.options = _pairs(options)
    control.index = values.index(preferred) if preferred in values else 0 if values else None


def is_small(feeder: Feeder) -> bool:
    """Its quick studies can follow a slider."""
    return len(base_of(feeder).network.nodes) < _SMALL_NODES


def load_scale() -> Any:
    return slider("Load (× nominal)", 1.0, 0.1, 2.0, 0.05)


def standard() -> Any:
    names = [("PRODIST", "prodist"), ("ANSI C84.1", "ansi"), ("EN 50160", "en50160")]
    return choice("Voltage limits", names)


def limits(vmax_pu: float = VMAX_PU) -> dict[str, Any]:
    return {
        "vmin_pu": slider("Lowest voltage (pu)", VMIN_PU, 0.8, 1.0, 0.005),
        "vmax_pu": slider("Highest voltage (pu)", vmax_pu, 1.0, 1.15, 0.005),
        "max_unbalance_pct": slider("Most unbalance (%)", MAX_UNBALANCE_PCT, 0.1, 5.0, 0.1),
    }


def words(typed: str) -> list[str]:
    """A typed list. A comma is a decimal mark, as in 0,7 1,25, or parts items, as in 50,100,150."""
    found = list[str]()
    for word in filter(None, (word.strip(",") for word in re.split(r"[\s;]+", typed))):
        parts = word.split(",")
        if len(parts) == 1 or "." in word or not re.search(r"\d,\d", word):
            found += parts
        elif re.fullmatch(r"-?[1-9]\d{0,2},\d{3}|.*\b0.*,.*,.*|.*,.*,0.*|.*,0.*,.*", word):
            raise InputError(
                f"{word!r} can be read in two ways. Part the numbers by spaces, with no mark "
                "between thousands."
            )
        elif len(parts) == 2 and not re.search(r"[x×*]", parts[0]):
            found.append(".".join(parts))
        else:
            found += parts
    return found


def read_as(label: str, typed: str) -> tuple[str, ...]:
    """A sentence on a list that has a comma, which may have been meant in another way."""
    if "," not in typed:
        return ()
    items = words(typed)
    if len(items) == 1:
        return (f"“{say(label)}” was read as one value: {items[0]}.",)
    return (f"“{say(label)}” was read as {len(items)} values: {'; '.join(items)}.",)


def numbers(typed: str, what: str) -> list[float]:
    listed = words(typed)
    try:
        return list(map(float, listed))
    except ValueError:
        raise InputError(f"{what} is {typed!r}. Write numbers, parted by spaces.") from None


def genetic(individuals: int, generations: int) -> dict[str, Any]:
    return {
        "individuals": slider("Thesis: individuals", individuals, 10, 300, 10),
        "generations": slider("Thesis: generations", generations, 10, 1000, 10),
        "crossover": slider("Thesis: crossover rate", 0.6, 0.0, 1.0, 0.05),
        "mutation": slider("Thesis: mutation rate", 0.01, 0.0, 0.1, 0.001),
    }


def picked(values: Any, *names: str) -> dict[str, Any]:
    """A limit at its default is left out, since one that is stated binds more strictly."""
    return {name: values[name] for name in names if not _is_default_limit(name, values[name])}


def _is_default_limit(name: str, value: Any) -> bool:
    return name in LIMITS and math.isclose(value, getattr(Limits, name))


GENETIC = ("individuals", "generations", "crossover", "mutation")
LIMITS = ("vmin_pu", "vmax_pu", "max_unbalance_pct")
