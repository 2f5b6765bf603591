"""Runs a panel's calls in the background, one at a time. Only the latest request is kept."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from threading import Condition, Event, Thread
from typing import Any

from workbench.views._panels.calls import Call, Question


@dataclass(eq=False)
class Job:
    asked: Question
    call: Call
    is_live: bool = False  # it is so quick that it runs whenever a control moves
    is_stopped: bool = False  # its best answer so far is wanted
    is_dropped: bool = False  # nothing of it is wanted

    @property
    def run_key(self) -> tuple[Any, ...]:
        """Two jobs with the same one make the same run."""
        return self.asked.chosen.digest, self.call.code, self.call.files

    def answers(self, other: "Job | None") -> bool:
        return bool(other and (self.run_key, self.call.look) == (other.run_key, other.call.look))


class Runner:
    """work: does a job, in the runner's thread. changed: is told when a job starts or ends."""

    def __init__(self, work: Callable[[Job], None], changed: Callable[[], None]) -> None:
        self.lock, self._idle = Condition(), Event()
        self.running: Job | None = None
        self._pending: Job | None = None
        self._work, self._changed, self._due = work, changed, 0.0
        self._idle.set()

    @property
    def job(self) -> Job | None:
        """The one whose answer comes next."""
        running = self.running if self.running and not self.running.is_dropped else None
        return self._pending or running

    def request(self, job: Job, delay_s: float = 0) -> None:
        with self.lock:
            self.drop()
            self._pending, self._due = job, time.monotonic() + delay_s
            self.lock.notify()
            if self._idle.is_set():
                self._idle.clear()
                Thread(target=self._serve, daemon=True).start()

    def stop(self) -> None:
        with self.lock:
            self._pending = None
            if self.running:
                self.running.is_stopped = True

    def drop(self) -> None:
        with self.lock:
            self.stop()
            if self.running:
                self.running.is_dropped = True

    def wait(self, timeout_s: float | None) -> bool:
        return self._idle.wait(timeout_s)

    def _serve(self) -> None:
        while True:
            with self.lock:
                self.running = None
                while self._pending and (left_s := self._due - time.monotonic()) > 0:
                    self.lock.wait(left_s)
                job = self.running = self._pending
                self._pending = None
                self._changed()
                if job is None:
                    return self._idle.set()
            self._work(job)
