"""Dose curves in plain words, and doses as the sheet spells them."""

import math
from typing import Any

import pandas as pd

from fitting.base.doses import RATIO
from fitting.results.result import Result
from fitting.results.summary import by_series, number, plain_name


def dosed_quantities(result: Result) -> list[str]:
    """Those whose curves a report shows: all of a kinetic model's, and an assay's first two."""
    names = list(result.tables["dose_response"]["quantity"].unique()) if "dose_response" in result.tables else []
    return names if "curves" in result.tables else names[:2]


def spelt(amount: float, arms: list[dict[str, Any]]) -> str:
    """In the manner of these dosed arms. A ratio is turned as theirs are."""
    if label := next((arm.get("dose_label") for arm in arms if math.isclose(arm["dose"], amount)), None):
        return label
    unit = arms[0]["dose_unit"]
    if unit != RATIO:
        return f"{number(amount)} {unit}".rstrip()
    written = [(arm["dose"], *map(float, arm["dose_label"].split(":")[:2])) for arm in arms if arm.get("dose_label")]
    is_turned = any((dose > 1) != (first > second) for dose, first, second in written if dose != 1)
    parts = ("1", number(1 / amount)) if amount < 1 else (number(amount), "1")
    return ":".join(parts[::-1] if is_turned else parts)


def dosed_arms(result: Result, series: str) -> list[dict[str, Any]]:
    return [arm for arm in result.record["arms"] if arm["dose"] and (arm["series"] or "") == series]


def dose_notes(result: Result) -> list[str]:
    if "dose_response" not in result.tables:
        return []
    rows, notes = by_series(result, "dose_response").query("parameter == 'ec50'"), []
    is_of_a_change = rows["quantity"].str.startswith("chance_of_") & rows["estimate"].notna()
    for row in pd.concat([rows[is_of_a_change], rows[rows["quantity"].isin(dosed_quantities(result))]]).to_dict(
        "records"
    ):
        series = f" for {row['condition']}" if row["condition"] else ""
        if rows.duplicated(["condition", "quantity"]).any():
            series += f", {result.record['time_unit']} {row['time']:.3g}"
        quantity = row["quantity"] if "curves" in result.tables else plain_name(row["quantity"]).lower()
        if row["quantity"].startswith("chance_of_"):
            quantity = "the " + row["quantity"].replace("_", " ")
        notes.append(f"EC50 of {quantity}{series}: {_ec50(row, dosed_arms(result, row['condition']))}.")
    return notes


def _ec50(row: dict[str, Any], arms: list[dict[str, Any]]) -> str:
    estimate, lower, upper = (
        spelt(row[key], arms) if math.isfinite(row[key]) else None for key in ("estimate", "lower", "upper")
    )
    if lower and upper:
        return f"{estimate} ({lower} to {upper})"
    return f"over {lower}" if lower else f"under {upper}" if upper else "the doses do not determine it"


def baseline_note(result: Result) -> str | None:
    """Where a condition refers to another one."""
    arms = {arm["name"]: arm for arm in result.record.get("arms", []) if arm.get("baseline")}
    pairs = dict.fromkeys(
        f"{arm['baseline']} for {arm['series'] or 'all doses'}"
        for arm in arms.values()
        if arm["baseline"] != arm["name"]
    )
    if not pairs:
        return None
    is_late = "curves" in result.tables and any(arm["treated_from"] is not None for arm in arms.values())
    follows = " Until its treatment begins, a condition has its baseline's kinetics." if is_late else ""
    return f"The baseline is {'; '.join(pairs)}.{follows}"
