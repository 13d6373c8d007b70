"""Tables as people save them: CSV, TSV and xlsx, with titles, blank rows and local number formats."""

import csv
import io
import re
import unicodedata
import zipfile
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from fitting import limits
from fitting.arrays import Floats
from fitting.errors import InputError
from fitting.files.numbers import ambiguous_mark, decimal_mark, is_number, parse_number
from fitting.files.text import read_start, read_text

_BLANKS = {"", "na", "n/a", "#n/a", "nan", "null", "-", "\u2013", "\u2014"}
_HEADER_SEARCH = 200  # rows

Row = tuple[int, list[str]]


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
        return [re.sub(r"[\W_]+", " ", name.lower()).strip() for name in self.header]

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

    def missing(self, name: str, expected: str) -> InputError:
        found = ", ".join(name for name in self.header if name)
        return InputError(f"{self.source}: the column '{name}' is missing (found: {found}). {expected}")

    def error(self, row: int, column: int | None, message: str) -> InputError:
        place = "" if column is None else f", column '{self.header[column]}'"
        return InputError(f"{self.source}, line {self.lines[row]}{place}: {message}")

    def texts(self, column: int | None) -> list[str | None]:
        """A column's cells, None where blank; all None for a column that is absent."""
        return [None if column is None or row[column].lower() in _BLANKS else row[column] for row in self.rows]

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


def is_workbook(path: Path) -> bool:
    start = read_start(path, 8)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{path}: old Excel files (.xls) are not read. Save it as xlsx or CSV.")
    return start.startswith(b"PK\x03\x04")


def read_table(path: Path, size: int | None = None) -> Table:
    """The table in a file, or in the whole lines of the first `size` bytes of a text file."""
    if is_workbook(path):
        return _under_header(str(path), _workbook_rows(path), None)
    text = read_text(path, size)
    if size is not None and path.stat().st_size > size:
        text = text[: text.rfind("\n") + 1]
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _guess_delimiter(text, str(path))
    return _under_header(str(path), _text_rows(text, delimiter, str(path)), delimiter)


def table_from_frame(frame: Any, source: str = "the data frame") -> Table:
    rows = [[_clean(cell) for cell in row] for row in frame.astype(object).where(frame.notna(), None).to_numpy()]
    return Table(source, [_clean(name) for name in frame.columns], rows, list(range(1, len(rows) + 1)))


def _clean(cell: Any) -> str:
    text = "" if cell is None else str(cell)
    if not text.isascii():
        text = re.sub("[\u200b\ufeff]", "", unicodedata.normalize("NFC", text)).replace("\u00a0", " ")
    return text.strip()


def _text_rows(text: str, delimiter: str, source: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [_clean(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{source}, line {reader.line_num}: {error}. Check its quotes.") from None
    return [row for row in rows if any(row[1])]


def _guess_delimiter(text: str, source: str) -> str:
    """The delimiter that splits the most rows, a header among them, into the same number of cells."""
    start = "\n".join(text[:200_000].split("\n")[:_HEADER_SEARCH])

    def agreement(delimiter: str) -> int:
        rows = [cells for _, cells in _text_rows(start, delimiter, source) if len(cells) > 1]
        worded = {len(cells) for cells in rows if not all(map(is_number, cells))}
        return max((count for width, count in Counter(map(len, rows)).items() if width in worded), default=0)

    scores = {delimiter: agreement(delimiter) for delimiter in "\t;,|"}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    lines = [line.strip() for line in start.split("\n") if line.strip()]
    is_one_column = scores[best] < 2 and 2 * sum(map(is_number, lines)) >= len(lines)
    return "\t" if is_one_column and not all(map(is_number, lines)) else best


def _workbook_rows(path: Path) -> list[Row]:
    import openpyxl  # slow to import

    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > 4 * limits.TABLE_BYTES:
            raise InputError(f"{path}: the workbook unpacks to more than the limit. Save it as CSV.")
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                cells = ([_workbook_cell(cell) for cell in row] for row in sheet.iter_rows(values_only=True))
                sheets[sheet.title] = [row for row in enumerate(cells, 1) if any(row[1])]
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"{path}: this is not a readable xlsx workbook ({error}).") from None
    tables = {name: rows for name, rows in sheets.items() if any(is_number(c) for _, row in rows for c in row)}
    if len(tables) > 1:
        raise InputError(f"{path}: the sheets {', '.join(tables)} all hold numbers. Keep one sheet of data.")
    return next(iter(tables.values()), None) or max(sheets.values(), key=len, default=[])


def _workbook_cell(cell: Any) -> str:
    # A fourth decimal keeps a stored 1.234 from looking like a grouped thousand.
    return f"{cell}0" if isinstance(cell, float) and ambiguous_mark(str(cell)) else _clean(cell)


def _under_header(source: str, rows: Sequence[Row], delimiter: str | None) -> Table:
    """The header is the first row that spans the table's usual width; titles and notes are narrower."""
    rows = [row for row in rows if not (row[1][0].startswith("#") and sum(map(bool, row[1])) == 1)]
    if not rows:
        raise InputError(f"{source}: the table is empty.")
    start = rows[:_HEADER_SEARCH]
    filled = Counter(column for _, cells in start for column, cell in enumerate(cells) if cell)
    usual = {column for column, count in filled.items() if 2 * count > len(start)} or set(filled)

    def spans(cells: list[str]) -> bool:
        present = {column for column, cell in enumerate(cells) if cell}
        return usual <= present or (len(usual) > 1 and usual - present == {0} and cells[0] == "" and len(present) > 1)

    at = next((index for index, (_, cells) in enumerate(start) if spans(cells)), 0)
    # Where titles are as wide as the table, the header is the last row of words before the numbers.
    while at + 2 < len(start) and spans(start[at + 1][1]) and not any(map(_has_value, start[at + 1][1])):
        if not any(map(is_number, start[at + 2][1])) and len(usual) > 1:
            break
        at += 1
    header_line, header = rows[at]
    if all(is_number(cell) for cell in header if cell):
        raise InputError(f"{source}, line {header_line}: numbers stand where the column names belong. Add a header.")

    width = max(column for column, cell in enumerate(header) if cell) + 1
    body = [(line, cells) for line, cells in rows[at + 1 :] if cells != header]
    for line, cells in body:
        if any(cells[width:]):
            raise InputError(
                f"{source}, line {line}: there are more cells than the header's {width}. Name every column; "
                "with decimal commas, put semicolons between columns."
            )
    if not body:
        raise InputError(f"{source}: there are no rows under the header.")
    padded = [cells[:width] + [""] * (width - len(cells)) for _, cells in body]
    return Table(source, header[:width], padded, [line for line, _ in body], header_line, delimiter)


def _has_value(cell: str) -> bool:
    return (
        is_number(cell)
        or cell.lower() in _BLANKS - {""}
        or bool(re.search(r"\.(fcs|lmd|csv|tsv|txt|xlsx)$", cell, re.IGNORECASE))
    )
