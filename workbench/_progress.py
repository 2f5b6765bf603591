"""Progress of long work: a bar, or the caller's function, which can also stop the work."""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self, TextIO

from tqdm import tqdm

from workbench._errors import InputError


@dataclass(frozen=True)
class Step:
    """What a `progress=` function receives. It stops the work by raising KeyboardInterrupt."""

    done: float
    total: float
    history: Sequence[float] = ()  # the best value of the present run, by generation
    positions: Any = None  # a swarm's particles


Watcher = Callable[[Step], object] | bool | None


def notice_stream() -> TextIO:
    """Standard error, except in a notebook, which paints that pink and keeps the stripe."""
    return sys.stdout if "ipykernel" in type(sys.stdout).__module__ else sys.stderr


class Progress:
    """None shows a bar once the work has lasted two seconds; True at once; False never."""

    def __init__(self, watcher: Watcher, label: str, total: float) -> None:
        if not (watcher is None or isinstance(watcher, bool) or callable(watcher)):
            raise InputError(
                f"progress={watcher!r} cannot be used. Give True, False or a function."
            )
        self.done, self.total = 0.0, total
        self._tell = watcher if callable(watcher) else None
        self._bar = None
        if watcher is None or watcher is True:
            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
            delay = 0 if watcher else 2
            stream = notice_stream()
            self._bar = tqdm(
                desc=label, total=1.0, delay=delay, leave=False, bar_format=layout, file=stream
            )

    def advance(
        self, work: float = 1, history: Sequence[float] = (), positions: Any = None
    ) -> None:
        self.done = min(self.done + work, self.total)
        if self._bar is not None:
            self._bar.update(max(min(self.done / self.total, 0.9999) - self._bar.n, 0))
        if self._tell is not None:
            self._tell(Step(self.done, self.total, history, positions))

    def part(self, work: float) -> Callable[[Step], None]:
        """A `progress=` function for an inner piece of work that counts for `work` here."""
        end = self.done + work

        def tell(step: Step) -> None:
            reached = end - work * (1 - step.done / step.total)
            self.advance(max(reached - self.done, 0), step.history, step.positions)

        return tell

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            self._bar.close()
