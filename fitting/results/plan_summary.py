"""A plan in plain words, for the terminal and for its page."""

import math
from typing import Any, NamedTuple

import pandas as pd

from fitting.results.plan import Plan
from fitting.results.summary import is_a_change, number, plain_name

Entry = dict[str, Any]  # one of a plan's quantities

RESTS_ON_THE_MODEL = (
    "This is a forecast. It rests on the model and on the assumed values and scatter, and holds as far as they do."
)
_MAIN = ("responding_share", "time_to_first_division", "cycle_time", "doubling_time", "death_rate", "survival")
_MAIN_STATISTICS = ("percent_divided", "division_index", "proliferation_index")
_OPEN = "not determined"
_MOST_TESTS = 12
_FELT = 0.02  # of a standard error: a smaller contrast is none


class Line(NamedTuple):
    title: str
    value: str
    margin: str


def design_sentence(plan: Plan) -> str:
    design, unit = plan.record["design"], plan.record["time_unit"]
    times, conditions = ", ".join(f"{time:g}" for time in design["times"]), design["cultures"]
    parts = [f"Harvest{'s' * (len(design['times']) > 1)} at {times} {unit}s" if times else "One harvest"]
    if conditions > 1:
        parts.append(f"{conditions} conditions")
    donors = f"{design['donors']:,} donors"
    pairing = "" if conditions < 2 else ", paired" if design["paired"] else " in each condition"
    parts.append(donors + pairing if design["donors"] > 1 else "one donor")
    parts.append(f"{design['replicates']:,} well{'s' * (design['replicates'] > 1)} each of {design['events']:,} events")
    if design["counts"]:
        parts.append("counted by generation")
    if design["control"]:
        parts.append("undivided controls")
    if not design["is_endpoint"]:
        parts.append("cell counts" if design["cell_counts"] else "no cell counts")
    return "; ".join(parts) + f". That is {design['wells']:,} well{'s' * (design['wells'] > 1)}."


def source_sentence(plan: Plan) -> str:
    record, source = plan.record, plan.record["source"]
    if source["kind"] == "model":
        return (
            f"From the model '{source['name']}'. What it does not state has typical values, and your cells may differ."
        )
    sentence = (
        "From " + (f"'{source['condition']}' in " if source["condition"] else "") + f"the pilot '{source['name']}'"
    )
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
    if not (choice := plan.record["choice"]):
        return None
    purpose = choice["for"] or ("the assay" if plan.record["design"]["is_endpoint"] else "all kinetics")
    times = ", ".join(f"{time:g}" for time in plan.times)
    offered, unit = len(choice["among"]), plan.record["time_unit"]
    return f"The best {len(plan.times)} of {offered} times for {purpose}: {times} {unit}s."


def main_entries(plan: Plan) -> list[Entry]:
    """Of the reference, and what the times were chosen for."""
    design, chosen_for = plan.record["design"], (plan.record["choice"] or {}).get("for")
    own = [entry for entry in plan.record["quantities"] if entry["group"] != "contrast"]
    by_name = {entry["name"]: entry for entry in reversed(own)}
    changes = [name for name in by_name if is_a_change(name)]
    of_the_reference = {entry["name"] for entry in own if entry["arm"] in (None, *design["conditions"][:1])}
    main = [name for name in (_MAIN_STATISTICS if design["is_endpoint"] else _MAIN) if name in of_the_reference]
    wanted = dict.fromkeys([*changes, *main, chosen_for])
    return [by_name[name] for name in wanted if name in by_name]


def tested_entries(plan: Plan) -> list[Entry]:
    return _tested_entries(plan)[:_MOST_TESTS]


def _tested_entries(plan: Plan) -> list[Entry]:
    """The contrasts of the effect, and those of the main quantities that differ at all."""
    named = list(plan.record["effect"])
    wanted = [*named, "percent_suppression", *(_MAIN_STATISTICS if plan.record["design"]["is_endpoint"] else _MAIN)]

    def differs(entry: Entry) -> bool:
        return abs(entry["estimate"] - entry["is_ratio"]) > _FELT * (entry["standard_error"] or math.inf)

    contrasts = [entry for entry in plan.record["quantities"] if entry["group"] == "contrast"]
    of_the_effect = [own for own in contrasts if own["name"] in (*named, *plan.record["factors"])]
    main = [own for name in wanted for own in contrasts if own["name"] == name and differs(own)]
    listed = [own for own in of_the_effect if own["name"] in named] or of_the_effect
    return list({own["quantity"]: own for own in [*listed, *main]}.values())


def entry_title(entry: Entry) -> str:
    if entry["group"] != "contrast":
        return plain_name(entry["name"])
    relation = "over" if entry["is_ratio"] else "against" if entry["name"] == "percent_suppression" else "minus"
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
    return Line(
        entry_title(entry), value, f"± {number(factor * entry['margin'], 2)}{' points' if suffix == '%' else suffix}"
    )


def percent(share: float | None) -> str:
    if share is None or pd.isna(share):
        return "–"
    return _OPEN if math.isinf(share) else f"{share:.1%}" if share < 0.0995 else f"{share:,.0%}"


def donors_text(entry: Entry, pairing: str) -> str:
    needed = entry[f"donors_{pairing}"]
    return f"{needed:,.0f}" if needed else "–" if entry["margin"] is None else "over 10,000"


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
    for change, own in table.groupby("change", sort=False):
        by_name = own.set_index("quantity")
        widths = [percent(by_name["relative_width"].get(entry["quantity"], math.inf)) for entry in main]
        powers = [percent(by_name["power"].get(entry["quantity"])) for entry in tested]
        rows.append([str(change), f"{own['wells'].iloc[0]:,}", *widths, *powers])
    return header, rows


def check_grid(plan: Plan, everything: bool = False) -> tuple[list[str], list[list[str]]]:
    table = plan.tables["check"].set_index("quantity")
    entries = plan.record["quantities"] if everything else [*main_entries(plan), *tested_entries(plan)]
    header = ["", "Forecast error", "Spread of the fits", "Coverage", "Forecast power", "Significant"]
    rows = []
    for entry in (entry for entry in entries if entry["quantity"] in table.index):
        found, factor = table.loc[entry["quantity"]], 1 if everything else _factor_and_suffix(entry)[0]
        forecast = _OPEN if entry["standard_error"] is None else number(factor * entry["standard_error"], 2)
        shares = map(percent, found[["coverage", "power", "significant"]])
        title = entry["quantity"] if everything else entry_title(entry)
        rows.append([title, forecast, number(factor * found["spread"], 2), *shares])
    return header, rows
