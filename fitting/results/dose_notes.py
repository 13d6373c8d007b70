"""Dose curves in plain words, and doses as the sheet spells them."""

import math
from typing import Any

import pandas as pd

from fitting.base.doses import RATIO
from fitting.results.arms import by_series
from fitting.results.quantity_names import plain_name
from fitting.results.result import Result
from fitting.results.value_text import number


def dosed_quantities(result: Result) -> list[str]:
    """Those whose curves a report shows: all of a kinetic model's, and an assay's first two."""
    names = list(result.tables["dose_response"]["quantity"].unique()) if "dose_response" in result.tables else []
    return names if "curves" in result.tables else names[:2]


def spelt(amount: float, arms: list[dict[str, Any]]) -> str:
    """In the manner of these dosed arms. A ratio is turned as theirs are."""
    label = next((arm.get("dose_label") for arm in arms if math.isclose(arm["dose"], amount)), None)
    if label:
        return label
    unit = arms[0]["dose_unit"]
    if unit != RATIO:
        return f"{number(amount)} {unit}".rstrip()
    parts = ("1", number(1 / amount)) if amount < 1 else (number(amount), "1")
    return ":".join(parts[::-1] if any(map(_is_turned, arms)) else parts)


def _is_turned(arm: dict[str, Any]) -> bool:
    """Whether its ratio is written the other way round from its dose, as "4:1" for 0.25."""
    if not arm.get("dose_label") or arm["dose"] == 1:
        return False
    first, second = map(float, arm["dose_label"].split(":")[:2])
    return (arm["dose"] > 1) != (first > second)


def dosed_arms(result: Result, series: str) -> list[dict[str, Any]]:
    return [arm for arm in result.record["arms"] if arm["dose"] and (arm["series"] or "") == series]


def dose_notes(result: Result) -> list[str]:
    if "dose_response" not in result.tables:
        return []
    rows = by_series(result, "dose_response").query("parameter == 'ec50'")
    of_changes = rows[rows["quantity"].str.startswith("chance_of_") & rows["estimate"].notna()]
    of_shown_curves = rows[rows["quantity"].isin(dosed_quantities(result))]
    has_several_times = rows.duplicated(["condition", "quantity"]).any()
    notes = []
    for row in pd.concat([of_changes, of_shown_curves]).to_dict("records"):
        subject = _quantity_in_words(result, row["quantity"])
        if row["condition"]:
            subject += f" for {row['condition']}"
        if has_several_times:
            subject += f", {result.record['time_unit']} {row['time']:.3g}"
        notes.append(f"EC50 of {subject}: {_ec50(row, dosed_arms(result, row['condition']))}.")
    return notes


def _quantity_in_words(result: Result, name: str) -> str:
    if name.startswith("chance_of_"):
        return "the " + name.replace("_", " ")
    return name if "curves" in result.tables else plain_name(name).lower()


def _ec50(row: dict[str, Any], arms: list[dict[str, Any]]) -> str:
    estimate, lower, upper = (
        spelt(row[key], arms) if math.isfinite(row[key]) else None for key in ("estimate", "lower", "upper")
    )
    if lower and upper:
        return f"{estimate} ({lower} to {upper})"
    if lower:
        return f"over {lower}"
    if upper:
        return f"under {upper}"
    return "the doses do not determine it"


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
