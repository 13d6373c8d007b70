"""Editing a sample sheet as text, so that its comments, its other columns and its untouched rows stay as they are."""

import csv
import functools
import io
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from fitting.app.guard import lies_in
from fitting.base.errors import InputError
from fitting.base.names import name_key
from fitting.base.wells import WELL, could_be_a_plate, well_named
from fitting.files.columns import find_optional, find_time
from fitting.files.drafting.plate_map import grid_in
from fitting.files.exclusions import reason_in, reasons_of
from fitting.files.sample_sheet import SheetRow, find_exclude_column, find_file_column, read_sheet
from fitting.files.sheet_file import SheetEdit
from fitting.files.table import CellError, Table, clean, column_key

FIELDS = ("role", "donor", "condition", "dose", "time", "cells")  # always offered
_AMOUNTS = ("dose", "time", "cells", "treated_from", "beads", "bead_events")
_MOST_MISTAKES = 100  # each costs another reading of the sheet

Cells = Mapping[tuple[int, int], str]  # by row and column


class ParsedSheet(NamedTuple):
    rows: dict[int, SheetRow]  # those without a mistake
    unit: str | None
    mistakes: dict[tuple[int, int], str]
    refusal: str | None  # what the command would say


class Sheet:
    """`table` has a column for each of `FIELDS`. Those that the file lacks join it with their first value."""

    def __init__(self, text: str, path: Path) -> None:
        self._text, self._path = text, path
        stored = SheetEdit(text, str(path)).stored
        self._stored = stored
        self.file_column = find_file_column(stored) or 0
        missing = [name for name in FIELDS if _columns(stored)[name] is None]
        added = ["time_hours" if name == "time" else name for name in missing]
        rows = [[*row, *[""] * len(added)] for row in stored.rows]
        self.table = replace(stored, header=[*stored.header, *added], rows=rows)
        self.columns = {name: column for name, column in _columns(self.table).items() if column is not None}

    @functools.cached_property
    def reasons(self) -> list[str | None]:
        """Why each row is left out."""
        return reasons_of(self.table)

    @functools.cached_property
    def reading(self) -> ParsedSheet:
        """The command's own reader stops at a mistake, so it runs again without that row."""
        remaining = [row for row, reason in enumerate(self.reasons) if reason is None]
        mistakes: dict[tuple[int, int], str] = {}
        refusal = None
        while remaining and len(mistakes) < _MOST_MISTAKES:
            try:
                sheet_rows, unit = self._read(remaining)
                return ParsedSheet(dict(zip(remaining, sheet_rows)), unit, mistakes, refusal)
            except CellError as error:
                row = remaining.pop(error.row)
                column = self.file_column if error.column is None else error.column
                mistakes[row, column] = error.cause
                refusal = refusal or str(error)
            except InputError as error:
                refusal = refusal or str(error)
                break
        return ParsedSheet(rows={}, unit=None, mistakes=mistakes, refusal=refusal)

    def _read(self, rows: list[int]) -> tuple[list[SheetRow], str | None]:
        """As the command would, but for refusing files outside the folder. Also returns the unit of time."""
        table = self._stored.with_rows(rows)
        sheet_rows, unit = read_sheet(table, self._path.parent, factors=())
        for index, sheet_row in enumerate(sheet_rows):
            if not lies_in(self._path.parent, sheet_row.path):
                cause = "the file lies outside the app's folder. Open a folder that holds it."
                raise table.error(index, self.file_column, cause)
        return sheet_rows, unit

    @functools.cached_property
    def wells(self) -> list[str | None]:
        """Each row's place on a plate, from its column or its file's name."""
        stated = [well_named(text or "") for text in self.table.texts(self.columns.get("well"))]
        in_names = [_last_well_in(Path(row[self.file_column]).stem) for row in self.table.rows]
        if not could_be_a_plate(filter(None, in_names)):
            return stated
        return [from_column or from_name for from_column, from_name in zip(stated, in_names)]

    def identity(self, row: int) -> tuple[str, ...]:
        """What stays of a row while others come and go."""
        columns = self.file_column, self.table.find("data set"), *map(self.columns.get, ("well", "population"))
        return tuple("" if column is None else self.table.rows[row][column] for column in columns)

    @functools.cached_property
    def plates(self) -> list[dict[str, int]]:
        """Rows by well. A well that recurs, as on another day, lies on a further plate.

        The wells of one folder stay together, and share a plate with those of other folders if none of them collide.
        """
        by_folder: dict[Path, list[dict[str, int]]] = {}
        for row, well in enumerate(self.wells):
            if well:
                folder = Path(self.table.rows[row][self.file_column]).parent
                _put_on_a_plate({well: row}, by_folder.setdefault(folder, []))
        plates: list[dict[str, int]] = []
        for folder_plates in by_folder.values():
            for wells in folder_plates:
                _put_on_a_plate(wells, plates)
        return plates

    @property
    def plate_titles(self) -> list[str]:
        """Each has a number, and its folder's name if it lies in one."""
        files = [Path(row[self.file_column]) for row in self.table.rows]
        titles = []
        for number, plate in enumerate(self.plates, start=1):
            folders = {files[row].parent.name for row in plate.values()}
            folder = folders.pop() if len(folders) == 1 else ""
            titles.append(f"{number} {folder}".strip())
        return titles

    def with_cells(self, cells: Cells) -> str:
        edit = SheetEdit(self._text, str(self._path))
        amount_columns = {self.columns.get(name) for name in _AMOUNTS}
        for row, column in sorted(cells, key=lambda cell: cell[1]):  # so that new columns join in their order
            value = _one_line(cells[row, column])
            is_stored = column < len(self._stored.header)
            if not (is_stored or value):
                continue
            stored_column = column if is_stored else edit.column(self.table.header[column])
            if column in amount_columns:
                edit.set(row, stored_column, value)  # with the sheet's decimal mark
            else:
                edit.rows[row][stored_column] = value
        return edit.text

    def with_reason(self, rows: Collection[int], reason: str) -> str:
        """For leaving these wells out. An empty one takes them back."""
        reason = _one_line(reason)
        if reason and not reason_in(reason):
            raise InputError(f"'{reason}' would keep the well. Give another reason.")
        if reason and all(earlier_reason or row in rows for row, earlier_reason in enumerate(self.reasons)):
            raise InputError("At least one well has to stay.")
        return self._with_column("exclude", find_exclude_column(self._stored), rows, reason)

    def with_baseline(self, condition: str, baseline: str) -> str:
        conditions = self.table.texts(self.columns["condition"])
        rows = [row for row, name in enumerate(conditions) if name_key(name or "") == name_key(condition)]
        return self._with_column("baseline", self.columns.get("baseline"), rows, baseline)

    def _with_column(self, name: str, column: int | None, rows: Iterable[int], value: str) -> str:
        edit = SheetEdit(self._text, str(self._path))
        if column is not None or value:
            column = edit.column(name) if column is None else column
            for row in rows:
                edit.rows[row][column] = value
        return edit.text

    def pasted(self, text: str, row: int, column: int, selected: Iterable[int] = ()) -> Cells:
        """From this cell on. Under a line of the sheet's own headings, rows go by their file or well instead."""
        lines = _clipboard_rows(text)
        heading = [column_key(name) for name in lines[0]]
        if len(lines) > 1 and ("file" in heading or "well" in heading):
            return self._pasted_by_heading(heading, lines[1:])
        if len(lines) == len(lines[0]) == 1 and row in selected:
            return {(selected_row, column): lines[0][0] for selected_row in selected}
        if row + len(lines) > len(self.table.rows) or column + max(map(len, lines)) > len(self.table.header):
            raise InputError(f"The {len(lines)} × {len(lines[0])} pasted cells do not fit into the table from there.")
        cells = {}
        for down, line in enumerate(lines):
            for across, value in enumerate(line):
                cells[row + down, column + across] = value
        return cells

    def pasted_on_plate(self, text: str, plate: int, column: int) -> Cells:
        grid = grid_in(list(enumerate(_clipboard_rows(text), start=1)), Path("the pasted cells"))
        cells = {(row, column): grid[well] for well, row in self.plates[plate].items() if well in grid}
        if not cells:
            raise InputError("The pasted cells fill none of this plate's wells. Copy a grid that starts at A1.")
        return cells

    def _pasted_by_heading(self, heading: list[str], lines: list[list[str]]) -> Cells:
        key = "file" if "file" in heading else "well"
        columns = {name: column for column, name in enumerate(self.table.keys)} | self.columns
        if unknown := [name for name in heading if name not in columns and name != key]:
            raise InputError(f"The sheet has no column '{unknown[0]}'. It has {', '.join(self.table.header)}.")
        cells: dict[tuple[int, int], str] = {}
        for line in filter(any, lines):
            values = dict(zip(heading, line))
            for row in self._rows_with(key, values.pop(key, "")):
                cells |= {(row, columns[name]): value for name, value in values.items()}
        return cells

    def _rows_with(self, key: str, given: str) -> list[int]:
        """Those of a well or of a file."""
        names = self.wells if key == "well" else [row[self.file_column] for row in self.table.rows]
        wanted = well_named(given) if key == "well" else given
        if not wanted or wanted not in names:
            raise InputError(f"The sheet has no {key} '{given}'.")
        return [row for row, name in enumerate(names) if name == wanted]


def _columns(table: Table) -> dict[str, int | None]:
    return find_optional(table) | {"time": find_time(table)}


def _last_well_in(name: str) -> str | None:
    matches = [match.group() for match in WELL.finditer(name)]
    return well_named(matches[-1]) if matches else None


def _put_on_a_plate(wells: dict[str, int], plates: list[dict[str, int]]) -> None:
    """On the first where all their places are free, or else on a new one."""
    for plate in plates:
        if plate.keys().isdisjoint(wells):
            plate.update(wells)
            return
    plates.append(dict(wells))


def _one_line(text: str) -> str:
    return " ".join(clean(text).splitlines())


def _clipboard_rows(text: str) -> list[list[str]]:
    """There is at least one row, and each has at least one cell."""
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n")
    rows = csv.reader(io.StringIO(text), delimiter="\t")
    return [[clean(cell) for cell in row] or [""] for row in rows] or [[""]]
