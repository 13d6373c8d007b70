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
            raise table.row_error(rows[0], "one sample has several cell counts. Give it one.")
        name = fields["name"] if fields["name"] and given_names[fields["name"]] == 1 else _name(fields, unit)
        if short_names[name] > 1:
            parts = [fields["donor"], *fields["factors"].values(), fields["dose"], name, fields["well"]]
            name = ", ".join(filter(None, parts))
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
    times, unit = in_one_unit([(value or 0.0, named) for value, named in parsed], unit=None, source=table.source)
    rows = np.arange(len(table.rows))
    entries = []
    for column, time in zip(columns, times):
        histogram = _histogram(table, rows, bounds, _counts(table, column))
        entries.append(Entry(histogram, {"name": _name({"time": time}, unit), "time": time}))
    return entries, unit


def _name(fields: dict[str, Any], unit: str | None) -> str:
    parts = [fields.get(key) for key in ("name", "population", "condition")]
    if fields.get("role", "sample") != "sample":
        parts.append(fields["role"])
    if fields["time"] is not None:
        parts.append(f"{unit or 'time'} {fields['time']:.10g}")
    if fields.get("replicate"):
        parts.append(f"replicate {fields['replicate']}")
    return ", ".join(filter(None, parts)) or "sample"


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
    """Of these rows of the table. `bounds` and `counts` are its whole columns."""
    rows = rows[np.argsort(bounds[0][rows], kind="stable")]
    if not limits.FEWEST_BINS <= len(rows) <= limits.BINS:
        message = (
            f"the rows that describe this same sample make {len(rows):,} bins; "
            f"a sample needs {limits.FEWEST_BINS} to {limits.BINS:,}."
        )
        raise table.row_error(rows[0], message)
    if len(bounds) == 1:
        return _from_centres(table, rows, bounds[0][rows], counts[rows])
    return _from_edges(table, rows, bounds[0][rows], bounds[1][rows], counts[rows])


def _from_centres(table: Table, rows: Integers, centres: Floats, counts: Floats) -> Histogram:
    is_wrong = ~(np.diff(centres) > 0) | np.isinf(centres[1:] + centres[:-1])
    if is_wrong.any():
        message = "this bin's position is infinite or repeated. Tell samples apart by time or replicate."
        raise table.row_error(rows[is_wrong.argmax() + 1], message)
    return Histogram(edges_around(centres), counts)


def _from_edges(table: Table, rows: Integers, lower: Floats, upper: Floats, counts: Floats) -> Histogram:
    """A gap between two bins becomes a bin that was not measured."""
    is_reversed = upper <= lower
    if is_reversed.any():
        raise table.row_error(rows[is_reversed.argmax()], "the bin's upper edge must be above its lower edge.")
    width = upper - lower
    gap = lower[1:] - upper[:-1]
    slack = _ROUNDING * np.minimum(width[1:], width[:-1])
    overlaps = (gap < -slack) | np.isinf(gap)
    if overlaps.any():
        first = int(overlaps.argmax())
        message = (
            f"this bin overlaps the one in line {table.lines[rows[first]]}. If they belong to different samples, "
            "tell those apart by time, condition, donor or replicate, or list their column under data.factors."
        )
        raise table.row_error(rows[first + 1], message)
    holes = np.flatnonzero(gap > slack) + 1
    edges = np.insert(np.append(lower, upper[-1]), holes, upper[holes - 1])
    return Histogram(edges, np.insert(counts, holes, np.nan))
