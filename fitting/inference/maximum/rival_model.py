"""The simpler population model that a fitted one may suggest in its place."""

from fitting.base.errors import InputError
from fitting.inference.maximum.optimiser import Optimum
from fitting.objective.problem import Problem


def rival_problem(best: Optimum) -> Problem | None:
    """The same wells under that model, if every culture suggests it and none uses an optional part."""
    problem = best.point.problem
    setup, slots, population = problem.setup, problem.layout.slots, problem.setup.model.population
    of_cultures = best.point.information.local[problem.observed.divides]
    rivals = {population.rival(problem.structure.named(local)) for local in of_cultures}
    has_parts = any(slots.free[slots.named(name)].any() for name in population.off_values())
    if None in rivals or has_parts:
        return None
    # Merged peaks hardly tell two models apart, so the rival is then worth its time only to find generation 0.
    if problem.loss_mimics_division and setup.is_anchored:
        return None
    try:
        return problem.under(setup.model.changed(population=rivals.pop()))
    except InputError:  # the model file names parameters that the rival lacks
        return None
