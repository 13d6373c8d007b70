"""How often a posterior's intervals cover the truth, on plates that scatter in ways that the model does not assume."""

import functools
import time
from dataclasses import replace
from typing import Any, NamedTuple

import pandas as pd

import fitting
from benchmarks.harness import FIRST_SEED, Findings, Settings, repeated
from benchmarks.validation.calibration import ARMS, coverage_of
from benchmarks.validation.plates import MODEL, Plate
from fitting.bayes.sample import sample_setup
from fitting.design.settle import settle
from fitting.running.runtime import computing

_CHAINS, _DRAWS, _STARTS = 2, 150, 2
_SAME_ARMS: dict[str, dict[str, float]] = {"control": {}, "treated": {}}


class _Case(NamedTuple):
    plate: Plate
    is_counted: bool
    experiments: int


_CASES = {
    "counts": _Case(Plate(ARMS, wells=2), is_counted=True, experiments=46),
    "counts_of_four_donors": _Case(Plate(ARMS, donors=4), is_counted=True, experiments=24),
    "histograms": _Case(Plate(ARMS, wells=2), is_counted=False, experiments=22),
    "histograms_of_merged_peaks": _Case(Plate(ARMS, wells=2, width=0.35), is_counted=False, experiments=8),
}


def _outcomes(case: _Case, seed: int) -> list[dict[str, Any]]:
    """Every second experiment has no effect."""
    plate = replace(case.plate, arms=_SAME_ARMS) if seed % 2 else case.plate
    model = fitting.load_model({"generations": MODEL["generations"]} if case.is_counted else MODEL)
    experiment = fitting.read_experiment(plate.counts(seed)) if case.is_counted else plate.experiment(seed)
    with computing():
        setup = replace(settle(experiment, model), level=0.9)
        result = sample_setup(setup, _STARTS, seed, _CHAINS, _DRAWS, (), None)[0]
    parameters, p_values = result.parameters.index.str.partition("[").levels[0], result.contrasts.set_index("name")
    rows = []
    for name, covered in coverage_of(result, plate).items():
        quantity = name.removesuffix(" contrast")
        if name != quantity:
            kind = "contrasts"
        elif name in parameters:
            kind = "parameters"
        else:
            kind = "derived"
        rows.append({"kind": kind, "name": name, "share": float(covered)})
        if kind == "contrasts" and seed % 2:
            rows.append({"kind": "false_effects", "name": name, "share": float(p_values["p_value"][quantity] < 0.05)})
    return rows


def run(settings: Settings) -> Findings:
    """Of 90% intervals with the default model; and how often 95% contrasts show an effect where there is none."""
    names = [name for name, case in _CASES.items() for _ in range(2 if settings.quick else case.experiments)]
    outcomes = repeated(functools.partial(_outcomes_in_turn, names), len(names))
    table = pd.DataFrame([row | {"case": name} for name, rows in zip(names, outcomes) for row in rows])

    def shares(by: str) -> Findings:
        return {key: rows.groupby("kind")["share"].mean().round(3).to_dict() for key, rows in table.groupby(by)}

    together = table.groupby("kind")["share"].mean().to_dict()
    return {"experiments": len(names), "all": together, "by_case": shares("case"), "by_quantity": shares("name")}


def _outcomes_in_turn(names: list[str], seed: int) -> list[dict[str, Any]]:
    """All cases are in one queue, so that a slow plate leaves no core idle."""
    name, start = names[seed - FIRST_SEED], time.perf_counter()
    rows = _outcomes(_CASES[name], seed)
    shares = pd.DataFrame(rows).groupby("kind")["share"].mean().round(3).to_dict()
    print(f"{name}, seed {seed}, {time.perf_counter() - start:.0f} s: {shares}", flush=True)
    return rows
