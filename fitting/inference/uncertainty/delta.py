"""The ensemble of a fit: the delta method.

A cloud's first member is the estimate, and each later one nudges one local value at all points at once.
So its size does not grow with the number of wells.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from fitting.base.arrays import Floats
from fitting.design.mapping import Design
from fitting.inference.maximum.find import Maximum
from fitting.inference.uncertainty.covariance import Covariance, Sandwich
from fitting.inference.uncertainty.donors import DonorErrors
from fitting.inference.uncertainty.ensemble import Band, DonorGroups, Kind, Tested
from fitting.inference.uncertainty.student import EstimateError, normal_reach
from fitting.inference.uncertainty.wells import WellJackknife

_NUDGE = 1e-5  # the step of the finite differences, in the optimiser's coordinates
WIDEST_LOG_MARGIN = 2.0  # a positive quantity that is open by a factor of over e² each way is not determined


@dataclass(frozen=True)
class Delta:
    covariance: Covariance
    donors: DonorErrors | None
    level: float

    def at(self, design: Design, donors: DonorGroups | None = None) -> "NudgedCloud":
        return NudgedCloud(self, design, donors if self.donors else None)


def delta_ensemble(maximum: Maximum) -> Delta:
    estimate, scatter = maximum.estimate.point, maximum.scatter.optimum.point
    covariance: Covariance
    if maximum.setup.least_squares:
        covariance = WellJackknife(estimate)
    elif estimate is scatter:
        covariance = Covariance(estimate)
    else:
        covariance = Sandwich(estimate, scatter)
    donors = DonorErrors(covariance) if estimate.problem.layout.donor_cultures else None
    return Delta(covariance, donors, estimate.problem.setup.level)


class NudgedCloud:
    def __init__(self, ensemble: Delta, design: Design, donors: DonorGroups | None) -> None:
        self._ensemble, self._donors = ensemble, donors
        point = ensemble.covariance.estimate
        slots, local = point.problem.layout.slots, design.values(point.values)
        columns = np.flatnonzero(point.problem.fitted[design.terms].any(axis=(0, 2)))
        steps = _NUDGE * np.where(slots.is_log[design.base], local, slots.scale[design.base])
        _, upper = slots.bounds
        steps = np.where(local + steps > upper[design.base], -steps, steps)
        self._steps = steps[:, columns]  # (point, nudge)
        self.members = np.repeat(local[None], 1 + len(columns), axis=0)
        self.members[1 + np.arange(len(columns)), :, columns] += self._steps.T
        self.centre_weights = np.eye(len(self.members))[0]
        nudged = (np.arange(len(local))[:, None] * local.shape[1] + columns).ravel()
        self._jacobian = design.jacobian(point.values)[nudged] @ sparse.diags_array(slots.slope(point.values))

    def _errors(self, directions: Floats) -> Floats:
        """(point, nudge, error)."""
        return (self._jacobian @ directions).reshape(*self._steps.shape, directions.shape[1])

    def _covariances(self, covariance: Covariance) -> Floats:
        errors = self._errors(covariance.root)
        return errors @ errors.swapaxes(1, 2)

    @cached_property
    def _modelled(self) -> Floats:
        return self._covariances(self._ensemble.covariance)

    @cached_property
    def _between_donors(self) -> tuple[Floats, Floats]:
        donors = self._ensemble.donors
        assert donors is not None
        return self._errors(donors.directions), self._covariances(donors.counting_noise)

    def _slopes(self, outcomes: Floats) -> Floats:
        """(point, nudge, quantity)."""
        flat = outcomes.reshape(*outcomes.shape[:2], -1)
        return (flat[1:] - flat[0]).swapaxes(0, 1) / self._steps[..., None]

    def _margins(self, outcomes: Floats) -> Floats:
        slopes, donors, level = self._slopes(outcomes), self._ensemble.donors, self._ensemble.level
        margins = normal_reach(level) * np.sqrt(np.sum(slopes * (self._modelled @ slopes), axis=1).clip(0))
        for point, group in enumerate(self._donors or ()):
            assert donors is not None
            freedom = donors.freedom([group])
            if freedom is not None:
                errors, counting = (part[point] for part in self._between_donors)
                slope = slopes[point]
                counting_variance = np.sum(slope * (counting @ slope), axis=0)
                margins[point] = donors.spread(slope.T @ errors, freedom, counting_variance).margin(level)
        return margins.reshape(outcomes.shape[1:])

    def band(self, outcomes: Floats, kind: Kind) -> Band:
        with np.errstate(all="ignore"):
            estimate, margin = outcomes[0], self._margins(outcomes)
            if kind == "positive":
                log_margin = margin / np.maximum(estimate, 1e-300)
                factor = np.exp(np.where(log_margin <= WIDEST_LOG_MARGIN, log_margin, np.nan))
                return Band(estimate, estimate / factor, estimate * factor)
        least = -np.inf if kind == "real" else 0
        most = 1 if kind == "share" else np.inf
        return Band(estimate, np.clip(estimate - margin, least, most), np.clip(estimate + margin, least, most))

    def gradient(self, outcomes: Floats, weights: Mapping[int, float]) -> Floats:
        """(slot, quantity) of a weighted sum over points, in the optimiser's coordinates."""
        points, factors, nudges = list(weights), np.array(list(weights.values())), self._steps.shape[1]
        at_points = outcomes[:, points]
        slopes = (at_points[1:] - at_points[0]).swapaxes(0, 1) * (factors[:, None] / self._steps[points])[..., None]
        rows = (np.array(points)[:, None] * nudges + np.arange(nudges)).ravel()
        return self._jacobian[rows].T @ slopes.reshape(len(rows), at_points.shape[2])

    def combined(self, outcomes: Floats, weights: Mapping[int, float]) -> Tested:
        points, factors, ensemble = list(weights), np.array(list(weights.values())), self._ensemble
        with np.errstate(all="ignore"):
            gradient, donors = self.gradient(outcomes, weights), ensemble.donors
            freedom = donors.freedom([self._donors[p] for p in points]) if donors and self._donors else None
            if donors and freedom is not None:
                counting = np.sum(gradient * donors.counting_noise.times(gradient), axis=0)
                spread = donors.spread(gradient.T @ donors.directions, freedom, counting)
            else:
                spread = _modelled_spread(ensemble.covariance, gradient)
            return spread.tested(factors @ outcomes[0, points], ensemble.level)


def _modelled_spread(covariance: Covariance, gradient: Floats) -> EstimateError:
    """The part that replicate cultures add rests on their scatter, which only a few of them show."""
    point, moves = covariance.estimate, covariance.times(gradient)
    layout = point.problem.layout
    total = np.sum(gradient * moves, axis=0).clip(0)
    of_cultures = np.minimum((point.precision * layout.slots.effects_of("replicate")) @ moves**2, total)
    cultures = {row.culture._replace(is_waiting=False) for row in layout.rows if row.culture.replicate}
    freedom = max(len(cultures) - len({(culture.arm, culture.donor) for culture in cultures}), 1)
    return EstimateError(np.column_stack([of_cultures, total - of_cultures]), np.array([freedom, np.inf]))
