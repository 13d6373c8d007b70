"""The rows of an xlsx workbook, as a reader of the screen sees them."""

import io
import re
import warnings
import zipfile
from pathlib import Path
from typing import Any

from fitting.base import limits
from fitting.base.errors import InputError
from fitting.files.cohort_workbook import is_cohort_sheet
from fitting.files.numbers import ambiguous_mark, is_number
from fitting.files.table import UNCOMPUTED, Row, clean
from fitting.files.text import read_start

_MERGED_OR_FORMULA = re.compile(rb"<(\w+:)?(mergeCell|f)[ />]")
_UNPACKED_BYTES = 4 * limits.TABLE_BYTES  # XML takes several times the room of CSV


def is_workbook(path: Path) -> bool:
    start = read_start(path, size=8)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: old Excel files (.xls) are not read. Save it as xlsx or CSV.")
    return start.startswith(b"PK\x03\x04")


def workbook_rows(path: Path) -> list[Row]:
    """Of the one sheet that holds data."""
    sheets = workbook_sheets(path)
    sheets = {name: rows for name, rows in sheets.items() if is_cohort_sheet(rows)} or sheets
    tables = {name: rows for name, rows in sheets.items() if _holds_numbers(rows)}
    if len(tables) > 1:
        raise InputError(f"{path}: the sheets {', '.join(tables)} all hold numbers. Keep one sheet of data.")
    return next(iter(tables.values()), None) or max(sheets.values(), key=len, default=[])


def _holds_numbers(rows: list[Row]) -> bool:
    return any(is_number(cell) for _, cells in rows for cell in cells)


def workbook_sheets(path: Path) -> dict[str, list[Row]]:
    """Each sheet's rows that are not empty."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _UNPACKED_BYTES:
                raise InputError(f"{path}: the workbook unpacks to more than the limit. Save it as CSV.")
            parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
            is_plain = not any(map(_MERGED_OR_FORMULA.search, parts))
        if is_plain:  # which streams, and so suits tables of events
            values = {sheet.title: _streamed(sheet) for sheet in _sheets(path, read_only=True, data_only=True)}
        else:
            pairs = zip(_sheets(path, data_only=True), _sheets(path, data_only=False))
            values = {stored.title: _as_shown(stored, written) for stored, written in pairs}
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"{path}: this is not a readable xlsx workbook ({error}).") from None
    return {title: [row for row in enumerate(rows, 1) if any(row[1])] for title, rows in values.items()}


def _sheets(path: Path, **options: bool) -> list[Any]:
    import openpyxl  # slow to import

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        return openpyxl.load_workbook(io.BytesIO(path.read_bytes()), **options).worksheets


def _streamed(sheet: Any) -> list[list[str]]:
    sheet.reset_dimensions()
    return [[_cell_text(cell) for cell in row] for row in sheet.iter_rows(values_only=True)]


def _as_shown(stored: Any, written: Any) -> list[list[str]]:
    """A merged cell's value holds for all of its cells. A formula that was never computed is marked."""

    def text(cell: Any, formula: Any) -> str:
        is_uncomputed = formula.data_type == "f" and cell.value is None and cell.data_type == "n"
        return UNCOMPUTED if is_uncomputed else _cell_text(cell.value)

    rows = [list(map(text, *pair)) for pair in zip(stored.iter_rows(), written.iter_rows())]
    for merged in stored.merged_cells.ranges:
        top, left = rows[merged.min_row - 1], merged.min_col - 1
        is_title = sum(map(bool, top)) == 1 and merged.max_col > merged.min_col
        if is_title:
            continue
        for row in rows[merged.min_row - 1 : merged.max_row]:
            row[left : merged.max_col] = [top[left]] * (merged.max_col - left)
    return rows


def _cell_text(cell: Any) -> str:
    # A fourth decimal keeps a stored 1.234 from looking like a grouped thousand.
    return f"{cell}0" if isinstance(cell, float) and ambiguous_mark(str(cell)) else clean(cell)
