"""A first look at the histograms: their peaks and moments, before any model is fitted."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.experiment import Sample
from fitting.models.measurement import USUAL_LOSS_RATE, Scales

_STEP = 0.01  # in log fluorescence
_SMOOTHING = 0.06
_SHARP = 0.22  # a lone peak this narrow would show its neighbours


class Peak(NamedTuple):
    position: float  # log fluorescence
    width: float
    height: float  # over the sample's highest


def quantiles(sample: Sample, shares: Sequence[float]) -> Floats:
    below = np.concatenate([[0], np.nancumsum(sample.counts)]) / np.nansum(sample.counts)
    finite = sample.edges[np.isfinite(sample.edges)]
    return np.interp(shares, below, np.clip(sample.edges, finite[0], finite[-1]))


def find_peaks(sample: Sample) -> list[Peak]:
    """The peaks of the density in log fluorescence that stand clear of counting noise, brightest first."""
    usable = np.isfinite(sample.edges) & (sample.edges > 0)
    logs, below = np.log(sample.edges[usable]), np.concatenate([[0], np.nancumsum(sample.counts)])[usable]
    grid = np.arange(logs[0] - 0.3, logs[-1] + 0.3, _STEP)
    kernel = np.exp(-0.5 * (np.arange(-24, 25) * _STEP / _SMOOTHING) ** 2)
    kernel /= kernel.sum()
    density = np.convolve(np.diff(np.interp(grid, logs, below)), kernel, "same")
    noise = np.sqrt(density * (kernel**2).sum() + 1e-12)

    peaks = []
    for top in np.flatnonzero((density[1:-1] > density[:-2]) & (density[1:-1] >= density[2:])) + 1:
        sides = density[top::-1], density[top:]
        until_higher = [side[: np.argmax(side > side[0]) or None] for side in sides]
        prominence = density[top] - max(side.min() for side in until_higher)
        if density[top] == density.max() or prominence > max(4.5 * noise[top], 0.01 * density.max()):
            # The side that falls faster is the one that no neighbour widens.
            reach = min(np.argmax(side < math.exp(-0.5) * side[0]) or len(side) for side in sides) * _STEP
            width = math.sqrt(max(reach**2 - _SMOOTHING**2, 0.03**2))
            peaks.append(Peak(grid[top] + _STEP / 2, width, density[top] / density.max()))
    return peaks[::-1] or [Peak(logs.mean(), 0.3, 1.0)]


def survey(
    samples: Sequence[Sample],
    hours: Sequence[float],
    cell_counts: Sequence[float | None],
    loss_rate: float | None = None,
    dimmest: float = 1e-30,
) -> Scales:
    """The rough scales of an experiment; `hours` are the samples' times since the label's reference time.

    Peaks under `dimmest` are no generations.
    """
    stained = sorted(((time, s) for time, s in zip(hours, samples) if s.role != "unstained"), key=lambda pair: pair[0])
    peaks = [find_peaks(sample) for _, sample in stained]
    # The brightest peak that is more than a shoulder of doublets stands for the undivided cells.
    peaks = [[peak for peak in own if peak.position > math.log(dimmest)] or own for own in peaks]
    tallest = [max(own, key=lambda peak: peak.height) for own in peaks]
    leading = [next(peak for peak in own if peak.height >= 0.2 * top.height) for own, top in zip(peaks, tallest)]
    width = float(np.clip(min(peak.width for peak in tallest), 0.04, 1.0))
    spacings = np.concatenate([-np.diff([peak.position for peak in own]) for own in peaks])
    spacings = spacings[(spacings > 0.4) & (spacings < 0.95)]

    # Undivided cells drift less than any others, so the slowest drift of a peak bounds the label loss.
    first, start = stained[0][0], leading[0].position
    drifts = [
        min((start - peak.position for peak in own if peak.position < start + 0.1), default=0) / (time - first)
        for (time, sample), own in zip(stained, peaks)
        if time > first + 6 and (sample.donor, sample.population) == (stained[0][1].donor, stained[0][1].population)
    ]
    if loss_rate is None:
        loss_rate = float(np.clip(min(drifts, default=USUAL_LOSS_RATE), 1e-4, 0.02))
    anchor = next((index for index, (_, s) in enumerate(stained) if s.role == "undivided"), 0)
    label = math.exp(leading[anchor].position + loss_rate * stained[anchor][0])

    lowest = min(quantiles(sample, [0.003])[0] for sample in samples)
    noise = max(-lowest / 2, label * 1e-5)
    unstained = [sample for sample in samples if sample.role == "unstained"]
    dim = quantiles(unstained[0], [0.5])[0] if unstained else min(quantiles(s, [0.03])[0] for s in samples) / 1.5
    background = min(max(dim, noise / 2), label / 4 if unstained else label / 30)
    counted = sorted((time, count) for time, count in zip(hours, cell_counts) if count)
    return Scales(
        label=label,
        width=width,
        background=float(background),
        noise=float(max(noise, background / 4)),
        founders=counted[0][1] if counted else 1.0,
        loss_rate=loss_rate,
        resolved=bool(len(spacings) or width < _SHARP),
        # The background crowds the dim peaks together, so the wider spacings are the true ones.
        spacing=float(np.clip(np.exp(np.quantile(spacings, 0.75)), 1.7, 2.5)) if len(spacings) > 1 else 2.0,
    )
