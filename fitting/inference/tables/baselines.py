"""Naming the baseline that each number refers to, and asking for one that the sheet does not make plain."""

import pandas as pd

from fitting.base.errors import Notice, listing
from fitting.design.arms import Arms
from fitting.design.baselines import needs_baseline
from fitting.design.setup import Setup

_RELATIVE_TABLES = ("statistics", "conditions", "donors", "dose_response")


def baseline_names(arms: Arms) -> list[str | None]:
    return [None if own is None else arms.names[own] for own in arms.baselines]


def with_baselines(tables: dict[str, pd.DataFrame], arms: Arms) -> dict[str, pd.DataFrame]:
    named = [(arm, wells, name) for arm, wells, name in zip(arms.each, arms.own_samples, baseline_names(arms)) if name]
    by_well = {well.name: name for _, wells, name in named for well in wells}
    by_series = {(arm.population or "", arm.condition or ""): name for arm, _, name in named}

    def baselines(table: pd.DataFrame) -> list[str]:
        if "sample" in table:
            return [by_well.get(well, "") for well in table["sample"]]
        return [by_series.get(series, "") for series in zip(table["population"], table["condition"])]

    return {
        name: table.assign(baseline=baselines(table)) if named and name in _RELATIVE_TABLES else table
        for name, table in tables.items()
    }


def baseline_notices(arms: Arms, setup: Setup) -> list[Notice]:
    lacking = [arm for arm, own in zip(arms.each, arms.baselines) if own is None and needs_baseline(arm)]
    if not lacking or all(map(needs_baseline, arms.each)):  # then there is none to choose from
        return []
    series = list(dict.fromkeys(str(arm.series) for arm in lacking))
    loss = "a curve starts from a value of its own" if setup.kinetic else "there is no percent suppression"
    message = (
        f"The sheet does not say which condition is the dose 0 of {listing(series)}. "
        f"Name it in a column `baseline`. Until then {loss}, and contrasts are against '{arms.names[0]}'."
    )
    return [Notice("no_baseline", message)]
