"""The frame of every panel: its controls beside its answer, and the one rule that joins them.

The feeder and the controls make a `Question`. A panel's own `plan` turns that into a `Call`, which
gives the run, the screen, the line of code and the files. An answer is current only while the
controls give the call that made it. Any other is marked as old, and hands out nothing.
"""

import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from threading import Thread
from typing import Any, NamedTuple

import ipywidgets as widgets

from workbench._errors import ConvergenceError, InputError
from workbench.feeder import Feeder
from workbench.planning import Result
from workbench.search import Step
from workbench.views._html import paragraph
from workbench.views._panels import controls, shelf
from workbench.views._panels.advice import for_a_panel
from workbench.views._panels.answer import Answer
from workbench.views._panels.calls import Call, Question, Values
from workbench.views._panels.chooser import Chooser, Source
from workbench.views._panels.keeping import Keeper, Run
from workbench.views._panels.layout import Parts
from workbench.views._panels.runner import Job, Runner
from workbench.views._style import Figure, drawing

_REDRAW_S, _REST_S = 0.7, 0.35
_FIRST_RUN = "Running… (a first run compiles, for some seconds)"


class Tool(NamedTuple):
    """What a click on the map can do. `act` gives the controls' new values."""

    text: str
    on: str  # "bus" or "switch"
    act: Callable[[Question, str], Values]
    applies: Callable[[Question], bool] = lambda asked: True


@dataclass(frozen=True)
class Extras:
    """What only some panels have."""

    live: Callable[[Question], bool] = lambda asked: False  # quick enough to follow the controls
    visible: Callable[[Question], Mapping[str, Any]] = lambda asked: {}  # by control
    start: Callable[[Feeder], Values] = lambda feeder: {}  # of the controls that name its parts
    more: Mapping[str, Any] = field(default_factory=dict)  # controls that are folded away
    control_of: Mapping[str, str] = field(default_factory=dict)  # by option, if named otherwise
    buttons: Mapping[str, Callable[[Question], Values]] = field(default_factory=dict)
    tools: Sequence[Tool] = ()
    switches: Callable[[Feeder], Iterable[str]] = lambda feeder: ()  # that a click may operate
    view: str = "map"
    color: str = "voltage"
    # Draws a quick answer, if it can. The run then waits until the controls rest.
    glance: Callable[[Question, Answer], bool] = lambda asked, answer: False
    prepare: Callable[[Question, Answer], None] | None = None  # for the next glance


