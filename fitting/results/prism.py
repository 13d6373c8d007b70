"""Sheets in the shapes that Prism takes: dose or time down, conditions across, and donors as their subcolumns.

Without doses or times, the donors go down, as in Prism's column tables. Replicate wells stand in for a single donor.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fitting.results.result import Result
from fitting.results.summary import arm_names

_FIRST = ("percent_suppression", "stimulation_index", "cdi", "cells", "percent_diluted", "division_index")
_MOST_SHEETS = 12
_SAME_HARVEST = 0.1  # of the time: donors are harvested hours apart


def prism_sheets(result: Result) -> Iterator[tuple[str, pd.DataFrame]]:
    arms = pd.DataFrame(result.record["arms"]).reindex(columns=["name", "series", "dose", "dose_label", "baseline"])
    arms = arms.fillna({"name": "", "series": "", "baseline": ""}).astype({"dose": float}).set_index("name")
    values = _values(result)
    present = list(values["quantity"].unique())
    for quantity in list(dict.fromkeys([*(name for name in _FIRST if name in present), *present]))[:_MOST_SHEETS]:
        own = values[values["quantity"] == quantity]
        own = own.assign(time=_harvest_times(own))
        if (arms["dose"] > 0).any():
            table = _by_dose(own, arms, result.record["time_unit"], quantity == "percent_suppression")
        elif own["time"].nunique() > 1:
            table = _across(own, "time", [arm for arm in arms.index if arm in set(own["arm"])], "arm")
            table = table.rename_axis(f"time ({result.record['time_unit']})").reset_index()
        else:
            table = own.pivot(index="column", columns="arm", values="estimate")
            table = table.reindex(index=own["column"].unique(), columns=arms.index).dropna(axis=1, how="all")
            table = table.rename(columns={"": quantity}).rename_axis(index="", columns=None).reset_index()
        yield f"Prism {quantity}", table


def _values(result: Result) -> pd.DataFrame:
    """arm, column, time, quantity, estimate."""
    samples = pd.DataFrame(result.record["samples"]).set_index("name")
    is_alone = len(result.record["arms"]) == 1
    arm_of = samples["arms"].map(lambda own: own[0] if len(own) == 1 else None)
    wells = result.statistics
    names = [name for name in wells if f"{name}_lower" in wells and wells[name].any()]
    wells = wells.assign(
        arm=(result.record["arms"][0]["name"] or "") if is_alone else wells["sample"].map(arm_of),
        column=wells["sample"].map(samples["donor"]),
    ).dropna(subset="arm")
    if "donors" not in result.tables or result.tables["donors"]["donor"].nunique() < 2:
        wells["column"] = "replicate " + (wells.groupby(["arm", "time"], dropna=False).cumcount() + 1).astype(str)
        return wells.melt(["arm", "column", "time"], names, "quantity", "estimate").dropna(subset="estimate")

    donors = result.tables["donors"]
    donors = donors.assign(arm=arm_names(result, donors), column=donors["donor"])
    donors = donors[donors["arm"].isin([arm["name"] or "" for arm in result.record["arms"]])]
    if result.record["method"] == "generations":  # a whole series has its area and its EC50, which are in donors.csv
        return donors[donors["quantity"].isin(names)]
    by_harvest = wells.groupby(["arm", "column", "time"], sort=False)[["percent_diluted", "division_index"]].mean()
    return pd.concat([donors, by_harvest.reset_index().melt(["arm", "column", "time"], None, "quantity", "estimate")])


def _harvest_times(values: pd.DataFrame) -> pd.Series:
    """Donors that were harvested at nearly one time share a row, at their mean, unless one has two values there."""
    times = np.unique(values["time"].dropna())
    harvest = values["time"].map(dict(zip(times, np.cumsum(np.diff(times, prepend=0) > _SAME_HARVEST * times))))
    if values.assign(harvest=harvest).duplicated(["arm", "column", "harvest"]).any():
        return values["time"]
    return values["time"].groupby(harvest, dropna=False).transform("mean")


def _by_dose(values: pd.DataFrame, arms: pd.DataFrame, time_unit: str, names_baseline: bool) -> pd.DataFrame:
    """A series that has no dose 0 of its own shows its baseline's."""
    dosed, parts = arms[arms["dose"] > 0], []
    for series, own in dosed.groupby("series", sort=False):
        baseline = own["baseline"].iloc[0]
        is_borrowed = baseline and arms.loc[baseline, "series"] != series
        title = f"{series} (against {baseline})".lstrip() if names_baseline and is_borrowed else series
        doses = own["dose"].to_dict() | ({baseline: 0.0} if baseline else {})
        doses |= dict.fromkeys(arms.index[(arms["series"] == series) & (arms["dose"] == 0) & (not baseline)], 0.0)
        parts.append(values[values["arm"].isin(doses)].assign(group=title, dose=values["arm"].map(doses)))
    others = values[~values["arm"].isin(pd.concat(parts)["arm"])]
    table = pd.concat([*parts, others.assign(group=others["arm"], dose=0.0)])
    if table["time"].nunique() > 1:
        table = table.sort_values("time", kind="stable")
        table["group"] = (table["group"] + table["time"].map(f", {time_unit} {{:.4g}}".format)).str.lstrip(", ")
    wide = _across(table, "dose", list(table["group"].unique()), "group").reset_index()
    labels = dosed.dropna(subset="dose_label").groupby("dose")["dose_label"].agg(lambda own: " or ".join(own.unique()))
    wide.insert(0, "", wide["dose"].map({0.0: "0"} | labels.to_dict()))
    return wide


def _across(values: pd.DataFrame, down: str, groups: list[str], by: str) -> pd.DataFrame:
    """Every group gets as many subcolumns. A donor that is in several has the same place in each."""
    everyone = list(values["column"].unique())
    own = [list(values["column"][values[by] == group].unique()) for group in groups]
    if sum(map(len, own)) > len(everyone):
        own = [everyone] * len(groups)
    wide = values.pivot(index=down, columns=[by, "column"], values="estimate").sort_index()
    size = max(map(len, own))
    columns = [(group, name) for group, names in zip(groups, own) for name in [*names, *["none"] * (size - len(names))]]
    filled = [wide[column] if column in wide else pd.Series(np.nan, wide.index) for column in columns]
    return pd.concat(filled, axis=1, keys=[f"{group}: {name}" if group else name for group, name in columns])
