"""Model comparison: on data simulated from each family, and on the CD4 course."""

from typing import Any

import numpy as np

import fitting
from benchmarks.harness import FIRST_SEED, Findings, Settings, course_file
from fitting.models.presets import COMPARED_BY_DEFAULT, PRESETS
from fitting.simulation.cells import Draw, SimulatedCulture, delayed_times, gamma_times, lognormal_times

_HOURS, _EVENTS, _FOUNDERS = (0, 24, 36, 48, 60, 72, 96), 20_000, 400_000
_AGES = np.linspace(1e-6, 2000, 200_001)
_NOT_FOR_A_COURSE = ("paper", "label_retention")  # a worked example, and a chase that needs samples from its start


def _by_hazard(hazard: np.ndarray) -> Draw:
    return lambda random, count: np.interp(
        random.exponential(size=count), np.cumsum(hazard) * (_AGES[1] - _AGES[0]), _AGES
    )


def _clocked_generations(
    hours: float, rates: np.ndarray, pace: np.ndarray, responders: float, random: np.random.Generator
) -> np.ndarray:
    """Memoryless division whose pace changes in time is plain memoryless division on another clock."""
    elapsed = np.interp(hours, _AGES, np.cumsum(pace) * (_AGES[1] - _AGES[0]))
    born, alive = np.where(random.random(_FOUNDERS) < responders, 0, np.inf), []
    for rate in rates:
        ends = born + random.exponential(1 / rate, len(born))
        alive.append((ends > elapsed).sum())
        born = np.repeat(ends[ends <= elapsed], 2)
    return np.repeat(np.arange(len(alive)), alive)


def _generations(family: str, hours: float, random: np.random.Generator) -> np.ndarray:
    if family == "cyton2":
        first, destiny = (lognormal_times(32, 0.3)(random, _FOUNDERS), lognormal_times(65, 0.25)(random, _FOUNDERS))
        divisions = (np.floor((np.minimum(hours, destiny) - first) / 11) + 1).clip(0).astype(int)
        return np.repeat(divisions, 2**divisions)
    if family == "onset":
        rates, pace = 0.06 * np.exp(-0.15 * np.arange(30)), 1 / (1 + np.exp(-(_AGES - 30) / 4))
        return _clocked_generations(hours, rates, pace, responders=0.8, random=random)
    if family == "time_dependent":
        rates = np.array([0.03, 0.08, 0.03, 0.06, 0.04, *[0.02] * 25])
        pace = np.interp(_AGES, _HOURS, [0.1, 0.3, 1.5, 1, 0.3, 1.2, 0.5])
        return _clocked_generations(hours, rates, pace, responders=1, random=random)
    laws = {
        "constant": (delayed_times(0, 45), delayed_times(0, 45)),
        "gamma": (gamma_times(36, 0.35), gamma_times(16, 0.4)),
        "lognormal": (lognormal_times(36, 0.35), lognormal_times(16, 0.4)),
        "smith_martin": (delayed_times(20, 16), delayed_times(9, 8)),
        "hill": (_by_hazard(0.07 / (1 + (26 / _AGES) ** 8)), _by_hazard(0.15 / (1 + (11 / _AGES) ** 5))),
    }
    culture = SimulatedCulture(*laws[family], responders=1 if family == "constant" else 0.85, founders=_FOUNDERS)
    return culture.generations_at(hours, random)


def families(settings: Settings) -> Findings:
    """For each family, the model that ranks first, and the runner-up's distance in BIC."""
    random, found = np.random.default_rng(FIRST_SEED), {}
    dye = SimulatedCulture(delayed_times(0, 1), delayed_times(0, 1), label=30_000.0)
    for family in [name for name in COMPARED_BY_DEFAULT if name != "default"][: 2 if settings.quick else None]:
        samples = [
            {"time": t, "events": dye.stain(random.choice(_generations(family, t, random), _EVENTS), t, random)}
            for t in _HOURS
        ]
        table = fitting.compare(fitting.from_events(samples, time_unit="hour")).tables["comparison"]
        found[family] = {
            "first": table["model"][0],
            "second": table["model"][1],
            "delta_bic": float(table["delta_bic"][1]),
        }
    return found


def course(settings: Settings) -> Findings:
    """All models of a culture on the CD4 course, each also predicting day 4 from the other days."""
    parts = {name: {"model": "age", "non_responders": name == "slow"} for name in ("fast", "slow")}
    more: list[Any] = [
        {"name": "default, exact convolution", "measurement": {"convolution": "exact"}},
        {"name": "default, uneven partition", "label": {"uneven_partition": True}},
        {"name": "mixture of two gamma populations", "population": {"model": "mixture", "parts": parts}},
    ]
    models = [name for name in PRESETS if name not in _NOT_FOR_A_COURSE] + more
    best = fitting.compare(course_file(settings), models[:2] if settings.quick else models, leave_out=[4])
    return best.tables["comparison"].set_index("model").to_dict("index")
