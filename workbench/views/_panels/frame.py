"""The frame of every panel: its controls beside its answer, and the runs that join them."""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from threading import Condition, Event, Thread
from typing import Any

import ipywidgets as widgets

from workbench._errors import ConvergenceError, InputError
from workbench.search import Step
from workbench.views._html import paragraph
from workbench.views._language import say
from workbench.views._panels.advice import for_a_panel
from workbench.views._panels.answer import Answer, Shown, Tool
from workbench.views._panels.calls import Call
from workbench.views._panels.chooser import Chooser
from workbench.views._style import Figure, drawing

Values = dict[str, Any]
_REDRAW_S, _REST_S = 0.7, 0.35


@dataclass(frozen=True)
class Extras:
    """What only some panels have."""

    refit: Callable[[], None] = lambda: None  # suits the controls to a new feeder
    more: Mapping[str, Any] = field(default_factory=dict)  # controls that are folded away
    buttons: Mapping[str, Callable[[], None]] = field(default_factory=dict)
    tools: Sequence[Tool] = ()
    switches: Callable[[], Iterable[str]] = tuple  # that a click may operate
    view: str = "map"
    # Draws a quick answer, if it can. The run then waits until the controls rest.
    glance: Callable[[Values, Answer], bool] = lambda values, answer: False
    prepare: Callable[[Values, Answer], None] | None = None  # for the next glance


