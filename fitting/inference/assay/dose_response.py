"""Hill curves through the wells' statistics: bottom + (top - bottom) / (1 + (EC50 / dose)^hill)."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares
from scipy.special import stdtrit

from fitting.base.arrays import Floats
from fitting.experiment import Sample
from fitting.inference.assay.ec50 import Points, occupancy_at, possible_range
from fitting.inference.assay.well_values import by_donor
from fitting.inference.uncertainty.ec50 import supported_ec50
from fitting.inference.uncertainty.ensemble import Band

PARTS = ("bottom", "top", "ec50", "hill")
LEAST_DOSES = 4  # dose 0 among them: one for each part
_REACH = math.log(100)  # how far beyond the doses the search for an EC50 goes
_HILL = (0.3, 8.0)  # the range of the steepness, from nearly flat to nearly a step
_START_QUANTILES = (0.2, 0.5, 0.8)  # of the log doses: the EC50s from which the search starts
_START_LOG_HILL = 0.2
_NUDGE = 1e-6  # of a part, to find the slope along it
_RIDGE = 1e-12  # keeps the information invertible where a part does nothing
_EC50_PART, _HILL_PART = PARTS.index("ec50"), PARTS.index("hill")


class Curve(NamedTuple):
    band: Band  # by part
    has_effect: bool
    is_bracketed: bool


class _Errors(NamedTuple):
    covariance: Floats  # of the parts
    freedom: int


class _Fit(NamedTuple):
    parts: Floats
    jacobian: Floats  # of the residuals


def _predicted(parts: Floats, doses: Floats) -> Floats:
    """`parts` has the EC50 and the Hill coefficient as logarithms."""
    bottom, top, log_ec50, log_hill = parts
    return bottom + (top - bottom) * occupancy_at(doses, log_ec50, math.exp(log_hill))


def _bounds(doses: Floats, limits: tuple[float, float]) -> tuple[Floats, Floats]:
    logs = np.log(doses[doses > 0])
    lower = np.array([limits[0], limits[0], logs.min() - _REACH, math.log(_HILL[0])])
    return lower, np.array([limits[1], limits[1], logs.max() + _REACH, math.log(_HILL[1])])


def _fitted(points: Points, limits: tuple[float, float], start: Floats | None = None) -> _Fit:
    """By least squares."""
    doses, values, _ = points
    lower, upper = _bounds(doses, limits)
    if start is None:
        ends = [values[doses == dose].mean() for dose in (doses.min(), doses.max())]
        log_ec50s = np.quantile(np.log(doses[doses > 0]), _START_QUANTILES)
        starts = [np.array([*ends, log_ec50, _START_LOG_HILL]) for log_ec50 in log_ec50s]
    else:
        starts = [start]

    def residuals(parts: Floats) -> Floats:
        return _predicted(parts, doses) - values

    fits = [
        least_squares(residuals, np.clip(parts, lower, upper), bounds=(lower, upper), x_scale="jac") for parts in starts
    ]
    best = min(fits, key=lambda fit: fit.cost)
    return _Fit(best.x, best.jac)


def _points(doses: Mapping[Sample, float], values: Mapping[Sample, float], pools_by_donor: bool) -> Points:
    """Pooled, the donors count equally at each dose, however many wells they have."""
    groups: dict[tuple[object, float], list[float]] = {}
    for well, dose in doses.items():
        unit = well.donor if pools_by_donor else well
        groups.setdefault((unit, dose), []).append(values[well])
    return Points(
        doses=np.array([dose for _, dose in groups]),
        values=np.array([np.mean(group) for group in groups.values()]),
        units=pd.factorize(pd.Series([unit or "" for unit, _ in groups]))[0],
    )


def _jackknife_errors(
    doses: Mapping[Sample, float], values: Mapping[Sample, float], limits: tuple[float, float], parts: Floats
) -> _Errors | None:
    """Over the donors, if there are several and the curve can do without each of them."""
    donors = by_donor(list(doses))
    if len(donors) < 2:
        return None
    subsets = []
    for donor in donors:
        other_doses = {well: dose for well, dose in doses.items() if well.donor != donor}
        subsets.append(_points(other_doses, values, pools_by_donor=True))
    if any(len(set(subset.doses)) < LEAST_DOSES for subset in subsets):
        return None
    freedom = len(donors) - 1
    refitted = [_fitted(subset, limits, start=parts).parts for subset in subsets]
    return _Errors(np.cov(refitted, rowvar=False, ddof=0) * freedom, freedom)


def _residual_errors(points: Points, fit: _Fit) -> _Errors:
    """From the points' scatter around the curve."""
    freedom = len(points.doses) - len(PARTS)
    residuals = _predicted(fit.parts, points.doses) - points.values
    scale = np.linalg.norm(fit.jacobian, axis=0) + _RIDGE
    information = (fit.jacobian / scale).T @ (fit.jacobian / scale) + _RIDGE * np.eye(len(PARTS))
    covariance = np.linalg.inv(information) / np.outer(scale, scale) * (residuals @ residuals) / max(freedom, 1)
    return _Errors(covariance, freedom)


