"""Sheets in the shapes that Prism takes: dose or time down, conditions across, and donors as their subcolumns.

Without doses or times, the donors go down, as in Prism's column tables. Replicate wells stand in for a single donor.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from fitting.base.units import NEARLY_THEN
from fitting.results.arms import arm_names
from fitting.results.result import Result

_FIRST = ("percent_suppression", "stimulation_index", "cdi", "cells", "percent_diluted", "division_index")
_MOST_SHEETS = 12  # so that the workbook's tabs can be taken in; the quantities of `_FIRST` come first


def prism_sheets(result: Result) -> Iterator[tuple[str, pd.DataFrame]]:
    arms = pd.DataFrame(result.record["arms"]).reindex(columns=["name", "series", "dose", "dose_label", "baseline"])
    arms = arms.fillna({"name": "", "series": "", "baseline": ""}).astype({"dose": float}).set_index("name")
    values = _values(result)
    present = list(values.dropna(subset="estimate")["quantity"].unique())
    quantities = [name for name in _FIRST if name in present] + [name for name in present if name not in _FIRST]
    for quantity in quantities[:_MOST_SHEETS]:
        table = _sheet(quantity, values[values["quantity"] == quantity], arms, result.record["time_unit"])
        yield f"Prism {quantity}", table


def _sheet(quantity: str, values: pd.DataFrame, arms: pd.DataFrame, time_unit: str) -> pd.DataFrame:
    """Of one quantity's `values`, for the arms that have any."""
    values = values[values["arm"].isin(values.dropna(subset="estimate")["arm"])]
    values = values.assign(time=_harvest_times(values))
    if (arms["dose"] > 0).any():
        return _by_dose(values, arms, time_unit, names_baseline=quantity == "percent_suppression")
    if values["time"].nunique() > 1:
        table = _across(values, down="time", groups=[arm for arm in arms.index if arm in set(values["arm"])], by="arm")
        return table.rename_axis(f"time ({time_unit})").reset_index()
    table = values.pivot(index="column", columns="arm", values="estimate")
    table = table.reindex(index=values["column"].unique(), columns=arms.index).dropna(axis=1, how="all")
    return table.rename(columns={"": quantity}).rename_axis(index="", columns=None).reset_index()


def _values(result: Result) -> pd.DataFrame:
    """A long table of `arm`, `column` (a donor or a replicate), `time`, `quantity` and `estimate`."""
    wells = _wells_values(result)
    if "donors" not in result.tables or result.tables["donors"]["donor"].nunique() < 2:
        alike = wells.groupby(["arm", "time", "quantity"], dropna=False)
        has_labels = (alike["replicate"].nunique() == alike.size()).all()
        labels = wells["replicate"] if has_labels else alike.cumcount() + 1
        return wells.assign(column="replicate " + labels.astype(str))

    donors = result.tables["donors"]
    donors = donors.assign(arm=arm_names(result, donors), column=donors["donor"])
    if result.record["method"] == "generations":  # a series' area and EC50 belong to no dose
        return donors[donors["quantity"].isin(wells["quantity"])]
    by_harvest = wells.groupby(["arm", "donor", "time", "quantity"], sort=False)["estimate"].mean().reset_index()
    return pd.concat([donors, by_harvest.rename(columns={"donor": "column"})], ignore_index=True)


def _wells_values(result: Result) -> pd.DataFrame:
    """As each well shows them. A fit's own values scatter far less, and would pass for very good replicates."""
    wells, arms = result.statistics, result.record["arms"]
    if result.record["method"] == "generations":
        names = {name: name for name in wells if f"{name}_lower" in wells and wells[name].any()}
    else:
        names = {name: name.removeprefix("measured_") for name in wells if name.startswith("measured_")}
    samples = pd.DataFrame(result.record["samples"]).set_index("name").loc[wells["sample"]]
    table = wells[["time", *names]].rename(columns=names)
    table[["donor", "replicate"]] = samples[["donor", "replicate"]].to_numpy()
    if len(arms) == 1:
        table["arm"] = arms[0]["name"] or ""
    else:  # a well that several arms share is left out
        table["arm"] = [well_arms[0] if len(well_arms) == 1 else None for well_arms in samples["arms"]]
    table.loc[samples["failed"].to_numpy(bool), list(names.values())] = np.nan
    return table.dropna(subset="arm").melt(
        ["arm", "donor", "replicate", "time"], var_name="quantity", value_name="estimate"
    )


def _harvest_times(values: pd.DataFrame) -> pd.Series:
    """Donors that were harvested at nearly one time share a row, at their mean, unless one has two times there."""
    firsts: dict[float, float] = {}
    first = -np.inf
    for time in np.unique(values["time"].dropna()):
        if time - first > NEARLY_THEN * time:
            first = time
        firsts[time] = first
    harvest = values["time"].map(firsts)
    if (values["time"].groupby([values["column"], harvest]).nunique() > 1).any():
        return values["time"]
    return values["time"].groupby(harvest, dropna=False).transform("mean")


def _by_dose(values: pd.DataFrame, arms: pd.DataFrame, time_unit: str, names_baseline: bool) -> pd.DataFrame:
    """A series shows its baseline as its dose 0. A dose that is a word has a last row, without a number."""
    dosed, parts = arms[arms["dose"] > 0], []
    for series, series_arms in dosed.groupby("series", sort=False):
        baseline = series_arms["baseline"].iloc[0]
        is_borrowed = baseline and arms.loc[baseline, "series"] != series
        title = f"{series} (against {baseline})".lstrip() if names_baseline and is_borrowed else series
        doses = series_arms["dose"].to_dict()
        if baseline:
            doses[baseline] = 0.0
        of_series = values[values["arm"].isin(doses)]
        parts.append(of_series.assign(group=title, dose=of_series["arm"].map(doses)))
    others = values[~values["arm"].isin(pd.concat(parts)["arm"])]
    is_worded = others["arm"].map(arms["dose"].isna() & arms["dose_label"].notna())
    table = pd.concat([*parts, others.assign(group=others["arm"], dose=np.where(is_worded, np.inf, 0.0))])
    if table["time"].nunique() > 1:
        table = table.sort_values("time", kind="stable")
        table["group"] = (table["group"] + table["time"].map(f", {time_unit} {{:.4g}}".format)).str.lstrip(", ")
    wide = _across(table, down="dose", groups=list(table["group"].unique()), by="group").reset_index()
    labels_by_dose = dosed.dropna(subset="dose_label").groupby("dose")["dose_label"]
    labels = labels_by_dose.agg(lambda spellings: " or ".join(spellings.unique()))
    wide.insert(0, "", wide["dose"].map({0.0: "0", np.inf: "as in the title"} | labels.to_dict()))
    return wide


def _across(values: pd.DataFrame, down: str, groups: list[str], by: str) -> pd.DataFrame:
    """Every group gets as many subcolumns. A donor that is in several has the same place in each."""
    everyone = list(values["column"].unique())
    members = [list(values["column"][values[by] == group].unique()) for group in groups]
    if sum(map(len, members)) > len(everyone):
        members = [everyone] * len(groups)
    wide = values.pivot(index=down, columns=[by, "column"], values="estimate").sort_index()
    size = max(map(len, members))
    columns = []
    for group, names in zip(groups, members):
        padding = ["none"] * (size - len(names))
        columns += [(group, name) for name in names + padding]
    filled = [wide[column] if column in wide else pd.Series(np.nan, wide.index) for column in columns]
    return pd.concat(filled, axis=1, keys=[f"{group}: {name}" if group else name for group, name in columns])
