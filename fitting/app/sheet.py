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
_MOST_MISTAKES = 100

Cells = Mapping[tuple[int, int], str]  # by row and column


class Reading(NamedTuple):
    rows: dict[int, SheetRow]  # those without a mistake
    unit: str | None
    mistakes: dict[tuple[int, int], str]
    refusal: str | None  # what the command would say


class Sheet:
    """`table` has a column for each of `FIELDS`. Those that the file lacks join it with their first value."""

    def __init__(self, text: str, path: Path) -> None:
        self._text, self._path = text, path
        self._stored = stored = SheetEdit(text, str(path)).stored
        self.file_column = find_file_column(stored) or 0
        added = [{"time": "time_hours"}.get(name, name) for name in FIELDS if _columns(stored)[name] is None]
        rows = [[*row, *[""] * len(added)] for row in stored.rows]
        self.table = replace(stored, header=[*stored.header, *added], rows=rows)
        self.columns = {name: column for name, column in _columns(self.table).items() if column is not None}

    @functools.cached_property
    def reasons(self) -> list[str | None]:
        """Why each row is left out."""
        return reasons_of(self.table)

    @functools.cached_property
    def reading(self) -> Reading:
        """The command's own reader stops at a mistake, so it runs again without that row."""
        left = [row for row, reason in enumerate(self.reasons) if reason is None]
        mistakes, refusal = dict[tuple[int, int], str](), None
        while left and len(mistakes) < _MOST_MISTAKES:
            rest = self._stored.with_rows(left)
            try:
                rows, unit = read_sheet(rest, self._path.parent, ())
                for index, row in enumerate(rows):
                    if not lies_in(self._path.parent, row.path):
                        cause = "the file lies outside the app's folder. Open a folder that holds it."
                        raise rest.error(index, self.file_column, cause)
                return Reading(dict(zip(left, rows)), unit, mistakes, refusal)
            except CellError as error:
                mistakes[left.pop(error.row), self.file_column if error.column is None else error.column] = error.cause
                refusal = refusal or str(error)
            except InputError as error:
                return Reading({}, None, mistakes, refusal or str(error))
        return Reading({}, None, mistakes, refusal)

    @functools.cached_property
    def wells(self) -> list[str | None]:
        """Each row's place on a plate, from its column or its file's name."""
        column = self.columns.get("well")
        stated = [well_named(text or "") for text in self.table.texts(column)]
        found = ([*WELL.finditer(Path(row[self.file_column]).stem)] for row in self.table.rows)
        named = [well_named(own[-1][0]) if own else None for own in found]
        if not could_be_a_plate(filter(None, named)):
            return stated
        return [own or other for own, other in zip(stated, named)]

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
                plates = by_folder.setdefault(Path(self.table.rows[row][self.file_column]).parent, [])
                if all(well in plate for plate in plates):
                    plates.append({})
                next(plate for plate in plates if well not in plate)[well] = row
        joined: list[dict[str, int]] = []
        for part in (plate for plates in by_folder.values() for plate in plates):
            if all(plate.keys() & part for plate in joined):
                joined.append({})
            next(plate for plate in joined if not plate.keys() & part).update(part)
        return joined

    @property
    def plate_titles(self) -> list[str]:
        """Each has a number, and its folder's name if it lies in one."""
        files = [Path(row[self.file_column]) for row in self.table.rows]
        folders = [{files[row].parent.name for row in plate.values()} for plate in self.plates]
        return [f"{number} {min(own) if len(own) == 1 else ''}".strip() for number, own in enumerate(folders, 1)]

    def with_cells(self, cells: Cells) -> str:
        edit = SheetEdit(self._text, str(self._path))
        for (row, column), value in sorted(cells.items(), key=lambda cell: cell[0][1]):
            value, is_stored = " ".join(clean(value).splitlines()), column < len(self._stored.header)
            is_amount = column in map(self.columns.get, _AMOUNTS)
            if is_stored or value:
                column = column if is_stored else edit.column(self.table.header[column])
                if is_amount:
                    edit.set(row, column, value)
                else:
                    edit.rows[row][column] = value
        return edit.text

    def with_reason(self, rows: Collection[int], reason: str) -> str:
        """For leaving these wells out. An empty one takes them back."""
        reason = " ".join(clean(reason).splitlines())
        if reason and not reason_in(reason):
            raise InputError(f"'{reason}' would keep the well. Give another reason.")
        if reason and all(own or row in rows for row, own in enumerate(self.reasons)):
            raise InputError("At least one well has to stay.")
        return self._with_column("exclude", find_exclude_column(self._stored), rows, reason)

    def with_baseline(self, condition: str, baseline: str) -> str:
        conditions = self.table.texts(self.columns["condition"])
        rows = [row for row, own in enumerate(conditions) if name_key(own or "") == name_key(condition)]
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
        if len(lines) > 1 and (by_heading := self._matched(lines)) is not None:
            return by_heading
        if len(lines) == len(lines[0]) == 1 and row in selected:
            return {(own, column): lines[0][0] for own in selected}
        if row + len(lines) > len(self.table.rows) or column + max(map(len, lines)) > len(self.table.header):
            raise InputError(f"The {len(lines)} × {len(lines[0])} pasted cells do not fit into the table from there.")
        return {(row + i, column + j): cell for i, line in enumerate(lines) for j, cell in enumerate(line)}

    def pasted_on_plate(self, text: str, plate: int, column: int) -> Cells:
        grid = grid_in(list(enumerate(_clipboard_rows(text), 1)), Path("the pasted cells"))
        cells = {(row, column): grid[well] for well, row in self.plates[plate].items() if well in grid}
        if not cells:
            raise InputError("The pasted cells fill none of this plate's wells. Copy a grid that starts at A1.")
        return cells

    def _matched(self, lines: list[list[str]]) -> Cells | None:
        heading, body = [column_key(name) for name in lines[0]], lines[1:]
        key = next((name for name in ("file", "well") if name in heading), None)
        if key is None:
            return None
        known = {name: column for column, name in enumerate(self.table.keys)} | self.columns
        if unknown := [name for name in heading if name not in known and name != key]:
            raise InputError(f"The sheet has no column '{unknown[0]}'. It has {', '.join(self.table.header)}.")
        names = self.wells if key == "well" else [row[self.file_column] for row in self.table.rows]
        cells: dict[tuple[int, int], str] = {}
        for line in (dict(zip(heading, line)) for line in body if any(line)):
            given = line.pop(key, "")
            wanted = well_named(given) if key == "well" else given
            if not wanted or wanted not in names:
                raise InputError(f"The sheet has no {key} '{given}'.")
            for row in (row for row, name in enumerate(names) if name == wanted):
                cells |= {(row, known[name]): cell for name, cell in line.items()}
        return cells


def _columns(table: Table) -> dict[str, int | None]:
    return find_optional(table) | {"time": find_time(table)}


def _clipboard_rows(text: str) -> list[list[str]]:
    rows = csv.reader(io.StringIO(text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n")), delimiter="\t")
    return [[clean(cell) for cell in row] or [""] for row in rows] or [[""]]
