"""Simulating planned experiments and fitting them, to see whether the forecast holds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitting.base.errors import InputError
from fitting.base.limits import DEFAULT_STARTS
from fitting.design.settle import settle
from fitting.inference.assay.generations import fit_generations
from fitting.inference.fit import fit_setup
from fitting.planning.assumptions import Assumptions
from fitting.planning.design import PlannedDesign
from fitting.planning.effect import SUPPRESSION
from fitting.planning.forecast import forecast
from fitting.planning.outlook import Key, PlannedQuantity
from fitting.planning.planned import model_to_fit, planned
from fitting.planning.simulated import simulated_experiment
from fitting.results.result import Result
from fitting.running.progress import progress_bar
from fitting.running.runtime import computing
from fitting.running.workers import run_jobs


class Trial(NamedTuple):
    """What one simulated experiment gave for one quantity. An end that it leaves open is NaN."""

    truth: float
    estimate: float
    lower: float
    upper: float


def run_trials(
    assumed: Sequence[Assumptions], design: PlannedDesign, seed: int, scheduler: str | None
) -> tuple[list[dict[Key, Trial]], list[str]]:
    """Simulates and fits one experiment under each of `assumed`. Gives those that worked, and why the rest failed."""
    planned(assumed[0], design, whole=True)  # one too large to fit is refused at once
    outcomes = {}
    with progress_bar("Simulating and fitting", len(assumed)) as advance:
        jobs = ((assumptions, design, (seed, number)) for number, assumptions in enumerate(assumed))
        for job, outcome in run_jobs(trial, jobs, scheduler):
            outcomes[job[-1]] = outcome
            advance()
    trials, failures = [], []
    for number in sorted(outcomes):
        outcome = outcomes[number]
        if isinstance(outcome, dict):
            trials.append(outcome)
        else:
            failures.append(outcome if isinstance(outcome, str) else outcome.message)
    return trials, failures


def trial(assumptions: Assumptions, design: PlannedDesign, seed: Sequence[int]) -> dict[Key, Trial] | str:
    try:
        with computing():
            truth = forecast(assumptions, planned(assumptions, design))
            experiment = simulated_experiment(assumptions, design, np.random.default_rng(seed))
            model = model_to_fit(assumptions, design)
            if design.is_endpoint:
                result = fit_generations(experiment, model, DEFAULT_STARTS, seed=0)
            else:
                result = fit_setup(settle(experiment, model), DEFAULT_STARTS, seed=0)
    except Exception as error:  # that an experiment cannot be fitted is a finding
        return str(error) if isinstance(error, InputError) else repr(error)
    trials = {}
    for target, value in zip(truth.targets, truth.estimates):
        if (entry := _reported(result, target)) is not None:
            is_open = entry.get("status") == "not_determined"
            ends = [np.nan if is_open or entry[end] is None else entry[end] for end in ("lower", "upper")]
            estimate = np.nan if entry["estimate"] is None else entry["estimate"]
            trials[target.key] = Trial(np.exp(value) if target.is_ratio else value, estimate, *ends)
    return trials


def _reported(result: Result, target: PlannedQuantity) -> dict[str, Any] | None:
    """The result's entry for the target, if it has one."""
    if target.group == "statistic" or target.name == SUPPRESSION:
        return _reported_statistic(result, target)
    if target.group == "contrast":
        return _reported_contrast(result, target)
    entries = result.record["derived" if target.group == "derived" else "parameters"]
    return entries.get(f"{target.name}[{target.arm}]", entries.get(target.name))


def _reported_statistic(result: Result, target: PlannedQuantity) -> dict[str, Any] | None:
    table, arms = result.tables["conditions"], result.record["arms"]
    arm = next((arm for arm in arms if arm["name"] == target.arm), arms[0])
    rows = table[(table["quantity"] == target.name) & (table["condition"] == (arm["condition"] or ""))]
    rows = rows[rows["population"] == (arm["population"] or "")]
    if arm["dose"] is not None:
        rows = rows[rows["dose"] == arm["dose"]]
    if rows.empty:
        return None
    return {str(key): value for key, value in rows.iloc[-1].items()}


def _reported_contrast(result: Result, target: PlannedQuantity) -> dict[str, Any] | None:
    for entry in result.record["contrasts"]:
        is_same = (entry["name"], entry["condition"], entry["reference"]) == (target.name, target.arm, target.reference)
        if is_same and (target.time is None or np.isclose(entry["time"], target.time)):
            return entry
    return None


def outcome_of(trials: Sequence[dict[Key, Trial]], target: PlannedQuantity) -> dict[str, float]:
    """A fit that leaves the quantity open has no interval, and shows no effect."""
    reported = [by_key[target.key] for by_key in trials if target.key in by_key]
    table = pd.DataFrame(reported, columns=Trial._fields, dtype=float)
    closed, misses = table.dropna(), table["estimate"] - table["truth"]
    no_effect = 1.0 if target.is_ratio else 0.0
    shows_effect = (table["lower"] > no_effect) | (table["upper"] < no_effect)
    return {
        "spread": misses.std(),
        "bias": misses.mean(),
        "coverage": closed["truth"].between(closed["lower"], closed["upper"]).mean(),
        "significant": shows_effect.mean() if target.group == "contrast" else np.nan,
        "determined": len(closed) / len(trials),
    }
