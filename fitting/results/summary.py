"""A result in plain words, for the terminal and for the report's first screen."""

import math
import re
from typing import Any, Literal, NamedTuple

import pandas as pd

from fitting.base.limits import GOOD_RHAT
from fitting.results.result import Result
from fitting.results.well_names import well_titles

_ROUNDING_NOISE = 1e-9
_SERIOUS = {"not_converged", "poor_fit", "truncation"}
_MINOR = {
    "open_nuisance",
    "before_origin",
    "fenton_error",
    "one_donor",
    "one_series",
    "close_ranking",
    "borrowed_numbering",
    "common_wells",
    "counted_population",
    "excluded",
    "transitions_assume",
}
_SHARES = ("responding_share", "survival", "slow_share", "resting_share")
_MOST_QUANTITIES = 6
MOST_COLUMNS = 4  # of conditions side by side; more become rows
_HEADLINES = {
    "responding_share": "Founders that divided",
    "time_to_first_division": "Time to first division",
    "cycle_time": "Time to the next division",
    "doubling_time": "Doubling time",
    "death_rate": "Death rate",
    "survival": "Survival to the last time",
}
_OF_A_TISSUE = {
    "cycle_time": "Cycle time",
    "cycle_time_sd": "SD of the cycle time",
    "slow_share": "Cycling cells that are slow",
    "resting_share": "Cells that never divide",
}
_STATISTICS = {
    "percent_suppression": "Percent suppression",
    "stimulation_index": "Stimulation index",
    "percent_diluted": "Percent diluted",
    "percent_divided": "Percent divided",
    "division_index": "Division index",
    "proliferation_index": "Proliferation index",
    "expansion_index": "Expansion index",
    "replication_index": "Replication index",
    "precursor_frequency": "Precursor frequency",
    "cdi": "Cell division index",
    "unlabelled_share": "Unlabelled share",
    "cells": "Labelled cells",
}


class Verdict(NamedTuple):
    level: Literal["good", "caution", "unreliable"]
    text: str


class Reading(NamedTuple):
    value: str
    interval: str


def number(value: float | None, digits: int = 3) -> str:
    if value is None or not math.isfinite(value):
        return "–"
    if abs(value) < _ROUNDING_NOISE:
        return "0"
    rounded = float(f"{value:.{digits}g}")
    if abs(rounded) >= 10**digits:
        return f"{rounded:,.0f}"
    return f"{value:.{digits}g}" if 0 < abs(value) < 1e-3 or value == 0 else f"{value:#.{digits}g}".rstrip(".")


def reading(entry: dict[str, Any], as_percent: bool = False) -> Reading:
    estimate, lower, upper = (
        math.nan if entry[key] is None else entry[key] * (100 if as_percent else 1)
        for key in ("estimate", "lower", "upper")
    )
    unit = entry.get("unit", "")
    suffix = "%" if as_percent else f" per {unit[2:]}" if unit.startswith("1/") else f" {unit}s" if unit else ""
    if entry.get("status") == "not_determined":
        return Reading("not determined", "")
    if entry.get("status") == "fixed":
        return Reading(number(estimate) + suffix, "fixed")
    if math.isnan(estimate) and "status" not in entry:
        return Reading("–", "")
    if not math.isfinite(lower + upper):
        return Reading("not determined", f"best fit {number(estimate)}{suffix}" if math.isfinite(estimate) else "")
    return Reading(number(estimate) + suffix, f"{number(lower)} to {number(upper)}")


def arm_names(result: Result, table: pd.DataFrame) -> list[str]:
    """For the rows of a table that has a `condition` and a `dose`."""
    by_dose = {(arm["series"] or "", arm["dose"]): arm["name"] or "" for arm in result.record["arms"]}
    return [by_dose.get((series, dose), series) for series, dose in zip(series_names(result, table), table["dose"])]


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


def _is_grouped(result: Result) -> bool:
    """Whether an endpoint result has conditions or donors to go by; otherwise each well speaks for itself."""
    return "conditions" in result.tables and (len(result.record["arms"]) > 1 or "donors" in result.tables)


def arm_estimates(result: Result, name: str) -> pd.DataFrame:
    """One quantity in each arm, and at each harvest of an endpoint assay."""
    if "conditions" in result.tables:
        return _assay_estimates(result, name)
    entries = result.record["parameters"] | result.record["derived"]
    own = {arm: entries.get(f"{name}[{arm}]", entries.get(name)) for arm in conditions(result)}
    rows = [entry | {"arm": arm, "label": arm, "time": math.nan} for arm, entry in own.items() if entry]
    return pd.DataFrame(rows).astype(dict.fromkeys(("estimate", "lower", "upper"), float)) if rows else pd.DataFrame()


