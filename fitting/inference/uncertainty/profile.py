"""Profile-likelihood intervals."""

import math
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.inference.maximum.optimiser import maximise
from fitting.inference.uncertainty.delta import Delta
from fitting.inference.uncertainty.intervals import Intervals
from fitting.inference.uncertainty.student import normal_reach
from fitting.objective.quadratic import Quadratic
from fitting.running.progress import progress_bar
from fitting.running.runtime import in_threads

_MOST_REFITS = 14  # for one end
_REFIT_STEPS, _REFIT_TOLERANCE = 100, 0.001  # the tolerance is a share of the threshold
_LONGEST_FIRST_STEP = 0.5  # in the optimiser's coordinates: the Wald margin of an open slot is huge
_AT_THE_END = 0.005  # how near to 1 a height must be
_MOST_HEIGHT = 100.0  # so that a refit that is not finite can still be interpolated with
_LEAST_HEIGHT = 0.3  # so that a flat stretch lengthens the step no more than about threefold
_BRACKET_SHARES = (0.05, 0.95)  # between which the next trial lies, so that the bracket always shrinks


class _Trial(NamedTuple):
    distance: float  # from the estimate, in the optimiser's coordinates
    height: float  # √(fall / threshold): about linear in the distance, and 1 at the interval's end


class _End(NamedTuple):
    value: float
    rise: float  # how far any refit rose above the optimum


def profile_intervals(ensemble: Delta, wald: Intervals, wanted: Mask) -> tuple[Intervals, float]:
    """Also returns how far any refit rose above the optimum.

    The likelihood-ratio threshold is raised by the factor by which scatter and few donors widen the Wald interval.
    """
    best, reach = ensemble.covariance.estimate, normal_reach(ensemble.level)
    curvature_errors = np.sqrt(ensemble.covariance.factor.variances)
    jobs = [(int(slot), side) for slot in np.flatnonzero(wanted) for side in (0, 1)]

    def find_end(job: tuple[int, int]) -> _End:
        slot, side = job
        threshold = max(reach, wald.margin[slot] / curvature_errors[slot]) ** 2 / 2
        end = _find_end(best, slot, side, threshold, distance=min(wald.margin[slot], _LONGEST_FIRST_STEP))
        advance()
        return end

    with progress_bar("Profiling", len(jobs)) as advance:
        ends = in_threads(find_end, jobs)
    limits = np.stack([wald.lower, wald.upper])
    for (slot, side), end in zip(jobs, ends):
        limits[side, slot] = end.value
    return wald._replace(lower=limits[0], upper=limits[1]), max((end.rise for end in ends), default=0.0)


def _find_end(best: Quadratic, slot: int, side: int, threshold: float, distance: float) -> _End:
    """Where the profile has fallen by `threshold`, below the estimate (`side` 0) or above. It starts at `distance`."""
    problem, centre, slots = best.problem, best.position, best.problem.layout.slots
    direction = 1 if side else -1
    room = abs(slots.free_bounds[side][slot] - centre[slot])

    def value_at(distance: float) -> float:
        return float(slots.from_free(centre + direction * min(distance, room))[slot])

    inner, inner_values, rise = _Trial(distance=0.0, height=0.0), best.values, 0.0
    outer: _Trial | None = None
    for _ in range(_MOST_REFITS):
        distance = min(distance, room)
        refit = _refit(best, inner_values, slot, value_at(distance), tolerance=_REFIT_TOLERANCE * threshold)
        rise = max(rise, best.loss - refit.loss)
        pushed = (problem.barrier.losses(refit.position) - problem.barrier.losses(centre))[slot]
        height = math.sqrt(max(0.0, (refit.loss - pushed - best.loss) / threshold))
        if abs(height - 1) < _AT_THE_END or (height < 1 and distance >= room):
            break
        if height < 1:
            inner, inner_values = _Trial(distance, height), refit.values
        else:
            outer = _Trial(distance, min(height, _MOST_HEIGHT))
        distance = _next_distance(inner, outer)
    return _End(value_at(distance), rise)


def _refit(best: Quadratic, start: Floats, slot: int, value: float, tolerance: float) -> Quadratic:
    """With `slot` held at `value`."""
    start, others = start.copy(), best.problem.fitted.copy()
    start[slot], others[slot] = value, False
    return maximise(
        best.problem, start, others, inflation=best.inflation, iterations=_REFIT_STEPS, tolerance=tolerance
    ).point


def _next_distance(inner: _Trial, outer: _Trial | None) -> float:
    """Along the line through the estimate until a trial lies beyond the end, and then between the two nearest."""
    if outer is None:
        return inner.distance * (1 / max(inner.height, _LEAST_HEIGHT))
    share = float(np.clip((1 - inner.height) / (outer.height - inner.height), *_BRACKET_SHARES))
    return inner.distance + share * (outer.distance - inner.distance)
