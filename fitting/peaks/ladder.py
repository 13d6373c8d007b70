"""A ladder of peaks in each well, with free shares: the mixture that the peaks are read with.

Each rung carries half the label of the one above. Which rung is generation 0 is no concern of the mixture.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fitting.base.arrays import Floats, Integers, Mask
from fitting.models.peak_shape import Shifted, negative_strays, with_background, with_shoulder
from fitting.peaks.wells import Wells

UNLABELLED, OUTLIERS, NEGATIVES = -3, -2, -1  # the columns after the rungs
NO_LABEL = -25.0  # the log label of unstained and of unlabelled cells
LEAST_EXPECTED = 1e-12  # events in a bin, so that its logarithm is finite
_NUDGE = 1e-6  # the step of finite differences
_TOP_RUNGS = 4  # among which an undivided well has its peak
_EMPTY_IN_A_CONTROL = slice(1, 3)  # the rungs just below its one peak
_LEAST_RUNGS = 2  # that have a share, however dim the well
_ABOVE_NOISE = 0.35  # the last rung's label over the background's standard deviation, at least
_ABOVE_UNLABELLED = 1.8  # and over the unlabelled cells' median


class Unknown(NamedTuple):
    """A number of the peaks' shape, with a normal prior and bounds; on the log scale if `is_log`."""

    centre: float
    spread: float
    lower: float = -np.inf
    upper: float = np.inf
    is_log: bool = True


# Each well has these for itself: its top rung's log label, and how its background differs from the common one.
BY_WELL = ("position", "offset", "log_noise")


