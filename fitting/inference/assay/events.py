"""Each event's chances of belonging to each generation, and other channels weighted by them."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats
from fitting.design.setup import Setup
from fitting.experiment import Sample
from fitting.inference.assay.well_values import Measurement, WellValues, measured_values

_LEAST_EVENTS = 20  # in a generation, for its median to be given
_NEGATIVE = 0.995  # of the unstained control's events, where no threshold is stated
_EMPTY_BIN = 1e-9  # expected events, under which a bin says nothing of the chances
_DECIMALS = 6  # of a chance: what single precision holds


def _with_events(setup: Setup) -> list[Sample]:
    return [sample for sample in setup.experiment.samples if sample.role == "sample" and sample.values is not None]


def event_table(setup: Setup, peaks: pd.DataFrame) -> pd.DataFrame | None:
    """The chances assume that the event is no outlier."""
    samples = _with_events(setup)
    if not samples:
        return None
    names = [str(name) for name in peaks if str(name).startswith(("generation_", "unlabelled"))]
    ends = np.cumsum([sample.events for sample in samples])
    # A plate has tens of millions of events, so the table is filled in place, and in single precision.
    chances = np.empty((len(names), ends[-1]), np.float32)
    numbers, fluorescence = np.empty(ends[-1], np.int32), np.empty(ends[-1])
    bins_of = dict(list(peaks[peaks[names].sum(axis=1) > _EMPTY_BIN].groupby("sample")))
    for sample, end in zip(samples, ends):
        assert sample.values is not None
        rows = slice(end - sample.events, end)
        gated = np.flatnonzero(~np.isnan(sample.values))
        numbers[rows] = gated + 1
        fluorescence[rows] = sample.values[gated]
        chances[:, rows] = _chances_at(fluorescence[rows], bins_of[sample.name], names)
    wells = np.repeat(np.array([sample.name for sample in samples], object), np.diff(ends, prepend=0))
    columns = {"sample": wells, "event": numbers, "fluorescence": fluorescence} | dict(zip(names, chances))
    return pd.DataFrame(columns, copy=False)


def _chances_at(fluorescence: Floats, bins: pd.DataFrame, names: list[str]) -> Floats:
    """(name, event), interpolated between the centres of the bins."""
    lower, upper, parts = bins["lower"].to_numpy(), bins["upper"].to_numpy(), bins[names].to_numpy()
    centres = np.where(np.isinf(lower), upper, np.where(np.isinf(upper), lower, (lower + upper) / 2))
    by_bin = (parts / parts.sum(axis=1, keepdims=True)).T
    steps = np.diff(by_bin, append=0)
    fraction, whole = np.modf(np.interp(fluorescence, centres, np.arange(len(centres))))
    bin_before = whole.astype(int)
    return (by_bin[:, bin_before] + fraction * steps[:, bin_before]).round(_DECIMALS)


def marker_values(setup: Setup, events: pd.DataFrame) -> Iterator[tuple[str, int, WellValues]]:
    """For each marker and generation: the median, and the percent positive where there is a threshold."""
    samples = _with_events(setup)
    starts = np.cumsum([0, *(sample.events for sample in samples)])
    chances = [events[f"generation_{i}"].to_numpy() for i in range(int(setup.model.generations or 0))]
    for marker in samples[0].markers:
        threshold = _threshold(setup, marker)
        names = ["median"] if threshold is None else ["median", "percent_positive"]
        measured: list[dict[Sample, Measurement]] = [{} for _ in chances]
        for sample, start in zip(samples, starts):
            order = np.argsort(sample.markers[marker])
            ascending = sample.markers[marker][order]
            for generation, generation_chances in enumerate(chances):
                weights = generation_chances[start + order].astype(float)
                if weights.sum() >= _LEAST_EVENTS:
                    measured[generation][sample] = _weighted(ascending, weights, threshold)
        for generation, by_well in enumerate(measured):
            yield marker, generation, measured_values(names, by_well, setup.level)


def _threshold(setup: Setup, marker: str) -> float | None:
    blanks = [sample.markers[marker] for sample in setup.experiment.samples if sample.role == "unstained"]
    from_blank = float(np.quantile(np.concatenate(blanks), _NEGATIVE)) if blanks else None
    return setup.model.data.positive_above.get(marker, from_blank)


def _weighted(ascending: Floats, weights: Floats, threshold: float | None) -> Measurement:
    """The median and, with a threshold, the percent positive. The errors rest on the effective number of events."""
    size = weights.sum() ** 2 / np.sum(weights**2)
    below = (np.cumsum(weights) - weights / 2) / weights.sum()
    low, median, high = np.interp(0.5 + np.array([-1, 0, 1]) / np.sqrt(size), below, ascending)  # two errors each way
    estimates, errors = [median], [(high - low) / 4]
    if threshold is not None:
        positive = weights[ascending > threshold].sum() / weights.sum()
        nudged = (positive * size + 2) / (size + 4)  # Agresti and Coull's, which keeps an error at 0 and at 100%
        estimates.append(100 * positive)
        errors.append(100 * np.sqrt(nudged * (1 - nudged) / size))
    return Measurement(np.array(estimates), np.array(errors))
