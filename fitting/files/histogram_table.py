"""Histogram tables: long (a row for each bin and sample), wide (a column for each time), or one histogram."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from fitting.base import limits
from fitting.base.arrays import Floats, Integers
from fitting.base.errors import InputError
from fitting.base.units import split_time
from fitting.events.binning import edges_around
from fitting.events.wells import Entry, Histogram
from fitting.files.columns import describe_rows, find_factors, find_optional, find_time, in_one_unit
from fitting.files.numbers import decimal_mark, parse_number
from fitting.files.table import Table

_COUNT = ("count", "counts", "events", "event count", "frequency", "number of events")
_LOWER = ("lower", "lower edge", "bin lower", "left", "from")
_UPPER = ("upper", "upper edge", "bin upper", "right", "to")
_EXPECTED = "A histogram table has time, lower, upper and count; a sample sheet has file."
_ROUNDING = 0.05  # of a bin's width: edges that differ by less are one edge, rounded twice


def is_histogram_table(table: Table) -> bool:
    named = any(table.find(*names) is not None for names in (_COUNT, _LOWER, _UPPER))
    return named or len(time_columns(table)) >= max(1, len(table.header) - 1)


def read_histograms(table: Table, factors: Sequence[str] = ()) -> tuple[list[Entry], str | None]:
    count = table.find(*_COUNT)
    if count is not None:
        return _read_long(table, count, factors)
    if find_time(table) is None and time_columns(table):
        return _read_wide(table)
    raise table.missing("count", _EXPECTED)


def time_columns(table: Table) -> dict[int, tuple[str, str | None]]:
    times = {
        column: split_time(re.sub(r"(?i)^(counts?|time)[\s_=]*", "", name)) for column, name in enumerate(table.header)
    }
    return {column: time for column, time in times.items() if time is not None}


def _read_long(table: Table, count: int, factors: Sequence[str]) -> tuple[list[Entry], str | None]:
    described, unit = describe_rows(table, factors)
    described_by = {find_time(table), *find_optional(table).values(), *find_factors(table, factors).values()}
    bounds = _bin_columns(table, {count, *described_by})
    counts = _counts(table, count)
    groups: dict[tuple[Any, ...], list[int]] = {}
    for row, fields in enumerate(described):
        groups.setdefault(tuple(str(value) for key, value in fields.items() if key != "cells"), []).append(row)
    if len(groups) > limits.SAMPLES:
        raise InputError(f"{table.source}: more than {limits.SAMPLES:,} samples. Check the time column.")

    given_names = Counter(described[rows[0]]["name"] for rows in groups.values())
    short_names = Counter(_name(described[rows[0]], unit) for rows in groups.values())
    entries = []
    for rows in sorted(groups.values(), key=lambda rows: described[rows[0]]["time"] or 0):
        fields = described[rows[0]]
        cells = {described[row]["cells"] for row in rows} - {None}
        if len(cells) > 1:
            raise table.error(rows[0], None, "one sample has several cell counts. Give it one.")
        name = fields["name"] if fields["name"] and given_names[fields["name"]] == 1 else _name(fields, unit)
        if short_names[name] > 1:
            name = ", ".join(
                filter(None, [fields["donor"], *fields["factors"].values(), fields["dose"], name, fields["well"]])
            )
        histogram = _histogram(table, np.array(rows), bounds, counts)
        entries.append(Entry(histogram, fields | {"name": name, "cells": cells.pop() if cells else None}))
    return entries, unit


def _read_wide(table: Table) -> tuple[list[Entry], str | None]:
    columns = time_columns(table)
    bounds = _bin_columns(table, set(columns))
    if len(columns) + len(bounds) < sum(map(bool, table.header)):
        raise InputError(f"{table.source}: in a wide table, every column but the bins is named by its time, like 48h.")
    parsed = [(parse_number(number, decimal_mark([number]) or "."), unit) for number, unit in columns.values()]
    if any(value is None for value, _ in parsed):
        raise InputError(f"{table.source}: a time in the header is not a number. Write it like 48h or Day 2.")
    times, unit = in_one_unit([(value or 0.0, own) for value, own in parsed], None, table.source)
    rows = np.arange(len(table.rows))
    entries = [
        Entry(
            _histogram(table, rows, bounds, _counts(table, column)), {"name": _name({"time": time}, unit), "time": time}
        )
        for column, time in zip(columns, times)
    ]
    return entries, unit


def _name(fields: dict[str, Any], unit: str | None) -> str:
    time = None if fields["time"] is None else f"{unit or 'time'} {fields['time']:.10g}"
    role = None if fields.get("role", "sample") == "sample" else fields["role"]
    replicate = fields.get("replicate") and f"replicate {fields['replicate']}"
    return (
        ", ".join(
            filter(None, [fields.get("name"), fields.get("population"), fields.get("condition"), role, time, replicate])
        )
        or "sample"
    )


def _bin_columns(table: Table, taken: set[Any]) -> list[Floats]:
    """The lower and upper edges, or the centres."""
    lower, upper = table.find(*_LOWER), table.find(*_UPPER)
    if lower is not None and upper is not None:
        return [table.numbers(lower), table.numbers(upper)]
    rest = [column for column, name in enumerate(table.header) if name and column not in taken]
    if lower is not None or upper is not None or len(rest) != 1:
        raise table.missing("upper" if lower is not None else "lower", _EXPECTED)
    return [table.numbers(rest[0])]


def _counts(table: Table, column: int) -> Floats:
    counts = table.numbers(column)
    faults = (
        (counts < 0, "is negative. A count is a number of events."),
        (counts > limits.EVENTS_PER_BIN, "is too large for a number of events."),
        (counts != np.round(counts), "is not whole. Export event counts, not percentages or smoothed curves."),
    )
    for wrong, cause in faults:
        if wrong.any():
            row = int(wrong.argmax())
            raise table.error(row, column, f"the count {table.rows[row][column]} {cause}")
    return counts


def _histogram(table: Table, rows: Integers, bounds: list[Floats], counts: Floats) -> Histogram:
    rows = rows[np.argsort(bounds[0][rows], kind="stable")]
    if not 4 <= len(rows) <= limits.BINS:
        raise table.error(
            rows[0],
            None,
            f"the rows that describe this same sample make {len(rows):,} bins; a sample needs 4 to {limits.BINS:,}.",
        )
    lower = bounds[0][rows]
    if len(bounds) == 1:
        if (repeated := ~(np.diff(lower) > 0) | np.isinf(lower[1:] + lower[:-1])).any():
            message = "this bin's position is infinite or repeated. Tell samples apart by time or replicate."
            raise table.error(rows[repeated.argmax() + 1], None, message)
        return Histogram(edges_around(lower), counts[rows])

    upper = bounds[1][rows]
    if (reversed_bin := upper <= lower).any():
        raise table.error(rows[reversed_bin.argmax()], None, "the bin's upper edge must be above its lower edge.")
    width = upper - lower
    gap, slack = lower[1:] - upper[:-1], _ROUNDING * np.minimum(width[1:], width[:-1])
    if (overlap := (gap < -slack) | np.isinf(gap)).any():
        first = int(overlap.argmax())
        message = (
            f"this bin overlaps the one in line {table.lines[rows[first]]}. If they belong to different samples, "
            "tell those apart by time, condition, donor or replicate, or list their column under data.factors."
        )
        raise table.error(rows[first + 1], None, message)
    holes = np.flatnonzero(gap > slack) + 1
    return Histogram(
        np.insert(np.append(lower, upper[-1]), holes, upper[holes - 1]), np.insert(counts[rows], holes, np.nan)
    )
