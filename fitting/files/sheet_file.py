"""Writing a sample sheet that both Excel and our reader take as it was meant."""

import csv
import io
from collections.abc import Sequence

from fitting.files.numbers import is_number

_FORMULA_START = ("=", "+", "@", "-")


def sheet_text(header: Sequence[str], rows: Sequence[Sequence[str]]) -> bytes:
    return for_excel("".join(sheet_line(header, row) for row in (header, *rows)))


def sheet_line(header: Sequence[str], cells: Sequence[str], delimiter: str = ",") -> str:
    def guarded(column: str, cell: str) -> str:
        """A spreadsheet runs no formula behind ./ or a space, and the reader drops both."""
        is_formula = cell.startswith(_FORMULA_START) and len(cell) > 1 and not is_number(cell)
        return ("./" if column == "file" else " ") * is_formula + cell

    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerow(map(guarded, header, cells))
    return text.getvalue()


def for_excel(text: str) -> bytes:
    """Without a byte-order mark, Excel takes UTF-8 for the local code page."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig")
