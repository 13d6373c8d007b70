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

SAME_HEIGHT = 1.0  # log-likelihood units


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
            start = maximise(problem, start, moving & kinetic_slots(slots), iterations=5, tolerance=1.0).values
        return maximise(problem, start, moving, iterations=25, tolerance=0.1)

    def finish(optimum: Optimum) -> Optimum:
        known = optimum.point.information
        return maximise(problem, optimum.values, moving, iterations=120, tolerance=0.02, known=known)

    explored = ranked(in_threads(explore, starts)).optima
    if not explored:
        raise InputError(
            f"model '{problem.setup.model.name}': the likelihood is not finite at any start. Check its fixed "
            "values and bounds, and that the population model and its gradient are finite there."
        )
    contenders = max(2, len(explored) // 3)
    return ranked(in_threads(finish, explored[:contenders]) + explored[contenders:])


def confirmed(found: Search, starts: int, more: Callable[[], Search]) -> Search:
    """An optimum that only one of several `starts` has found may not be the best, so `more` are tried."""
    return found.joined(more()) if found.starts_at_best == 1 < starts else found


def ranked(optima: Sequence[Optimum]) -> Search:
    return Search(sorted((o for o in optima if math.isfinite(o.height)), key=lambda optimum: -optimum.height))
