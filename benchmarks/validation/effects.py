"""Whether a real effect is found, and given its right name and size. The cells are simulated one by one."""

import functools
import math
from typing import Any

import numpy as np
import pandas as pd

import fitting
from benchmarks.harness import Findings, Settings, repeated
from benchmarks.validation.plates import Plate
from fitting.simulation.suppression import suppression_plate

_ODD_ARMS = {
    "destiny": {"destiny": 70.0},
    "death_clock": {"death_clock": 75.0},
    "fewer_responders": {"responders": 0.5},
}
_DILUTIONS = (16, 8, 4, 2, 1)
_EC50S = (1 / 64, 1 / 16, 1 / 4, 1.0, 2.0, 4.0)


def _outcomes(experiment: Any, count: int, *case: Any) -> Findings:
    return pd.DataFrame(repeated(functools.partial(experiment, *case), count)).astype(float).mean().to_dict()


def differ_wins(plate: Plate, seed: int) -> dict[str, bool]:
    models: list[Any] = [{"name": "same", "conditions": {"separate": []}}, {"name": "differ"}]
    ranking = fitting.compare(plate.counts(seed), models, starts=4).tables["comparison"]
    return {"differ_wins": ranking["model"][0] == "differ"}


def paired_ranking(settings: Settings) -> Findings:
    """The default model with and without a difference, where each donor's cycles are 25% longer, or are not."""
    findings, count = {}, 6 if settings.quick else 60
    for donors in (4, 8):
        for name, effect in (("with_effect", {"cycle": 1.25}), ("without", {})):
            plate = Plate({"control": {}, "treated": effect}, donors=donors)
            findings[f"{donors}_donors_{name}"] = _outcomes(differ_wins, count, plate)
    return findings


def covers_cycle_time(odd: dict[str, float], seed: int) -> dict[str, bool]:
    others = {name: {"lag": lag} for name, lag in zip("abcd", (0.9, 0.95, 1.05, 1.1))}
    plate = Plate({"control": {}, **others, "odd": odd}, hours=(24, 48, 66, 84, 108), wells=2)
    result = fitting.fit(plate.counts(seed))
    contrast = result.contrasts.query("name == 'cycle_time' and condition == 'odd'").iloc[0]
    truth = plate.kinetics("odd").completed_cycle() / plate.kinetics("control").completed_cycle()
    return {"covers": contrast["lower"] < truth < contrast["upper"]}


def odd_arm(settings: Settings) -> Findings:
    """One arm of six has a destiny, a death clock or half the responders. All have one law of the cycle."""
    return {name: _outcomes(covers_cycle_time, 6 if settings.quick else 60, odd) for name, odd in _ODD_ARMS.items()}


def reported_ec50(ec50: float, seed: int) -> dict[str, bool]:
    """Every second plate has one donor, whose own EC50 is the truth."""
    donors = 1 if seed % 2 else 4
    random = np.random.default_rng(seed)
    wells, donor_ec50s = suppression_plate(random, donors, _DILUTIONS, replicates=2, events=3000, typical_ec50=ec50)
    curves = fitting.generations(fitting.from_events(wells)).tables["dose_response"]
    reported = curves.query("parameter == 'ec50'").iloc[0]
    truth = donor_ec50s[0] if donors == 1 else ec50
    return {
        "covers": not (truth < reported["lower"] or truth > reported["upper"]),
        "has_a_value": math.isfinite(reported["estimate"]),
        "has_one_bound": math.isfinite(reported["lower"]) != math.isfinite(reported["upper"]),
    }


def ec50_range(settings: Settings) -> Findings:
    """The doses run from 1:16 to 1:1, and the true EC50 from a quarter of the lowest to four times the highest."""
    return {f"{ec50:g}": _outcomes(reported_ec50, 4 if settings.quick else 40, ec50) for ec50 in _EC50S}
