"""Intervals for anything that follows from the parameters, after a fit or from posterior draws.

An ensemble gives the points of a design a *cloud* of local values. Whatever is computed from each of
its members gets a band from it, so every table has one code for both kinds of inference.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, Protocol

import numpy as np

from fitting.base.arrays import Floats
from fitting.design.mapping import Design

Kind = Literal["share", "positive", "rate", "real"]
DonorGroups = Sequence[Sequence[str]]

_TAIL = 0.05  # the share of the draws, nearest to zero, through which a tail is fitted
_FURTHEST_REACH = 10  # times rarer than the draws can show; with few donors, tails are heavier than exponential


class Band(NamedTuple):
    """An end that the data leave open is NaN."""

    estimate: Any
    lower: Any
    upper: Any

    def at(self, index: Any) -> "Band":
        return Band(*(part[index] for part in self))

    def as_columns(self, name: str) -> dict[str, Any]:
        return {f"{name}_lower": self.lower, f"{name}_upper": self.upper}


class Tested(NamedTuple):
    """A band of a difference, with its two-sided p-value against none."""

    estimate: Any
    lower: Any
    upper: Any
    p_value: Any

    @property
    def band(self) -> Band:
        return Band(*self[:3])

    def at(self, index: Any) -> "Tested":
        return Tested(*(part[index] for part in self))


class Cloud(Protocol):
    """Outcomes are (member, point, ...)."""

    @property
    def members(self) -> Floats:
        """(member, point, local)."""

    @property
    def centre_weights(self) -> Floats:
        """(member,): how outcomes make the estimate of things that must add up, which medians do not."""

    def band(self, outcomes: Floats, kind: Kind) -> Band: ...

    def combined(self, outcomes: Floats, weights: Mapping[int, float]) -> Tested:
        """Of a weighted sum over points, for outcomes (member, point, quantity)."""


class Ensemble(Protocol):
    def at(self, design: Design, donors: DonorGroups | None = None) -> Cloud:
        """With `donors`, each point is the mean of those donors."""


def centre(cloud: Cloud, outcomes: Floats) -> Floats:
    used = cloud.centre_weights > 0
    return np.tensordot(cloud.centre_weights[used], outcomes[used], axes=1)


@dataclass(frozen=True)
class PosteriorDraws:
    slots: Floats  # (draw, slot)
    level: float

    def at(self, design: Design, donors: DonorGroups | None = None) -> "DrawnCloud":
        return DrawnCloud(design.values(self.slots), self.level)


@dataclass(frozen=True)
class DrawnCloud:
    members: Floats
    level: float

    @property
    def centre_weights(self) -> Floats:
        return np.full(len(self.members), 1 / len(self.members))

    def band(self, outcomes: Floats, kind: Kind) -> Band:
        return Band(*np.quantile(outcomes, [0.5, 0.5 - self.level / 2, 0.5 + self.level / 2], axis=0))

    def combined(self, outcomes: Floats, weights: Mapping[int, float]) -> Tested:
        """The p-value is twice the share of the draws on the rarer side of zero."""
        sums = np.sum([weight * outcomes[:, point] for point, weight in weights.items()], axis=0)
        rarer = np.minimum((sums <= 0).sum(axis=0), (sums >= 0).sum(axis=0))
        chance = (rarer + 1) / (len(sums) + 1)
        if (rarer == 0).any():  # all draws lie on one side
            beyond = np.clip(_chance_beyond_the_draws(np.abs(sums)), chance / _FURTHEST_REACH, chance)
            chance = np.where(rarer == 0, beyond, chance)
        p_value = np.where(np.ptp(sums, axis=0) > 0, np.minimum(2 * chance, 1), np.nan)
        return Tested(*self.band(sums, "real"), p_value)


def _chance_beyond_the_draws(distances: Floats) -> Floats:
    """That of reaching zero, by an exponential tail through the nearest draws.

    Counted alone, a p-value could not be small enough to outlast the adjustment for a few dozen contrasts.
    """
    start = np.quantile(distances, _TAIL, axis=0)
    mean_excess = (start - distances).clip(0).mean(axis=0) / _TAIL
    return _TAIL * np.exp(-start / mean_excess.clip(1e-300))