def _has_effect(parts: Floats, covariance: Floats, reach: float, doses: Floats) -> bool:
    """Judged on the curve's ends, which the data hold even where its top is open. With no errors, it is assumed."""
    ends = np.array([doses.min(), doses.max()])

    def change_at(parts: Floats) -> float:
        return np.diff(_predicted(parts, ends))[0]

    change = change_at(parts)
    slope = np.array([change_at(parts + _NUDGE * step) - change for step in np.eye(len(PARTS))]) / _NUDGE
    return not abs(change) <= reach * math.sqrt(max(slope @ covariance @ slope, 0))


def _profiled_ec50(points: Points, parts: Floats, limits: tuple[float, float], level: float) -> Band:
    lower, upper = _bounds(points.doses, limits)
    shape_bounds = lower[_EC50_PART:], upper[_EC50_PART:]
    possible = possible_range(points, _predicted(parts, points.doses), limits, shape_bounds, level)
    return supported_ec50(Band(math.exp(parts[_EC50_PART]), *np.exp(possible)), points.doses[points.doses > 0])


def hill_curve(
    doses: Mapping[Sample, float], values: Mapping[Sample, float], limits: tuple[float, float], level: float
) -> Curve:
    """The errors come from the donors or, with fewer than two, from the wells' scatter around the curve."""
    points = _points(doses, values, pools_by_donor=len(by_donor(list(doses))) > 1)
    fit = _fitted(points, limits)
    covariance, freedom = _jackknife_errors(doses, values, limits, fit.parts) or _residual_errors(points, fit)
    reach = stdtrit(freedom, 0.5 + level / 2) if freedom > 0 else np.nan
    margin = reach * np.sqrt(np.diag(covariance))

    has_effect = _has_effect(fit.parts, covariance, reach, points.doses)
    ec50 = _profiled_ec50(points, fit.parts, limits, level)
    is_bracketed = has_effect and math.isfinite(ec50.estimate)

    band = np.array([fit.parts, fit.parts - margin, fit.parts + margin])  # (estimate and ends, part)
    band[1:, _HILL_PART] = np.where(margin[_HILL_PART] <= _REACH, band[1:, _HILL_PART], np.nan)
    band[:, _HILL_PART] = np.exp(band[:, _HILL_PART])
    band[:, :_EC50_PART] = np.clip(band[:, :_EC50_PART], *limits)
    if not is_bracketed:  # the top and the steepness then rest on the curve's shape as much as the EC50 does
        band[:, 1:] = np.nan
    if has_effect:
        band[:, _EC50_PART] = ec50
    return Curve(Band(*band), has_effect, is_bracketed)


def area_weights(doses: Floats) -> Floats:
    """Of the trapezoid rule over the log dose, divided by its range: the mean height of the curve. `doses` ascend."""
    logs = np.log(doses)
    return (np.diff(logs, prepend=logs[0]) + np.diff(logs, append=logs[-1])) / 2 / np.ptp(logs)
