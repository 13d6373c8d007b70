"""Chases of a label in tissues, simulated lineage by lineage with cycles and animals that the model does not assume."""

import functools
from typing import NamedTuple

import numpy as np
import pandas as pd

import fitting
from benchmarks.harness import DATA, FIRST_SEED, Findings, Settings, repeated, require

_BURN_IN = 20  # cycles before the chase


class Tissue(NamedTuple):
    cycle: float = 3.0  # days, log-normal
    cv: float = 0.3
    days: tuple[float, ...] = (0, 6, 12, 18)
    animals: int = 3  # at each time
    resting: float = 0.0

    def generations(self, day: float, cycle: float, cells: int, random: np.random.Generator) -> np.ndarray:
        """One daughter stays at each division, so a cell's generation counts the divisions of one line of descent."""
        variance, most = np.log1p(self.cv**2), 2 * _BURN_IN + int(3 * day / cycle)
        cycles = cycle * random.lognormal(-variance / 2, np.sqrt(variance), (cells, most))
        divisions = np.cumsum(cycles, axis=1) - (_BURN_IN + random.random((cells, 1))) * cycle
        return np.sum((divisions > 0) & (divisions <= day), axis=1) * (random.random(cells) >= self.resting)

    def chase(self, random: np.random.Generator, cells: int = 900) -> fitting.Experiment:
        samples = []
        for number, day in enumerate(np.repeat(self.days, self.animals)):
            pace, brightness = random.lognormal(0, [0.07, 0.12])
            generation = self.generations(day, self.cycle * pace, cells, random)
            label = 200 * brightness * random.lognormal(0, np.sqrt(0.2**2 + 0.01 * generation)) / 2.0**generation
            samples.append(
                {"events": label + random.lognormal(-1, 0.4, cells), "time": day, "donor": f"mouse {number}"}
            )
        return fitting.from_events(samples, time_unit="day")


def _recovered(cycles: tuple[float, float], seed: int) -> dict[str, float]:
    random = np.random.default_rng(seed)
    tissue = Tissue(np.exp(random.uniform(*np.log(cycles))), random.uniform(0.15, 0.8))
    estimate, lower, upper = fitting.fit(tissue.chase(random), "label_retention").derived.loc["cycle_time"].iloc[:3]
    return {"error": estimate / tissue.cycle - 1, "covers": lower < tissue.cycle < upper}


def _of_range(cycles: tuple[float, float], chases: int) -> Findings:
    outcomes = pd.DataFrame(repeated(functools.partial(_recovered, cycles), chases, FIRST_SEED + 100))
    errors = outcomes["error"]
    return {"coverage": outcomes["covers"].mean(), "mean_error": errors.mean(), "largest_error": errors.abs().max()}


def run(settings: Settings) -> Findings:
    """Chases of 18 days in fast to slow tissues, with spreads of 0.15 to 0.8; and the real oesophagus."""
    chases = 4 if settings.quick else 20
    simulated = {f"{low}_to_{high}_days": _of_range((low, high), chases) for low, high in ((2, 9), (9, 30), (30, 100))}
    require((DATA / "label_retention").is_dir(), "this needs the real data in ../shared/data")
    real = fitting.fit(DATA / "label_retention" / "samples.csv", "label_retention")
    return simulated | {
        "oesophagus": real.derived.loc["cycle_time"].iloc[:3].to_list(),
        "warnings": [code for code, _ in real.warnings],
    }
