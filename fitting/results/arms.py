"""The names of a result's arms and series, and a quantity's estimates in each."""

import math

import pandas as pd

from fitting.results.result import Result


def conditions(result: Result) -> list[str]:
    return list(result.tables["curves"]["condition"].unique()) if "curves" in result.tables else []


def populations(result: Result) -> list[str]:
    return list(dict.fromkeys(arm["population"] for arm in result.record.get("arms", []) if arm.get("population")))


def series_names(result: Result, table: pd.DataFrame) -> list[str]:
    """Each row's `condition`, after its `population` if the result has several."""
    if len(populations(result)) < 2:
        return list(table["condition"])
    return [", ".join(filter(None, names)) for names in zip(table["population"], table["condition"])]


def by_series(result: Result, name: str) -> pd.DataFrame:
    """A table whose `condition` tells the populations apart too."""
    return result.tables[name].assign(condition=series_names(result, result.tables[name]))


def arm_names(result: Result, table: pd.DataFrame) -> list[str]:
    """For the rows of a table that has a `condition` and a `dose`."""
    by_dose = {(arm["series"] or "", arm["dose"]): arm["name"] or "" for arm in result.record["arms"]}
    return [by_dose.get((series, dose), series) for series, dose in zip(series_names(result, table), table["dose"])]


def arm_estimates(result: Result, name: str) -> pd.DataFrame:
    """One quantity in each arm, and at each harvest of an endpoint assay."""
    if "conditions" in result.tables:
        return _assay_estimates(result, name)
    entries = result.record["parameters"] | result.record["derived"]
    rows = []
    for arm in conditions(result):
        entry = entries.get(f"{name}[{arm}]", entries.get(name))
        if entry:
            rows.append(entry | {"arm": arm, "label": arm, "time": math.nan})
    if not rows:
        return pd.DataFrame()
    return pd.DataFrame(rows).astype(dict.fromkeys(("estimate", "lower", "upper"), float))


def _assay_estimates(result: Result, name: str) -> pd.DataFrame:
    """Every quantity gets the same rows, blank where an arm lacks it."""
    table = result.tables["conditions"]
    table = table.assign(arm=arm_names(result, table))
    estimates = table[table["quantity"] == name]
    if estimates.empty:
        return pd.DataFrame()
    every_harvest = table[table["quantity"] == "percent_divided"]  # which no arm lacks
    places = every_harvest[["arm", "time"]].reset_index(drop=True).assign(unit="")
    for row in estimates.to_dict("records"):
        nearest = (places["time"][places["arm"] == row["arm"]] - row["time"]).abs().fillna(0).idxmin()
        places.loc[nearest, ["estimate", "lower", "upper"]] = [row[key] for key in ("estimate", "lower", "upper")]
    if not places["arm"].duplicated().any():
        return places.assign(label=places["arm"])
    times = places["time"].map(f", {result.record['time_unit']} {{:.3g}}".format)
    return places.assign(label=(places["arm"] + times).str.lstrip(", "))
