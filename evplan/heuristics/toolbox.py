"""A real DEAP toolbox for a Search, on which DEAP's own algorithms run unchanged."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from copy import deepcopy
from typing import TYPE_CHECKING, Any

import numpy as np
from deap import base, tools

from evplan.core import Floats
from evplan.heuristics.population import Fitness, Population

if TYPE_CHECKING:
    from evplan.heuristics.search import Search


class MinimisingFitness(base.Fitness):
    """`values` is (violation, objective), so any valid plan beats any invalid one."""

    weights = (-1.0, -1.0)


class MaximisingFitness(base.Fitness):
    """The same, for an objective that is maximised."""

    weights = (-1.0, 1.0)


class Genome(list[float]):
    """A DEAP individual: a list of genes with a `fitness`."""

    def __init__(self, genes: Iterable[float], fitness: Any) -> None:
        super().__init__(genes)
        self.fitness = fitness

    def __deepcopy__(self, memo: Any) -> Genome:
        """Ten times as quick as copying gene by gene."""
        twin = Genome(self, None)
        vars(twin).update(deepcopy(vars(self), memo))
        return twin


class Toolbox(base.Toolbox):
    """`search.toolbox()` makes one. Replace any tool with `register`.

    A function with a keyword-only argument `toolbox` gets this one, as the papers' operators do.
    """

    def __init__(self, search: Search) -> None:
        self.search = search
        self.generation: list[Any] = []
        """The individuals that `select` last chose from, or before that the first population."""
        self.selections = 0
        """How many times `select` has been called."""
        self.memory: dict[Any, Any] = {}
        """For an operator to keep its state in."""
        super().__init__()
        self.register("individual", lambda: self._new(next(search.random_genomes(1))[0]))
        self.register("select", tools.selTournament, tournsize=3)
        for name in ("population", "evaluate", "map", "mate", "mutate"):
            self.register(name, getattr(self, f"_{name}"))

    def register(self, alias: str, function: Callable[..., Any], *args: Any, **kwargs: Any) -> None:
        """Make `function`, with these arguments, the tool named `alias`."""
        with suppress(ValueError, TypeError):  # a built-in may have no signature
            wanted = inspect.signature(function).parameters.get("toolbox")
            if wanted is not None and wanted.kind == wanted.KEYWORD_ONLY:
                kwargs.setdefault("toolbox", self)
        super().register(
            alias, self._watched(function) if alias == "select" else function, *args, **kwargs
        )

    def _watched(self, select: Callable[..., Any]) -> Callable[..., Any]:
        def watched(individuals: Any, *args: Any, **kwargs: Any) -> Any:
            self.generation, self.selections = list(individuals), self.selections + 1
            return select(individuals, *args, **kwargs)

        return watched

    def as_population(self, individuals: Sequence[Any]) -> Population:
        """Individuals that have been evaluated, as the matrix that the papers' steps work on."""
        fitness = [
            Fitness((-each.fitness.wvalues[0], -each.fitness.wvalues[1])) for each in individuals
        ]
        return Population(np.array(individuals, dtype=float), fitness)

    def set_genes(self, individual: Any, genes: Floats) -> Any:
        """Change an individual in place, as DEAP's operators do, and return it."""
        whole = self.search.encoding.integer
        individual[:] = (genes.round().astype(int) if whole else genes).tolist()
        return individual

    def _new(self, genes: Floats) -> Any:
        fitness = MinimisingFitness() if self.search.sense == "min" else MaximisingFitness()
        return self.set_genes(Genome((), fitness), genes)

    def _population(self, n: int) -> list[Any]:
        """Under a modeller's rules, finding valid genomes takes some evaluations."""
        search = self.search
        if search.encoding.guided:
            genomes = search.first_population(n).genomes
        else:
            genomes = np.vstack(list(search.random_genomes(n)))
        self.generation = [self._new(genes) for genes in genomes]
        return self.generation

    def _evaluate(self, individual: Any) -> tuple[float, float]:
        return self._map(self._evaluate, [individual])[0]

    def _map(self, function: Callable[..., Any], *iterables: Iterable[Any]) -> list[Any]:
        """`map(evaluate, individuals)` scores them all in one batch."""
        if getattr(function, "func", function) != self._evaluate:
            return list(map(function, *iterables))
        scored = self.search.evaluate(np.array(list(iterables[0]), dtype=float))
        objective = scored.cost if self.search.sense == "min" else -scored.cost
        return list(zip(scored.violation.tolist(), objective.tolist(), strict=True))

    def _mate(self, first: Any, second: Any) -> tuple[Any, Any]:
        """The encoding's own crossover: by default, each takes a stretch of the other's genes."""
        search, (a, b) = self.search, np.array([first, second], dtype=float)
        children = [search.encoding.crossover(search.rng, *pair) for pair in ((a, b), (b, a))]
        return self.set_genes(first, children[0]), self.set_genes(second, children[1])

    def _mutate(self, individual: Any) -> tuple[Any]:
        """One of the encoding's own small moves."""
        search, genes = self.search, np.array(individual, dtype=float)
        return (self.set_genes(individual, search.encoding.neighbours(search.rng, genes, 1)[0]),)
