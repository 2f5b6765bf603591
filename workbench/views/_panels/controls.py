"""Labelled controls of one size, so that no label is clipped."""

from collections.abc import Iterable
from typing import Any

import ipywidgets as widgets

from workbench._errors import InputError
from workbench.feeder import MAX_UNBALANCE_PCT, VMAX_PU, VMIN_PU


def look(label: str) -> dict[str, Any]:
    return {
        "description": label,
        "style": {"description_width": "175px"},
        "layout": {"width": "430px"},
    }


def slider(label: str, value: float, low: float, high: float, step: float) -> Any:
    if all(isinstance(number, int) for number in (value, low, high, step)):
        return widgets.IntSlider(value, min=low, max=high, step=step, **look(label))
    digits = len(f"{step:.6f}".rstrip("0").partition(".")[2])
    return widgets.FloatSlider(
        value, min=low, max=high, step=step, readout_format=f".{digits}f", **look(label)
    )


def choice(label: str, options: Iterable[Any] = ()) -> Any:
    """`options` are values, or (text, value) pairs; the first is chosen."""
    return widgets.Dropdown(options=list(options), **look(label))


def tick(label: str, value: bool = False) -> Any:
    return widgets.Checkbox(value, **look(label) | {"style": {"description_width": "20px"}})


def text(label: str, value: str, hint: str = "") -> Any:
    return widgets.Text(value, placeholder=hint, continuous_update=False, **look(label))


def number(label: str, value: float) -> Any:
    return (widgets.IntText if isinstance(value, int) else widgets.FloatText)(value, **look(label))


def offer(control: Any, options: list[Any], preferred: Any = None) -> None:
    """Gives a dropdown new options."""
    values = [option[1] if isinstance(option, tuple) else option for option in options]
    control.options = options
    control.index = values.index(preferred) if preferred in values else 0 if values else None


def limits(vmax_pu: float = VMAX_PU) -> dict[str, Any]:
    return {
        "vmin_pu": slider("Lowest voltage (pu)", VMIN_PU, 0.8, 1.0, 0.005),
        "vmax_pu": slider("Highest voltage (pu)", vmax_pu, 1.0, 1.15, 0.005),
        "max_unbalance_pct": slider("Most unbalance (%)", MAX_UNBALANCE_PCT, 0.1, 5.0, 0.1),
    }


def reveal(controls: dict[str, Any], names: Iterable[str], shown: bool) -> None:
    for name in names:
        controls[name].layout.display = None if shown else "none"


def numbers(control_text: str, what: str) -> list[float]:
    """The numbers in a text box, parted by spaces or commas."""
    try:
        return [float(word) for word in control_text.replace(",", " ").split()]
    except ValueError:
        raise InputError(f"{what} is {control_text!r}. Write numbers, parted by spaces.") from None


def genetic(individuals: int, generations: int) -> dict[str, Any]:
    return {
        "individuals": slider("Thesis: individuals", individuals, 10, 300, 10),
        "generations": slider("Thesis: generations", generations, 10, 1000, 10),
        "crossover": slider("Thesis: crossover rate", 0.6, 0.0, 1.0, 0.05),
        "mutation": slider("Thesis: mutation rate", 0.01, 0.0, 0.1, 0.001),
    }


def picked(values: dict[str, Any], *names: str) -> dict[str, Any]:
    return {name: values[name] for name in names}


GENETIC = ("individuals", "generations", "crossover", "mutation")
LIMITS = ("vmin_pu", "vmax_pu", "max_unbalance_pct")
