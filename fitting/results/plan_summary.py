"""A plan in plain words, for the terminal and for its page."""

import math
from typing import Any, NamedTuple

import pandas as pd

from fitting.results.plan import Plan
from fitting.results.quantity_names import is_a_change, plain_name
from fitting.results.value_text import number

Entry = dict[str, Any]  # one of a plan's quantities

RESTS_ON_THE_MODEL = (
    "This is a forecast. It rests on the model and on the assumed values and scatter, and holds as far as they do."
)
_MAIN = ("responding_share", "time_to_first_division", "cycle_time", "doubling_time", "death_rate", "survival")
_MAIN_STATISTICS = ("percent_divided", "division_index", "proliferation_index")
_OPEN = "not determined"
_MOST_TESTS = 12  # contrasts that are shown; plan.csv has them all
_MARGIN_DIGITS = 2  # a forecast of an error is no surer than that
_ROUNDS_TO_TEN_PERCENT = 0.0995  # smaller shares get a decimal
_FELT = 0.02  # of a standard error: a smaller contrast is none


class Line(NamedTuple):
    title: str
    value: str
    margin: str


def design_sentence(plan: Plan) -> str:
    design, unit = plan.record["design"], plan.record["time_unit"]
    parts = ["One harvest"]
    if design["times"]:
        times = ", ".join(f"{time:g}" for time in design["times"])
        parts = [f"{_plural('Harvest', len(design['times']))} at {times} {unit}s"]
    if design["cultures"] > 1:
        parts.append(f"{design['cultures']} conditions")
    parts.append(_donors_phrase(design))
    parts.append(
        f"{design['replicates']:,} {_plural('well', design['replicates'])} each of {design['events']:,} events"
    )
    if design["counts"]:
        parts.append("counted by generation")
    if design["control"]:
        parts.append("undivided controls")
    if not design["is_endpoint"]:
        parts.append("cell counts" if design["cell_counts"] else "no cell counts")
    return "; ".join(parts) + f". That is {design['wells']:,} {_plural('well', design['wells'])}."


def _plural(noun: str, count: int) -> str:
    return f"{noun}s" if count > 1 else noun


def _donors_phrase(design: dict[str, Any]) -> str:
    if design["donors"] < 2:
        return "one donor"
    donors = f"{design['donors']:,} donors"
    if design["cultures"] < 2:
        return donors
    return f"{donors}, paired" if design["paired"] else f"{donors} in each condition"


def source_sentence(plan: Plan) -> str:
    record, source = plan.record, plan.record["source"]
    if source["kind"] == "model":
        return (
            f"From the model '{source['name']}'. What it does not state has typical values, and your cells may differ."
        )
    pilot = f"the pilot '{source['name']}'"
    sentence = f"From '{source['condition']}' in {pilot}" if source["condition"] else f"From {pilot}"
    sentence += ", allowing for its own uncertainty." if record["pilot_draws"] else "."
    compares = record["design"]["cultures"] > 1
    if not source["knows_donors"] and (compares or record["design"]["donors"] > 1):
        return f"{sentence} It has no donors to show how they differ, so that scatter is a typical one."
    if compares and not source["knows_responses"]:
        return (
            f"{sentence} It does not show how donors' responses differ, so they take a typical part of their scatter."
        )
    return sentence


def power_note(plan: Plan) -> str:
    sentences = [
        effect_sentence(plan) or "The conditions differ as they did in the pilot.",
        "Power is the chance that one contrast, named beforehand, comes out significant at 5%.",
        "Unpaired, each condition needs so many donors of its own.",
    ]
    if plan.record["design"]["donors"] == 1:
        sentences.append("This power is to show it in the one donor; the donors are to show it for donors in general.")
    if len(_tested_entries(plan)) > _MOST_TESTS:
        sentences.append("plan.csv has more contrasts.")
    return " ".join(sentences)


def effect_sentence(plan: Plan) -> str | None:
    effect, factors = plan.record["effect"], plan.record["factors"]
    if not effect:
        return None
    parts = [
        f"{size:g}% suppression" if name == "percent_suppression" else f"{name} × {size:g}"
        for name, size in effect.items()
    ]
    means = [f"{name} × {factor:.3g}" for name, factor in factors.items() if name not in effect]
    return f"The treated cells have {' and '.join(parts)}" + (f", through {', '.join(means)}." if means else ".")


def choice_sentence(plan: Plan) -> str | None:
    choice = plan.record["choice"]
    if not choice:
        return None
    purpose = choice["for"] or ("the assay" if plan.record["design"]["is_endpoint"] else "all kinetics")
    times = ", ".join(f"{time:g}" for time in plan.times)
    offered, unit = len(choice["among"]), plan.record["time_unit"]
    return f"The best {len(plan.times)} of {offered} times for {purpose}: {times} {unit}s."


def main_entries(plan: Plan) -> list[Entry]:
    """Of the reference, and what the times were chosen for."""
    design, chosen_for = plan.record["design"], (plan.record["choice"] or {}).get("for")
    entries = [entry for entry in plan.record["quantities"] if entry["group"] != "contrast"]
    by_name = {entry["name"]: entry for entry in reversed(entries)}  # the first of each name
    changes = [name for name in by_name if is_a_change(name)]
    of_the_reference = {entry["name"] for entry in entries if entry["arm"] in (None, *design["conditions"][:1])}
    main = [name for name in _main_names(plan) if name in of_the_reference]
    wanted = dict.fromkeys([*changes, *main, chosen_for])
    return [by_name[name] for name in wanted if name in by_name]


