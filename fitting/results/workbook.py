"""results.xlsx: the tables that people read, and sheets that paste into Prism."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from fitting.results.result import Result
from fitting.results.summary import arm_names, distinct_parameters

WORKBOOK_FILE = "results.xlsx"
_TABLES = (
    "conditions",
    "dose_response",
    "donors",
    "statistics",
    "generations",
    "fitted_counts",
    "markers",
    "predictions",
    "comparison",
    "gates",
)
_FOR_PRISM = 8  # quantities


def write_workbook(result: Result, path: Path) -> None:
    from openpyxl import Workbook  # slow to import
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
    from openpyxl.utils import get_column_letter

    book = Workbook(write_only=True)
    for title, table in _sheets(result):
        sheet = book.create_sheet(title[:31])
        sheet.freeze_panes = "A2"
        for number, name in enumerate(table, 1):
            sheet.column_dimensions[get_column_letter(number)].width = max(12, len(str(name)) + 2)
        for row in [list(table), *table.astype(object).to_numpy().tolist()]:
            cells: list[Any] = []
            for value in row:
                if isinstance(value, str) and value:
                    cells.append(WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", value)))
                    cells[-1].data_type, cells[-1].number_format = "s", "@"  # no formula, and no date when edited
                else:
                    cells.append(value if isinstance(value, int | float) and math.isfinite(value) else None)
            sheet.append(cells)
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
        yield from _prism_sheets(result)


def _prism_sheets(result: Result) -> Iterator[tuple[str, pd.DataFrame]]:
    """A row for each arm and harvest, and a column for each donor or, without donors, for each replicate well."""
    by_donor = "donors" in result.tables and result.tables["donors"]["donor"].nunique() > 1
    long = _donors_values(result) if by_donor else _wells_values(result)
    doses = {arm["name"] or "": arm["dose"] for arm in result.record["arms"]}
    wanted = ["percent_suppression", "stimulation_index", "cdi", "cells", "percent_diluted", *long["quantity"].unique()]
    for quantity in [name for name in dict.fromkeys(wanted) if name in set(long["quantity"])][:_FOR_PRISM]:
        own = long[long["quantity"] == quantity]
        labels = own.groupby(["arm", "harvest"], sort=False)[["time"]].mean()
        labels.insert(0, "dose", [doses.get(arm) for arm, _ in labels.index])
        wide = own.pivot(index=["arm", "harvest"], columns="column", values="estimate").reindex(labels.index)
        labels = (
            labels.dropna(axis=1, how="all").reset_index().drop(columns="harvest").rename(columns={"arm": "condition"})
        )
        yield (
            f"Prism {quantity}",
            pd.concat([labels, wide[list(own["column"].unique())].reset_index(drop=True)], axis=1),
        )


def _donors_values(result: Result) -> pd.DataFrame:
    table = result.tables["donors"]
    table = table.assign(arm=arm_names(result, table), column=table["donor"])
    return table.assign(harvest=table.groupby(["arm", "donor", "quantity"]).cumcount())


def _wells_values(result: Result) -> pd.DataFrame:
    arms = {sample["name"]: ", ".join(filter(None, sample["arms"])) for sample in result.record["samples"]}
    table = result.statistics
    names = [name for name in table if f"{name}_lower" in table and table[name].any()]
    table = table.assign(arm=table["sample"].map(arms), harvest=table["time"].fillna(0))
    table["column"] = "replicate " + (table.groupby(["arm", "harvest"]).cumcount() + 1).astype(str)
    return table.melt(["arm", "harvest", "time", "column"], names, "quantity", "estimate")
