"""Which quantities a result shows, and their titles."""

import re

from fitting.results.result import Result

_MOST_COMPARED = 4  # quantities, each of which gets a panel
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
# The others count precursors, as if both daughters of each division stayed.
_STATISTICS_OF_A_TISSUE = {"percent_diluted": "Percent diluted", "mean_divisions": "Mean number of divisions"}


def plain_name(name: str) -> str:
    return (_OF_A_TISSUE | _HEADLINES | _STATISTICS).get(name, name)


def is_of_a_tissue(result: Result) -> bool:
    return result.model["population"].get("model") == "tissue"


def is_a_change(name: str) -> bool:
    """Whether this is the one chance or rate of a transition."""
    return re.fullmatch(r".+_to_.+_(chance|rate)", name) is not None


def well_columns(result: Result) -> dict[str, str]:
    """The statistics that this result's wells have, with their titles."""
    if is_of_a_tissue(result):
        return _STATISTICS_OF_A_TISSUE
    table = result.statistics
    return {
        name: title
        for name, title in _STATISTICS.items()
        if name in table and (name != "unlabelled_share" or table[name].any())
    }


def headline_names(result: Result) -> dict[str, str]:
    """The quantities that make up the answer, with their titles."""
    if result.record["method"] == "generations":
        return _STATISTICS
    if is_of_a_tissue(result):
        return _OF_A_TISSUE
    population = result.model["population"]
    misleading = {
        "death_rate": population.get("death_clock") or population.get("resting_death"),  # cells die in other ways too
        "doubling_time": population.get("destiny"),  # cells stop doubling there
    }
    titles = {name: title for name, title in _HEADLINES.items() if not misleading.get(name)}
    if "transitions" not in result.tables:
        return titles
    if result.model["likelihood"]["cell_counts"] == "none":  # only its differences are known
        del titles["death_rate"]
    entries = {key.partition("[")[0]: entry for key, entry in result.record["parameters"].items()}
    changes = {name: entry["description"] for name, entry in entries.items() if is_a_change(name)}
    for name in titles.keys() - {"cycle_time", "death_rate"}:
        titles[name] += ", all types"
    return changes | titles


def compared_quantities(result: Result) -> list[str]:
    """The few that figures set side by side."""
    if result.record["method"] == "generations":
        return list(well_columns(result))[:_MOST_COMPARED]
    listed = {name.partition("[")[0] for name in result.record["derived"]}
    names = [name for name in headline_names(result) if name in listed]
    if len(names) > _MOST_COMPARED:
        return [name for name in names if name != "doubling_time"]
    return names
