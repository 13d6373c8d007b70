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

# The delimiter and the header are looked for in no more than this, however large the table.
_HEADER_SEARCH = 200  # rows
_SEARCHED_CHARACTERS = 200_000
_SAME_EDGE = 1e-3  # the share by which a bin's upper edge may differ from the next one's lower edge, once rounded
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
    start = "\n".join(text[:_SEARCHED_CHARACTERS].split("\n")[:_HEADER_SEARCH])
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
    """The table without its titles and comments, and without repeats of its header."""
    rows = [(line, cells) for line, cells in rows if not _is_comment(cells)]
    if not rows:
        raise InputError(f"{source}: the table is empty.")
    if supplied := _bare_header(rows):
        rows = [(0, supplied), *rows]
    at = _find_header([cells for _, cells in rows[:_HEADER_SEARCH]])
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


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not any(cells[1:])


def _find_header(rows: list[list[str]]) -> int:
    """The first row that spans the table's usual width; titles and notes are narrower."""
    filled = Counter(column for cells in rows for column, cell in enumerate(cells) if cell)
    usual = {column for column, count in filled.items() if 2 * count > len(rows)} or set(filled)

    def spans(cells: list[str]) -> bool:
        present = {column for column, cell in enumerate(cells) if cell}
        lacks_only_the_corner = usual - present == {0} and len(usual) > 1 and len(present) > 1
        return usual <= present or lacks_only_the_corner

    at = next((index for index, cells in enumerate(rows) if spans(cells)), 0)
    # Where titles are as wide as the table, the header is the last row of words before the numbers.
    while at + 2 < len(rows) and spans(rows[at + 1]) and not any(map(_has_value, rows[at + 1])):
        if not any(map(is_number, rows[at + 2])) and len(usual) > 1:
            break
        at += 1
    return at


def _bare_header(rows: Sequence[Row]) -> list[str] | None:
    """The column names of a histogram that has none: bins that rise steadily, and then whole counts."""
    filled = [list(filter(None, cells)) for _, cells in rows]
    widths = set(map(len, filled))
    if len(filled) < _LEAST_BARE_BINS or widths not in ({2}, {3}) or not all(map(is_number, filled[0])):
        return None
    mark = decimal_mark(cell for cells in filled for cell in cells) or "."
    *bins, counts = np.array([[parse_number(cell, mark) for cell in cells] for cells in filled], float).T
    if not ((np.diff(bins) > 0).all() and (counts >= 0).all() and (counts == counts.round()).all()):
        return None
    if len(bins) == 1:
        return ["centre", "count"]
    lower, upper = bins
    return ["lower", "upper", "count"] if np.allclose(lower[1:], upper[:-1], rtol=_SAME_EDGE) else None


def _has_value(cell: str) -> bool:
    return (
        is_number(cell)
        or cell.lower() in BLANKS - {""}
        or bool(re.search(r"\.(fcs|lmd|csv|tsv|txt|xlsx)$", cell, re.IGNORECASE))
    )
