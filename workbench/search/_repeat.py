"""Independent runs of a search, through joblib."""

import math
import warnings
from collections.abc import Callable
from typing import Any, Protocol, TypeVar

import cloudpickle
import numpy as np
from joblib import Parallel, delayed, effective_n_jobs

from workbench._errors import whole
from workbench._progress import Progress, Watcher


class _Stoppable(Protocol):
    @property
    def stopped(self) -> bool: ...


Run = TypeVar("Run", bound=_Stoppable)
Seeds = list[np.random.SeedSequence]
_MOST_TOGETHER = 10  # with more, a generation of them all outgrows the processor's cache


def chosen_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that the result can record."""
    return int(np.random.default_rng().integers(2**31)) if seed is None else whole("seed", seed, 0)


def _unpacked(packed: bytes) -> Any:
    task, seeds = cloudpickle.loads(packed)
    return task(seeds, False)


def repeat(
    task: Callable[[np.random.SeedSequence, Watcher], Run],
    seed: int | list[int],
    runs: int,
    workers: int | None,
    progress: Progress,
) -> tuple[list[Run], bool]:
    """The runs that ended, in order, and whether the user stopped them. Each is one unit of work.

    A run depends on its own seed alone. The first is always made in this process, so that there
    is a live history to show, and a best plan to return on a stop.
    """
    groups = [[own] for own in _seeds(seed, runs, workers)]
    return _in_groups(lambda seeds, watcher: [task(seeds[0], watcher)], groups, workers, progress)


def repeat_together(
    task: Callable[[Seeds, Watcher], list[Run]],
    seed: int | list[int],
    runs: int,
    workers: int | None,
    progress: Progress,
) -> tuple[list[Run], bool]:
    """As `repeat`, for a task that makes several runs side by side."""
    seeds = _seeds(seed, runs, workers)
    size = min(math.ceil(len(seeds) / effective_n_jobs(workers)), _MOST_TOGETHER)
    groups = [seeds[first : first + size] for first in range(0, len(seeds), size)]
    return _in_groups(task, groups, workers, progress)


def _seeds(seed: int | list[int], runs: int, workers: int | None) -> Seeds:
    if workers not in (None, -1):
        whole("workers", workers)
    return np.random.SeedSequence(seed).spawn(whole("runs", runs))


def _in_groups(
    task: Callable[[Seeds, Watcher], list[Run]],
    groups: list[Seeds],
    workers: int | None,
    progress: Progress,
) -> tuple[list[Run], bool]:
    here = len(groups) if effective_n_jobs(workers) == 1 else 1
    done: list[Run] = []
    elsewhere = None
    try:
        if groups[here:]:
            parallel = Parallel(workers, return_as="generator", pre_dispatch="all")
            # As bytes, which go with each run: a cluster would keep an object on one worker.
            packed = (cloudpickle.dumps((task, seeds)) for seeds in groups[here:])
            elsewhere = parallel([delayed(_unpacked)(one) for one in packed])
        for seeds in groups[:here]:
            done += task(seeds, progress.part(len(seeds)))
            if done[-1].stopped:
                return done, True
        for runs in elsewhere or ():
            done += runs
            progress.advance(len(runs))
    except KeyboardInterrupt:
        if not done:
            raise
        return done, True
    finally:
        if elsewhere is not None:
            with warnings.catch_warnings(action="ignore"):  # that unfinished runs are dropped
                elsewhere.close()
    return done, False