def _assay_estimates(result: Result, name: str) -> pd.DataFrame:
    """Every quantity gets the same rows, blank where an arm lacks it."""
    table = result.tables["conditions"]
    table = table.assign(arm=arm_names(result, table))
    places, own = (table[table["quantity"] == quantity] for quantity in ("percent_divided", name))
    if own.empty:
        return pd.DataFrame()
    places = places[["arm", "time"]].reset_index(drop=True).assign(unit="")
    for row in own.to_dict("records"):
        nearest = (places["time"][places["arm"] == row["arm"]] - row["time"]).abs().fillna(0).idxmin()
        places.loc[nearest, ["estimate", "lower", "upper"]] = [row[key] for key in ("estimate", "lower", "upper")]
    times = places["time"].map(f", {result.record['time_unit']} {{:.3g}}".format)
    return places.assign(
        label=(places["arm"] + times).str.lstrip(", ") if places["arm"].duplicated().any() else places["arm"]
    )


def well_columns(result: Result) -> dict[str, str]:
    """The statistics that this result's wells have, with their titles."""
    table = result.statistics
    return {
        name: title
        for name, title in _STATISTICS.items()
        if name in table and (name != "unlabelled_share" or table[name].any())
    }


def compared_quantities(result: Result) -> list[str]:
    """The few that figures set side by side."""
    if result.record["method"] == "generations":
        return list(well_columns(result))[:4]
    listed = {name.partition("[")[0] for name in result.record["derived"]}
    names = [name for name in headline_names(result) if name in listed]
    return [name for name in names if len(names) <= 4 or name != "doubling_time"]


def headline_names(result: Result) -> dict[str, str]:
    """A rate of death is not the whole of it beside a death clock, nor do cells go on doubling after their destiny."""
    if result.record["method"] == "generations":
        return _STATISTICS
    has = result.model["population"].get
    if has("model") == "tissue":
        return _OF_A_TISSUE
    misleading = {"death_rate": has("death_clock") or has("resting_death"), "doubling_time": has("destiny")}
    titles = {name: title for name, title in _HEADLINES.items() if not misleading.get(name)}
    if "transitions" not in result.tables:
        return titles
    if result.model["likelihood"]["cell_counts"] == "none":  # only its differences are known
        del titles["death_rate"]
    entries = {key.partition("[")[0]: entry for key, entry in result.record["parameters"].items()}
    return {name: entry["description"] for name, entry in entries.items() if is_a_change(name)} | {
        name: title if name in ("cycle_time", "death_rate") else f"{title}, all types" for name, title in titles.items()
    }


def is_a_change(name: str) -> bool:
    """Whether this is the one chance or rate of a transition."""
    return re.fullmatch(r".+_to_.+_(chance|rate)", name) is not None


def headlines(result: Result) -> dict[str, dict[str, Reading]]:
    """The answer: quantity -> condition (or, where there are none, sample) -> reading."""
    if result.record["method"] == "generations" and not _is_grouped(result):
        rows, titles = (
            result.statistics.sort_values("time", kind="stable").to_dict("records"),
            well_titles(result.record),
        )
        return {
            title: {
                titles[row["sample"]]: reading(
                    {"estimate": row[name], "lower": row[f"{name}_lower"], "upper": row[f"{name}_upper"]}
                )
                for row in rows
            }
            for name, title in well_columns(result).items()
        }
    table = {}
    for name, title in headline_names(result).items():
        if rows := arm_estimates(result, name).to_dict("records"):
            table[title] = {row["label"]: reading(row, name in _SHARES) for row in rows}
    return table


def headline_grid(result: Result) -> tuple[list[str], dict[str, list[Reading]]]:
    """The column titles and the rows of `headlines`, turned so that it fits a page."""
    answer = headlines(result)
    owners = list(
        dict.fromkeys(owner for readings in sorted(answer.values(), key=len, reverse=True) for owner in readings)
    )
    answer = {title: {owner: own.get(owner, Reading("–", "")) for owner in owners} for title, own in answer.items()}
    if len(owners) <= MOST_COLUMNS:
        return owners, {title: list(readings.values()) for title, readings in answer.items()}
    titles = list(answer)[:_MOST_QUANTITIES]
    return titles, {owner: [answer[title][owner] for title in titles] for owner in owners}


def distinct_parameters(result: Result) -> dict[str, dict[str, Any]]:
    """Without a plain name that only repeats the reference's entry, and without the free shares' own parameters."""
    entries = result.record["parameters"]
    by_arm = {name.partition("[")[0] for name in entries if "[" in name}
    is_endpoint = result.record["method"] == "generations"
    return {
        name: e
        for name, e in entries.items()
        if name not in by_arm and not (is_endpoint and e["stage"] == "population")
    }


