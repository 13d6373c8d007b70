"""Plate maps as people keep them: a grid of 8 × 12 or 16 × 24 cells for each factor, in CSV or xlsx."""

import string
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

from fitting.base.errors import InputError
from fitting.files.numbers import decimal_mark, parse_number
from fitting.files.table import BLANKS, Row, cell_fault
from fitting.files.table_file import text_rows
from fitting.files.workbook import is_workbook, workbook_sheets

Grid = dict[str, str]  # by well

_PLATES = {12: 8, 24: 16}  # rows, by columns
_LETTERS = string.ascii_uppercase[: max(_PLATES.values())]
_NO_LETTER = -1  # sorts before A


class _TitledGrid(NamedTuple):
    title: str
    grid: Grid
    places: set[tuple[int, int]]  # the rows and columns that its letters and wells take up


class _PlateRow(NamedTuple):
    letter: int  # 0 for A
    line: int
    cells: list[str]  # from the plate's column 1


def read_plate_maps(path: Path, required: bool = True) -> dict[str, Grid]:
    """Each grid under its title: its corner cell, the line above it, its sheet's name, or the file's."""
    sheets = workbook_sheets(path) if is_workbook(path) else {path.stem: text_rows(path, numbers_only=True)[0]}
    maps: dict[str, Grid] = {}
    for sheet, rows in sheets.items():
        usual_title = path.stem if sheet.lower().rstrip(" 0123456789") == "sheet" else sheet
        grids = list(_labelled_grids(rows, path))
        if required:
            _check_none_is_missed(rows, grids, f"{path}, sheet '{sheet}'" if is_workbook(path) else str(path))
            grids = grids or _bare_grids(rows, path)
        for titled in grids:
            title = titled.title or usual_title
            if title in maps:
                raise InputError(f"{path}: two grids are called '{title}'. Write each one's factor above it.")
            maps[title] = titled.grid
    if required and not maps:
        raise InputError(f"{path}: it holds no plate map: a grid with the columns 1 to 12 or 24, and the rows A, B, C.")
    return maps


def grid_in(rows: list[Row], source: Path) -> Grid:
    """The grid in pasted cells. Without letters and numbers, they start at A1."""
    labelled = next((titled.grid for titled in _labelled_grids(rows, source)), None)
    return labelled or _grid_from_a1(rows, source)


def _cell(rows: list[Row], at: int, column: int) -> str:
    """Empty outside the rows."""
    if not 0 <= at < len(rows):
        return ""
    _, cells = rows[at]
    return cells[column] if 0 <= column < len(cells) else ""


def _letter(rows: list[Row], at: int, column: int) -> int:
    """The plate's row that a cell names, from 0 for A."""
    text = _cell(rows, at, column).upper()
    return _LETTERS.index(text) if len(text) == 1 and text in _LETTERS else _NO_LETTER


def _labelled_grids(rows: list[Row], path: Path) -> Iterator[_TitledGrid]:
    """The grids that have the columns' numbers above them, and the rows' letters at their left side."""
    for at, (_, cells) in enumerate(rows):
        for first, width in _numbered_columns(cells):
            side = first - 1
            if _letter(rows, at, side) != _NO_LETTER or _letter(rows, at + 1, side) == _NO_LETTER:
                continue
            body = _lettered_rows(rows, at + 1, side, width)
            places = set(product(range(at + 1, at + 1 + len(body)), range(side, first + width)))
            yield _TitledGrid(_title(rows, at, side), _grid(body, path), places)


def _numbered_columns(cells: list[str]) -> Iterator[tuple[int, int]]:
    """Where each run of 1 to 12, or of 1 to 24, starts in a row, and its length."""
    if len(cells) <= min(_PLATES):
        return
    numbers = [parse_number(text, ".") for text in cells]
    for first, number in enumerate(numbers):
        if number == 1:
            widths = [width for width in _PLATES if numbers[first : first + width] == list(range(1, width + 1))]
            if widths:
                yield first, max(widths)


def _lettered_rows(rows: list[Row], top: int, side: int, width: int) -> list[_PlateRow]:
    """From `top` down, as long as the letters in the column `side` ascend."""
    body = []
    previous = _NO_LETTER
    for at in range(top, len(rows)):
        letter = _letter(rows, at, side)
        if letter <= previous:
            break
        line, cells = rows[at]
        body.append(_PlateRow(letter, line, cells[side + 1 : side + 1 + width]))
        previous = letter
    return body


def _title(rows: list[Row], heading: int, side: int) -> str:
    """The corner cell or else the line above it, unless that is the last row of another grid."""
    corner = _cell(rows, heading, side)
    if any(map(str.isalpha, corner)) and corner.lower() not in ("row", "well", "row/column"):
        return corner
    if _letter(rows, heading - 1, side) != _NO_LETTER:
        return ""
    return _cell(rows, heading - 1, side) or _cell(rows, heading - 1, side + 1)


def _check_none_is_missed(rows: list[Row], grids: list[_TitledGrid], source: str) -> None:
    """An A over a B starts a grid if most of a plate's columns head it, or if it is in line with another grid."""
    taken = {place for grid in grids for place in grid.places}
    sides = {min(column for _, column in grid.places) for grid in grids}
    plate_columns = set(range(1, min(_PLATES) + 1))
    for at, (line, cells) in enumerate(rows):
        for column in range(len(cells)):
            is_a_over_b = _letter(rows, at, column) == 0 and _letter(rows, at + 1, column) == 1
            if (at, column) in taken or not is_a_over_b:
                continue
            heading = {parse_number(_cell(rows, at - 1, column + step), ".") for step in plate_columns}
            if column in sides or 2 * len(heading & plate_columns) > len(plate_columns):
                raise InputError(f"{source}, line {line}: the grid here lacks the columns 1 to 12 or 24 above it.")


def _bare_grids(rows: list[Row], path: Path) -> list[_TitledGrid]:
    """Without letters and numbers, only a full plate's size shows where its wells are."""
    width = max((len(cells) for _, cells in rows), default=0)
    if width not in _PLATES or rows[-1][0] > _PLATES[width]:
        return []
    return [_TitledGrid(title="", grid=_grid_from_a1(rows, path), places=set())]


def _grid_from_a1(rows: list[Row], path: Path) -> Grid:
    return _grid([_PlateRow(line - 1, line, cells) for line, cells in rows if line <= len(_LETTERS)], path)


def _grid(body: list[_PlateRow], path: Path) -> Grid:
    """Numbers get a decimal point, since the sheet has one."""
    grid = {}
    mark = decimal_mark(text for row in body for text in row.cells)
    for letter, line, cells in body:
        for column, text in enumerate(cells, 1):
            if fault := cell_fault(text):
                raise InputError(f"{path}, line {line}: {fault}")
            if text.lower() not in BLANKS | {"empty"}:
                number = parse_number(text, mark) if mark else None
                grid[f"{_LETTERS[letter]}{column}"] = text if number is None else f"{number:.12g}"
    return grid
