"""The table of a result's headlines, for the terminal and for the report's first screen."""

from typing import Any

from fitting.results.arms import arm_estimates
from fitting.results.quantity_names import headline_names, well_columns
from fitting.results.result import Result
from fitting.results.value_text import ValueText, value_text
from fitting.results.well_names import well_titles

_SHARES = ("responding_share", "survival", "slow_share", "resting_share")
_MOST_QUANTITIES = 6  # side by side, where the conditions are rows
MOST_COLUMNS = 4  # of conditions side by side; more become rows


def headlines(result: Result) -> dict[str, dict[str, ValueText]]:
    """The answer: quantity -> condition (or, where there are none, sample) -> reading."""
    if result.record["method"] == "generations" and not _is_grouped(result):
        return _headlines_by_well(result)
    table = {}
    for name, title in headline_names(result).items():
        if rows := arm_estimates(result, name).to_dict("records"):
            table[title] = {row["label"]: value_text(row, as_percent=name in _SHARES) for row in rows}
    return table


def _is_grouped(result: Result) -> bool:
    """Whether an endpoint result has conditions or donors to go by; otherwise each well speaks for itself."""
    return "conditions" in result.tables and (len(result.record["arms"]) > 1 or "donors" in result.tables)


def _headlines_by_well(result: Result) -> dict[str, dict[str, ValueText]]:
    rows = result.statistics.sort_values("time", kind="stable").to_dict("records")
    wells = well_titles(result.record)
    table: dict[str, dict[str, ValueText]] = {}
    for name, title in well_columns(result).items():
        table[title] = {}
        for row in rows:
            entry = {"estimate": row[name], "lower": row[f"{name}_lower"], "upper": row[f"{name}_upper"]}
            table[title][wells[row["sample"]]] = value_text(entry)
    return table


def headline_grid(result: Result) -> tuple[list[str], dict[str, list[ValueText]]]:
    """The column titles and the rows of `headlines`, turned so that it fits a page."""
    answer = headlines(result)
    fullest_first = sorted(answer.values(), key=len, reverse=True)
    owners = list(dict.fromkeys(owner for readings in fullest_first for owner in readings))
    blank = ValueText("–", "")
    if len(owners) <= MOST_COLUMNS:
        return owners, {title: [answer[title].get(owner, blank) for owner in owners] for title in answer}
    titles = list(answer)[:_MOST_QUANTITIES]
    return titles, {owner: [answer[title].get(owner, blank) for title in titles] for owner in owners}


def distinct_parameters(result: Result) -> dict[str, dict[str, Any]]:
    """Without a plain name that only repeats the reference's entry, and without the free shares' own parameters."""
    entries = result.record["parameters"]
    by_arm = {name.partition("[")[0] for name in entries if "[" in name}
    is_endpoint = result.record["method"] == "generations"
    return {
        name: entry
        for name, entry in entries.items()
        if name not in by_arm and not (is_endpoint and entry["stage"] == "population")
    }


def estimates_by_name(result: Result) -> dict[str, dict[str, dict[str, Any]]]:
    """Derived quantities, then parameters: name -> condition (empty where shared) -> entry."""
    grouped: dict[str, dict[str, dict[str, Any]]] = {}
    for key, entry in (*result.record["derived"].items(), *distinct_parameters(result).items()):
        name, _, owner = key.partition("[")
        grouped.setdefault(name, {})[owner.removesuffix("]")] = entry
    return grouped
