"""The paper's example and the default model, over many parameter sets."""

import functools
from collections.abc import Callable, Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd

import fitting
from benchmarks.baselines import plain_jax, scipy_loop
from benchmarks.harness import Findings, Settings, require, timed
from fitting.models.presets import PRESETS
from fitting.running.runtime import computing
from fitting.simulation.kernel import make_stage, simulate_set
from fitting.simulation.simulator import make_simulator

_SCIPY_ROWS, _PLAIN_ROWS = 200, 4096
_PLAIN_CHUNKS = (64, 256, 1024)  # the baseline gets its best
_PAPER = PRESETS["paper"]["simulation"]["values"]
_DEFAULT = {
    **{"first_division_mean": 36.0, "first_division_cv": 0.35, "first_division_skew": 0.3},
    **{"cycle_mean": 16.0, "cycle_cv": 0.35, "cycle_skew": 0.3, "slowdown": 0.003},
    **{"responders": 0.75, "progressors": 0.75},
    **{name: value for name, value in _PAPER.items() if name.startswith(("label", "autofluorescence"))},
}


def varied_rows(count: int, values: Mapping[str, float] = _PAPER) -> pd.DataFrame:
    """Every parameter of the example, each up to 30% off."""
    random = np.random.default_rng(0)
    return pd.DataFrame({name: value * random.uniform(0.7, 1.3, count) for name, value in values.items()})


def run(settings: Settings) -> Findings:
    rows = 8192 if settings.quick else 65_536
    paper, default = varied_rows(rows), varied_rows(rows, _DEFAULT)
    # That baseline interpolates linearly in time, which is cheaper than ours and less exact.
    cases = {
        "paper": _beside_plain_jax("paper", paper, plain_jax.paper_probabilities, tolerance=1e-5),
        "default": _beside_plain_jax("default", default, plain_jax.default_probabilities, tolerance=2e-3),
    }
    cases["paper"]["scipy"] = _scipy(paper[:_SCIPY_ROWS])
    ratios = {
        f"batch_{name}_vs_plain_jax": case["plain_jax"]["seconds"] / case["seconds"] for name, case in cases.items()
    }
    scipy = cases["paper"]["scipy"]["seconds"] / cases["paper"]["seconds"]
    return cases | {"ratios": ratios | {"batch_paper_vs_scipy": scipy}}


def _ours(model: str, table: pd.DataFrame) -> tuple[np.ndarray, dict[str, Any]]:
    """The probabilities, and what a baseline needs to know of their shape."""
    batch = fitting.simulate_batch(model, table)
    times, edges = batch["time"].to_numpy(), np.append(batch["lower"], batch["upper"][-1])
    return batch["probability"].to_numpy(), {"times": times, "edges": edges, "generations": batch.sizes["generation"]}


def _beside_plain_jax(model: str, table: pd.DataFrame, baseline: Callable[..., Any], tolerance: float) -> Findings:
    """Seconds are for one row."""
    ours = timed(lambda: fitting.simulate_batch(model, table))
    probabilities, shape = _ours(model, table[:_PLAIN_ROWS])
    vmapped = jax.jit(jax.vmap(functools.partial(baseline, **shape)))
    columns = {name: table[name].to_numpy(np.float32) for name in table}

    def plain(chunk: int) -> np.ndarray:
        chunks = [slice(start, start + chunk) for start in range(0, _PLAIN_ROWS, chunk)]
        return np.concatenate([vmapped({name: column[rows] for name, column in columns.items()}) for rows in chunks])

    timings = [timed(functools.partial(plain, chunk)) for chunk in _PLAIN_CHUNKS]
    theirs = min(timings, key=lambda timing: timing.seconds)
    difference = float(np.abs(probabilities - plain(chunk=256)).max())
    require(difference < tolerance, f"bin probabilities differ from plain JAX's by {difference}")
    return {
        "seconds": ours.seconds / len(table),
        "compile_seconds": ours.compile_seconds,
        "largest_error": float(np.abs(probabilities - _full_grid(model, table[:_PLAIN_ROWS])).max()),
        "plain_jax": {"seconds": theirs.seconds / _PLAIN_ROWS, "largest_difference": difference},
    }


def _full_grid(model: str, table: pd.DataFrame) -> np.ndarray:
    """In float64, with nothing left out."""
    simulator = make_simulator(model, varied=list(table))
    values = np.tile(simulator.values, (len(table), 1))
    values[:, [simulator.layout.slots.first(name) for name in table]] = table
    simulate_row = functools.partial(simulate_set, simulator.structure, make_stage(simulator, values))
    with computing():
        return np.asarray(jax.lax.map(simulate_row, simulator.local_of(values), batch_size=32).probability)


def _scipy(table: pd.DataFrame) -> Findings:
    probabilities, shape = _ours("paper", table)

    def loop() -> np.ndarray:
        return np.array([scipy_loop.paper_probabilities(row, **shape) for row in table.to_dict("records")])

    difference = float(np.abs(probabilities - loop()).max())
    require(difference < 1e-5, f"bin probabilities differ from SciPy's by {difference}")
    return {"seconds": timed(loop).seconds / len(table), "largest_difference": difference}
