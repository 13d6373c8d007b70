"""What a planned experiment would determine, as plain data."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from fitting.base.errors import InputError, Notice
from fitting.results.atomic import check_writable

FORMAT_VERSION = 1
PLAN_COLUMNS = ["quantity", "estimate", "standard_error", "relative_width", "power"]


@dataclass(frozen=True, eq=False)
class Plan:
    """`record` is the content of plan.json, and `tables` holds each CSV file. docs/planning.md has their fields."""

    record: dict[str, Any]
    tables: dict[str, pd.DataFrame]

    @property
    def times(self) -> list[float]:
        """The best, where some were to be chosen."""
        return self.record["design"]["times"]

    @property
    def warnings(self) -> list[Notice]:
        return [Notice(**warning) for warning in self.record["warnings"]]

    def to_pandas(self) -> pd.DataFrame:
        """plan.csv, by quantity."""
        return self.tables["plan"].set_index("quantity")

    def __repr__(self) -> str:
        table = self.to_pandas().to_string(float_format="{:.3g}".format, na_rep="", index_names=False)
        return "\n".join([table, *(f"{code}: {message}" for code, message in self.warnings)])


def check_plan_folder(directory: Path) -> None:
    for name, what in (("result.json", "result"), ("simulation.json", "simulation")):
        if (directory / name).exists():
            raise InputError(f"{directory}: it holds a {what}, whose report a plan would replace. Give another --out.")
    check_writable(directory)


def share_in_background(background: pd.DataFrame) -> "pd.Series[float]":
    """Of the cells, by time."""
    return (background["share"] * (background["label"] < background["background"])).groupby(background["time"]).sum()
