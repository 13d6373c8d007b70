"""Courses in which naive cells become effectors that divide faster, simulated cell by cell."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

import fitting
from benchmarks.harness import FIRST_SEED, Findings, Settings, repeated
from benchmarks.validation.typed_cells import CellType, gamma_law, typed_cells
from fitting.inference.uncertainty.student import normal_reach
from fitting.simulation.cells import SimulatedCulture, gamma_times

TYPES, _GENERATIONS = ("naive", "effector"), 14
_CHANCE = "naive_to_effector_chance"
_STAIN = SimulatedCulture(gamma_times(1, 1), gamma_times(1, 1), label=30_000.0, autofluorescence=25.0)


def model_of(at: str, **more: Any) -> dict[str, Any]:
    transition = {"from": TYPES[0], "to": TYPES[1], "at": at}
    return {"name": at, "preset": "gamma", "transitions": [transition], "data": {"bins": 96}} | more


@dataclass(frozen=True)
class Switching:
    """Wells scatter in each of their times and in their change apart, with heavy tails."""

    chance: float = 0.15  # for a daughter
    rate: float = 0.0  # an hour
    hours: Sequence[float] = (0, 40, 56, 72, 88)
    wells: int = 2
    events: int = 5000
    scatter: float = 0.025
    counted: bool = True
    founders: int = 6000

    def well(self, hours: float, random: np.random.Generator) -> tuple[np.ndarray, float]:
        """The events by generation and type, and the well's cells."""
        lag, naive, effector, change = np.exp(self.scatter * random.standard_t(5, 4) * np.sqrt(0.6))
        first = gamma_law(36 * lag, 0.25)
        types = [
            CellType(first, gamma_law(20 * naive, 0.3), 0.005),
            CellType(first, gamma_law(13 * effector, 0.3), 0.01),
        ]
        onwards = change * np.tile([[0.0, 1.0], [0.0, 0.0]], (_GENERATIONS, 1, 1))
        responders = random.binomial(self.founders, 0.8)
        cells = typed_cells(types, [responders, 0], self.chance * onwards, self.rate * onwards, hours, random)
        resting = [cell_type._replace(first_division=None) for cell_type in types]
        cells += typed_cells(resting, [self.founders - responders, 0], 0 * onwards, self.rate * onwards, hours, random)
        events = random.multinomial(self.events, cells.ravel() / cells.sum()).reshape(cells.shape)
        return events, 10 * cells.sum() * random.lognormal(0, 0.1)

    def counts(self, seed: int) -> pd.DataFrame:
        random, rows = np.random.default_rng(seed), []
        for number, hours in enumerate(np.repeat(self.hours, self.wells)):
            events, cells = self.well(hours, random)
            numbers = events * (cells / self.events if self.counted else 1)
            place = {"time_hours": hours, "well": f"A{number + 1}", "counted": "yes" if self.counted else "no"}
            rows += [
                place | {"population": name} | {f"gen{i}": number for i, number in enumerate(by_generation[:10])}
                for name, by_generation in zip(TYPES, numbers.T)
            ]
        return pd.DataFrame(rows)

    def histograms(self, seed: int) -> fitting.Experiment:
        random, samples = np.random.default_rng(seed), []
        for number, hours in enumerate(np.repeat(self.hours, self.wells)):
            (events, cells), brightness = self.well(hours, random), random.lognormal(0, self.scatter)
            for name, by_generation in zip(TYPES, events.T):
                if by_generation.any():
                    dye = _STAIN.stain(np.repeat(np.arange(_GENERATIONS), by_generation), hours, random, brightness)
                    size = {"cells": cells * len(dye) / self.events} if self.counted else {}
                    samples.append({"events": dye, "time": hours, "population": name, "well": f"A{number + 1}"} | size)
        return fitting.from_events(samples, model_of("division"), time_unit="hour")


def _compared(truth: Switching, seed: int) -> dict[str, Any]:
    """Most courses are gated into counts; every fifth keeps its histograms."""
    data = truth.counts(seed) if seed % 5 else truth.histograms(seed)
    best = fitting.compare(data, [model_of("division"), model_of("any_time")], starts=4)
    outcome = {"chosen": best.model["name"]}
    if truth.chance:
        result = best if outcome["chosen"] == "division" else fitting.fit(data, model_of("division"), starts=4)
        estimate, error = result.parameters.loc[_CHANCE, ["estimate", "standard_error"]]
        covers = abs(estimate - truth.chance) < normal_reach(0.9) * error
        outcome |= {"estimate": estimate, "error": error, "covers": covers}
    return outcome


def _forecast(truth: Switching) -> Findings:
    """What `dlsp plan` says of the design, from a pilot that is not among the courses."""
    pilot = fitting.fit(truth.counts(FIRST_SEED - 1), model_of("division"), starts=4)
    plan = fitting.plan(pilot)
    chance = plan.to_pandas().loc[_CHANCE, ["standard_error", "relative_width"]]
    return chance.to_dict() | {"warnings": [code for code, _ in plan.warnings]}


def _of_design(truth: Switching, courses: int) -> Findings:
    changing_in_time = replace(truth, chance=0.0, rate=0.008)
    at_division = pd.DataFrame(repeated(functools.partial(_compared, truth), courses))
    in_time = pd.DataFrame(repeated(functools.partial(_compared, changing_in_time), courses * 3 // 10))
    return {
        "coverage": at_division["covers"].mean(),
        "mean_estimate": at_division["estimate"].mean(),
        "spread": at_division["estimate"].std(),
        "mean_error": at_division["error"].mean(),
        "right_at_division": (at_division["chosen"] == "division").mean(),
        "right_in_time": (in_time["chosen"] == "any_time").mean(),
        "forecast": _forecast(truth),
    }


def run(settings: Settings) -> Findings:
    """Coverage of the chance by 90% intervals, and how often `compare` names the right kind of change."""
    courses = 10 if settings.quick else 100
    return {
        "with_cell_counts": _of_design(Switching(), courses),
        "without_cell_counts": _of_design(Switching(counted=False), courses),
    }
