"""The climb of all wells and all parameters together, on enough generations and on grids that are fine enough."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.inference.maximum.kinetics import KineticStart, find_start
from fitting.inference.maximum.optimiser import Optimum, maximise
from fitting.inference.maximum.race import Search
from fitting.inference.maximum.refinement import refinement_of
from fitting.objective.problem import Problem

# Where wells are fitted, the estimate of the scatter climbs the rest of the way.
_ROUGH_STEPS, _ROUGH_TOLERANCE_PER_BLOCK = 30, 0.05


class Climb(NamedTuple):
    searches: list[Search]  # from which it started
    optimum: Optimum


def climb_jointly(start: KineticStart, starts: int, seed: int) -> Climb:
    """`starts` and `seed` serve a new search, should too few generations have misled the first."""
    whole, searches, values = start
    if not all(search.problem.is_of_histograms for search in searches):
        values = _without_delay(whole, values)
    while True:
        optimum = _climb_once(whole, values)
        refinement = refinement_of(optimum)
        if refinement is None:
            return Climb(searches, optimum)
        if refinement.was_misled:
            return climb_jointly(find_start(refinement.problem, starts, seed), starts, seed)
        finer = refinement.problem.with_slots(whole.layout.slots)
        whole = replace(finer, lack_of_fit=whole.lack_of_fit, held=whole.held)
        values = optimum.values


def _climb_once(whole: Problem, values: Floats) -> Optimum:
    if whole.setup.model.likelihood.fit_wells:
        tolerance = _ROUGH_TOLERANCE_PER_BLOCK * len(whole.observed.block_rows)
        optimum = maximise(whole, values, whole.fitted, iterations=_ROUGH_STEPS, tolerance=tolerance)
    else:
        optimum = maximise(whole, values, whole.fitted)
    if not np.isfinite(optimum.height):
        raise InputError(
            f"{whole.setup.experiment.source}: the model cannot describe these histograms at all. Check the "
            "dye's channel, the gates, and the model file's fixed values."
        )
    return optimum


def _without_delay(whole: Problem, values: Floats) -> Floats:
    """The same mean and spread of the first division, with no time before which none can happen.

    Gated events hardly show the first few cells that divide, so their search may end with a delay beyond an early
    harvest. There the likelihood has no slope, and a climb would leave those cells to the outliers.
    """
    slots = whole.layout.slots
    lower, _ = slots.bounds
    return np.where(slots.named("first_division_skew") & whole.fitted, lower, values)
