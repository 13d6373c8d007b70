"""curves.csv: each arm's rates, shares and cell numbers over time."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats
from fitting.inference.tables.quantities import death_is_measured, fluxes_are_known
from fitting.inference.uncertainty.ensemble import Cloud, Kind, centre
from fitting.objective.course import Course
from fitting.objective.problem import Problem

_PRESENT = 0.01  # the share below which a generation's rate says nothing
_EMPTY = 1e-9  # the share below which a generation's rate, which may be 0/0, stays out of the mean


class _Curve(NamedTuple):
    outcomes: Floats  # (member, point, time, generation); the last axis has length 1 for a whole culture
    kind: Kind


def curves_table(problem: Problem, cloud: Cloud, courses: Course, hours: Floats, arm: int) -> pd.DataFrame:
    """`cloud` and `courses` have this one arm as their only point."""
    times = problem.setup.origin + hours / problem.setup.unit.hours
    curves = _cell_curves(problem, cloud, courses) | _rate_curves(problem, cloud, courses)
    frames = []
    for quantity, (outcomes, kind) in curves.items():
        time, generation = np.meshgrid(times, np.arange(outcomes.shape[-1], dtype=float), indexing="ij")
        columns = {
            "condition": problem.layout.arms.names[arm] or "",
            "quantity": quantity,
            "generation": generation.ravel() if outcomes.shape[-1] > 1 else np.nan,
            "time": time.ravel(),
        }
        columns |= {name: part.ravel() for name, part in cloud.band(outcomes, kind)._asdict().items()}
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True).dropna(subset="estimate")


def _cell_curves(problem: Problem, cloud: Cloud, courses: Course) -> dict[str, _Curve]:
    founders = problem.structure.named(cloud.members)["founders"][..., None, None]
    divisions = np.arange(courses.cells.shape[-1])
    size = courses.cells.sum(axis=-1, keepdims=True)
    shares = courses.cells / size
    precursors = courses.cells / 2.0**divisions
    cohort = precursors.sum(axis=-1, keepdims=True)
    return {
        "cohort_number": _Curve(cohort * founders, "positive"),
        "mean_division_number": _Curve((precursors @ divisions)[..., None] / cohort, "rate"),
        "population_size": _Curve(size * founders, "positive"),
        "mean_divisions": _Curve((shares @ divisions)[..., None], "rate"),
        "generation_share": _Curve(shares[..., : problem.structure.generations], "share"),
    }


def _rate_curves(problem: Problem, cloud: Cloud, courses: Course) -> dict[str, _Curve]:
    if not fluxes_are_known(problem, courses):
        return {}
    hourly_rates = {"division_rate": courses.division_rate}
    if death_is_measured(problem, courses):
        hourly_rates["death_rate"] = courses.death_rate
    generations = problem.structure.generations
    shares = courses.cells / courses.cells.sum(axis=-1, keepdims=True)
    is_present = centre(cloud, shares)[..., :generations] >= _PRESENT
    curves = {}
    for name, hourly in hourly_rates.items():
        rates = hourly * problem.setup.unit.hours
        mean = np.sum(np.where(shares > _EMPTY, shares * rates, 0), axis=-1, keepdims=True)
        curves[f"mean_{name}"] = _Curve(mean, "rate")
        curves[name] = _Curve(np.where(is_present, rates[..., :generations], np.nan), "rate")
    return curves