class Panel(widgets.VBox):  # type: ignore[misc]
    """`result` is the last answer, and `code` repeats it. Runs are made in the background.

    A live panel runs again whenever a control moves. Only the latest request is kept.
    """

    def __init__(
        self,
        title: str,
        chooser: Chooser,
        controls: Mapping[str, Any],
        plan: Callable[[Values], Call],
        live: Callable[[Values], bool],
        extras: Extras,
    ) -> None:
        self._chooser, self.controls = chooser, {**controls, **extras.more}
        self.result: Any = None
        self.code = ""
        self._title, self._plan, self._is_live, self._extras = title, plan, live, extras
        self._lock, self._idle, self._stop = Condition(), Event(), Event()
        self._pending: tuple[Call, Values] | None = None
        self._undo: Values = {}  # what the controls held before a click that is not yet accepted
        self._due, self._feeders, self._quiet, self._seen = 0.0, 0, False, False
        self._idle.set()

        self._answer = Answer(self._plain, extras.tools, extras.view).add_class("wb-result")
        self._stop_button = self._button("Stop", self.stop, disabled=True)
        self._bar = widgets.FloatProgress(0, min=0, max=1, layout={"width": "auto", "flex": "1"})
        self._status = widgets.HTML().add_class("wb-status")
        self._error = widgets.HTML().add_class("wb-error")
        super().__init__(self._parts(controls))
        self.add_class("wb-panel")

        self._answer.on_msg(lambda _, message, buffers: self._guarded(self._heard, message))
        chooser.on_change, chooser.on_error = self._feeder_changed, self._complain
        for control in self.controls.values():
            control.observe(self._moved, "value")
        self._feeder_changed()
        self.wait()

    def _parts(self, controls: Mapping[str, Any]) -> list[Any]:
        rows = [*controls.values(), *(self._button(*pair) for pair in self._extras.buttons.items())]
        if more := self._extras.more:
            rows.append(widgets.Accordion([widgets.VBox([*more.values()])], selected_index=None))
            rows[-1].set_title(0, say("More options"))
        run = self._button("Run", self.run, button_style="primary")
        side = [widgets.HBox([run, self._stop_button, self._bar]), self._status]
        side.append(widgets.VBox(rows).add_class("wb-controls"))
        title = widgets.HTML(paragraph(say(self._title), "font-weight:600;margin-right:12px"))
        main = widgets.VBox([self._error, self._chooser.questions, self._answer])
        body = [widgets.VBox(side).add_class("wb-side"), main.add_class("wb-main")]
        return [
            widgets.HBox([title, self._chooser]).add_class("wb-head"),
            widgets.HBox(body).add_class("wb-body"),
        ]

    def _button(self, text: str, act: Callable[[], None], **look: Any) -> Any:
        button = widgets.Button(description=say(text), layout={"width": "auto"}, **look)
        button.on_click(lambda _: self._guarded(act))
        return button

    def _guarded(self, act: Callable[..., None], *arguments: Any) -> None:
        try:
            act(*arguments)
        except Exception as error:
            self._complain(error)

    def __repr__(self) -> str:
        return f"[Panel: {self._title}. Run this cell in Jupyter to use it.]"

    def run(self) -> None:
        """Starts a run with the controls as they are, in place of any that is waiting."""
        self._request(0)

    def stop(self) -> None:
        with self._lock:
            self._pending = None
            self._stop.set()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Blocks until the panel is idle."""
        return self._idle.wait(timeout_s)

    def _still(self) -> Figure | None:
        """The last answer's figure, for a page that runs no widgets."""
        return self._answer.shown.figure()

    def _request(self, delay_s: float) -> None:
        try:
            call = self._plan(values := self._values())
        except Exception as error:
            self.stop()
            return self._fail(error)
        with self._lock:
            self._pending, self._due = (call, values), time.monotonic() + delay_s
            self._lock.notify()
            if self._idle.is_set():
                self._idle.clear()
                Thread(target=self._work, daemon=True).start()

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """Controls can be set here without starting a run for each."""
        self._quiet, was = True, self._quiet
        try:
            yield
        finally:
            self._quiet = was

    def _set(self, **values: Any) -> None:
        """Moves several controls as one. They go back if the run refuses them."""
        self._undo = {name: self.controls[name].value for name in values} | self._undo
        with self._quietly():
            for name, value in values.items():
                self.controls[name].value = value
        self._moved()

    def _values(self) -> Values:
        values = {name: control.value for name, control in self.controls.items()}
        return {name: round(v, 10) if isinstance(v, float) else v for name, v in values.items()}

    def _plain(self, text: str) -> str:
        labels = {name: getattr(one, "description", "") for name, one in self.controls.items()}
        return for_a_panel(text, {name: label for name, label in labels.items() if label})

    def _moved(self, change: Any = None) -> None:
        # A slider rounds its value when it is first drawn.
        rounded = change and isinstance(change.new, float) and abs(change.new - change.old) < 1e-9
        if self._quiet or rounded:
            return
        if self._is_live(values := self._values()):
            with self._lock:  # so that an older answer cannot be drawn over the glance
                self._request(_REST_S * self._extras.glance(values, self._answer))
        elif self._idle.is_set():
            self._undo = {}
            self._tell("Press Run." if self.result is None else "Settings changed: press Run.")

    def _tell(self, status: str) -> None:
        self._status.value = paragraph(say(status), "margin:0")

    def _feeder_changed(self) -> None:
        with self._lock:
            self.stop()
            self._feeders, self._undo, self._error.value = self._feeders + 1, {}, ""
            with self._quietly():
                self._extras.refit()
            self._answer.switches = list(self._extras.switches())
            self._blank("Press Run.")
        self._moved()

    def _blank(self, status: str) -> None:
        """The feeder alone: an old answer must not pass for the new one."""
        self.result, self.code, self._bar.value = None, "", 0
        self._answer.show(Shown("", {"Base case": (self._chooser.feeder.solve(), None)}))
        self._tell(status)

    def _heard(self, message: dict[str, Any]) -> None:
        answer, order = self._answer, message["do"]
        if order == "click":
            answer.tools[message["tool"]].act(message["name"])
        elif order == "download":
            name, content = self._file(message["kind"])
            answer.send({"do": "save", "name": name, "view": message["view"]}, [content])
        elif order == "carry" and answer.shown.result:
            self._chooser.improve(answer.shown.result(), self._title)
        elif order == "seen":
            self._seen = True
            self._prepare(self._values())
        elif order in ("pin", "unpin"):
            with self._lock:
                answer.pin(order == "pin")

    def _file(self, kind: str) -> tuple[str, bytes]:
        return self._answer.file(kind, self._chooser.added(self._answer.shown.load_scale))

    def _prepare(self, values: Values) -> None:
        if self._seen and self._extras.prepare:
            Thread(target=self._extras.prepare, args=(values, self._answer), daemon=True).start()

    def _work(self) -> None:
        while True:
            with self._lock:
                while self._pending and (left_s := self._due - time.monotonic()) > 0:
                    self._lock.wait(left_s)
                pending, self._pending, feeders = self._pending, None, self._feeders
                self._stop.clear()
                self._stop_button.disabled = pending is None
                if pending is None:
                    return self._idle.set()
                first = " (a first run compiles, for some seconds)" * (self.result is None)
                self._bar.value = 0
                self._tell(f"Running…{first}")
            try:
                self._make(*pending, feeders)
            except (KeyboardInterrupt, Exception) as error:
                with self._lock:
                    if self._is_stale(feeders):
                        continue
                    if isinstance(error, Exception):
                        self._fail(error)
                    else:
                        self._blank("Stopped before there was an answer.")

    def _is_stale(self, feeders: int) -> bool:
        return feeders != self._feeders or self._pending is not None

    def _make(self, call: Call, values: Values, feeders: int) -> None:
        started = drawn = time.monotonic()
        frame = 0

        def progress(step: Step) -> None:
            nonlocal drawn, frame
            if self._stop.is_set() or self._is_stale(feeders):
                raise KeyboardInterrupt
            share = step.done / step.total
            if share - self._bar.value > 0.02:
                self._bar.value = share
            due = time.monotonic() - drawn > _REDRAW_S or int(share * call.frames) > frame
            if call.preview and len(step.history) and due:
                with drawing:
                    made = call.preview(step)
                with self._lock:
                    if not self._is_stale(feeders):
                        self._answer.progress(made)
                drawn, frame = time.monotonic(), int(share * call.frames)

        result = call.run(progress)
        stopped = getattr(result, "attrs", vars(result)).get("stopped", False)
        now = None if self._is_stale(feeders) else call.show(result)
        with self._lock:
            if now is None or self._is_stale(feeders):
                return
            code = call.code_of(result) if call.code_of else call.code
            self._answer.show(now, code)
            self.result, self.code, self._error.value, self._undo = result, code, "", {}
            self._bar.value = self._bar.value if stopped else 1
            status = f"Done in {time.monotonic() - started:.1f} s."
            if not self._is_live(values) and self._plan_has_changed(call):
                status = "Settings changed: press Run."
            self._tell("Stopped: this is the best so far." if stopped else status)
        self._prepare(values)

    def _plan_has_changed(self, call: Call) -> bool:
        try:
            return self._plan(self._values()).code != call.code
        except InputError:
            return True

    def _complain(self, error: Exception) -> None:
        known = isinstance(error, InputError | ConvergenceError | OSError)
        failed = f"The workbench failed ({type(error).__name__}: {error}). Please report it."
        sentence = self._plain(str(error) if known else failed)
        self._error.value = paragraph(f"⚠ {sentence}", "font-weight:600")

    def _fail(self, error: Exception) -> None:
        self._complain(error)
        undo, self._undo = self._undo, {}
        with self._quietly():
            for name, value in undo.items():
                self.controls[name].value = value
        if undo and self.result is not None:
            self._answer.show(self._answer.shown, self.code)
            self._tell("Refused: the plan is as it was.")
        else:
            self._blank("No answer.")
