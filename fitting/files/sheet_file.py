"""Writing a sample sheet that both Excel and our reader take as it was meant."""

import csv
import io
import re
from collections.abc import Sequence

from fitting.files.numbers import is_number
from fitting.files.sample_sheet import find_file_column
from fitting.files.table import column_key
from fitting.files.table_file import rows_of_text, under_header

_FORMULA_START = ("=", "+", "@", "-")
_WITH_A_POINT = re.compile(r"\d*\.\d+([eE][-+]?\d+)?\D*")
_WITH_A_COMMA = re.compile(r"(?![1-9]\d{0,2},\d{3}(\D|$))\d+,\d+([eE][-+]?\d+)?\D*")  # 1,000 may be a thousand


def sheet_text(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    return "".join(_line(header, row) for row in (header, *rows))


def _line(header: Sequence[str], cells: Sequence[str], delimiter: str = ",") -> str:
    def guarded(column: str, cell: str) -> str:
        """A spreadsheet runs no formula behind ./ or a space, and the reader drops both."""
        is_formula = cell.startswith(_FORMULA_START) and len(cell) > 1 and not is_number(cell)
        if not is_formula:
            return cell
        return f"./{cell}" if column == "file" else f" {cell}"

    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, lineterminator="\n").writerow(map(guarded, header, cells))
    return text.getvalue()


def for_excel(text: str) -> bytes:
    """Without a byte-order mark, Excel takes UTF-8 for the local code page."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


class SheetEdit:
    """Changes to a sheet's `header` and `rows`, which leave its comments and its other rows as they were written."""

    def __init__(self, text: str, source: str) -> None:
        self._text = text
        self.stored = under_header(source, *rows_of_text(text, source))  # without the changes
        if find_file_column(self.stored) is None:
            raise self.stored.missing("file", "A sample sheet has a row for each file.")
        self.header = list(self.stored.header)
        self.rows = [list(row) for row in self.stored.rows]

    def column(self, name: str) -> int:
        """The place of the column of this name, which is added if there is none."""
        keys = list(map(column_key, self.header))
        if column_key(name) in keys:
            return keys.index(column_key(name))
        self.header = [*self.header, name]
        self.rows = [[*row, ""] for row in self.rows]
        return len(keys)

    def add_row(self) -> int:
        self.rows.append([""] * len(self.header))
        return len(self.rows) - 1

    def set(self, row: int, column: int, value: str) -> None:
        """A number, with or without a unit, gets the sheet's decimal mark."""
        has_commas = self.stored.decimal == "," or (self.stored.decimal is None and self.stored.delimiter == ";")
        if column != find_file_column(self.stored):
            if has_commas and _WITH_A_POINT.fullmatch(value):
                value = value.replace(".", ",", 1)
            elif self.stored.decimal == "." and _WITH_A_COMMA.fullmatch(value):
                value = value.replace(",", ".", 1)
        self.rows[row][column] = value

    @property
    def text(self) -> str:
        stored, delimiter = self.stored, self.stored.delimiter or ","
        changed = {stored.header_line: self.header} if self.header != stored.header else {}
        changed |= {line: row for line, row, before in zip(stored.lines, self.rows, stored.rows) if row != before}
        rewritten = {line: _line(self.header, cells, delimiter) for line, cells in changed.items()}
        # A table numbers each row by its last line, and a quoted cell may span several.
        lines = list(io.StringIO(self._text.removesuffix("\n") + "\n"))
        reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
        ends = [reader.line_num for _ in reader]
        old_rows = [rewritten.get(end, "".join(lines[start:end])) for start, end in zip([0, *ends], ends)]
        new_rows = [_line(self.header, row, delimiter) for row in self.rows[len(stored.rows) :]]
        return "".join(old_rows + new_rows)
