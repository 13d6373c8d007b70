"""Cell counts from a laboratory's own table of totals, each given to one well of the sheet."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from fitting.base.errors import InputError, listing
from fitting.files.columns import CELLS, find_optional, find_time
from fitting.files.drafting.guess import grouped
from fitting.files.drafting.matching import SharedColumns, harvest_of, is_numeric, shared_columns, text_key
from fitting.files.drafting.rows import DraftedWell, wells_of
from fitting.files.exclusions import reasons_of
from fitting.files.sample_sheet import find_exclude_column
from fitting.files.table import Table
from fitting.files.table_file import read_table

_TOTALS = (
    *CELLS,
    "cell numbers",
    "total cells",
    "cells per well",
    "cells well",
    "counts",
    "count",
    "total",
    "totals",
    "live",
    "viable",
)
_SCALED = re.compile(r"%|\d\d|viabil|freq|percent|thousand|million", re.IGNORECASE)


class MatchedTotals(NamedTuple):
    cells: dict[int, float]  # by row of the sheet
    notes: list[str]


class _Pairing(NamedTuple):
    pairs: list[tuple[int, DraftedWell]]  # a row of the table, and the well that it counts
    is_by_order: bool  # nothing but their order says which replicate is which


def cell_totals(path: Path, sheet: Table, factors: Sequence[str]) -> MatchedTotals:
    table = read_table(path)
    wells, unit = wells_of(sheet, factors, with_excluded=True)
    wells = [well for well in wells if well.fields["role"] != "unstained"]
    column = _totals_column(table)
    totals = table.numbers(column, required=False)
    shared = shared_columns(table, column, wells, unit)
    totals[[reason is not None for reason in reasons_of(table)]] = math.nan
    is_wrong = (totals < 0) | (totals == math.inf)
    if is_wrong.any():
        raise table.error(int(is_wrong.argmax()), column, "a number of cells is finite, and zero or more.")
    if not shared:
        raise InputError(f"{path}: it shares no column with the sheet. Give it the time and condition, or the file.")

    pairs, is_by_order = _pair_all(table, shared, wells)
    cells = {well.row: float(totals[row]) for row, well in pairs if totals[row] > 0}
    used = listing([table.header[place] for place in shared])
    if not cells:
        raise InputError(f"{path}: none of its rows fits a well by {used}. Spell them as the sheet does.")

    notes = [
        f"{len(cells)} of {len(wells)} wells have a cell count from '{table.header[column]}' in {path.name}, by {used}."
    ]
    if ignored := _ignored_columns(table, {*shared, column}):
        notes.append(
            f"Nothing in its {listing(ignored)} names a well, so that is ignored. Check that these are its wells."
        )
    paired_rows = {row for row, _ in pairs}
    unused = [str(line) for row, line in enumerate(table.lines) if totals[row] > 0 and row not in paired_rows]
    if unused:
        notes.append(f"No well fits its lines {listing(unused)}.")
    if is_by_order:
        notes.append("Its replicates were matched to the wells of a harvest in their order, which is a guess.")
    return MatchedTotals(cells, notes)


def _totals_column(table: Table) -> int:
    """`cells`, or else the only column that may hold them."""
    if (column := table.find("cells")) is not None:
        return column
    known = {find_time(table), *(at for name, at in find_optional(table).items() if name != "cells")}
    numeric = [i for i in range(len(table.header)) if i not in known and is_numeric(table, i)]
    named = [i for i in numeric if table.keys[i] in _TOTALS or re.search("cell (number|count)|absolute", table.keys[i])]
    candidates = named or numeric
    if len(candidates) != 1 or _SCALED.search(table.header[candidates[0]]):
        raise table.missing("cells", "Give that name to the column that holds each well's number of live cells.")
    return candidates[0]


def _ignored_columns(table: Table, used: set[int]) -> list[str]:
    """The names of the columns of words that played no part."""
    read = {*used, find_optional(table)["replicate"], find_exclude_column(table)}
    return [name for column, name in enumerate(table.header) if column not in read and not is_numeric(table, column)]


def _pair_all(table: Table, shared: SharedColumns, wells: list[DraftedWell]) -> _Pairing:
    """Rows that are alike in every shared column are the replicates of one harvest."""

    def description(row: int) -> tuple[str, ...]:
        return tuple(text_key(table.rows[row][column]) for column in shared)

    pairs = []
    is_by_order = False
    counted_in: dict[int, int] = {}  # the table's row, by the sheet's
    for rows in grouped(range(len(table.rows)), description):
        pairing = _pair_replicates(table, rows, harvest_of(table, rows[0], shared, wells))
        pairs += pairing.pairs
        is_by_order |= pairing.is_by_order
        for row, well in pairing.pairs:
            first_row = counted_in.setdefault(well.row, row)
            if first_row != row:
                raise table.row_error(row, f"line {table.lines[first_row]} counts {well.file} too.")
    return _Pairing(pairs, is_by_order)


def _pair_replicates(table: Table, rows: list[int], wells: list[DraftedWell]) -> _Pairing:
    """One count is never given to several wells, as if each had been counted."""
    column = find_optional(table)["replicate"]
    labels = [] if column is None else [text_key(table.rows[row][column]) for row in rows]
    by_label = {text_key(well.fields["replicate"] or ""): well for well in wells}
    is_named = len(by_label) == len(wells) and "" not in by_label
    if not is_named:
        by_label = {str(number): well for number, well in enumerate(wells, 1)}
    if any(label in by_label for label in labels):
        pairs = [(row, by_label[label]) for row, label in zip(rows, labels) if label in by_label]
        return _Pairing(pairs, is_by_order=not is_named and len(wells) > 1)
    if len(rows) > len(wells) > 0:
        message = (
            f"{len(rows)} rows fit the {len(wells)} wells like {wells[0].file}. Add a column that tells them apart."
        )
        raise table.row_error(rows[-1], message)
    return _Pairing(list(zip(rows, wells)), is_by_order=len(wells) > 1)
