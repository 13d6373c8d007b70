"""Climbing from several starts: all go a little way, and only those that lead run to the end."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.inference.maximum.optimiser import Optimum, maximise
from fitting.inference.maximum.starts import kinetic_slots
from fitting.objective.problem import Problem
from fitting.running.runtime import in_threads

SAME_HEIGHT = 1.0  # optima whose log-likelihoods are closer than this count as one
# The steps and the tolerance of each leg. The joint climb does the fine work.
_FILL_STEPS, _FILL_TOLERANCE = 5, 1.0
_EXPLORE_STEPS, _EXPLORE_TOLERANCE = 25, 0.1
_FINISH_STEPS, _FINISH_TOLERANCE = 120, 0.02
_STARTS_PER_FINISHER, _LEAST_FINISHERS = 3, 2  # two, so that one can confirm the other


class Search(NamedTuple):
    """The optimum of each finite start, the best first."""

    optima: list[Optimum]

    @property
    def best(self) -> Optimum:
        return self.optima[0]

    @property
    def problem(self) -> Problem:
        return self.best.point.problem

    @property
    def starts_at_best(self) -> int:
        return sum(optimum.height > self.best.height - SAME_HEIGHT for optimum in self.optima)

    def joined(self, other: "Search") -> "Search":
        return ranked(self.optima + other.optima)


def race(problem: Problem, starts: Sequence[Floats]) -> Search:
    slots, moving = problem.layout.slots, problem.fitted
    has_peaks = (moving & slots.where("label")).any()

    def explore(start: Floats) -> Optimum:
        if has_peaks:  # they stay where the data put them until the kinetics roughly fill them
            kinetics = moving & kinetic_slots(slots)
            start = maximise(problem, start, kinetics, iterations=_FILL_STEPS, tolerance=_FILL_TOLERANCE).values
        return maximise(problem, start, moving, iterations=_EXPLORE_STEPS, tolerance=_EXPLORE_TOLERANCE)

    def finish(optimum: Optimum) -> Optimum:
        known = optimum.point.information
        return maximise(
            problem, optimum.values, moving, iterations=_FINISH_STEPS, tolerance=_FINISH_TOLERANCE, known=known
        )

    explored = ranked(in_threads(explore, starts)).optima
    if not explored:
        raise InputError(
            f"model '{problem.setup.model.name}': the likelihood is not finite at any start. Check its fixed "
            "values and bounds, and that the population model and its gradient are finite there."
        )
    finishers = max(_LEAST_FINISHERS, len(explored) // _STARTS_PER_FINISHER)
    return ranked(in_threads(finish, explored[:finishers]) + explored[finishers:])


def confirmed(search: Search, starts: int, more: Callable[[], Search]) -> Search:
    """An optimum that only one of several `starts` has found may not be the best, so `more` are tried."""
    if starts > 1 and search.starts_at_best == 1:
        return search.joined(more())
    return search


def ranked(optima: Sequence[Optimum]) -> Search:
    finite = [optimum for optimum in optima if math.isfinite(optimum.height)]
    return Search(sorted(finite, key=lambda optimum: -optimum.height))
