"""What every benchmark shares: its settings, its clock, and the CD4 course."""

import functools
import multiprocessing
import os
import platform
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
import pandas as pd

from fitting.running.runtime import cores
from fitting.simulation.cells import SimulatedCulture, delayed_times

MODELS = Path(__file__).parent / "models"
DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
CD4, COUNTS = DATA / "cd4_time_course" / "days_1_to_5.csv", DATA / "generation_counts"
FIRST_SEED = 110_000  # raise it after a change, so that no figure rests on the experiments that led to the change

Findings = dict[str, Any]
Outcome = TypeVar("Outcome")


class Settings(NamedTuple):
    quick: bool
    out: Path


class Timing(NamedTuple):
    compile_seconds: float
    seconds: float  # of one call, in steady state


def timed(function: Callable[[], Any], seconds: float = 1.0) -> Timing:
    """The best of five rounds, which together last about `seconds`."""

    def round_of(calls: int) -> float:
        start = time.perf_counter()
        for _ in range(calls):
            jax.block_until_ready(function())
        return (time.perf_counter() - start) / calls

    first = round_of(1)
    calls = max(1, int(seconds / 5 / round_of(1)))
    steady = min(round_of(calls) for _ in range(5))
    return Timing(max(first - steady, 0.0), steady)


def repeated(experiment: Callable[[int], Outcome], count: int, first: int = FIRST_SEED) -> list[Outcome]:
    """`experiment` for each seed, in a process for each core."""
    return list(_workers().map(experiment, range(first, first + count)))


@functools.cache
def _workers() -> ProcessPoolExecutor:
    """They last for the whole run, and so do their compilations."""
    context = multiprocessing.get_context("spawn")
    return ProcessPoolExecutor(cores(), context, _take_one_core, (context.Value("i", 0),))


def _take_one_core(taken: Any) -> None:
    if hasattr(os, "sched_setaffinity"):
        with taken.get_lock():
            os.sched_setaffinity(0, [sorted(os.sched_getaffinity(0))[taken.value % cores()]])
            taken.value += 1


def require(holds: Any, what: str) -> None:
    """A ratio between two different results means nothing."""
    if not holds:
        raise SystemExit(f"benchmark failed: {what}")


def course_file(settings: Settings) -> Path:
    """The CD4 course or, where it is absent, a simulated one of the same shape."""
    if CD4.is_file():
        return CD4
    laws = delayed_times(44, 8), delayed_times(8, 14)
    culture = SimulatedCulture(
        *laws,
        responders=0.9,
        death_rate=0.008,
        label=750.0,
        width=0.18,
        loss_rate=0.008,
        autofluorescence=9.0,
        founders=9000,
    )
    random, edges, frames = np.random.default_rng(0), np.geomspace(1, 2772, 1912), []
    for day in range(1, 6):
        generation = culture.generations_at(24 * day, random)
        counts = np.histogram(culture.stain(generation, 24 * day, random), edges)[0]
        frames.append(pd.DataFrame({"time_days": day, "lower": edges[:-1], "upper": edges[1:], "count": counts}))
    pd.concat(frames).to_csv(settings.out / "simulated_course.csv", index=False)
    return settings.out / "simulated_course.csv"


def hardware() -> Findings:
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    processor = next(
        (line.split(":")[1].strip() for line in lines if line.startswith("model name")), platform.processor()
    )
    return {
        "devices": [device.device_kind for device in jax.devices()],
        "platform": jax.default_backend(),
        "processor": processor,
        "cores": cores(),
        "memory_gb": round(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30)
        if hasattr(os, "sysconf")
        else None,
        "system": f"{platform.system()} {platform.machine()}",
        "python": platform.python_version(),
        "jax": jax.__version__,
    }
