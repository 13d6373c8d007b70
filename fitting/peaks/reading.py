"""What the peaks say, as plain data for the steps that follow."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats, sums_by
from fitting.experiment import Sample

DOUBTFUL = 3.0  # log odds, of 20 to 1
_CLEAR, RESOLVED = 0.42, 0.38  # blurs; at 0.5 no dip is left between two peaks


class WellReading(NamedTuple):
    position: float  # the log label of generation 0
    shares: Floats  # by generation, of the labelled cells, down to the last that can be told from the background
    unlabelled: float
    offset: float  # of its background from the common one
    log_noise: float  # likewise
    distance: float  # between its cumulative histogram and that of the peaks
    is_cut_off: bool  # its later generations lie below all that was measured
    is_out_of_step: bool  # its peaks lie between those of its condition's other wells


class Rival(NamedTuple):
    """Another numbering."""

    log_odds: float
    more: dict[Sample, int]  # the divisions that it adds to each well


class Stain(NamedTuple):
    """Cultures that were stained together."""

    name: str
    cultures: list[Sample]
    is_anchored: bool  # by undivided wells, or by the user
    rivals: list[Rival]  # the likeliest first


class Hump(NamedTuple):
    """Dim cells that may or may not have been stained."""

    log_odds: float  # that they are unlabelled
    diluted_if_unlabelled: float  # the mean percent diluted


@dataclass(frozen=True)
class Reading:
    values: dict[str, float]  # what the wells share, under the names of the model's parameters
    wells: dict[Sample, WellReading]
    stains: list[Stain]
    hump: Hump | None
    starts_labelled: bool  # the cultures were seen before their cells could reach the background, and had none there
    generations: int  # down to the last that holds cells
    blur: float  # the standard deviation of the typical divided cell's peak, over its distance from the next
    whole_blur: float  # with its shoulder

    @property
    def is_clear(self) -> bool:
        """Whether dips part the peaks, so that they need no kinetics to be told apart."""
        return self.whole_blur < _CLEAR

    @property
    def is_resolved(self) -> bool:
        """Whether there are peaks at all, whose spacing can be measured."""
        return self.is_clear or self.blur < RESOLVED

    def alternatives(self, least: float) -> list[tuple[float, "Reading"]]:
        """This reading, and the same under each stain's next numberings, with their log odds of at least `least`."""
        readings = [(0.0, self)]
        for rank in range(max(len(stain.rivals) for stain in self.stains)):
            taken = {
                index: stain.rivals[rank]
                for index, stain in enumerate(self.stains)
                if rank < len(stain.rivals) and stain.rivals[rank].log_odds >= least
            }
            if taken:
                readings.append((max(rival.log_odds for rival in taken.values()), self._renumbered(taken)))
        return readings

    def _renumbered(self, taken: dict[int, Rival]) -> "Reading":
        wells, stains = dict(self.wells), list(self.stains)
        for index, rival in taken.items():
            back = Rival(-rival.log_odds, {sample: -more for sample, more in rival.more.items()})
            stains[index] = stains[index]._replace(rivals=[back])
            for sample, more in rival.more.items():
                position = wells[sample].position + more * math.log(self.values["dilution"])
                wells[sample] = wells[sample]._replace(position=position, shares=shifted(wells[sample].shares, more))
        return replace(self, wells=wells, stains=stains)


def shifted(cells: Floats, more: int) -> Floats:
    """Cells by generation, if each had divided `more` times more."""
    return sums_by((np.arange(len(cells)) + more).clip(0), cells, size=1)
