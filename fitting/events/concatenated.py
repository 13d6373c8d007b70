"""A concatenated export holds several samples, which a channel tells apart."""

import functools
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from fitting.base import limits
from fitting.base.arrays import Floats, Integers
from fitting.base.errors import InputError
from fitting.events.channels import SAMPLE_CHANNEL, WELL_KEYWORDS, Events

_LEAST_RUN = 10  # events; a shorter run of the lowest or highest values can be chance
_MOST_CORRELATION = 0.5  # of neighbouring events within one sample
_WIDEST_GAP = 0.1  # of the middle 98% of one sample's values
_CLEAR_GAP = 2  # typical steps between neighbouring events, which part even short runs
_ENOUGH_FOR_CORRELATION, _ENOUGH_FOR_GAPS = 60, 300  # events


def split_samples(events: Events) -> list[Events]:
    numbers = sample_numbers(events)
    if numbers is None:
        return [events]
    order = np.argsort(numbers, kind="stable")
    members = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)
    column, stored = functools.cache(events.column), functools.cache(events.stored or events.column)
    return [
        replace(
            events,
            source=f"{events.source}, sample {number}",
            count=len(rows),
            column=_of_rows(column, rows),
            stored=_of_rows(stored, rows) if events.stored else None,
            keywords={key: value for key, value in events.keywords.items() if key not in WELL_KEYWORDS},
            whole=events,
        )
        for number, rows in enumerate(members, start=1)
    ]


def _of_rows(column: Callable[[int], Floats], rows: Integers) -> Callable[[int], Floats]:
    return lambda index: column(index)[rows]


def sample_numbers(events: Events) -> Integers | None:
    """Of each event, from 0; None if there is one sample. FlowJo spreads each sample's values into a band."""
    index = next((i for i, channel in enumerate(events.channels) if SAMPLE_CHANNEL.fullmatch(channel.name)), None)
    if index is None or events.count < 2:
        return None
    values = events.column(index)
    if (np.diff(values) == 1).all():  # it numbers the events
        return None
    distinct, numbers = np.unique(values, return_inverse=True)
    if len(distinct) > min(limits.SAMPLES, events.count / _LEAST_RUN):  # so they are bands, in rising or falling order
        numbers = max(_rising_runs(values), _rising_runs(-values), key=np.max)
        if not all(map(_is_one_band, np.split(values, np.flatnonzero(np.diff(numbers)) + 1))):
            raise InputError(
                f"{events.source}: it seems to hold several samples, which its channel {events.channels[index].name} "
                "does not tell apart. Export each sample as a file of its own."
            )
    return numbers if numbers.max() else None


def _rising_runs(values: Floats) -> Integers:
    """A sample ends where all values so far lie under all that follow."""
    gaps = np.minimum.accumulate(values[::-1])[::-1][1:] - np.maximum.accumulate(values)[:-1]
    starts = np.flatnonzero(gaps > 0) + 1
    lengths = np.diff(starts, prepend=0, append=len(values))
    is_clear = gaps[starts - 1] > _CLEAR_GAP * np.median(np.abs(np.diff(values)))
    is_long = np.minimum(lengths[:-1], lengths[1:]) >= _LEAST_RUN
    return np.searchsorted(starts[is_clear | is_long], np.arange(len(values)), side="right")


def _is_one_band(values: Floats) -> bool:
    if len(values) < _ENOUGH_FOR_CORRELATION or np.ptp(values) == 0:
        return bool(np.isfinite(values).all())
    middle = np.sort(values)[len(values) // 100 : len(values) - len(values) // 100]
    has_a_gap = len(values) >= _ENOUGH_FOR_GAPS and np.diff(middle).max() > _WIDEST_GAP * np.ptp(middle)
    return bool(np.corrcoef(values[1:], values[:-1])[0, 1] <= _MOST_CORRELATION and not has_a_gap)
