"""The rungs that may be generation 0 in some wells of one harvest, and what those wells alone say of each.

Scores are log chances.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fitting.base.arrays import Floats, Integers
from fitting.experiment import Sample
from fitting.peaks.ladder import Ladder

SURE = 10.0  # no single piece of evidence counts for more
_ABOVE = 4  # rungs over the brightest events, where an empty generation 0 may lie
# Events on a rung that need no generation: a share of all, and one of the pairs that the next rung's cells can form.
_STRAYS = 0.003
_DOUBLETS = 0.05
_FULL_PEAK = 0.25  # of the cells
# What an empty generation 0 costs, just above the brightest peak: at least, more if that peak is full, and much more
# for each share that it holds beyond most of the cells. Each further empty rung adds a part of that.
_EMPTY_COST = 1.5
_EMPTY_COST_IF_FULL = 2.2
_EMPTY_COST_IF_ALONE = 16
_MOST_CELLS = 0.75
_FURTHER_EMPTY = 0.4


class Candidates(NamedTuple):
    """Arrays go by rung, from the brightest."""

    hours: float
    levels: Floats  # log label
    shares: Floats  # of the cells
    occupied: Floats  # the chance that the rung holds more than strays
    scores: Floats
    cohorts: dict[object, float]  # by arm: the log precursors if the first rung is generation 0

    @property
    def brightest(self) -> int:
        return int(np.argmax(self.occupied > 0.5))

    @property
    def fullness(self) -> Floats:
        """From 0 for a trace of cells to 1 for a full peak."""
        return np.sqrt(np.minimum(self.shares / _FULL_PEAK, 1))

    def nearest(self, level: float) -> int:
        return int(np.abs(self.levels - level).argmin())

    def if_empty(self, was_full: Floats | float = 1.0) -> Floats:
        """The score of each rung as generation 0, for its being empty.

        Divisions set in gradually. A full peak seldom has nothing above it, and hardly ever holds all the cells.
        """
        top = self.brightest
        beyond_most = max(self.shares[top] - _MOST_CELLS, 0)
        abruptness = _EMPTY_COST + _EMPTY_COST_IF_FULL * self.fullness[top] + _EMPTY_COST_IF_ALONE * beyond_most
        further = (top - 1 - np.arange(len(self.levels))).clip(0)
        chance_if_empty = np.exp(-abruptness * (1 + _FURTHER_EMPTY * further) * was_full)
        return np.log(self.occupied + (1 - self.occupied) * chance_if_empty)


def candidates(ladder: Ladder, wells: Integers, level: float) -> Candidates:
    """On the lattice that has a rung at `level`."""
    spacing, data = ladder.spacing, ladder.wells
    top = level + spacing * (round((ladder.position[wells].max() - level) / spacing) + _ABOVE)
    first = np.round((top - ladder.position[wells]) / spacing).astype(int)
    amounts = np.zeros((len(wells), first.max() + ladder.rungs.shape[1]))
    np.put_along_axis(amounts, first[:, None] + np.arange(ladder.rungs.shape[1]), ladder.rungs[wells], axis=1)
    pooled, excess = amounts.sum(axis=0), _excess(amounts)
    # One well alone needs a standard error more than all together. At an excess of one, the odds are even.
    clearest = np.maximum(_excess(pooled[None])[0], excess.max(axis=0) - 1)
    occupied = ndtr(2 * (clearest - 1))
    costs = np.average(np.minimum(excess.clip(0) ** 2 / 2, SURE), axis=0, weights=(data.discount * data.events)[wells])

    harvest = Candidates(
        hours=float(np.nan_to_num(data.hours[wells]).mean()),
        levels=top - spacing * np.arange(len(pooled)),
        shares=pooled / pooled.sum(),
        occupied=occupied,
        scores=costs - np.cumsum(costs),  # of the cells that would be brighter than generation 0
        cohorts=_cohorts([data.samples[well] for well in wells], amounts),
    )
    if not data.is_undivided[wells].all():
        return harvest
    # In undivided wells, generation 0 is the main peak.
    main_peak = max(harvest.shares[: harvest.brightest + _ABOVE].max(), _STRAYS)
    return harvest._replace(scores=harvest.scores - SURE * (1 - harvest.shares / main_peak).clip(0))


def _cohorts(samples: list[Sample], amounts: Floats) -> dict[object, float]:
    """By arm: the mean log precursors of the wells that have a cell count."""
    logs_of: dict[object, list[float]] = {}
    for sample, by_rung in zip(samples, amounts):
        if sample.cells:
            precursors = sample.cells * by_rung @ 0.5 ** np.arange(len(by_rung)) / by_rung.sum()
            logs_of.setdefault((sample.condition, sample.dose, str(sample.factors)), []).append(math.log(precursors))
    return {arm: float(np.mean(logs)) for arm, logs in logs_of.items()}


def _excess(amounts: Floats) -> Floats:
    """(well, rung): the events beyond what strays and doublets would give, in standard errors."""
    total = amounts.sum(axis=1, keepdims=True)
    spurious = total * (_STRAYS + _DOUBLETS * np.pad(amounts[:, 1:] / total, ((0, 0), (0, 1))) ** 2)
    return (amounts - spurious) / np.sqrt(1 + spurious + spurious**2 / 2)
