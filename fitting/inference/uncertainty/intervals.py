"""Each slot's interval after a fit, from the curvature."""

from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.design.layout import Layout
from fitting.design.slots import Slots
from fitting.inference.uncertainty.delta import Delta
from fitting.inference.uncertainty.student import normal_reach

OPEN_ERROR = 0.9  # a standard error, in the optimiser's coordinates, as wide as a weak prior
_TIMES_UNDER_THE_PRIOR = 4  # a value that is this many times smaller than its prior's median is near zero
_MOST_LOG_MARGIN = 50  # keeps its exponential finite


class Intervals(NamedTuple):
    lower: Floats
    upper: Floats
    standard_error: Floats
    is_open: Mask  # the data do not determine the slot
    margin: Floats  # in the optimiser's coordinates


def _prior_medians(slots: Slots) -> Floats:
    return np.array([table[len(table) // 2] for table, _ in slots.priors])


def surely_small(slots: Slots) -> Floats:
    """The value under which one on the log scale is near zero."""
    return np.where(slots.is_log, _prior_medians(slots) / _TIMES_UNDER_THE_PRIOR, np.nan)


def left_open(slots: Slots, values: Floats, errors: Floats) -> Mask:
    """A rate that is surely near zero has a huge error in its logarithm, and is determined all the same."""
    is_near_zero = (values < surely_small(slots)) & (values * (1 + 2 * errors) < _prior_medians(slots))
    return (errors > OPEN_ERROR) & ~is_near_zero & ~slots.where("effect")


def wald_intervals(ensemble: Delta) -> Intervals:
    """An open slot gets its bounds, because a narrower interval would be a wrong one."""
    point, donors = ensemble.covariance.estimate, ensemble.donors
    problem, values, errors = point.problem, point.values, ensemble.covariance.errors.copy()
    slots = problem.layout.slots
    is_open = left_open(slots, values, errors) | problem.confounded
    margins = normal_reach(ensemble.level) * errors
    if donors:
        for slot, group in _donors_by_slot(problem.layout, problem.fitted).items():
            freedom = donors.freedom([list(group)])
            if freedom is not None:
                between, counting = donors.directions[slot], donors.counting_noise.errors[slot]
                margins[slot] = donors.spread(between, freedom, counting**2).margin(ensemble.level)
                errors[slot] = max(np.linalg.norm(between), counting)

    on_log_scale = slots.is_log & (ensemble.covariance.errors <= OPEN_ERROR)
    linear, factor = margins * slots.slope(values), np.exp(margins.clip(0, _MOST_LOG_MARGIN))
    ends = np.where(on_log_scale, [values / factor, values * factor], [values - linear, values + linear])
    lower, upper = np.where(is_open, slots.bounds, np.clip(ends, *slots.bounds))
    return Intervals(lower, upper, np.where(is_open, np.nan, errors * slots.slope(values)), is_open, margins)


def _donors_by_slot(layout: Layout, fitted: Mask) -> dict[int, set[str]]:
    """The donors of the arms that read each `fitted` slot."""
    by_slot: dict[int, set[str]] = {}
    for terms, donors in zip(layout.arm_design.terms, layout.arms.donors):
        for slot in np.unique(terms[fitted[terms]]).tolist():
            by_slot.setdefault(slot, set()).update(donors)
    return by_slot
