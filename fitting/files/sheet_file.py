"""Writing a sample sheet that both Excel and our reader take as it was meant."""

import csv
import io
from collections.abc import Sequence

from fitting.files.numbers import is_number

_FORMULA_START = ("=", "+", "@", "-")


def sheet_text(header: Sequence[str], rows: Sequence[Sequence[str]]) -> bytes:
    def guarded(column: str, cell: str) -> str:
        """A spreadsheet runs no formula behind ./ or a space, and the reader drops both."""
        is_formula = cell.startswith(_FORMULA_START) and len(cell) > 1 and not is_number(cell)
        return ("./" if column == "file" else " ") * is_formula + cell

    text = io.StringIO()
    lines = [[guarded(column, cell) for column, cell in zip(header, row)] for row in (header, *rows)]
    csv.writer(text, lineterminator="\n").writerows(lines)
    return text.getvalue().encode("ascii" if text.getvalue().isascii() else "utf-8-sig")
