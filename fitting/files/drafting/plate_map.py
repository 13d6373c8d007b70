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
_LETTERS = string.ascii_uppercase


class _Found(NamedTuple):
    title: str
    grid: Grid
    places: set[tuple[int, int]]  # the rows and columns that its letters and wells take up


def read_plate_maps(path: Path, required: bool = True) -> dict[str, Grid]:
    """Each grid under its title: its corner cell, the line above it, its sheet's name, or the file's."""
    sheets = workbook_sheets(path) if is_workbook(path) else {path.stem: text_rows(path, numbers_only=True)[0]}
    maps: dict[str, Grid] = {}
    for sheet, rows in sheets.items():
        usual_title = path.stem if sheet.lower().rstrip(" 0123456789") == "sheet" else sheet
        found = list(_labelled(rows, path))
        if required:
            _check_none_is_missed(rows, found, f"{path}, sheet '{sheet}'" if is_workbook(path) else str(path))
            found = found or _bare(rows, path)
        for title, grid, _ in found:
            if (title or usual_title) in maps:
                raise InputError(
                    f"{path}: two grids are called '{title or usual_title}'. Write each one's factor above it."
                )
            maps[title or usual_title] = grid
    if required and not maps:
        raise InputError(f"{path}: it holds no plate map: a grid with the columns 1 to 12 or 24, and the rows A, B, C.")
    return maps


def grid_in(rows: list[Row], source: Path) -> Grid:
    """Of pasted cells. Without letters and numbers, they start at A1."""
    labelled = next((found.grid for found in _labelled(rows, source)), None)
    return labelled or _grid([(line - 1, line, cells) for line, cells in rows if line <= max(_PLATES.values())], source)


def _cell(rows: list[Row], at: int, column: int) -> str:
    return "".join(rows[at][1][column : column + 1]) if 0 <= at < len(rows) and column >= 0 else ""


def _letter(rows: list[Row], at: int, column: int) -> int:
    """The plate's row that a cell names, or -1."""
    text = _cell(rows, at, column).upper()
    return _LETTERS.index(text) if len(text) == 1 and text in _LETTERS[:16] else -1


def _labelled(rows: list[Row], path: Path) -> Iterator[_Found]:
    for at, (_, cells) in enumerate(rows):
        numbers = [parse_number(text, ".") for text in cells] if len(cells) > min(_PLATES) else []
        for first in (column for column, number in enumerate(numbers) if number == 1):
            width = max((n for n in _PLATES if numbers[first : first + n] == list(range(1, n + 1))), default=0)
            side = first - 1
            if not width or _letter(rows, at, side) >= 0 or _letter(rows, at + 1, side) < 0:
                continue
            body, below = list[tuple[int, int, list[str]]](), at + 1
            while _letter(rows, below, side) > (_letter(rows, below - 1, side) if body else -1):
                body.append((_letter(rows, below, side), rows[below][0], rows[below][1][first : first + width]))
                below += 1
            above = _cell(rows, at - 1, side) or _cell(rows, at - 1, first)
            corner = _cell(rows, at, side)
            is_title = any(map(str.isalpha, corner)) and corner.lower() not in ("row", "well", "row/column")
            title = corner if is_title else above * (_letter(rows, at - 1, side) < 0)
            yield _Found(title, _grid(body, path), set(product(range(at + 1, below), range(side, first + width))))


def _check_none_is_missed(rows: list[Row], found: list[_Found], source: str) -> None:
    """An A over a B, under a heading with most of a plate's columns, starts a grid. So it does below another grid."""
    taken = {place for own in found for place in own.places}
    sides = {min(own.places)[1] for own in found}
    for at, (line, cells) in enumerate(rows):
        for column in range(len(cells)):
            if (at, column) in taken or (_letter(rows, at, column), _letter(rows, at + 1, column)) != (0, 1):
                continue
            heading = {parse_number(_cell(rows, at - 1, column + n), ".") for n in range(1, 13)}
            if column in sides or len(heading & set(range(1, 13))) > 6:
                raise InputError(f"{source}, line {line}: the grid here lacks the columns 1 to 12 or 24 above it.")


def _bare(rows: list[Row], path: Path) -> list[_Found]:
    """Without letters and numbers, only a full plate's size shows where its wells are."""
    width = max((len(cells) for _, cells in rows), default=0)
    if width not in _PLATES or rows[-1][0] > _PLATES[width]:
        return []
    return [_Found("", _grid([(line - 1, line, cells) for line, cells in rows], path), set())]


def _grid(body: list[tuple[int, int, list[str]]], path: Path) -> Grid:
    """Numbers get a decimal point, since the sheet has one."""
    grid, mark = {}, decimal_mark(text for *_, cells in body for text in cells)
    for row, line, cells in body:
        for column, text in enumerate(cells, 1):
            if fault := cell_fault(text):
                raise InputError(f"{path}, line {line}: {fault}")
            if text.lower() not in BLANKS | {"empty"}:
                number = parse_number(text, mark) if mark else None
                grid[f"{_LETTERS[row]}{column}"] = text if number is None else f"{number:.12g}"
    return grid
