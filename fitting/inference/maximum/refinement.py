"""Whether a fit needs more generations, a finer time grid, or the exact convolution."""

from typing import NamedTuple

import numpy as np

from fitting.base.errors import InputError
from fitting.base.limits import TRUNCATION_TOLERANCE
from fitting.inference.maximum.optimiser import Optimum
from fitting.objective.problem import Problem, shown_problem
from fitting.objective.wells import describe_wells, fenton_errors, lost_shares

MOST_GENERATIONS = 48  # to which a model grows by itself
MISLEADING_LOSS = 0.1  # a share of the cells beyond the last generation that a fit takes for their death
_TOLERATED_LOSS = TRUNCATION_TOLERANCE / 3  # the last climb may lose a few more


class Refinement(NamedTuple):
    problem: Problem
    was_misled: bool  # so many cells were lost that the search must start again


def refinement_of(best: Optimum) -> Refinement | None:
    """The finer problem, if one is needed."""
    problem, local = best.point.problem, best.point.information.local
    setup, generations, shown = problem.setup, problem.structure.generations, shown_problem(problem)
    wells = describe_wells(shown, local, checks_grid=True)
    lost_share = lost_shares(wells.cells, generations).max()

    model = setup.model
    if setup.grows and lost_share > _TOLERATED_LOSS:
        model = model.changed(generations=max(generations, min(generations * 3 // 2, MOST_GENERATIONS)))
    if np.max(wells.grid_error) > setup.grid_tolerance:
        model = model.changed(population=model.population.finer())
    if model != setup.model:
        return Refinement(problem.under(model), was_misled=lost_share > MISLEADING_LOSS)

    if setup.may_convolve and model.measurement.convolution == "fenton":
        _, over_noise = fenton_errors(shown, local, wells.cells[:, :generations])
        if over_noise.max() > 1:
            return _with_exact_convolution(problem)
    return None


def _with_exact_convolution(problem: Problem) -> Refinement | None:
    model = problem.setup.model
    exact = model.changed(measurement=model.measurement.changed(convolution="exact"))
    try:
        return Refinement(problem.under(exact), was_misled=False)
    except InputError:  # peaks too narrow for its grid keep Fenton's, and its warning
        return None
