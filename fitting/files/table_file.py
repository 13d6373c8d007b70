"""Finding the table in a file as people save it: CSV, TSV or xlsx, with titles and blank rows."""

import contextlib
import csv
import io
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fitting.base.errors import InputError
from fitting.files.numbers import decimal_mark, is_number, parse_number
from fitting.files.table import BLANKS, Row, Table, clean
from fitting.files.text import read_text
from fitting.files.workbook import is_workbook, workbook_rows

_HEADER_SEARCH = 200  # rows
_LEAST_BARE_BINS = 16  # fewer rows of events could ascend by chance


def read_table(path: Path, size: int | None = None) -> Table:
    """The table in a file, or in the whole lines of the first `size` bytes of a text file."""
    return under_header(str(path), *read_rows(path, size))


def read_rows(path: Path, size: int | None = None) -> tuple[list[Row], str | None]:
    return (workbook_rows(path), None) if is_workbook(path) else text_rows(path, size)


def text_rows(path: Path, size: int | None = None, numbers_only: bool = False) -> tuple[list[Row], str]:
    """The rows that are not empty, and their delimiter. With `numbers_only`, no row need hold a word."""
    text = read_text(path, size)
    if size is not None and path.stat().st_size > size:
        text = text[: text.rfind("\n") + 1]
    return rows_of_text(text, str(path), numbers_only)


def rows_of_text(text: str, source: str, numbers_only: bool = False) -> tuple[list[Row], str]:
    if declared := re.match(r'"?sep=(.)"?.*', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() :]
    else:
        delimiter = _guess_delimiter(text, source, numbers_only)
    return _text_rows(text, delimiter, source), delimiter


def _text_rows(text: str, delimiter: str, source: str) -> list[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [clean(cell) for cell in cells]) for cells in reader]
    except csv.Error as error:
        raise InputError(f"{source}, line {reader.line_num}: {error}. Check its quotes.") from None
    return [row for row in rows if any(row[1])]


def _guess_delimiter(text: str, source: str, numbers_only: bool) -> str:
    """The delimiter that splits the most rows, a header among them, into the same number of cells."""
    start = "\n".join(text[:200_000].split("\n")[:_HEADER_SEARCH])
    for delimiter in "\t;, ":
        with contextlib.suppress(InputError):
            if _bare_header(_text_rows(start, delimiter, source)):
                return delimiter

    def agreement(delimiter: str) -> int:
        rows = [cells for _, cells in _text_rows(start, delimiter, source) if len(cells) > 1]
        worded = {len(cells) for cells in rows if numbers_only or not all(map(is_number, cells))}
        return max((count for width, count in Counter(map(len, rows)).items() if width in worded), default=0)

    scores = {delimiter: agreement(delimiter) for delimiter in "\t;,|"}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    lines = [line.strip() for line in start.split("\n") if line.strip()]
    is_one_column = scores[best] < 2 and 2 * sum(map(is_number, lines)) >= len(lines)
    return "\t" if is_one_column and not all(map(is_number, lines)) else best


def under_header(source: str, rows: Sequence[Row], delimiter: str | None) -> Table:
    """The header is the first row that spans the table's usual width; titles and notes are narrower."""
    rows = [row for row in rows if not (row[1][0].startswith("#") and sum(map(bool, row[1])) == 1)]
    if not rows:
        raise InputError(f"{source}: the table is empty.")
    if supplied := _bare_header(rows):
        rows = [(0, supplied), *rows]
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


def _bare_header(rows: Sequence[Row]) -> list[str] | None:
    """The column names of a histogram that has none: bins that rise steadily, and then whole counts."""
    cells = [list(filter(None, own)) for _, own in rows]
    if len(cells) < _LEAST_BARE_BINS or set(map(len, cells)) not in ({2}, {3}) or not all(map(is_number, cells[0])):
        return None
    mark = decimal_mark(cell for own in cells for cell in own) or "."
    *bins, counts = np.array([[parse_number(cell, mark) for cell in own] for own in cells], float).T
    is_histogram = (np.diff(bins) > 0).all() and (counts >= 0).all() and (counts == counts.round()).all()
    if not is_histogram or (len(bins) == 2 and not np.allclose(bins[0][1:], bins[1][:-1], rtol=1e-3)):
        return None
    return ["centre", "count"] if len(bins) == 1 else ["lower", "upper", "count"]


def _has_value(cell: str) -> bool:
    return (
        is_number(cell)
        or cell.lower() in BLANKS - {""}
        or bool(re.search(r"\.(fcs|lmd|csv|tsv|txt|xlsx)$", cell, re.IGNORECASE))
    )
