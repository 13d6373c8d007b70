"""A forecast as plain numbers, with the width and the power that follow from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import nctdtr, stdtrit

from fitting.base.arrays import Floats, Mask
from fitting.inference.uncertainty.ensemble import Kind
from fitting.planning.design import MOST_DONORS, PlannedDesign

LEVEL, WANTED_POWER = 0.95, 0.8  # as is the convention
_MANY = 1e4  # degrees of freedom, where Student's t is normal
_CERTAIN = 1e3  # standard errors, of an effect that no test misses
_NEGLIGIBLE = 1e-6  # of its standard error: an estimate below this is zero, and has no relative width
_TINY = 1e-300  # keeps from dividing by zero

Key = tuple[str, str | None, str | None, float | None]  # name, arm, reference, time
Group = Literal["derived", "parameter", "measurement", "statistic", "contrast"]


class PlannedQuantity(NamedTuple):
    """Something that a result will report."""

    name: str
    group: Group
    unit: str
    description: str
    kind: Kind = "real"
    arm: str | None = None
    reference: str | None = None
    time: float | None = None
    is_ratio: bool = False
    slot: int = -1  # where the target is the value of a slot
    arms: tuple[int, ...] = ()  # that it rests on

    @property
    def key(self) -> Key:
        """The same in every design."""
        return self.name, self.arm, self.reference, self.time


@dataclass(frozen=True)
class Forecast:
    """A ratio's estimate and error are those of its logarithm."""

    targets: list[PlannedQuantity]
    estimates: Floats
    errors: Floats
    is_open: Mask  # the design does not determine it
    freedom: Floats  # of its Student's t; 0 where nothing shows the scatter


def freedom_of(design: PlannedDesign, target: PlannedQuantity, groups_of_wells: int) -> float:
    """With one donor, `groups_of_wells` says how many sets of replicates show the scatter; 0 if the model does."""
    if design.donors > 1:
        groups_of_donors = 2 if target.reference and not design.paired else 1
        return groups_of_donors * (design.donors - 1)
    return groups_of_wells * (design.replicates - 1) if groups_of_wells else _MANY


def reach(freedom: Floats) -> Floats:
    """The half width of an interval, in standard errors."""
    return stdtrit(np.where(freedom > 0, freedom, _MANY), 0.5 + LEVEL / 2)


def power(size: Floats, freedom: Floats) -> Floats:
    """The chance that an interval leaves out zero, where the effect is `size` standard errors: a noncentral t."""
    size, degrees = np.minimum(np.abs(size), _CERTAIN), np.maximum(freedom, 1)
    # Far in a tail, SciPy gives NaN for what is zero.
    below, opposite = (np.nan_to_num(nctdtr(degrees, size, end * reach(degrees))) for end in (1, -1))
    return np.where(freedom > 0, 1 - below + opposite, np.nan)


@dataclass(frozen=True)
class Outlook:
    """A forecast at the assumed values, and how it changes over draws of a pilot's uncertainty."""

    forecast: Forecast
    shifts: Floats  # (draw, target), of the estimates
    factors: Floats  # (draw, target), of the errors

    @classmethod
    def over(cls, forecast: Forecast, draws: Sequence[Forecast], pilot_errors: Mapping[Key, float]) -> "Outlook":
        """The contrasts' shifts are scaled to `pilot_errors`, which so few draws would give only roughly."""
        shifts = np.zeros((max(len(draws), 1), len(forecast.targets)))
        place = {target.key: index for index, target in enumerate(forecast.targets)}
        factors = np.ones_like(shifts)
        for number, draw in enumerate(draws):
            for target, estimate, error in zip(draw.targets, draw.estimates, draw.errors):
                index = place.get(target.key)
                if index is not None and forecast.errors[index] > 0:
                    shifts[number, index] = estimate - forecast.estimates[index]
                    factors[number, index] = error / forecast.errors[index]
        for key in pilot_errors.keys() & place.keys():
            spread = np.sqrt(np.mean(shifts[:, place[key]] ** 2))
            shifts[:, place[key]] *= pilot_errors[key] / max(spread, _TINY)
        return cls(forecast, shifts, factors)

    def carried_to(self, other: Forecast) -> "Outlook":
        """A similar design is taken to depend on the pilot's uncertainty as this one does."""
        place = {target.key: index for index, target in enumerate(self.forecast.targets)}
        # A target that this design lacks reads an added last column, in which nothing changes.
        columns = [place.get(target.key, -1) for target in other.targets]
        shifts = np.pad(self.shifts, ((0, 0), (0, 1)))[:, columns]
        return Outlook(other, shifts, np.pad(self.factors, ((0, 0), (0, 1)), constant_values=1)[:, columns])

    @cached_property
    def _is_ratio(self) -> Mask:
        return np.array([target.is_ratio for target in self.forecast.targets])

    @property
    def estimates(self) -> Floats:
        return np.where(self._is_ratio, np.exp(self.forecast.estimates * self._is_ratio), self.forecast.estimates)

    @property
    def errors_by_draw(self) -> Floats:
        """Of a ratio itself, and infinite where the design leaves the quantity open."""
        errors = self.forecast.errors * self.factors * np.where(self._is_ratio, self.estimates, 1)
        return np.where(self.forecast.is_open, np.inf, errors)

    @property
    def errors(self) -> Floats:
        return self.errors_by_draw.mean(axis=0)

    @property
    def margins(self) -> Floats:
        return reach(self.forecast.freedom) * self.errors

    @property
    def relative_widths(self) -> Floats:
        """NaN for a quantity that is zero."""
        size = np.abs(self.estimates)
        widths = 2 * self.margins / np.where(size > _NEGLIGIBLE * self.errors, size, np.nan)
        return np.where(self.forecast.is_open, np.inf, widths)

    @property
    def _sizes(self) -> Floats:
        """(draw, target): each contrast in standard errors, and NaN for all else."""
        forecast = self.forecast
        is_tested = np.array([target.group == "contrast" for target in forecast.targets]) & ~forecast.is_open
        return (forecast.estimates + self.shifts) / np.where(is_tested, forecast.errors * self.factors, np.nan)

    @property
    def powers(self) -> Floats:
        return np.where(np.isnan(self._sizes[0]), np.nan, power(self._sizes, self.forecast.freedom).mean(axis=0))

    def donors_needed(self, design: PlannedDesign) -> Floats:
        """In each condition, from this outlook of a design with several; infinite if no number will do.

        Every part of the variance falls as one over the donors.
        """
        sizes = np.nan_to_num(self._sizes) / np.sqrt(design.donors)
        freedom_per_donor = self.forecast.freedom / (design.donors - 1)
        too_few, enough = np.ones(sizes.shape[1]), np.full(sizes.shape[1], MOST_DONORS + 1.0)
        while (enough - too_few > 1).any():  # a bisection, for all targets at once
            donors = np.ceil((too_few + enough) / 2)
            suffices = power(sizes * np.sqrt(donors), freedom_per_donor * (donors - 1)).mean(axis=0) >= WANTED_POWER
            too_few, enough = np.where(suffices, too_few, donors), np.where(suffices, donors, enough)
        return np.where(np.isnan(self._sizes[0]), np.nan, np.where(enough > MOST_DONORS, np.inf, enough))
