"""Global-best particle swarm on pyswarms, with its side effects held in."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from threading import RLock
from typing import Any

import numpy as np

from workbench._errors import InputError, whole, within
from workbench._kinds import saved_as
from workbench._progress import Progress, Watcher

_lock = RLock()
_MOST_STARTS = 30
_WORST = 1e300  # pyswarms cannot rank infinite costs


@saved_as("SwarmSettings")
@dataclass(frozen=True)
class SwarmSettings:
    """The size and coefficients of a swarm. The defaults are those of Magalhães (2022).

    particles, generations: how many of each.
    c1, c2: the pulls towards a particle's own best point, and towards the swarm's.
    inertia: (first, last); it falls in a line.
    max_speed: in each generation, in the variables' unit; by default the study's own.
    """

    particles: int = 50
    generations: int = 50
    c1: float = 2.0
    c2: float = 2.0
    inertia: tuple[float, float] = (0.9, 0.4)
    max_speed: float | None = None

    def __post_init__(self) -> None:
        for name in ("particles", "generations"):
            object.__setattr__(self, name, whole(name, getattr(self, name)))
        if np.shape(self.inertia) != (2,):
            raise InputError(f"inertia={self.inertia!r} cannot be used. Give (first, last).")
        for name, value in (
            ("c1", self.c1),
            ("c2", self.c2),
            *(("inertia", w) for w in self.inertia),
        ):
            within(name, value, 0)
        if self.max_speed is not None:
            within("max_speed", self.max_speed, 1e-12)


def constricted(particles: int, generations: int) -> SwarmSettings:
    """With the constriction coefficients of Clerc and Kennedy (2002)."""
    return SwarmSettings(particles, generations, c1=1.496, c2=1.496, inertia=(0.73, 0.73))


@dataclass(frozen=True)
class SwarmRun:
    best: np.ndarray
    score: float
    history: list[float]  # the best score after each generation
    trail: np.ndarray  # [generation, particle, variable]
    stopped: bool


@contextmanager
def _contained(stream: np.random.RandomState) -> Iterator[None]:
    """pyswarms draws from NumPy's global state: lend it one of its own."""
    with _lock:
        users_state = np.random.get_state()  # noqa: NPY002
        np.random.set_state(stream.get_state())  # noqa: NPY002
        try:
            yield
        finally:
            stream.set_state(np.random.get_state())  # noqa: NPY002
            np.random.set_state(users_state)  # noqa: NPY002


def run_swarm(
    score: Callable[[np.ndarray], np.ndarray],
    low: np.ndarray,
    high: np.ndarray,
    settings: SwarmSettings,
    seed: np.random.SeedSequence,
    watcher: Watcher = False,
    as_in_thesis: bool = False,
) -> SwarmRun:
    """Maximises `score`, which takes all the particles at once, within `low` to `high`.

    as_in_thesis: as Magalhães (2022) describes it. The particles start where the score is not
        negative, and each draws one r1 and one r2 for all its variables. It then flies straight
        at the best points, and so can follow a slanting limit; with a draw for each variable, as
        in pyswarms, nearly every step leaves that limit.
    """
    stream = np.random.RandomState(np.random.MT19937(seed))
    free = high > low  # pyswarms gives NaN where the bounds are equal
    speed = settings.max_speed or float(np.max(high - low))
    bounds, clamp, shape = (
        (low[free], high[free]),
        (-speed, speed),
        (settings.particles, free.sum()),
    )
    with _contained(stream):
        from pyswarms import backend
        from pyswarms.backend.handlers import BoundaryHandler, VelocityHandler
        from pyswarms.backend.topology import Star

        star, walls, brakes = Star(), BoundaryHandler("nearest"), VelocityHandler("unmodified")
    swarm: Any = backend.Swarm(stream.uniform(*bounds, shape), stream.uniform(*clamp, shape))
    swarm.pbest_cost = np.full(settings.particles, np.inf)

    def placed(positions: np.ndarray) -> np.ndarray:
        full = np.broadcast_to(low, (*positions.shape[:-1], len(low))).astype(float)
        full[..., free] = positions
        return full

    for _ in range(_MOST_STARTS * as_in_thesis):
        if not (bad := ~(score(placed(swarm.position)) >= 0)).any():
            break
        shares = stream.random((bad.sum(), 1))
        swarm.position[bad] = bounds[0] + shares * (swarm.position[bad] - bounds[0])
    history: list[float] = []
    trail, stopped = [], False
    try:
        with Progress(watcher, "Swarm", settings.generations) as progress:
            for inertia in np.linspace(*settings.inertia, settings.generations):
                positions = placed(swarm.position)
                swarm.current_cost = np.nan_to_num(-score(positions), nan=_WORST, posinf=_WORST)
                swarm.options = {"c1": settings.c1, "c2": settings.c2, "w": inertia}
                with _contained(stream):
                    swarm.pbest_pos, swarm.pbest_cost = backend.compute_pbest(swarm)
                    swarm.best_pos, swarm.best_cost = star.compute_gbest(swarm)
                    if as_in_thesis:
                        r1, r2 = np.random.random((2, settings.particles, 1))  # noqa: NPY002
                        own = settings.c1 * r1 * (swarm.pbest_pos - swarm.position)
                        social = settings.c2 * r2 * (swarm.best_pos - swarm.position)
                        swarm.velocity = np.clip(inertia * swarm.velocity + own + social, *clamp)
                    else:
                        swarm.velocity = star.compute_velocity(swarm, clamp, brakes, bounds)
                    swarm.position = star.compute_position(swarm, bounds, walls)
                trail.append(positions)
                history.append(-float(swarm.best_cost))
                progress.advance(1, history, positions)
    except KeyboardInterrupt:
        if not history:
            raise
        stopped = True
    return SwarmRun(placed(swarm.best_pos), history[-1], history, np.array(trail), stopped)
