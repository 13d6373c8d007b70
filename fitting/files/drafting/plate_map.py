"""Plate maps as people keep them: a grid of 8 × 12 or 16 × 24 cells for each factor, in CSV or xlsx."""

import string
from collections.abc import Iterator
from pathlib import Path

from fitting.base.errors import InputError
from fitting.files.numbers import decimal_mark, parse_number
from fitting.files.table import BLANKS, Row, cell_fault
from fitting.files.table_file import text_rows
from fitting.files.workbook import is_workbook, workbook_sheets

Grid = dict[str, str]  # by well

_PLATES = {12: 8, 24: 16}  # rows, by columns
_LETTERS = string.ascii_uppercase


def read_plate_maps(path: Path, required: bool = True) -> dict[str, Grid]:
    """Each grid under its title: its corner cell, the line above it, its sheet's name, or the file's."""
    sheets = workbook_sheets(path) if is_workbook(path) else {path.stem: text_rows(path, numbers_only=True)[0]}
    maps: dict[str, Grid] = {}
    for sheet, rows in sheets.items():
        usual_title = path.stem if sheet.lower().rstrip(" 0123456789") == "sheet" else sheet
        for title, grid in [*_labelled(rows, path, required)] or (_bare(rows, path) if required else []):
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
    labelled = next((grid for _, grid in _labelled(rows, source)), None)
    return labelled or _grid([(line - 1, line, cells) for line, cells in rows if line <= max(_PLATES.values())], source)


def _labelled(rows: list[Row], path: Path, all_wanted: bool = False) -> Iterator[tuple[str, Grid]]:
    def cell(at: int, column: int) -> str:
        return "".join(rows[at][1][column : column + 1]) if 0 <= at < len(rows) and column >= 0 else ""

    def row_letter(at: int, column: int) -> int:
        text = cell(at, column).upper()
        return _LETTERS.index(text) if len(text) == 1 and text in _LETTERS[:16] else -1

    taken: dict[int, set[int]] = {}  # the grids' rows, by the column of their letters
    for at, (_, cells) in enumerate(rows):
        numbers = [parse_number(text, ".") for text in cells] if len(cells) > min(_PLATES) else []
        for first in (column for column, number in enumerate(numbers) if number == 1):
            width = max((n for n in _PLATES if numbers[first : first + n] == list(range(1, n + 1))), default=0)
            if not width or row_letter(at, first - 1) >= 0 or row_letter(at + 1, first - 1) < 0:
                continue
            body, below = list[tuple[int, int, list[str]]](), at + 1
            while row_letter(below, first - 1) > (row_letter(below - 1, first - 1) if body else -1):
                body.append((row_letter(below, first - 1), rows[below][0], rows[below][1][first : first + width]))
                below += 1
            above = "" if row_letter(at - 1, first - 1) >= 0 else cell(at - 1, first - 1) or cell(at - 1, first)
            corner = cell(at, first - 1)
            is_title = any(map(str.isalpha, corner)) and corner.lower() not in ("row", "well", "row/column")
            taken.setdefault(first - 1, set()).update(range(at + 1, below))
            yield corner if is_title else above, _grid(body, path)
    for column, own in taken.items() if all_wanted else ():
        for at, (line, _) in enumerate(rows):
            if at not in own and (row_letter(at, column), row_letter(at + 1, column)) == (0, 1):
                raise InputError(f"{path}, line {line}: the grid here lacks the columns 1 to 12 or 24 above it.")


def _bare(rows: list[Row], path: Path) -> list[tuple[str, Grid]]:
    """Without letters and numbers, only a full plate's size shows where its wells are."""
    width = max((len(cells) for _, cells in rows), default=0)
    if width not in _PLATES or rows[-1][0] > _PLATES[width]:
        return []
    return [("", _grid([(line - 1, line, cells) for line, cells in rows], path))]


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
