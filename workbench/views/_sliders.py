"""A figure that follows its sliders."""

import inspect
from collections.abc import Callable
from typing import Any

import ipywidgets as widgets

from workbench._errors import ConvergenceError, InputError, nearest
from workbench.views._display import png
from workbench.views._html import paragraph
from workbench.views._language import heading, say
from workbench.views._style import RED


def sliders(draw: Callable[..., Any], **controls: Any) -> widgets.VBox:
    """Controls for a function's arguments, above the figure that it returns.

    It is `ipywidgets.interact` with a plain picture, which does not flicker. The Output widget of
    `interact` also makes nbconvert hang now and then (nbclient's issue 312).

    draw: returns a matplotlib figure or axes. Its defaults are where the controls start.
    controls: for each argument a (lowest, highest, step), a list of choices, or a widget.
    """
    takes, made = inspect.signature(draw).parameters, {}
    for name, given in controls.items():
        if name not in takes:
            raise InputError(f"{draw.__name__} has no argument {name!r}. {nearest(name, takes)}")
        made[name] = given if isinstance(given, widgets.Widget) else _control(takes[name], given)
        made[name].description = say(made[name].description) or heading(name, "")
        made[name].style.description_width = "initial"
    picture = widgets.Image(layout={"max_width": "100%", "align_self": "flex-start"})
    error = widgets.HTML()

    def follow(change: Any = None) -> None:
        try:
            picture.value = _png(draw(**{name: one.value for name, one in made.items()}))
            error.value, picture.layout.visibility = "", "visible"
        except Exception as cause:
            if change is None:
                raise
            known = isinstance(cause, InputError | ConvergenceError)
            error.value = paragraph(
                f"⚠ {say(str(cause)) if known else repr(cause)}", f"color:{RED}"
            )
            picture.layout.visibility = "hidden"  # it is of other values

    follow()
    for one in made.values():
        one.observe(follow, "value")
    row = widgets.HBox(list(made.values()), layout={"flex_flow": "row wrap"})
    return _WithPicture([row, error, picture]).add_class("wb-sliders")


def played(draw: Callable[..., Any], **control: tuple[int, int]) -> widgets.VBox:
    """`sliders` of one whole number, (first, last), with a button that plays it."""
    box = sliders(draw, **control)
    row = box.children[0]
    (slider,) = row.children
    play = widgets.Play(slider.value, min=slider.min, max=slider.max, interval=500)
    widgets.jslink((slider, "value"), (play, "value"))
    row.children = play, slider
    return box


class _WithPicture(widgets.VBox):
    """A saved notebook keeps the picture, for a reader that has no widgets."""

    def _repr_mimebundle_(self, **options: Any) -> dict[str, Any]:
        bundle = super()._repr_mimebundle_(**options)
        return {**bundle, "image/png": bytes(self.children[-1].value)}


def _control(argument: inspect.Parameter, given: Any) -> Any:
    if (control := widgets.interactive.widget_from_abbrev(given, argument.default)) is None:
        raise InputError(f"{argument.name}={given!r} cannot be used. Give (lowest, highest, step).")
    control.continuous_update = False
    if isinstance(control, widgets.FloatSlider):
        control.readout_format = f".{len(f'{control.step:g}'.partition('.')[2])}f"
    return control


def _png(drawn: Any) -> bytes:
    from matplotlib import pyplot

    if not hasattr(drawn, "figure"):
        raise InputError(f"The function gave {drawn!r}. Make it return its figure or axes.")
    picture = png(drawn.figure)
    pyplot.close(drawn.figure)
    return picture
