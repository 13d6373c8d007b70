"""The workbook of the Hodgkin laboratory's cohort tools: settings on the left, and a row for each well beside them.

Its wells go by time, then by condition in the order of the list, then by replicate. A missing well leaves an empty row.
"""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitting.base.errors import InputError
from fitting.base.names import name_key
from fitting.files.table import Row, Table, column_key

FORMAT_NAME = "HL-SEP-2016"
_SETTINGS = ("number of conditions", "number of replicates", "number of beads", "prop beads gated", "last generation")
_HEADER_SEARCH = 10  # rows: the format's name stands in the header, near the top
_LARGEST_SETTING = 1e15  # whole numbers below it are exact as floats


class _Settings(NamedTuple):
    """In the order of `_SETTINGS`."""

    conditions: float
    replicates: float
    beads: float  # added to each well
    share_gated: float  # of the beads
    last_generation: float


def is_cohort_sheet(rows: Sequence[Row]) -> bool:
    return any(cell.upper() == FORMAT_NAME for _, cells in rows[:_HEADER_SEARCH] for cell in cells)


def cohort_table(rows: Sequence[Row], source: str, delimiter: str | None) -> Table:
    """As a wide count table, whose events the beads have turned into cells."""
    sheet = _whole_sheet(rows, source, delimiter)
    label = [name.upper() for name in sheet.header].index(FORMAT_NAME) - 1  # the column of the settings' names
    settings = _Settings(*(_setting(sheet, label, name) for name in _SETTINGS))
    time_column, name_column, bead_column = (_column(sheet, name) for name in ("time hrs", "sample names", "beads"))
    generations = _generation_columns(sheet, settings)
    events = np.column_stack([sheet.numbers(column, required=False) for column in generations.values()])
    events[np.isnan(events)] = 0
    listed = _listed_conditions(sheet, label, int(settings.conditions))
    harvest_starts = _harvest_starts(sheet.texts(time_column))
    bead_events = sheet.numbers(bead_column, required=False)
    filled = [row for row, cells in enumerate(sheet.rows) if any(cells[column] for column in generations.values())]
    by_key = {name_key(name): name for name in listed}
    named = {row: by_key.get(name_key(sheet.rows[row][name_column])) for row in filled}
    are_all_named = all(named.values())

    wells = []
    for row in filled:
        first = max((start for start in harvest_starts if start <= row), default=None)
        if first is None:
            raise sheet.error(row, time_column, "the time is missing.")
        condition = named[row] if are_all_named else _condition_by_place(sheet, row, first, settings, listed)
        if condition is None:
            rows_each = settings.conditions * settings.replicates
            message = f"each time needs {rows_each:g} rows, one for each condition and replicate."
            raise sheet.error(row, time_column, message)
        if bead_events[row] <= 0:
            raise sheet.error(row, bead_column, "a number of beads is positive.")
        if named[row] not in (None, condition):
            message = f"by its place this well is '{condition}'. Name all wells as in the list."
            raise sheet.error(row, name_column, message)
        is_counted = bead_events[row] > 0
        factor = settings.beads * settings.share_gated / bead_events[row] if is_counted else 1.0
        hours = sheet.number(first, time_column, sheet.rows[first][time_column])
        counts = [f"{factor * count:.12e}" for count in events[row]]
        wells.append([condition, f"{hours:.12e}", "yes" if is_counted else "no", *counts])
    if not wells:
        raise InputError(f"{source}: no well holds a cell.")
    header = ["condition", "time_hours", "counted", *(f"generation {i}" for i in generations)]
    return Table(source, header, wells, [sheet.lines[row] for row in filled])


def _generation_columns(sheet: Table, settings: _Settings) -> dict[int, int]:
    """By generation. A column beyond the last generation counts only if it holds something."""
    columns = {}
    for column, key in enumerate(sheet.keys):
        if match := re.fullmatch(r"gen ?(\d+)", key):
            columns[int(match[1])] = column
    columns = {i: column for i, column in columns.items() if i <= settings.last_generation or any(sheet.texts(column))}
    if 0 not in columns:
        raise sheet.missing("gen0", f"The format {FORMAT_NAME} has it.")
    return columns


def _harvest_starts(times: list[str | None]) -> list[int]:
    """The first row of each time, which the rows below it may repeat or leave blank."""
    timed = [row for row, text in enumerate(times) if text]
    return [next(rows) for _, rows in itertools.groupby(timed, key=lambda row: times[row])]


def _condition_by_place(sheet: Table, row: int, first: int, settings: _Settings, listed: list[str]) -> str | None:
    """`first` is the first row of its time. None if the rows are out of step with the settings."""
    place = (sheet.lines[row] - sheet.lines[first]) // max(int(settings.replicates), 1)
    rows_each = max(int(settings.conditions * settings.replicates), 1)
    is_in_step = (sheet.lines[first] - sheet.header_line - 1) % rows_each == 0
    return listed[place] if is_in_step and place < len(listed) else None


def _whole_sheet(rows: Sequence[Row], source: str, delimiter: str | None) -> Table:
    at = next(index for index, row in enumerate(rows) if is_cohort_sheet([row]))
    width = max(len(cells) for _, cells in rows)
    header, *body = ([*cells, *[""] * (width - len(cells))] for _, cells in rows[at:])
    header_line, *lines = (line for line, _ in rows[at:])
    return Table(source, header, body, lines, header_line, delimiter)


def _column(sheet: Table, name: str) -> int:
    if (column := sheet.find(name)) is None:
        raise sheet.missing(name, f"The format {FORMAT_NAME} has it.")
    return column


def _row_of(sheet: Table, label: int, name: str) -> int:
    row = next((row for row, cells in enumerate(sheet.rows) if column_key(cells[label]) == name), None)
    if row is None:
        raise InputError(f"{sheet.source}: the setting '{name}' is missing. The format {FORMAT_NAME} has it.")
    return row


def _setting(sheet: Table, label: int, name: str) -> float:
    row = _row_of(sheet, label, name)
    value = sheet.number(row, column=None, text=sheet.rows[row][label + 1])
    if not 0 < value < _LARGEST_SETTING:
        raise sheet.row_error(row, f"'{name}' must be a positive number.")
    return value


def _listed_conditions(sheet: Table, label: int, count: int) -> list[str]:
    row = _row_of(sheet, label, "without repeating")
    listed = [name for name in sheet.with_rows(range(row + 1, len(sheet.rows))).texts(label) if name]
    if len(listed) != count or len(set(listed)) < count:
        raise sheet.row_error(row, f"the list below must name each of the {count} conditions once.")
    return listed
