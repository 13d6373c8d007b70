"""How the cost of whole commands grows with the wells of a plate. Each run starts from an empty cache."""

import math
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import CD4, Findings, Settings, require
from benchmarks.speed.commands import released_code, run_dlsp
from benchmarks.validation.plates import Plate
from fitting.base import limits
from fitting.simulation.suppression import write_plate

_EVENTS = 10_000
_PATIENCE = 5  # times our own time, after which the release is stopped: the ratio is then an upper bound


def _arms(count: int) -> dict[str, dict[str, float]]:
    """From a brisk response to a slow and partial one."""
    strengths = np.linspace(0, 1, count)
    return {
        f"c{i + 1}": {"lag": 1 + 0.4 * s, "cycle": 1 + 0.3 * s, "responders": 1 - 0.6 * s}
        for i, s in enumerate(strengths)
    }


def _cold(command: str, samples: list[dict[str, Any]]) -> dict[str, float]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sheet = write_plate(samples, folder, 12 if len(samples) <= 96 else 24)
        return run_dlsp(folder / "cache", command, sheet, "--out", folder / "out")


def endpoint_samples(wells: int) -> list[dict[str, Any]]:
    """Eight conditions in triplicate for each donor, and the donors' controls among the wells."""
    plate = Plate(_arms(8), (84,), donors=math.ceil(wells / 24), wells=3, counted=False, events=_EVENTS)
    samples = plate.samples(np.random.default_rng(0))
    return samples[: max(wells, 2)]


def generations(settings: Settings) -> Findings:
    """One well with its control, 96 wells, 384, and the most that an experiment may have."""
    sizes = (1, 96) if settings.quick else (1, 96, 384, limits.SAMPLES)
    costs = {size: _cold("generations", endpoint_samples(size)) for size in sizes}
    ratios = {
        f"generations_{more}_wells_over_{fewer}": costs[more]["seconds"] / costs[fewer]["seconds"]
        for fewer, more in ((1, 96), (96, 384))
        if more in costs
    }
    return {f"{size}_wells": cost for size, cost in costs.items()} | {"ratios": ratios}


def course_samples(conditions: int, width: float = 0.15) -> list[dict[str, Any]]:
    """In duplicate on five days. The duplicates are labelled, so each is a culture of its own: the dearer case."""
    plate = Plate(_arms(conditions), (24, 48, 72, 96, 120), wells=2, events=_EVENTS, width=width)
    control, *wells = plate.samples(np.random.default_rng(0))
    return [control, *(well | {"replicate": 1 + number % 2} for number, well in enumerate(wells))]


def conditions(settings: Settings) -> Findings:
    """`dlsp fit` of 1 condition, of 12, and of as many as the limit on samples allows."""
    sizes = (1, 12) if settings.quick else (1, 12, (limits.SAMPLES - 1) // 10)
    costs = {size: _cold("fit", course_samples(size)) for size in sizes}
    ratios = {"fit_12_conditions_over_1": costs[12]["seconds"] / costs[1]["seconds"]}
    return {f"{size}_conditions": cost for size, cost in costs.items()} | {"ratios": ratios}


def beside_release(settings: Settings) -> Findings:
    """In turns with release 1.1: two real courses, 12 conditions whose peaks merge, and a harvest of 384 wells."""
    courses = CD4.parents[1] / "b_cell_courses"
    require(courses.is_dir(), "this needs the real courses in ../shared/data")
    with tempfile.TemporaryDirectory() as name:
        folder, costs = Path(name), {}
        merged = course_samples(2 if settings.quick else 12, width=0.4)
        harvest = endpoint_samples(24 if settings.quick else 384)
        cases = {
            "merged_peaks": ("fit", write_plate(merged, folder / "merged", 24)),
            "384_wells": ("generations", write_plate(harvest, folder / "384", 24)),
        }
        if not settings.quick:
            cases |= {course: ("fit", courses / course / "samples.csv") for course in ("mr70", "mr95")}
        release = released_code(folder)
        for case, arguments in cases.items():
            now = run_dlsp(folder / f"{case}_now", *arguments, "--out", folder / "now")
            limit = round(_PATIENCE * now["seconds"])
            then = run_dlsp(folder / f"{case}_then", *arguments, "--out", folder / "then", code=release, patience=limit)
            costs[case] = {"release": then, "now": now}
    ratios = {
        f"{case}_over_release": cost["now"]["seconds"] / cost["release"]["seconds"] for case, cost in costs.items()
    }
    return {"costs": costs, "ratios": ratios}