def estimates_by_name(result: Result) -> dict[str, dict[str, dict[str, Any]]]:
    """Derived quantities, then parameters: name -> condition (empty where shared) -> entry."""
    grouped: dict[str, dict[str, dict[str, Any]]] = {}
    for key, entry in (*result.record["derived"].items(), *distinct_parameters(result).items()):
        name, _, owner = key.partition("[")
        grouped.setdefault(name, {})[owner[:-1]] = entry
    return grouped


def plain_name(name: str) -> str:
    return (_HEADLINES | _STATISTICS).get(name, name)


def conditions(result: Result) -> list[str]:
    return list(result.tables["curves"]["condition"].unique()) if "curves" in result.tables else []


def is_fitted(result: Result) -> bool:
    """Not where `dlsp generations` was given counts."""
    return result.record["method"] != "generations" or "peaks" in result.tables


def verdict(result: Result) -> Verdict:
    codes = {warning.code for warning in result.warnings}
    has_no_intervals = result.generations["fraction_lower"].isna().all()
    if codes & _SERIOUS or has_no_intervals:
        return Verdict("unreliable", "Do not rely on these numbers before you have dealt with the warnings.")
    if "partial_fit" in codes:
        return Verdict("caution", "The model fits most wells. Read the warnings before you quote a number.")
    fits = "The model fits the data" if is_fitted(result) else "The generations are as they were counted"
    if codes - _MINOR:
        return Verdict("caution", f"{fits}. Read the warnings before you quote a number.")
    return Verdict("good", f"{fits}; the notes are minor." if codes else f"{fits}, and every check passed.")


def warnings_and_notes(result: Result) -> tuple[list[dict[str, str]], list[dict[str, str]]]:
    """What could change the answer, and what is only worth knowing."""
    every = result.record["warnings"]
    return [own for own in every if own["code"] not in _MINOR], [own for own in every if own["code"] in _MINOR]


def design_note(result: Result) -> str | None:
    """Whom the numbers describe."""
    arms = [set(arm["donors"]) for arm in result.record.get("arms", [])]
    if "donors" not in result.tables or max(map(len, arms)) < 2:
        return None
    everyone = set.union(*arms)
    pairing = (
        ""
        if len(arms) == 1
        else ", nested in the conditions"
        if sum(map(len, arms)) == len(everyone)
        else ", paired across conditions"
    )
    if result.record["method"] == "generations":
        return (
            f"The values are plain means over {len(everyone)} donors{pairing}, each donor counting once with the mean "
            "of its wells. The intervals allow for their spread."
        )
    return (
        f"The values are those of a typical donor among {len(everyone)} donors{pairing}: one whose times and rates are "
        "the donors' geometric means, and whose shares their means in the log odds. The intervals allow for their "
        "spread. The plain means of the donors' own values stand beside the parameters."
    )


def p_text(p_value: float | None) -> str:
    return "–" if p_value is None else "<0.0001" if p_value < 1e-4 else f"{p_value:.2g}"


def contrast_note(result: Result) -> str | None:
    tests = sum(contrast.get("p_value") is not None for contrast in result.record["contrasts"])
    if not tests:
        return None
    is_posterior = result.record["method"] == "posterior"
    return (
        "Here p is twice the posterior chance of the other sign; where no draw has that sign, it is extrapolated. "
        if is_posterior
        else ""
    ) + (
        f"Each interval and p holds for one contrast alone, so among {tests} tests some may show an effect by chance. "
        "The adjusted p allows for all of them, by Holm's method."
    )


def death_note(result: Result) -> str | None:
    counted = result.model["likelihood"]["cell_counts"] != "none"
    if counted or result.record["method"] == "generations":
        return None
    return "Death is not measured, because that takes cell counts. Cell numbers are per founder."


def method_note(result: Result) -> str:
    diagnostics = result.diagnostics
    if not is_fitted(result):
        return "The statistics follow from the counts, with no model."
    if result.record["method"] == "generations":
        return "The generations are read from the peaks alone, with no kinetic model."
    if result.record["method"] != "posterior":
        return f"The best optimum was reached from {diagnostics['starts_at_best']} of {diagnostics['starts']} starts."
    draws = diagnostics["chains"] * diagnostics["draws"]
    agree = diagnostics["max_rhat"] is not None and diagnostics["max_rhat"] <= GOOD_RHAT
    return (
        f"The {diagnostics['chains']} chains {'agree' if agree else 'do not agree yet'} (R-hat at most "
        f"{number(diagnostics['max_rhat'], 4)}). For each parameter, their {draws:,} draws are worth at least "
        f"{number(diagnostics['min_ess_bulk'])} independent ones (ESS), and {diagnostics['divergences']} diverged."
    )
