"""Naming the baseline that each number refers to, and asking for one that the sheet does not make plain."""

import pandas as pd

from fitting.base.errors import Notice, listing
from fitting.design.arms import Arms
from fitting.design.baselines import needs_baseline
from fitting.design.setup import Setup

_RELATIVE_TABLES = ("statistics", "conditions", "donors", "dose_response")


def baseline_names(arms: Arms) -> list[str | None]:
    return [None if baseline is None else arms.names[baseline] for baseline in arms.baselines]


def with_baselines(tables: dict[str, pd.DataFrame], arms: Arms) -> dict[str, pd.DataFrame]:
    """Where any arm has a baseline, the tables of relative numbers get a column that names it."""
    by_well: dict[str, str] = {}
    by_series: dict[tuple[str, str], str] = {}
    for arm, wells, baseline in zip(arms.each, arms.own_samples, baseline_names(arms)):
        if baseline:
            by_well |= {well.name: baseline for well in wells}
            by_series[arm.population or "", arm.condition or ""] = baseline
    if not by_series:
        return tables

    def baselines(table: pd.DataFrame) -> list[str]:
        if "sample" in table:
            return [by_well.get(well, "") for well in table["sample"]]
        return [by_series.get(series, "") for series in zip(table["population"], table["condition"])]

    return {
        name: table.assign(baseline=baselines(table)) if name in _RELATIVE_TABLES else table
        for name, table in tables.items()
    }


def baseline_notices(arms: Arms, setup: Setup) -> list[Notice]:
    with_a_choice = {arm.population for arm in arms.each if not needs_baseline(arm)}
    lacking = [
        arm
        for arm, baseline in zip(arms.each, arms.baselines)
        if baseline is None and needs_baseline(arm) and arm.population in with_a_choice
    ]
    if not lacking:
        return []
    series = list(dict.fromkeys(str(arm.series) for arm in lacking))
    loss = "a curve starts from a value of its own" if setup.kinetic else "there is no percent suppression"
    message = (
        f"The sheet does not say which condition is the dose 0 of {listing(series)}. "
        f"Name it in a column `baseline`. Until then {loss}, and contrasts are against '{arms.names[0]}'."
    )
    return [Notice("no_baseline", message)]
