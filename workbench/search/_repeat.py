"""Independent runs of a search, through joblib."""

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


def chosen_seed(seed: int | None) -> int:
    """The user's seed, or a fresh one that the result can record."""
    return int(np.random.default_rng().integers(2**31)) if seed is None else whole("seed", seed, 0)


def _unpacked(packed: bytes) -> Any:
    task, seed = cloudpickle.loads(packed)
    return task(seed, False)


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
    seeds = np.random.SeedSequence(seed).spawn(whole("runs", runs))
    if workers not in (None, -1):
        whole("workers", workers)
    here = runs if effective_n_jobs(workers) == 1 else 1
    done: list[Run] = []
    elsewhere = None
    try:
        if seeds[here:]:
            parallel = Parallel(workers, return_as="generator", pre_dispatch="all")
            # As bytes, which go with each run: a cluster would keep an object on one worker.
            packed = (cloudpickle.dumps((task, own)) for own in seeds[here:])
            elsewhere = parallel([delayed(_unpacked)(one) for one in packed])
        for own in seeds[:here]:
            done.append(task(own, progress.part(1)))
            if done[-1].stopped:
                return done, True
        for run in elsewhere or ():
            done.append(run)
            progress.advance()
    except KeyboardInterrupt:
        if not done:
            raise
        return done, True
    finally:
        if elsewhere is not None:
            with warnings.catch_warnings(action="ignore"):  # that unfinished runs are dropped
                elsewhere.close()
    return done, False
