"""The EC50s that the points of a dose curve leave possible: a profile of the sum of squares.

Its curvature would not do. Short of saturation, a higher top and a higher EC50 fit alike, however far they go.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, stdtrit

from fitting.base.arrays import Floats, Integers

_EC50S, _HILLS = 400, 40  # the points of the profile's grid
_PARAMETERS = 4  # of a Hill curve
_TINY = 1e-300  # keeps 0/0 at 0


class Points(NamedTuple):
    doses: Floats
    values: Floats
    units: Integers  # the points of one donor have the same


def occupancy_at(doses: Floats, log_ec50: Floats | float, hill: Floats | float) -> Floats:
    """How far a curve is from its bottom to its top."""
    return expit(hill * (np.log(np.where(doses > 0, doses, 1)) - log_ec50)) * (doses > 0)


def possible_range(
    points: Points, best: Floats, limits: tuple[float, float], bounds: tuple[Floats, Floats], level: float
) -> tuple[float, float]:
    """Of the log EC50. `best` is the fitted curve at the points, and `bounds` are those of the log EC50 and Hill."""
    if len(points.values) <= _PARAMETERS:
        return -np.inf, np.inf
    lower, upper = bounds
    log_ec50s = np.linspace(lower[0], upper[0], _EC50S)
    hills = np.exp(np.linspace(lower[1], upper[1], _HILLS))
    curves = _closest_curves(points, log_ec50s, hills, limits)
    residuals = points.values - best
    excess = np.sum((points.values - curves) ** 2, axis=1) - residuals @ residuals
    (inside,) = np.nonzero(excess <= np.maximum(_allowed_excess(points, best, curves, level), excess.min()))
    # The range ends at the first point outside it, and is open where that is off the grid.
    padded = np.concatenate([[-np.inf], log_ec50s, [np.inf]])
    return float(padded[inside[0]]), float(padded[inside[-1] + 2])


def _allowed_excess(points: Points, best: Floats, curves: Floats, level: float) -> Floats:
    """How far each curve's sum of squares may exceed the best's: by the donors' scatter, or else by the points'."""
    residuals = points.values - best
    units = points.units.max() + 1
    freedom = len(residuals) - _PARAMETERS
    within = residuals
    by_donors = np.zeros(len(curves))
    if units < len(residuals):
        # What counts is the scatter along the direction in which each curve departs from the best.
        directions = (curves - best) / (np.linalg.norm(curves - best, axis=1, keepdims=True) + _TINY)
        by_unit = np.eye(units)[points.units]
        between = np.var((directions * residuals) @ by_unit, axis=1, ddof=1) * units
        by_donors = stdtrit(units - 1, 0.5 + level / 2) ** 2 * between
        within = _within_donors(residuals, best, by_unit)
        freedom = max(freedom - 2 * (units - 1), 1)
    return np.maximum(by_donors, stdtrit(freedom, 0.5 + level / 2) ** 2 * (within @ within) / freedom)


def _closest_curves(points: Points, log_ec50s: Floats, hills: Floats, limits: tuple[float, float]) -> Floats:
    """(EC50, point). Given the EC50 and the steepness, the bottom and the top are a linear regression."""
    doses, dose_of_point, counts = np.unique(points.doses, return_inverse=True, return_counts=True)
    means, weights = np.bincount(dose_of_point, points.values) / counts, counts / counts.sum()
    occupancy = occupancy_at(doses, log_ec50s[:, None, None], hills[:, None])
    centred = occupancy - (occupancy @ weights)[..., None]
    span = (centred * means) @ weights / (centred**2 @ weights + _TINY)
    top = np.clip(means @ weights + span * (1 - occupancy @ weights), *limits)[..., None]
    rest = 1 - occupancy
    bottom = np.clip((rest * (means - top * occupancy)) @ weights / (rest**2 @ weights + _TINY), *limits)
    curves = bottom[..., None] * rest + top * occupancy
    return curves[np.arange(len(curves)), ((curves - means) ** 2 @ weights).argmin(axis=1)][:, dose_of_point]


def _within_donors(residuals: Floats, best: Floats, by_unit: Floats) -> Floats:
    """What is left of the residuals once each donor has a bottom and a top of its own."""
    regressors = np.hstack([by_unit, by_unit * best[:, None]])
    return residuals - regressors @ np.linalg.lstsq(regressors, residuals)[0]
