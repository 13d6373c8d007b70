"""Climbing from several starts: all go a little way, and only those that lead run to the end."""

import math
from collections.abc import Callable, Sequence

from fitting.base.arrays import Floats, Mask
from fitting.base.errors import InputError
from fitting.inference.maximum.optimiser import Optimum, maximise
from fitting.inference.maximum.starts import kinetic_slots
from fitting.objective.problem import Problem
from fitting.running.runtime import in_threads


def race(
    problem: Problem,
    moving: Mask,
    fresh: Sequence[Floats],
    informed: Sequence[Floats] = (),
    advance: Callable[[], None] = lambda: None,
) -> list[Optimum]:
    """The optimum of each finite start, the best first. `informed` starts come from an earlier fit."""
    slots = problem.layout.slots

    def explore(job: tuple[Floats, bool]) -> Optimum:
        start, is_fresh = job
        for _ in range(3):
            # The peaks stay where the data put them until the kinetics roughly fill them.
            optimum = maximise(problem, start, moving & kinetic_slots(slots), iterations=5 * is_fresh, tolerance=1.0)
            if math.isfinite(optimum.height):
                optimum = maximise(problem, optimum.values, moving, None, 25, 0.1, optimum.point.information)
                break
            start = start + moving * (slots.typical - start) / 2
        advance()
        return optimum

    def finish(optimum: Optimum) -> Optimum:
        if optimum.converged:
            return optimum
        return maximise(problem, optimum.values, moving, None, 120, 0.02, optimum.point.information)

    jobs = [(start, True) for start in fresh] + [(start, False) for start in informed]
    explored = ranked(in_threads(explore, jobs))
    if not explored:
        raise InputError(
            f"model '{problem.setup.model.name}': the likelihood is not finite at any start. Check its fixed "
            "values and bounds, and that the population model and its gradient are finite there."
        )
    contenders = max(2, len(explored) // 3)
    return ranked(in_threads(finish, explored[:contenders]) + explored[contenders:])


def ranked(optima: Sequence[Optimum]) -> list[Optimum]:
    return sorted((o for o in optima if math.isfinite(o.height)), key=lambda optimum: -optimum.height)
