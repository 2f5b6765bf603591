"""The widgets that every panel has around its own controls, and where they stand."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import ipywidgets as widgets

from workbench.views._html import paragraph
from workbench.views._language import say

Act = Callable[[], None]


def _button(text: str, act: Act, **look: Any) -> Any:
    button = widgets.Button(description=say(text), layout={"width": "auto"}, **look)
    button.on_click(lambda _: act())
    return button


class Parts:
    def __init__(self, run: Act, stop: Act, buttons: Mapping[str, Act]) -> None:
        self.run = _button("Run", run, button_style="primary")
        self.stop = _button("Stop", stop, disabled=True)
        self.buttons = [_button(text, act) for text, act in buttons.items()]
        self.bar = widgets.FloatProgress(0, min=0, max=1, layout={"width": "auto", "flex": "1"})
        self.status = widgets.HTML().add_class("wb-status")
        self.error = widgets.HTML().add_class("wb-error")
        self.remarks = widgets.HTML().add_class("wb-remarks")

    def around(
        self, title: str, chooser: Any, own: Mapping[str, Any], more: Mapping[str, Any], answer: Any
    ) -> list[Any]:
        """The panel's children. `more` are the controls that are folded away."""
        rows = [*own.values(), *self.buttons]
        if more:
            rows.append(widgets.Accordion([widgets.VBox([*more.values()])], selected_index=None))
            rows[-1].set_title(0, say("More options"))
        running = widgets.HBox([self.run, self.stop, self.bar])
        side = widgets.VBox([running, self.status, widgets.VBox(rows).add_class("wb-controls")])
        answer.add_class("wb-result")
        main = widgets.VBox([self.error, self.remarks, chooser.questions, answer])
        heading = widgets.HTML(paragraph(say(title), "font-weight:600;margin-right:12px"))
        body = widgets.HBox([side.add_class("wb-side"), main.add_class("wb-main")])
        return [widgets.HBox([heading, chooser]).add_class("wb-head"), body.add_class("wb-body")]

    def tell(self, status: str, is_running: bool = False, is_busy: bool = False) -> None:
        """is_busy: the kernel is at work, and will answer nothing until it is done."""
        self.status.value = paragraph(say(status), "margin:0")
        (self.status.add_class if is_busy else self.status.remove_class)("wb-busy")
        self.stop.disabled = not is_running

    def remark(self, remarks: Iterable[str]) -> None:
        text = " ".join(remarks)
        self.remarks.value = paragraph(text, "margin:0") if text else ""
