"""The wells of an experiment as the arrays that their peaks are read from."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Integers, Mask
from fitting.events.binning import merged_bins, merged_starts
from fitting.experiment import Sample
from fitting.models.peak_shape import FAR

_BINS = 128  # a sample's bins are merged to about so many, since each step costs in proportion
_MOST_WORTH = 5000  # events: beyond that, a well says more about the faults of the peaks' shape than about its cells


class Wells(NamedTuple):
    """Each field goes by well."""

    samples: Sequence[Sample]
    hours: Floats  # since the origin; NaN where the sheet gives no time
    harvest: Integers
    is_undivided: Mask  # a control, or a sample at the origin of a time course
    edges: Floats
    counts: Floats
    measured: Floats  # how many of the sample's own bins each bin holds

    def at(self, chosen: Sequence[int] | Integers) -> "Wells":
        arrays: list[Any] = [field[chosen] for field in self[1:]]
        return Wells([self.samples[index] for index in chosen], *arrays)

    def with_role(self, role: str) -> Mask:
        return np.array([sample.role == role for sample in self.samples])

    @property
    def events(self) -> Floats:
        return self.counts.sum(axis=1)

    @property
    def discount(self) -> Floats:
        """The factor on each well's log-likelihood."""
        return 1 / (1 + self.events / _MOST_WORTH)

    def quantile(self, share: float) -> Floats:
        return np.array([quantiles(sample, [share])[0] for sample in self.samples])


def as_wells(samples: Sequence[Sample], hours: Floats, harvest: Integers, is_undivided: Mask) -> Wells:
    starts = [merged_starts(sample.counts[None], _BINS) for sample in samples]
    edges, counts, measured = merged_bins(samples, starts)
    return Wells(samples, hours, harvest, is_undivided, edges.clip(-FAR, FAR), counts, measured)


def _cumulative(sample: Sample) -> tuple[Floats, Floats]:
    finite = sample.edges[np.isfinite(sample.edges)]
    return np.clip(sample.edges, finite[0], finite[-1]), np.append(0, np.nancumsum(sample.counts)) / sample.events


def quantiles(sample: Sample, shares: Sequence[float] | Floats) -> Floats:
    edges, below = _cumulative(sample)
    return np.interp(shares, below, edges)


def share_below(sample: Sample, fluorescence: float) -> float:
    return float(np.interp(fluorescence, *_cumulative(sample), left=0))