def _main_names(plan: Plan) -> tuple[str, ...]:
    return _MAIN_STATISTICS if plan.record["design"]["is_endpoint"] else _MAIN


def tested_entries(plan: Plan) -> list[Entry]:
    return _tested_entries(plan)[:_MOST_TESTS]


def _tested_entries(plan: Plan) -> list[Entry]:
    """The contrasts of the effect, and those of the main quantities that differ at all."""
    effect = plan.record["effect"]
    contrasts = [entry for entry in plan.record["quantities"] if entry["group"] == "contrast"]
    tested = [entry for entry in contrasts if entry["name"] in effect]
    if not tested:
        tested = [entry for entry in contrasts if entry["name"] in plan.record["factors"]]
    for name in (*effect, "percent_suppression", *_main_names(plan)):
        tested += [entry for entry in contrasts if entry["name"] == name and _differs(entry)]
    return list({entry["quantity"]: entry for entry in tested}.values())


def _differs(contrast: Entry) -> bool:
    without_effect = 1 if contrast["is_ratio"] else 0
    return abs(contrast["estimate"] - without_effect) > _FELT * (contrast["standard_error"] or math.inf)


def entry_title(entry: Entry) -> str:
    if entry["group"] != "contrast":
        return plain_name(entry["name"])
    if entry["is_ratio"]:
        relation = "over"
    elif entry["name"] == "percent_suppression":
        relation = "against"
    else:
        relation = "minus"
    return f"{plain_name(entry['name'])}: {entry['arm']} {relation} {entry['reference']}"


def _factor_and_suffix(entry: Entry) -> tuple[float, str]:
    unit = entry["unit"]
    if entry["name"] in ("responding_share", "survival"):
        return 100, "%"
    if entry["name"].startswith("percent_"):
        return 1, "%"
    if unit.startswith("1/"):
        return 1, f" per {unit[2:]}"
    return 1, "" if unit in ("", "cells", "fluorescence") else f" {unit}s"


def line(entry: Entry) -> Line:
    factor, suffix = _factor_and_suffix(entry)
    value = "" if entry["estimate"] is None else number(factor * entry["estimate"]) + suffix
    if entry["margin"] is None:
        return Line(entry_title(entry), value, _OPEN)
    margin_suffix = " points" if suffix == "%" else suffix
    return Line(entry_title(entry), value, f"± {number(factor * entry['margin'], _MARGIN_DIGITS)}{margin_suffix}")


def percent(share: float | None) -> str:
    if share is None or pd.isna(share):
        return "–"
    if math.isinf(share):
        return _OPEN
    return f"{share:.1%}" if share < _ROUNDS_TO_TEN_PERCENT else f"{share:,.0%}"


def donors_text(entry: Entry, pairing: str) -> str:
    needed = entry[f"donors_{pairing}"]
    if needed:
        return f"{needed:,.0f}"
    return "–" if entry["margin"] is None else "over 10,000"


def power_rows(plan: Plan) -> list[list[str]]:
    return [
        [*line(entry), percent(entry["power"]), donors_text(entry, "paired"), donors_text(entry, "unpaired")]
        for entry in tested_entries(plan)
    ]


def alternatives_grid(plan: Plan) -> tuple[list[str], list[list[str]]]:
    """A row for each change: its wells, the main intervals' relative widths, and the power of the first contrast."""
    table, main, tested = plan.tables["alternatives"], main_entries(plan), tested_entries(plan)[:1]
    header = [
        "",
        "Wells",
        *map(entry_title, main),
        *(f"Power for {plain_name(entry['name']).lower()}" for entry in tested),
    ]
    rows = []
    for change, forecasts in table.groupby("change", sort=False):
        by_name = forecasts.set_index("quantity")
        widths = [percent(by_name["relative_width"].get(entry["quantity"], math.inf)) for entry in main]
        powers = [percent(by_name["power"].get(entry["quantity"])) for entry in tested]
        rows.append([str(change), f"{forecasts['wells'].iloc[0]:,}", *widths, *powers])
    return header, rows


def check_grid(plan: Plan, everything: bool = False) -> tuple[list[str], list[list[str]]]:
    table = plan.tables["check"].set_index("quantity")
    entries = plan.record["quantities"] if everything else [*main_entries(plan), *tested_entries(plan)]
    header = ["", "Forecast error", "Spread of the fits", "Coverage", "Forecast power", "Significant"]
    rows = []
    for entry in entries:
        if entry["quantity"] not in table.index:
            continue
        fits = table.loc[entry["quantity"]]
        title, factor = entry["quantity"], 1.0
        if not everything:
            title, factor = entry_title(entry), _factor_and_suffix(entry)[0]
        error = entry["standard_error"]
        forecast = _OPEN if error is None else number(factor * error, _MARGIN_DIGITS)
        shares = map(percent, fits[["coverage", "power", "significant"]])
        rows.append([title, forecast, number(factor * fits["spread"], _MARGIN_DIGITS), *shares])
    return header, rows
