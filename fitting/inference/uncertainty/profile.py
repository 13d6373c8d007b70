"""Profile-likelihood intervals."""

import math

import numpy as np

from fitting.base.arrays import Mask
from fitting.inference.maximum.optimiser import maximise
from fitting.inference.uncertainty.delta import Delta
from fitting.inference.uncertainty.intervals import Intervals
from fitting.inference.uncertainty.student import normal_reach
from fitting.running.progress import progress_bar
from fitting.running.runtime import in_threads

_MOST_REFITS = 14


def profile_intervals(ensemble: Delta, wald: Intervals, wanted: Mask) -> tuple[Intervals, float]:
    """Also returns how far any refit rose above the optimum.

    The likelihood-ratio threshold is raised by the factor by which scatter and few donors widen the Wald interval.
    """
    best, reach = ensemble.covariance.estimate, normal_reach(ensemble.level)
    problem, centre = best.problem, best.position
    slots, curvature_errors = problem.layout.slots, np.sqrt(ensemble.covariance.factor.variances)
    limits = slots.free_bounds
    jobs = [(int(slot), side) for slot in np.flatnonzero(wanted) for side in (0, 1)]
    rises = [0.0]

    def find_end(job: tuple[int, int]) -> float:
        slot, side = job
        direction, room = 2 * side - 1, abs(limits[side][slot] - centre[slot])
        threshold = max(reach, wald.margin[slot] / curvature_errors[slot]) ** 2 / 2
        others = problem.fitted & (np.arange(len(centre)) != slot)
        # Heights are the root of the fall over the threshold: about linear in the distance, and 1 at the end.
        inner_distance, inner_height, inner_values = 0.0, 0.0, best.values
        outer_distance, outer_height = math.inf, math.inf
        distance = min(wald.margin[slot], 0.5)
        for _ in range(_MOST_REFITS):
            distance = min(distance, room)
            start = inner_values.copy()
            start[slot] = slots.from_free(centre + direction * distance)[slot]
            refit = maximise(problem, start, others, best.inflation, 100, 0.001 * threshold)
            rises.append(best.loss - refit.point.loss)
            pushed = (problem.barrier.losses(refit.point.position) - problem.barrier.losses(centre))[slot]
            height = math.sqrt(max(0.0, (refit.point.loss - pushed - best.loss) / threshold))
            if abs(height - 1) < 0.005 or (height < 1 and distance >= room):
                break
            if height < 1:
                inner_distance, inner_height, inner_values = distance, height, refit.values
            else:
                outer_distance, outer_height = distance, min(height, 100.0)
            if math.isinf(outer_distance):
                distance *= 1 / max(height, 0.3)
            else:
                share = (1 - inner_height) / (outer_height - inner_height)
                distance = inner_distance + min(max(share, 0.05), 0.95) * (outer_distance - inner_distance)
        advance()
        return float(slots.from_free(centre + direction * min(distance, room))[slot])

    ends = np.stack([wald.lower, wald.upper])
    with progress_bar("Profiling", len(jobs)) as advance:
        for (slot, side), end in zip(jobs, in_threads(find_end, jobs)):
            ends[side, slot] = end
    return wald._replace(lower=ends[0], upper=ends[1]), max(rises)