@dataclass(frozen=True)
class Ladder:
    wells: Wells
    unknowns: dict[str, Unknown]  # what the wells share, under the names of the model's parameters
    shared: Floats  # (unknown,)
    by_well: Floats  # (well, BY_WELL)
    by_well_centre: Floats  # of their normal priors
    by_well_spread: Floats
    amounts: Floats  # (well, column): the events of each rung, then unlabelled cells, outliers and negative strays
    allowed: Mask  # (well, column)

    def at(self, chosen: Integers) -> "Ladder":
        fields = ("by_well", "by_well_centre", "by_well_spread", "amounts", "allowed")
        return replace(self, wells=self.wells.at(chosen), **{name: getattr(self, name)[chosen] for name in fields})

    def with_unknowns(self, unknowns: dict[str, Unknown]) -> "Ladder":
        """Those that it has already keep their values."""
        known = dict(zip(self.unknowns, self.shared))
        shared = [
            np.clip(known.get(name, unknown.centre), unknown.lower, unknown.upper) for name, unknown in unknowns.items()
        ]
        return replace(self, unknowns=unknowns, shared=np.array(shared))

    def with_allowed(self) -> "Ladder":
        """A control has one peak. Its far dimmer cells are left free, since they are evidence of unlabelled ones."""
        wells, allowed = self.wells, np.ones(self.amounts.shape, bool)
        allowed[:, :UNLABELLED] = self.distinct
        allowed[:, UNLABELLED] = "unlabelled_median" in self.unknowns
        allowed[wells.with_role("undivided"), _EMPTY_IN_A_CONTROL] = False
        allowed[wells.with_role("unstained"), 1:OUTLIERS] = False
        return replace(self, allowed=allowed)

    @property
    def rungs(self) -> Floats:
        return self.amounts[:, :UNLABELLED]

    @property
    def position(self) -> Floats:
        return self.by_well[:, 0]

    @property
    def main_peak(self) -> Floats:
        """The log label of the fullest among each well's top rungs: in an undivided well, that is generation 0."""
        return self.position - self.spacing * self.rungs[:, :_TOP_RUNGS].argmax(axis=1)

    @property
    def values(self) -> dict[str, float]:
        """What the wells share, on its natural scale."""
        return {
            name: np.exp(value) if unknown.is_log else value
            for (name, unknown), value in zip(self.unknowns.items(), self.shared)
        }

    @property
    def spacing(self) -> float:
        return float(np.log(self.values["dilution"]))

    @cached_property
    def components(self) -> Shifted:
        """(well, column, component), of the rungs and the unlabelled cells."""
        values: dict[str, float | Floats] = {**self.values}
        rung = np.arange(self.rungs.shape[1] + 1)
        is_unlabelled, added_variance = rung == rung[-1], rung * np.log1p(values["partition_variance"])
        mu = np.where(is_unlabelled, NO_LABEL, self.position[:, None] - rung * self.spacing - added_variance / 2)
        label = np.ones(1), mu[..., None], np.sqrt(values["label_width_1"] ** 2 + added_variance)[:, None]
        if "shoulder_share" in values:
            label = with_shoulder(*label, values)
        for part in ("median", "width"):
            usual = values[f"autofluorescence_{part}"]
            values[f"autofluorescence_{part}"] = np.where(is_unlabelled, values.get(f"unlabelled_{part}", usual), usual)
        if "background_offset" in values:
            values["background_offset"] = values["background_offset"] + self.by_well[:, 1:2]
            values["instrument_noise"] = values["instrument_noise"] * np.exp(self.by_well[:, 2:3])
        return with_background(*label, values)

    @cached_property
    def _grids(self) -> tuple[Floats, Floats, Floats]:
        ratios = self.components.ratios(self.wells.edges[:, None])
        z = self.components.standardised(ratios)
        return ratios, z, ndtr(z)

    @cached_property
    def templates(self) -> Floats:
        """(well, column, bin): the share of each column's events in each measured bin."""
        wells = self.wells
        peaks = np.diff((self.components.weight[..., None, :] @ self._grids[2])[..., 0, :]).clip(0)
        outliers = wells.measured / wells.measured.sum(axis=1, keepdims=True)
        strays = np.stack([outliers, negative_strays(wells.measured, wells.edges)], axis=1)
        return np.concatenate([peaks * (wells.measured > 0)[:, None], strays], axis=1)

    @property
    def unseen(self) -> Floats:
        """(well, column): the share of its events that is cut off, and that no count would hold in check."""
        return (1 - self.templates.sum(axis=2)).clip(0)

    def with_amounts(self, amounts: Floats) -> "Ladder":
        """Without computing the peaks again."""
        changed = replace(self, amounts=amounts)
        still_valid = ("components", "_grids", "templates")
        vars(changed).update({name: value for name, value in vars(self).items() if name in still_valid})
        return changed

    @cached_property
    def expected(self) -> Floats:
        return (self.amounts[:, None] @ self.templates)[:, 0] + LEAST_EXPECTED

    @cached_property
    def slopes(self) -> Floats:
        """(well, own and then shared, bin): the derivatives of `expected`."""
        parts, (ratios, z, below) = self.components, self._grids
        steps = [replace(self, by_well=self.by_well + step) for step in _NUDGE * np.eye(len(BY_WELL))]
        steps += [replace(self, shared=self.shared + step) for step in _NUDGE * np.eye(len(self.shared))]
        changes = (np.array([step.components for step in steps]) - np.array(parts)) / _NUDGE

        density, amounts = np.exp(-0.5 * z * z) / np.sqrt(2 * np.pi), self.amounts[:, :OUTLIERS, None]
        factors = (amounts * factor for factor in parts.factors(Shifted(*np.moveaxis(changes, 1, 0))))
        along = zip((below, density / ratios, density, density * z), factors)
        wells, edges = self.wells.edges.shape
        moved = sum(
            factor.reshape(len(steps), wells, -1).swapaxes(0, 1) @ grid.reshape(wells, -1, edges)
            for grid, factor in along
        )
        return np.diff(moved) * (self.wells.measured > 0)[:, None]

    @property
    def background(self) -> tuple[Floats, Floats]:
        """Each well's mean and standard deviation of a cell without label, the noise's tail aside."""
        values = self.values
        mean = values["autofluorescence_median"] * np.exp(values["autofluorescence_width"] ** 2 / 2)
        noise = values.get("instrument_noise", 0.0) * np.exp(self.by_well[:, 2])
        spread = np.sqrt(mean**2 * np.expm1(values["autofluorescence_width"] ** 2) + noise**2)
        return mean + values.get("background_offset", 0.0) + self.by_well[:, 1], spread

    @property
    def labels(self) -> Floats:
        """(well, rung): the median label."""
        return np.exp(self.position[:, None] - np.arange(self.rungs.shape[1]) * self.spacing)

    @property
    def cut_off(self) -> Mask:
        """(well, rung): those whose median lies below all that was measured."""
        lowest = np.where(self.wells.measured > 0, self.wells.edges[:, :-1], np.inf).min(axis=1)
        return self.labels + self.background[0][:, None] < lowest[:, None]

    @property
    def distinct(self) -> Mask:
        """(well, rung): those that have a share of their own.

        The first that has sunk into the background stands for all later ones. Where there are unlabelled cells,
        the rungs end above them, since free shares would take any part of those. Nor does one that is
        mostly cut off have any, since nothing would hold it in check.
        """
        labels, spread = self.labels, self.background[1][:, None]
        if "unlabelled_median" in self.unknowns:
            is_above = labels > _ABOVE_UNLABELLED * np.maximum(self.values["unlabelled_median"], spread)
        else:
            is_above = labels > _ABOVE_NOISE * spread
        return (is_above & ~self.cut_off) | (np.arange(labels.shape[1]) < _LEAST_RUNGS)
