"""The rungs that may be generation 0 in some wells of one harvest, and what those wells alone say of each.

Scores are log chances.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from fitting.base.arrays import Floats, Integers
from fitting.peaks.ladder import Ladder

SURE = 10.0  # no single piece of evidence counts for more
_ABOVE = 4  # rungs over the brightest events, where an empty generation 0 may lie
_STRAYS, _DOUBLETS = 0.003, 0.05  # the events on a rung that need no generation: of all, and of pairs from the next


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
        return np.sqrt(np.minimum(4 * self.shares, 1))

    def nearest(self, level: float) -> int:
        return int(np.abs(self.levels - level).argmin())

    def if_empty(self, was_full: Floats | float = 1.0) -> Floats:
        """Divisions set in gradually. A full peak seldom has nothing above it, and hardly ever holds all the cells."""
        top = self.brightest
        abruptness = 1.5 + 2.2 * self.fullness[top] + 16 * max(self.shares[top] - 0.75, 0)
        further = (top - 1 - np.arange(len(self.levels))).clip(0)
        return np.log(self.occupied + (1 - self.occupied) * np.exp(-abruptness * (1 + 0.4 * further) * was_full))


def candidates(ladder: Ladder, wells: Integers, level: float) -> Candidates:
    """On the lattice that has a rung at `level`."""
    spacing, data = ladder.spacing, ladder.wells
    top = level + spacing * (round((ladder.position[wells].max() - level) / spacing) + _ABOVE)
    first = np.round((top - ladder.position[wells]) / spacing).astype(int)
    amounts = np.zeros((len(wells), first.max() + ladder.rungs.shape[1]))
    np.put_along_axis(amounts, first[:, None] + np.arange(ladder.rungs.shape[1]), ladder.rungs[wells], axis=1)
    pooled, excess = amounts.sum(axis=0), _excess(amounts)
    occupied = ndtr(2 * (np.maximum(_excess(pooled[None])[0], excess.max(axis=0) - 1) - 1))
    costs = np.average(np.minimum(excess.clip(0) ** 2 / 2, SURE), axis=0, weights=(data.discount * data.events)[wells])

    cohorts: dict[object, list[float]] = {}
    for well, row in zip(wells, amounts):
        if (sample := data.samples[well]).cells:
            precursors = sample.cells * row @ 0.5 ** np.arange(len(row)) / row.sum()
            cohorts.setdefault((sample.condition, sample.dose, str(sample.factors)), []).append(math.log(precursors))
    found = Candidates(
        float(np.nan_to_num(data.hours[wells]).mean()),
        top - spacing * np.arange(len(pooled)),
        pooled / pooled.sum(),
        occupied,
        costs - np.cumsum(costs),  # of the cells that would be brighter than generation 0
        {arm: float(np.mean(logs)) for arm, logs in cohorts.items()},
    )
    if not data.is_undivided[wells].all():
        return found
    main_peak = max(found.shares[: found.brightest + _ABOVE].max(), _STRAYS)
    return found._replace(scores=found.scores - SURE * (1 - found.shares / main_peak).clip(0))


def _excess(amounts: Floats) -> Floats:
    """(well, rung): the events beyond what strays and doublets would give, in standard errors."""
    total = amounts.sum(axis=1, keepdims=True)
    others = total * (_STRAYS + _DOUBLETS * np.pad(amounts[:, 1:] / total, ((0, 0), (0, 1))) ** 2)
    return (amounts - others) / np.sqrt(1 + others + others**2 / 2)
