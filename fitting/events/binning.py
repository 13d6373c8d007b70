"""Bins for events, and the scale on which histograms are even."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Integers
from fitting.base.errors import InputError
from fitting.experiment import Sample

_MOST_POOLED = 200_000  # events of one sample that help to place the edges
_FEWEST_VALUES = 8  # distinct ones, under which a channel cannot hold a dye
_OUTER_SHARE = 2e-4  # of a well's events at each end, which the open bins may take
_BULK = (0.1, 0.99)  # the quantiles between which a well's events are no strays
_DIM = 0.03  # the quantile of a well's positive values that stands for its dimmest cells
_FEW_EVENTS = 200  # too few to show a tail
_REACH = 4.0  # of the bins beyond the bulk, as a factor
_DECADE = 10  # values that stay within one below the dimmest cells get bins that are even in the logarithm
_EDGE_EVENTS = 20  # in each of the stretches whose widths show how dense the lowest events lie
_ABRUPT = 2.8  # a tail's last events lie many times as far apart as those before them
_NARROWEST_FLANK = 0.1  # the width of a peak's lowest stretch, over its place


def thinned(values: Floats) -> Floats:
    return values[:: 1 + len(values) // _MOST_POOLED]


def shared_edges(samples: Sequence[Floats], bins: int, source: str) -> Floats:
    """Edges for all samples, even in arcsinh, with open ends that take whatever piles up at the limits."""
    pools = [thinned(values) for values in samples]
    distinct, pooled = np.unique(np.concatenate(pools)), sum(map(len, pools))
    if len(distinct) < _FEWEST_VALUES or distinct[-3] <= 0:
        raise InputError(f"{source}: the dye's channel has almost no spread above zero. Check --channel.")
    # A nearly empty well is all outliers, so the small ones speak together.
    small = [values for values in pools if len(values) < _FEW_EVENTS]
    pools = [values for values in pools if len(values) >= _FEW_EVENTS] + [np.concatenate(small or pools[:1])]
    levels = [_OUTER_SHARE, *_BULK, 1 - _OUTER_SHARE]
    bottom, low, high, top = np.array([np.quantile(values, levels) for values in pools]).T
    dim = min(np.quantile(values[values > 0], _DIM) for values in pools if values.max() > 0)
    # Strays may lie anywhere. The bins reach only as far as the bulk of some well suggests.
    lowest = max(bottom.min(), distinct[:2].mean(), min(_REACH * low.min(), -_REACH * dim))
    highest = min(top.max(), distinct[-2:].mean(), _REACH * max(high.max(), dim))
    cofactor = max(dim, -lowest / (2 * _REACH)) if lowest < dim / _DECADE else lowest / _DECADE
    edges = cofactor * np.sinh(np.linspace(np.arcsinh(lowest / cofactor), np.arcsinh(highest / cofactor), bins - 1))

    # Instruments round. An edge midway between two reported values keeps that from combing the histogram.
    if 2 * len(distinct) < pooled:
        above = np.clip(np.searchsorted(distinct, edges), 1, len(distinct) - 1)
        edges = (distinct[above - 1] + distinct[above]) / 2
    return np.concatenate([[-np.inf], np.unique(edges), [np.inf]])


def cut_off_at(values: Floats) -> float:
    """The limit at which an export ends while its events are still dense; -inf if they thin out."""
    if len(values) < _FEW_EVENTS:
        return -np.inf
    lowest = np.sort(np.partition(values, _FEW_EVENTS - 1)[:_FEW_EVENTS])
    spans = np.diff(lowest[::_EDGE_EVENTS])
    # Among few events, the flank of a peak above zero can look as abrupt. That is wide in the logarithm, though.
    is_a_flank = _NARROWEST_FLANK * lowest[0] < spans[0] < lowest[0]
    is_piled_up = lowest[0] == lowest[1]  # what lay beyond was moved to the limit, and the open bin takes it
    is_abrupt = spans[0] < _ABRUPT * spans.min()
    return float(lowest[0]) if is_abrupt and not (is_a_flank or is_piled_up) else -np.inf


def count_events(values: Floats, edges: Floats) -> Floats:
    return np.histogram(values, edges)[0].astype(np.float64)


def edges_around(centres: Floats) -> Floats:
    """Edges for ascending bin centres, midway on whichever scale, linear or log, they are more even."""

    def midway(points: Floats) -> Floats:
        middle = (points[1:] + points[:-1]) / 2
        return np.concatenate([[2 * points[0] - middle[0]], middle, [2 * points[-1] - middle[-1]]])

    return np.exp(midway(np.log(centres))) if is_geometric(centres) else midway(centres)


def is_geometric(points: Floats) -> bool:
    """Whether ascending points are more evenly spaced in their logarithm than in themselves."""

    def unevenness(values: Floats) -> float:
        return float(np.diff(values).std() / np.diff(values).mean())

    points = points[np.isfinite(points)]
    return bool(points[0] > 0 and unevenness(np.log(points)) < unevenness(points))


def merged_starts(counts: Floats, most: int, keep_ends: bool = False) -> Integers:
    """The first bin of each run, when the bins of (sample, bin) `counts` are merged into at most about `most`.

    Open-ended bins stay apart, and so do measured and unmeasured ones. The empty stretches at both ends
    become one run each, unless `keep_ends`.
    """
    occupied = np.flatnonzero(np.nansum(counts, axis=0))
    size = counts.shape[1]
    first, last = 0, size
    if len(occupied) and not keep_ends:
        first, last = occupied[0], occupied[-1] + 1
    stride = 1 if size <= most else math.ceil((last - first) / most)
    gaps = np.flatnonzero(np.diff(np.isnan(counts), axis=1).any(axis=0)) + 1
    starts = np.unique(np.concatenate([[0, 1, last, size - 1], np.arange(first, last, stride), gaps])).astype(int)
    return starts[starts < size]


class Merged(NamedTuple):
    """Each field goes by sample, and is padded with empty bins."""

    edges: Floats
    counts: Floats
    measured: Floats  # how many of the sample's own bins each bin holds


def merged_bins(samples: Sequence[Sample], starts: Sequence[Integers], least_size: int = 0) -> Merged:
    size = max(least_size, *map(len, starts))
    shape = len(samples), size
    merged = Merged(edges=np.empty((len(samples), size + 1)), counts=np.zeros(shape), measured=np.zeros(shape))
    for index, (sample, first) in enumerate(zip(samples, starts)):
        merged.edges[index] = np.pad(sample.edges[first], (0, size + 1 - len(first)), constant_values=sample.edges[-1])
        merged.counts[index, : len(first)] = np.add.reduceat(np.nan_to_num(sample.counts), first)
        merged.measured[index, : len(first)] = np.add.reduceat(1.0 * ~np.isnan(sample.counts), first)
    return merged
