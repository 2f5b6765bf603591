"""The frame of every panel: controls, Run, Stop, progress, the answer, and its line of Python."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from html import escape
from threading import Event, RLock, Thread
from typing import Any

import ipywidgets as widgets

from workbench._errors import ConvergenceError, InputError
from workbench.search import Step
from workbench.views._html import paragraph
from workbench.views._panels.chooser import Chooser
from workbench.views._style import Figure, drawing

_REDRAW_S = 0.7
_CODE_STYLE = "white-space:pre-wrap;line-height:1.4;display:block"


@dataclass(frozen=True)
class Call:
    """One run: its Python, how to make it, and how to show what it returns."""

    code: str
    run: Callable[[Callable[[Step], None]], Any]
    show: Callable[[Any], tuple[Figure | None, str]]
    preview: Callable[[Step], Figure] | None = None
    frames: int = 0  # previews to draw even if the run is quick enough to need none
    code_of: Callable[[Any], str] | None = None  # where the code depends on the answer


def study_call(
    study: Callable[..., Any],
    chooser: Chooser,
    options: Mapping[str, Any],
    load_scale: float = 1,
    **rest: Any,
) -> Call:
    """The code and the run are made from the same options, so that they cannot disagree."""
    feeder = chooser.feeder
    listed = "".join(f", {name}={_code(value)}" for name, value in options.items())
    code = (
        f"wb.{study.__name__}({chooser.code}{f'.scaled({load_scale})' * (load_scale != 1)}{listed})"
    )

    def run(progress: Callable[[Step], None]) -> Any:
        return study(
            feeder.scaled(load_scale) if load_scale != 1 else feeder, **options, progress=progress
        )

    return Call(code, run, **rest)


def _code(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_code, value))}]"
    return f"wb.{value!r}" if hasattr(value, "__dataclass_fields__") else repr(value)


class Panel(widgets.VBox):  # type: ignore[misc]
    """`result` is the last answer, and `code` repeats it. Runs are made in the background.

    A live panel runs again whenever a control moves. Only the latest request is kept.
    """

    def __init__(
        self,
        title: str,
        chooser: Chooser,
        controls: Mapping[str, Any],
        plan: Callable[[dict[str, Any]], Call],
        *,
        live: bool | Callable[[dict[str, Any]], bool],
        refit: Callable[[], None] = lambda: None,
        more: Mapping[str, Any] | None = None,
        buttons: Mapping[str, Callable[[], None]] | None = None,
    ) -> None:
        """`refit` suits the controls to a new feeder; `more` are controls folded away."""
        self._chooser, self.controls = chooser, {**controls, **(more or {})}
        self.result: Any = None
        self.code = ""
        self._title, self._plan, self._refit = title, plan, refit
        self._is_live = live if callable(live) else lambda values: live
        self._lock, self._idle, self._stop = RLock(), Event(), Event()
        self._pending: Call | None = None
        self._quiet = False
        self._idle.set()

        self._run_button = widgets.Button(
            description="Run", button_style="primary", layout={"width": "90px"}
        )
        self._stop_button = widgets.Button(
            description="Stop", disabled=True, layout={"width": "90px"}
        )
        self._bar = widgets.FloatProgress(0, min=0, max=1, layout={"width": "160px"})
        self._status, self._error, self._report, self._line = (widgets.HTML() for _ in range(4))
        self._headline = widgets.HTML()
        self._picture = widgets.Image(
            format="png",
            layout={
                "max_width": "100%",
                "align_self": "flex-start",
                "display": "none",
                "margin": "0",
            },
        )
        self._status.add_class("wb-status")
        rows = [
            widgets.HTML(paragraph(title, "font-size:1.25em;font-weight:600")),
            chooser,
            _flowing(controls),
        ]
        if buttons:
            rows.append(widgets.HBox([self._button(*pair) for pair in buttons.items()]))
        if more:
            folded = widgets.Accordion([_flowing(more)], selected_index=None)
            folded.set_title(0, "More options")
            rows.append(folded)
        actions = widgets.HBox([self._run_button, self._stop_button, self._bar, self._status])
        frame = {"border": "1px solid #ccc", "padding": "6px 10px", "max_width": "980px"}
        super().__init__(
            [*rows, actions, self._error, self._headline, self._picture, self._report, self._line],
            layout=frame,
        )
        self.add_class("wb-panel")

        refit()
        self._run_button.on_click(lambda _: self.run())
        self._stop_button.on_click(lambda _: self.stop())
        chooser.on_change, chooser.on_error = self._feeder_changed, self._fail
        for control in self.controls.values():
            control.observe(self._moved, "value")
        self._moved()
        self.wait()

    def _button(self, text: str, act: Callable[[], None]) -> Any:
        def clicked(_: Any) -> None:
            try:
                act()
            except Exception as error:
                self._fail(error)

        button = widgets.Button(description=text, layout={"width": "auto"})
        button.on_click(clicked)
        return button

    def __repr__(self) -> str:
        return f"[Panel: {self._title}. Run this cell in Jupyter to use it.]"

    def run(self) -> None:
        """Starts a run with the controls as they are, in place of any that is waiting."""
        try:
            call = self._plan(self._values())
        except Exception as error:
            self._fail(error)
            return
        with self._lock:
            self._pending = call
            if self._idle.is_set():
                self._idle.clear()
                Thread(target=self._work, daemon=True).start()

    def stop(self) -> None:
        with self._lock:
            self._pending = None
            self._stop.set()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Blocks until the panel is idle."""
        return self._idle.wait(timeout_s)

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """Controls can be set here without starting a run for each."""
        self._quiet, was = True, self._quiet
        try:
            yield
        finally:
            self._quiet = was

    def _values(self) -> dict[str, Any]:
        values = {name: control.value for name, control in self.controls.items()}
        return {name: round(v, 10) if isinstance(v, float) else v for name, v in values.items()}

    def _moved(self, change: Any = None) -> None:
        if self._quiet:
            return
        if self._is_live(self._values()):
            self.run()
        elif self._idle.is_set():
            self._status.value = (
                "Press Run." if self.result is None else "Settings changed: press Run."
            )

    def _feeder_changed(self) -> None:
        self._error.value = ""
        with self._quietly():
            self._refit()
        self._moved()

    def _work(self) -> None:
        while True:
            with self._lock:
                call, self._pending = self._pending, None
                self._stop.clear()
                self._stop_button.disabled = call is None
                if call is None:
                    self._idle.set()
                    return
            self._bar.value, self._status.value = (
                0,
                "Running… (a first run compiles, for up to half a minute)"
                if self.result is None
                else "Running…",
            )
            try:
                self._make(call)
            except KeyboardInterrupt:
                self._bar.value, self._status.value = 0, "Stopped before there was an answer."
            except Exception as error:
                self._fail(error)

    def _make(self, call: Call) -> None:
        started = drawn = time.monotonic()
        frame = 0

        def progress(step: Step) -> None:
            nonlocal drawn, frame
            if self._stop.is_set() or self._pending is not None:
                raise KeyboardInterrupt
            share = step.done / step.total
            if share - self._bar.value > 0.02:
                self._bar.value = share
            due = time.monotonic() - drawn > _REDRAW_S or int(share * call.frames) > frame
            if call.preview and len(step.history) and due:
                with drawing:
                    self._draw(call.preview(step))
                drawn, frame = time.monotonic(), int(share * call.frames)

        result = call.run(progress)
        stopped = getattr(result, "attrs", vars(result)).get("stopped", False)
        if stopped and self._pending is not None:
            return
        with drawing:
            made, report = call.show(result)
            self._draw(made)
        # The opening sentence is the answer, so it goes above the picture.
        end = report.find("</p>") + len("</p>") if report.startswith("<p") else 0
        self._headline.value, self._report.value = report[:end], report[end:]
        code = call.code_of(result) if call.code_of else call.code
        self.result, self.code, self._error.value = result, code, ""
        self._line.value = f'<code style="{_CODE_STYLE}">{escape(code)}</code>'
        self._bar.value = self._bar.value if stopped else 1
        self._status.value = (
            "Stopped: this is the best so far."
            if stopped
            else f"Done in {time.monotonic() - started:.1f} s."
        )

    def _draw(self, made: Figure | None) -> None:
        if made is not None:
            self._picture.value = made._repr_png_()
        self._picture.layout.display = "none" if made is None else None

    def _fail(self, error: Exception) -> None:
        known = isinstance(error, InputError | ConvergenceError | OSError)
        sentence = (
            str(error)
            if known
            else f"The workbench failed ({type(error).__name__}: {error}). Please report it."
        )
        self._error.value = paragraph(f"⚠ {sentence}", "color:#b3261e;font-weight:600")
        self.result, self.code = None, ""  # an old answer must not pass for the new one
        self._bar.value, self._status.value, self._report.value, self._line.value = (
            0,
            "No answer.",
            "",
            "",
        )
        self._headline.value = ""
        self._draw(None)


def _flowing(controls: Mapping[str, Any]) -> Any:
    return widgets.Box(list(controls.values()), layout={"flex_flow": "row wrap"})
