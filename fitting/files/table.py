"""A table of text cells, with errors that name the line and the column."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.files.numbers import ambiguous_mark, decimal_mark, is_number, parse_number

BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "-", "\u2013", "\u2014"}

UNCOMPUTED = "#FORMULA!"  # stands for a formula whose value the workbook does not hold
_FAULTS = {UNCOMPUTED, "#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!"}

_TO_ASCII = {0xA0: " "} | {code: chr(code - 0xFEE0) for code in range(0xFF0E, 0xFF1A)}  # full-width numbers too

Row = tuple[int, list[str]]  # its line in the file, and its cells


class CellError(InputError):
    """A mistake in one row of a table, and perhaps in one column."""

    row: int
    column: int | None
    cause: str


@dataclass(frozen=True)
class Table:
    """Trimmed text cells under a header; `lines` are the rows' numbers in the file."""

    source: str
    header: list[str]
    rows: list[list[str]]
    lines: list[int]
    header_line: int = 1
    delimiter: str | None = None

    @cached_property
    def keys(self) -> list[str]:
        return [column_key(name) for name in self.header]

    @cached_property
    def decimal(self) -> str | None:
        return decimal_mark(cell for row in self.rows for cell in row)

    def find(self, *names: str) -> int | None:
        """The column with the first of these names that is present."""
        for name in names:
            if self.keys.count(name) > 1:
                raise InputError(f"{self.source}: there are two columns '{name}'. Keep one.")
            if name in self.keys:
                return self.keys.index(name)
        return None

    def with_rows(self, rows: Sequence[int]) -> "Table":
        return replace(self, rows=[self.rows[row] for row in rows], lines=[self.lines[row] for row in rows])

    def missing(self, name: str, expected: str) -> InputError:
        present = ", ".join(name for name in self.header if name)
        return InputError(f"{self.source}: the column '{name}' is missing (found: {present}). {expected}")

    def error(self, row: int, column: int | None, message: str) -> InputError:
        place = "" if column is None else f", column '{self.header[column]}'"
        error = CellError(f"{self.source}, line {self.lines[row]}{place}: {message}")
        error.row, error.column, error.cause = row, column, message
        return error

    def row_error(self, row: int, message: str) -> InputError:
        return self.error(row, column=None, message=message)

    def texts(self, column: int | None) -> list[str | None]:
        """A column's cells, None where blank; all None for a column that is absent."""
        if column is None:
            return [None] * len(self.rows)
        for row, cells in enumerate(self.rows):
            if fault := cell_fault(cells[column]):
                raise self.error(row, column, fault)
        return [None if cells[column].lower() in BLANKS else cells[column] for cells in self.rows]

    def number(self, row: int, column: int | None, text: str) -> float:
        decimal = self.decimal
        if decimal is None:
            mark = ambiguous_mark(text)
            if mark == "," or (mark == "." and self.delimiter == ";"):
                message = (
                    f"'{text}' may have a decimal or a thousands separator. Save the numbers without grouping, or "
                    "with a decimal point and commas between columns."
                )
                raise self.error(row, column, message)
            decimal = decimal_mark([text]) or "."
        value = parse_number(text, decimal)
        if value is None:
            hint = f" with the decimal mark '{decimal}' of the rest of the table" if is_number(text) else ""
            raise self.error(row, column, f"'{text}' is not a number{hint}.")
        return value

    def numbers(self, column: int, required: bool = True) -> Floats:
        values = np.full(len(self.rows), np.nan)
        for row, text in enumerate(self.texts(column)):
            if text is not None:
                values[row] = self.number(row, column, text)
            elif required:
                raise self.error(row, column, "the value is missing. Fill it in, or remove the row.")
        return values


def cell_fault(cell: str) -> str | None:
    if cell == UNCOMPUTED:
        return "this formula has no stored value. Open the workbook in Excel or LibreOffice, and save it."
    return f"the spreadsheet's formula failed with {cell}. Mend it." if cell in _FAULTS else None


def column_key(name: str) -> str:
    """A column's name without what people vary: letter case, and the marks between words."""
    return re.sub(r"[\W_]+", " ", name.lower()).strip()


def table_from_frame(frame: Any, source: str = "the data frame") -> Table:
    rows = [[clean(cell) for cell in row] for row in frame.astype(object).where(frame.notna(), None).to_numpy()]
    return Table(source, [clean(name) for name in frame.columns], rows, list(range(1, len(rows) + 1)))


def clean(cell: Any) -> str:
    text = "" if cell is None else str(cell)
    if not text.isascii():
        text = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", text)).translate(_TO_ASCII)
    return text.strip()
