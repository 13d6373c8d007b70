"""Whether the optimum is one: converged, found more than once, unrivalled, and inside its bounds."""

import numpy as np
from scipy.special import softmax

from fitting.base.arrays import Floats, Mask
from fitting.base.errors import Notice, listing
from fitting.design.slots import Slots
from fitting.inference.maximum.find import Maximum
from fitting.inference.maximum.race import SAME_HEIGHT, Search
from fitting.inference.maximum.scatter import size_posteriors
from fitting.inference.uncertainty.intervals import Intervals
from fitting.models.parameter import ShapeDetail
from fitting.objective.problem import Problem
from fitting.objective.quadratic import Quadratic

_RIVAL_GAP = 5.0  # in log-likelihood: an optimum that is further below the best is no rival
_ON_THE_BOUND = 1e-4  # in the optimiser's coordinates
_AGAINST_THE_BARRIER = 0.02  # of the range between the bounds: only data that insist bring a slot so near


def bound_slots(problem: Problem, values: Floats) -> Mask:
    """Fitted parameters on a bound. One that only switches an effect off, such as no label loss, is an answer."""
    slots = problem.layout.slots
    lower, upper = slots.free_bounds
    has_barrier = slots.kept_inside & slots.where("population")
    reach = np.where(has_barrier, _AGAINST_THE_BARRIER * (upper - lower), _ON_THE_BOUND)
    return problem.fitted_parameters & _near_a_bound(slots, slots.to_free(values), reach)


def piled_slots(problem: Problem, draws: Floats) -> Mask:
    """The same for a posterior's draws (draw, slot), whose median is then within a standard deviation of the bound.

    That of a normal distribution lies further off unless its peak is beyond the bound, and so does that of a flat one.
    """
    slots = problem.layout.slots
    positions = slots.to_free(draws)
    is_watched = (problem.fitted_parameters | slots.named("count_error")) & (np.ptp(draws, axis=0) > 0)
    return is_watched & _near_a_bound(slots, np.median(positions, axis=0), positions.std(axis=0))


def capped_count_error(scatter: Quadratic) -> Mask:
    """The slot of the cell counts' error, if a fit's data ask for more than its upper bound allows.

    Its estimate is a mean over its posterior, which never reaches the bound. So it is judged as `piled_slots` would.
    """
    slots = scatter.problem.layout.slots
    slot, is_capped = slots.first("count_error"), np.zeros(len(slots), bool)
    posteriors = size_posteriors(scatter) if slots.free[slot] else {}
    if slot in posteriors:
        sizes, log_masses = posteriors[slot]
        masses, under_the_cap = softmax(log_masses), np.log(slots[slot].parameter.upper / sizes)
        median = under_the_cap[np.searchsorted(np.cumsum(masses), 0.5)]
        deviation = np.sqrt(masses @ (under_the_cap - masses @ under_the_cap) ** 2)
        # Data that insist put all the mass on the last candidate, whose distance is only a rounding margin.
        is_capped[slot] = median <= max(deviation, _ON_THE_BOUND)
    return is_capped


def _near_a_bound(slots: Slots, position: Floats, reach: Floats) -> Mask:
    is_near = np.zeros(len(slots), bool)
    for bound, end in zip(slots.bounds, slots.free_bounds):
        for slot in np.flatnonzero(np.abs(position - end) <= reach):
            is_near[slot] |= not slots[slot].parameter.is_natural_limit(bound[slot])
    return is_near


def bound_notices(problem: Problem, resting: Mask) -> list[Notice]:
    slots = problem.layout.slots
    if not problem.setup.kinetic:
        # Of a mixture's parameters, only this one says anything about the experiment.
        if not (resting & slots.named("dilution")).any():
            return []
        message = "The peaks lie closer or further apart than divisions would put them. Check the scale of the values."
        return [Notice("at_bound", message)]
    if not resting.any():
        return []
    names = listing([slots[slot].title for slot in np.flatnonzero(resting)], most=4, separator="; ")
    message = (
        f"At a bound: {names}. The data ask for a value beyond it. Widen the bound in the model file if such a value "
        "is plausible."
    )
    return [Notice("at_bound", message)]


def search_notices(maximum: Maximum, intervals: Intervals) -> list[Notice]:
    notices: list[Notice] = []
    for search in maximum.searches:
        notices = _rival_notices(maximum, search, intervals)
        if notices:  # one is enough
            break
    unconfirmed = [search for search in maximum.searches if search.starts_at_best == 1 and len(search.optima) > 1]
    if not maximum.estimate.converged:
        message = f"After {maximum.estimate.iterations} steps the likelihood still rises, so this is not the optimum."
        notices.append(Notice("not_converged", message))
    elif unconfirmed:
        starts = len(unconfirmed[0].optima)
        message = f"Only one of {starts} starts reached the best optimum, so a better one may exist. Try more starts."
        notices.append(Notice("single_start", message))
    return notices


def _rival_notices(maximum: Maximum, search: Search, intervals: Intervals) -> list[Notice]:
    best, slots = search.best, search.problem.layout.slots
    watched = slots.where("population") & search.problem.fitted & ~intervals.is_open
    watched &= np.array([not isinstance(slot.parameter, ShapeDetail) for slot in slots])
    # The search weighed the wells by a usual scatter, and the estimate by their own.
    scale = best.point.inflation.mean() / maximum.scatter.inflation.mean()
    for rival in search.optima[1:]:
        gap = (best.height - rival.height) * scale
        differs = watched & (np.abs(rival.values - best.values) > intervals.upper - intervals.lower)
        if gap < _RIVAL_GAP + SAME_HEIGHT and rival.converged and differs.any():
            names = listing([slots[slot].title for slot in np.flatnonzero(differs)], most=3, separator="; ")
            message = (
                f"Another optimum fits nearly as well ({gap:.1f} log units lower), with other values of "
                f"{names}. The intervals do not include it."
            )
            return [Notice("rival_mode", message)]
    return []
