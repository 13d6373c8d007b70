"""How often 90% intervals cover the truth, on experiments simulated without the model's code."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import fitting
from benchmarks.harness import Findings, Settings, repeated
from benchmarks.validation.plates import CYCLE_CV, LAG_CV, MODEL, PROGRESSORS, Kinetics, Plate, waiting_time
from fitting.design.settle import settle
from fitting.inference.fit import fit_setup
from fitting.running.runtime import computing

ARMS = {"control": {}, "treated": {"lag": 1.15, "cycle": 1.15, "responders": 0.85}}
_PLATES = {"duplicate_wells": Plate(ARMS, wells=2), "four_donors": Plate(ARMS, donors=4)}
_STEP = 0.02  # hours


def true_values(kinetics: Kinetics, last: float) -> dict[str, float]:
    """The default model's parameters and derived quantities, by sums over a fine grid of times."""
    hours = np.arange(0, 400, _STEP)
    laws = waiting_time(kinetics.lag, LAG_CV), waiting_time(kinetics.cycle, CYCLE_CV)
    first, cycle = (np.diff(law.cdf(np.append(hours, np.inf) - _STEP / 2)) for law in laws)
    spared = np.exp(-kinetics.death_rate * hours)
    truth = {"first_division_mean": kinetics.lag, "first_division_cv": LAG_CV, "cycle_mean": kinetics.cycle}
    truth |= {"cycle_cv": CYCLE_CV, "responders": kinetics.responders, "progressors": PROGRESSORS, "slowdown": 0.0}
    truth |= {"death_rate": kinetics.death_rate, "survival": np.exp(-kinetics.death_rate * last)}
    truth["responding_share"] = kinetics.responders * first @ (spared * (hours <= last))
    for name, weights in (("time_to_first_division", first * spared * (hours <= last)), ("cycle_time", cycle * spared)):
        truth[name] = np.average(hours, weights=weights)
        truth[f"{name}_sd"] = np.sqrt(np.average((hours - truth[name]) ** 2, weights=weights))

    # Each division adds one cell, and leaves two that may divide again.
    size = int(last / _STEP) + 2
    dividing, cells = kinetics.responders * first[:size], np.ones(size)
    for _ in range(20):
        cells += np.cumsum(dividing)
        dividing = 2 * PROGRESSORS * np.convolve(dividing, cycle[:size])[:size]
    start, end = np.interp([truth["time_to_first_division"], last], hours[:size], np.log2(cells))
    return truth | {"doubling_time": (last - truth["time_to_first_division"]) / (end - start)}


def _covered(plate: Plate, seed: int) -> dict[str, float]:
    with computing():
        setup = replace(settle(plate.experiment(seed), fitting.load_model(MODEL)), level=0.9)
        return coverage_of(fit_setup(setup, starts=2, seed=seed), plate)


def coverage_of(result: fitting.Result, plate: Plate) -> dict[str, float]:
    """Of each quantity, over the arms, and of its contrast."""
    last = max(sample["time"] or 0 for sample in result.record["samples"])
    truths = {arm: true_values(plate.kinetics(arm), last) for arm in plate.arms}
    entries, contrasts = result.to_pandas(), result.contrasts.set_index("name")

    def covers(entry: pd.Series, truth: float) -> bool:
        """An open end covers everything."""
        return not (np.float64(entry["lower"]) > truth or np.float64(entry["upper"]) < truth)

    covered: dict[str, Any] = {}
    for name, control in truths["control"].items():
        covered[name] = np.mean([covers(entries.loc[f"{name}[{arm}]"], truths[arm][name]) for arm in plate.arms])
        treated, contrast = truths["treated"][name], contrasts.loc[name]
        covered[f"{name} contrast"] = covers(
            contrast, treated / control if contrast["kind"] == "ratio" else treated - control
        )
    return covered


def run(settings: Settings) -> Findings:
    """`dlsp fit` with the default model, on two arms."""
    found: Findings = {"experiments": 20 if settings.quick else 150}
    for name, plate in _PLATES.items():
        coverage = pd.DataFrame(repeated(functools.partial(_covered, plate), found["experiments"])).mean()
        found[name] = coverage.round(3).to_dict() | {"range": [coverage.min(), coverage.max()]}
    return found
