"""results.xlsx: the tables that people read, and sheets that paste into Prism."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from fitting.results.prism import prism_sheets
from fitting.results.result import Result
from fitting.results.summary import distinct_parameters

WORKBOOK_FILE = "results.xlsx"
_LONGEST_TITLE = 31  # Excel's limit for a sheet
_NARROWEST_COLUMN = 12  # characters, so that a number fits
_TABLES = (
    "conditions",
    "dose_response",
    "transitions",
    "types",
    "donors",
    "statistics",
    "generations",
    "fitted_counts",
    "markers",
    "predictions",
    "comparison",
    "gates",
)


def write_workbook(result: Result, path: Path) -> None:
    from openpyxl import Workbook  # slow to import
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    def cell(sheet: Any, value: Any) -> Any:
        if isinstance(value, str) and value:
            text = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value))
            text.data_type, text.number_format = "s", "@"  # no formula, and no date when edited
            return text
        return value if isinstance(value, int | float) and math.isfinite(value) else None

    book = Workbook(write_only=True)
    for title, table in _sheets(result):
        sheet = book.create_sheet(title[:_LONGEST_TITLE])
        sheet.freeze_panes = "A2"
        for number, name in enumerate(table, start=1):
            sheet.column_dimensions[get_column_letter(number)].width = max(_NARROWEST_COLUMN, len(str(name)) + 2)
        for row in [list(table), *table.astype(object).to_numpy().tolist()]:
            sheet.append([cell(sheet, value) for value in row])
    book.save(path)


def _sheets(result: Result) -> Iterator[tuple[str, pd.DataFrame]]:
    estimates = result.record["derived"] | distinct_parameters(result)
    tables = {name: result.tables[name] for name in _TABLES if name in result.tables} | {
        "contrasts": pd.DataFrame(result.record["contrasts"]),
        "estimates": pd.DataFrame([{"name": name} | entry for name, entry in estimates.items()]),
        "warnings": pd.DataFrame(result.record["warnings"]),
    }
    yield from ((name, table) for name, table in tables.items() if len(table))
    if "arms" in result.record:
        yield from prism_sheets(result)
