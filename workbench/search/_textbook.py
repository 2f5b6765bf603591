"""A genetic algorithm and a particle swarm, as a textbook has them and a paper can cite them.

Each is an ordinary method of one's own: it uses nothing of a problem but its public parts.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

from deap import algorithms, tools

from workbench._errors import InputError, whole, within


@dataclass(frozen=True, kw_only=True)
class GA:
    """A real-coded genetic algorithm on DEAP, with elitism. For several objectives it is NSGA-II.

    It has simulated binary crossover and polynomial mutation, with the settings of Deb et al.
    (2002). Any feasible plan beats any infeasible one.

    population: the individuals in each generation.
    generations: after the first; by default as many as the evaluations allow.
    crossover: the chance that two parents are crossed.
    mutation: the chance for each gene; by default one over their number.
    eta: the distribution index of both operators. A greater one makes smaller steps.
    tournament: how many individuals compete to be each parent.
    elite: how many of the best pass on unchanged.
    """

    population: int = 50
    generations: int | None = None
    crossover: float = 0.9
    mutation: float | None = None
    eta: float = 20.0
    tournament: int = 2
    elite: int = 1

    def __call__(self, problem: Any, evaluations: int) -> None:
        toolbox = problem.toolbox()
        bounded = {"eta": self.eta, "low": list(problem.low), "up": list(problem.high)}
        rate = 1 / len(problem.low) if self.mutation is None else self.mutation
        toolbox.register("mate", tools.cxSimulatedBinaryBounded, **bounded)
        toolbox.register("mutate", tools.mutPolynomialBounded, indpb=rate, **bounded)

        def evaluated(people: list[Any]) -> list[Any]:
            for person, costs in zip(people, toolbox.map(toolbox.evaluate, people), strict=True):
                person.fitness.values = costs
            return people

        def bred(parents: list[Any]) -> list[Any]:
            return evaluated(algorithms.varAnd(parents, toolbox, self.crossover, mutpb=1.0))

        size = self.population
        people = evaluated(toolbox.population(n=size))
        for _ in range(self.generations or evaluations):
            if len(people[0].fitness.values) == 1:
                children = bred(tools.selTournament(people, size, self.tournament))
                people = tools.selBest(tools.selBest(people, self.elite) + children, size)
            else:
                people = tools.selNSGA2(people, size)
                people += bred(tools.selTournamentDCD(people, size - size % 4))

    @property
    def evaluations(self) -> int | None:
        """Those that its generations take, if they are given."""
        return self.generations and self.population * (self.generations + 1)

    def __post_init__(self) -> None:
        _make_whole(self, population=4, tournament=1, elite=0, generations=1)
        within("crossover", self.crossover, 0, 1)
        within("mutation", self.mutation or 0, 0, 1)
        within("eta", self.eta, 0)
        within("elite", self.elite, 0, self.population - 1)


@dataclass(frozen=True, kw_only=True)
class PSO:
    """The global-best particle swarm of pyswarms. Any feasible plan beats any infeasible one.

    particles: how many. iterations: by default as many as the evaluations allow.
    inertia: the share of its velocity that a particle keeps.
    c1, c2: the pulls towards a particle's own best point, and towards the swarm's. The three
        defaults are the constriction coefficients of Clerc and Kennedy (2002).
    """

    particles: int = 50
    iterations: int | None = None
    inertia: float = 0.7298
    c1: float = 1.4962
    c2: float = 1.4962

    def __call__(self, problem: Any, evaluations: int) -> None:
        from pyswarms.single import GlobalBestPSO  # slow to import

        swarm = GlobalBestPSO(
            n_particles=self.particles,
            dimensions=len(problem.low),
            options={"w": self.inertia, "c1": self.c1, "c2": self.c2},
            bounds=(problem.low, problem.high),
            bh_strategy="nearest",
        )
        cost = partial(problem.cost, plans_in="rows")
        swarm.optimize(cost, iters=self.iterations or evaluations, verbose=False)

    @property
    def evaluations(self) -> int | None:
        """Those that its iterations take, if they are given."""
        return self.iterations and self.particles * self.iterations

    def __post_init__(self) -> None:
        _make_whole(self, particles=2, iterations=1)
        for name in ("inertia", "c1", "c2"):
            within(name, getattr(self, name), 0)


def _make_whole(method: GA | PSO, **least: int) -> None:
    for name, low in least.items():
        value = getattr(method, name)
        if value is not None:
            object.__setattr__(method, name, whole(name, value, low))
        elif name not in ("generations", "iterations"):
            raise InputError(f"{name}=None cannot be used. Give a whole number.")
