"""curves.csv: each arm's rates, shares and cell numbers over time."""

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats
from fitting.inference.tables.quantities import death_is_measured, fluxes_are_known
from fitting.inference.uncertainty.ensemble import Cloud, Kind, centre
from fitting.objective.course import Course
from fitting.objective.problem import Problem

_PRESENT = 0.01  # the share below which a generation's rate says nothing


def curves_table(problem: Problem, cloud: Cloud, courses: Course, hours: Floats, arm: int) -> pd.DataFrame:
    """`cloud` and `courses` have this one arm as their only point."""
    setup, generations = problem.setup, problem.structure.generations
    founders = problem.structure.named(cloud.members)["founders"]
    size = courses.cells.sum(axis=-1, keepdims=True)
    shares = courses.cells / size
    precursors = courses.cells / 2.0 ** np.arange(shares.shape[-1])
    cohort = precursors.sum(axis=-1, keepdims=True)
    curves: dict[str, tuple[Floats, Kind]] = {
        "cohort_number": (cohort * founders[..., None, None], "positive"),
        "mean_division_number": ((precursors @ np.arange(shares.shape[-1]))[..., None] / cohort, "rate"),
        "population_size": (size * founders[..., None, None], "positive"),
        "mean_divisions": ((shares @ np.arange(shares.shape[-1]))[..., None], "rate"),
        "generation_share": (shares[..., :generations], "share"),
    }
    is_present = centre(cloud, shares)[..., :generations] >= _PRESENT
    processes = {"division_rate": True, "death_rate": death_is_measured(problem, courses)}
    for name in (name for name, is_shown in processes.items() if is_shown and fluxes_are_known(problem, courses)):
        rates = getattr(courses, name) * setup.unit.hours
        curves[f"mean_{name}"] = np.sum(np.where(shares > 1e-9, shares * rates, 0), axis=-1, keepdims=True), "rate"
        curves[name] = np.where(is_present, rates[..., :generations], np.nan), "rate"

    frames = []
    for quantity, (outcomes, kind) in curves.items():
        time, generation = np.meshgrid(
            setup.origin + hours / setup.unit.hours, np.arange(outcomes.shape[-1]), indexing="ij"
        )
        columns = {
            "condition": problem.layout.arms.names[arm] or "",
            "quantity": quantity,
            "generation": generation.ravel() * 1.0 if outcomes.shape[-1] > 1 else np.nan,
            "time": time.ravel(),
        }
        frames.append(
            pd.DataFrame(columns | {k: part.ravel() for k, part in cloud.band(outcomes, kind)._asdict().items()})
        )
    return pd.concat(frames, ignore_index=True).dropna(subset="estimate")