class Panel(widgets.VBox):  # type: ignore[misc]
    """`result` is the last answer, and `code` repeats it. Runs are made in the background."""

    def __init__(
        self,
        title: str,
        feeder: Source,
        own: Mapping[str, Any],
        plan: Callable[[Question], Call],
        extras: Extras,
    ) -> None:
        self.controls = {**own, **extras.more}
        self._asking = dict(self.controls)  # those that make the question
        self.result: Any = None
        self.code = ""
        self._title, self._plan, self._extras = title, plan, extras
        self._wanted: Job | None = None  # what the controls ask now; None if they make no sense
        self._answered: Job | None = None  # what the screen shows
        self._last_run: Run | None = None
        self._ending = ""  # of the last run, for the status line
        self._undo: Values = {}  # what the controls held before a click that is not yet accepted
        self._quiet, self._seen = False, False
        self._keeper = Keeper(None, self._complain)
        self._runner = Runner(self._work, self._report)
        self._chooser = Chooser(feeder, self._loading, self._complain)
        self._answer = Answer(self._plain, view=extras.view, color=extras.color)

        buttons = {text: self._pressing(act) for text, act in extras.buttons.items()}
        self._parts = Parts(self.run, self.stop, buttons)
        self._error = self._parts.error
        super().__init__(self._parts.around(title, self._chooser, own, extras.more, self._answer))
        self.add_class("wb-panel")

        self._answer.on_msg(lambda _, message, buffers: self._guarded(self._heard, message))
        for control in self.controls.values():
            control.observe(self._moved, "value")
            if isinstance(control, controls.Reader):
                control.on_error, control.on_corrected = self._complain, self.run
                self._chooser.questions.children += control.questions
        self._suit(None)
        self._changed()
        self.wait()

    def __repr__(self) -> str:
        return f"[Panel: {self._title}. Run this cell in Jupyter to use it.]"

    def run(self) -> None:
        """Starts a run with the controls as they are, in place of any that is waiting."""
        with self._runner.lock:
            self._last_run = None
            self._changed(must_run=True)

    def stop(self) -> None:
        self._runner.stop()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Blocks until the panel is idle."""
        return self._runner.wait(timeout_s)

    def _still(self) -> Figure | None:
        """The last answer's figure, for a page that runs no widgets."""
        return self._answer.shown.figure()

    # The question

    def _question(self) -> Question:
        values = {name: control.value for name, control in self._asking.items()}
        rounded = {name: round(v, 10) if isinstance(v, float) else v for name, v in values.items()}
        return Question(self._chooser.chosen, rounded)

    def _moved(self, change: Any) -> None:
        # A slider rounds its value when it is first drawn.
        is_rounding = isinstance(change.new, float) and abs(change.new - change.old) < 1e-9
        if not (self._quiet or is_rounding):
            self._undo = {}
            self._changed()

    def _changed(self, must_run: bool = False) -> None:
        """Every change of the feeder or of a control comes here."""
        with self._runner.lock:
            self._error.value, delay_s = "", 0.0
            asked = self._question()
            is_live = self._extras.live(asked)
            try:
                job = self._ask(asked)
            except Exception as error:
                if not (must_run or is_live):
                    self._complain(error)
                else:
                    self._runner.drop()
                    self._fail(error)
            else:
                under_way = self._runner.job
                if is_live and not must_run:
                    delay_s = _REST_S * self._extras.glance(asked, self._answer)
                # Another view of the last run needs no run, but must not end a long one.
                is_known = self._last_run and self._last_run.key == job.run_key
                is_free = under_way is None or under_way.is_live
                if must_run or is_live or (is_known and is_free):
                    job.is_live = is_live or bool(is_known)
                    self._runner.request(job, delay_s)
            self._report()
        if not delay_s:
            self._keeper.keep_question(self._question())

    def _ask(self, asked: Question) -> Job:
        for name, is_shown in self._extras.visible(asked).items():
            self.controls[name].layout.display = None if is_shown else "none"
        self._answer.offer([tool for tool in self._extras.tools if tool.applies(asked)])
        self._wanted = None
        self._wanted = Job(asked, self._plan(asked))
        return replace(self._wanted)

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """Controls can be set here without starting a run for each."""
        self._quiet, was = True, self._quiet
        try:
            yield
        finally:
            self._quiet = was

    def _put(self, values: Mapping[str, Any]) -> None:
        with self._quietly():
            for name, value in values.items():
                self.controls[name].value = value

    def _act(self, act: Callable[[Question], Values], on_map: bool = False) -> None:
        """A click or a button moves several controls as one. They go back if the run refuses."""
        with self._runner.lock:
            asked = self._question()
            values = act(asked)
            self._undo = {name: asked[name] for name in values} | self._undo
            self._put(values)
            if on_map:  # a bus that was mistyped must not refuse every click
                self._put(controls.mistyped(self.controls, asked.feeder, self._extras.start))
            self._changed()

    def _pressing(self, act: Callable[[Question], Values]) -> Callable[[], None]:
        return lambda: self._guarded(self._act, act)

    def _loading(self, name: str, load: Callable[[], None]) -> None:
        """Changes the feeder. If that fails, all stays as it was."""
        was = self._chooser.chosen
        self._error.value, self._answer.is_old = "", True
        self._parts.tell(f"Loading {name}…", is_busy=True)
        try:
            load()
            self._suit(was)
        except Exception as error:
            self._complain(error)
            self._report()
        else:
            self._changed()

    def _suit(self, was: shelf.Shelved | None) -> None:
        """A plan made by hand ends with its feeder. A bus that the user chose stays, if it can."""
        feeder, start = self._chooser.chosen.feeder, self._extras.start
        values, earlier = start(feeder), start(was.feeder) if was else {}
        for name in earlier:
            control = self.controls[name]
            if isinstance(control, controls.Buses) and control.value != earlier[name]:
                del values[name]
        with self._runner.lock:
            self._runner.drop()
            self._undo = {}
            self._put(values)
            self._put(controls.mistyped(self.controls, feeder, start))
            self._answer.switches = list(self._extras.switches(feeder))
            self._blank("")

    def _keep_work(self) -> None:
        """Takes up the work that the user's folder has of this panel, and keeps it from now on."""
        keeper = Keeper(self._title, self._complain)
        name, values = keeper.question()
        if name in shelf.names() and name != self._chooser.chosen.name:
            self._chooser.choose(name)
        complaint = self._error.value
        with self._runner.lock:
            if name != self._chooser.chosen.name:
                own = self._extras.start(self._chooser.chosen.feeder)
                values = {key: value for key, value in values.items() if key not in own}
            for pair in values.items():
                with suppress(Exception):  # a setting that this release does not have
                    self._put(dict([pair]))
            self._last_run = keeper.run() or self._last_run
            self._answer.set_pins(keeper.pins())
            complaint = complaint or self._error.value
            self._changed()
        self.wait()
        self._keeper = keeper  # only now, so that nothing is written before the user acts
        self._error.value = self._error.value or complaint

    # The answer

    def _work(self, job: Job) -> None:
        try:
            run = self._last_run
            is_new = run is None or run.key != job.run_key
            if run is None or is_new:
                started = time.monotonic()
                run = Run(job.run_key, job.call.run(self._watcher(job)), time.monotonic() - started)
            if not job.is_dropped:
                self._show(job, run)
            if is_new and not (job.is_dropped or job.is_live):
                self._keeper.keep_run(run)
        except (KeyboardInterrupt, Exception) as error:
            with self._runner.lock:
                if job.is_dropped:
                    return
                if not isinstance(error, Exception):
                    self._blank("Stopped before there was an answer.")
                elif job.answers(self._wanted):
                    self._fail(error)
                else:
                    self._blank("")

    def _watcher(self, job: Job) -> Callable[[Step], None]:
        call, bar = job.call, self._parts.bar
        drawn, frame, bar.value = time.monotonic(), 0, 0

        def progress(step: Step) -> None:
            nonlocal drawn, frame
            if job.is_stopped:
                raise KeyboardInterrupt
            share = step.done / step.total
            if share - bar.value > 0.02:
                bar.value = share
            is_due = time.monotonic() - drawn > _REDRAW_S or int(share * call.frames) > frame
            if call.preview and len(step.history) and is_due:
                with drawing:
                    made = call.preview(step)
                with self._runner.lock:
                    if not job.is_dropped:
                        self._answer.progress(made)
                drawn, frame = time.monotonic(), int(share * call.frames)

        return progress

    def _show(self, job: Job, run: Run) -> None:
        wanted = self._wanted
        if wanted and wanted.run_key == job.run_key:  # another view may have been chosen meanwhile
            job.asked, job.call = wanted.asked, wanted.call
        self._last_run = run
        now = job.call.show(run.value)
        with self._runner.lock:
            if job.is_dropped:
                return
            self.result, self.code = now.picked or (run.value, job.call.code)
            self._answered, self._undo = job, {}
            self._answer.is_old = not job.answers(self._wanted)
            self._answer.show(now, job.asked.chosen, self.code)
            self._ending = f"Done in {run.seconds:.1f} s."
            if now.stopped:
                self._ending = "Stopped: this is the best so far."
            else:
                self._parts.bar.value = 1
        self._keeper.keep_question(self._question())
        self._prepare()

    def _blank(self, ending: str) -> None:
        """The feeder alone: an old answer must not pass for the new one."""
        self.result, self.code, self._parts.bar.value = None, "", 0
        self._answered, self._ending = None, ending
        self._answer.clear(self._chooser.chosen)

    def _fail(self, error: Exception) -> None:
        undo, self._undo = self._undo, {}
        self._complain(error)
        self._put(undo)
        with suppress(InputError):
            self._ask(self._question())
        if undo and self._is_current():
            self._answer.redraw()
            self._ending = "Refused: the plan is as it was."
        else:
            self._blank("No answer.")

    def _is_current(self) -> bool:
        return self._answered is not None and self._answered.answers(self._wanted)

    def _report(self) -> None:
        """Says how the screen stands to the controls."""
        job, is_current = self._runner.job, self._is_current()
        if job and not job.answers(self._wanted):
            status = "Running, with the earlier settings…"
        elif job:
            status = "Running…" if self._last_run or self._answered else _FIRST_RUN
        elif is_current:
            status = self._ending
        elif self._answered:
            status = "Settings changed: press Run."
        else:
            status = self._ending if self._error.value or "Stop" in self._ending else ""
        self._answer.is_old = self._answered is not None and not is_current
        self._parts.tell(status or "Press Run.", is_running=job is not None)
        remarks = self._wanted.call.remarks if self._wanted else ()
        self._parts.remark(map(self._plain, (*self._chooser.chosen.warnings, *remarks)))

    def _prepare(self) -> None:
        if self._seen and self._extras.prepare:
            given = self._question(), self._answer
            Thread(target=self._extras.prepare, args=given, daemon=True).start()

    # What the user does with the answer

    def _heard(self, message: dict[str, Any]) -> None:
        answer, order = self._answer, message["do"]
        if order == "seen":
            self._seen = True
            return self._prepare()
        self._error.value = ""
        if order == "click":
            tool = answer.tools[message["tool"]]
            self._act(lambda asked: tool.act(asked, message["name"]), on_map=True)
        elif order == "choose":
            self._act(lambda asked: answer.chosen_row(message["row"]))
        elif order == "download":
            name, content = self._file(message["kind"])
            answer.send({"do": "save", "name": name, "view": message["view"]}, [content])
        elif order == "carry":
            self._carry()
        else:
            with self._runner.lock:
                if order == "pin":
                    self._need_current()
                    answer.pin()
                else:
                    answer.unpin(message.get("number"))
            self._keeper.keep_pins(answer.pins)

    def _need_current(self) -> None:
        if not self._is_current():
            raise InputError("There is no answer for these settings yet. Press Run.")

    def _file(self, kind: str) -> tuple[str, bytes]:
        with self._runner.lock:
            self._need_current()
            return self._answer.file(kind)

    def _carry(self) -> None:
        self._need_current()
        now, chosen = self._answer.shown, self._chooser.chosen
        if not isinstance(plan := now.record, Result):
            raise InputError("This answer has no plan to go on with.")

        def improved() -> shelf.Shelved:
            new = shelf.improved(chosen, plan, now.load_scale, self._title)
            if now.load_scale != 1 and "load_scale" in self.controls:
                self._put({"load_scale": 1})  # the new feeder has that load as its own
            return new

        self._chooser.take(chosen.name, improved)

    # Messages

    def _guarded(self, act: Callable[..., None], *arguments: Any) -> None:
        try:
            act(*arguments)
        except Exception as error:
            self._complain(error)

    def _plain(self, text: str) -> str:
        labels = controls.labels(self.controls)
        others = self._extras.control_of.items()
        return for_a_panel(text, labels | {o: labels[name] for o, name in others if name in labels})

    def _complain(self, error: Exception) -> None:
        known = isinstance(error, InputError | ConvergenceError | OSError)
        failed = f"The workbench failed ({type(error).__name__}: {error}). Please report it."
        sentence = self._plain(str(error) if known else failed)
        self._error.value = paragraph(f"⚠ {sentence}", "font-weight:600")
