"""Whether a fit needs more generations, a finer time grid, or the exact convolution."""

import contextlib

import numpy as np

from fitting.base.errors import InputError
from fitting.base.limits import TRUNCATION_TOLERANCE
from fitting.inference.maximum.optimiser import Optimum
from fitting.objective.problem import Problem, shown_problem
from fitting.objective.wells import describe_wells, fenton_errors, lost_shares

MOST_GENERATIONS = 48
MISLEADING_LOSS = 0.1


def refined(best: Optimum) -> tuple[Problem | None, bool]:
    """The finer problem, if one is needed. Also whether so many cells were lost that this passed for their death."""
    problem, local = best.point.problem, best.point.information.local
    setup, generations, shown = problem.setup, problem.structure.generations, shown_problem(problem)
    model, wells = setup.model, describe_wells(shown, local, checks_grid=True)
    lost_share = lost_shares(wells.cells, generations).max()
    if setup.grows and lost_share > TRUNCATION_TOLERANCE / 3:  # the last climb may lose a few more
        model = model.changed(generations=max(generations, min(generations * 3 // 2, MOST_GENERATIONS)))
    if np.max(wells.grid_error) > setup.grid_tolerance:
        model = model.changed(population=model.population.finer())
    if model != setup.model:
        return problem.under(model), lost_share > MISLEADING_LOSS
    is_fenton = model.measurement.convolution == "fenton"
    if setup.may_convolve and is_fenton and fenton_errors(shown, local, wells.cells[:, :generations])[1].max() > 1:
        model = model.changed(measurement=model.measurement.changed(convolution="exact"))
        with contextlib.suppress(InputError):  # peaks too narrow for its grid keep Fenton's, and its warning
            return problem.under(model), False
    return None, False
