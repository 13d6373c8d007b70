"""Simulating from Python.

A `model` is whatever `load_model` takes, or a result (or its folder), whose estimates then are the
values. `values` and `times` are in the model's unit of time, or in the result's. `solver` is as
for `fit`. With `counts`, and from a fit of counts, only cells by generation are simulated, with no label.
With transitions, a type's own value goes by `name[type]`, and a batch shows the type that `condition` names.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import xarray

from fitting.base.errors import InputError
from fitting.running.runtime import computing
from fitting.simulation.batch import simulate_table
from fitting.simulation.noisy_data import draw_table
from fitting.simulation.parameter_sets import given_sets, posterior_sets, prior_sets
from fitting.simulation.simulator import Source, as_result, make_simulator, pick_condition
from fitting.simulation.single import simulate_once

Precision = Literal["float32", "float64"]


def simulate(
    model: Source,
    values: Mapping[str, float] | None = None,
    *,
    times: Sequence[float] | None = None,
    condition: str | None = None,
    device: str = "auto",
    precision: Precision = "float64",
    solver: Any = None,
    counts: bool = False,
) -> xarray.Dataset:
    """`cells` (time, generation) and `probability` (time, bin) for one parameter set."""
    with computing(device, precision):
        return simulate_once(make_simulator(model, values, times, condition, solver=solver, counts=counts))


def simulate_data(
    model: Source,
    values: Mapping[str, float] | None = None,
    *,
    events: int = 10_000,
    times: Sequence[float] | None = None,
    condition: str | None = None,
    seed: int = 0,
    solver: Any = None,
    counts: bool = False,
) -> pd.DataFrame:
    """A noisy table that `fit` reads. Histograms have cell counts if `founders` has a value."""
    with computing():
        return draw_table(make_simulator(model, values, times, condition, solver=solver, counts=counts), events, seed)


def simulate_batch(
    model: Source,
    table: pd.DataFrame | Mapping[str, Any] | str | Path | None = None,
    *,
    prior_draws: int | None = None,
    posterior_draws: int | None = None,
    out: str | Path | None = None,
    times: Sequence[float] | None = None,
    condition: str | None = None,
    seed: int = 0,
    device: str = "auto",
    precision: Precision = "float32",
    memory_mb: float = 512,
    scheduler: str | None = None,
    solver: Any = None,
    counts: bool = False,
) -> xarray.Dataset:
    """Simulate each row of `table`, which has a column per parameter, or that many draws.

    With `out`, a netCDF file, the results stream to disk and the same call resumes an interrupted run.
    A row that fails is NaN, and `status` says why.
    """
    sizes = [count for count in (prior_draws, posterior_draws) if count is not None]
    if len(sizes) + (table is not None) != 1:
        raise InputError("give a table, a number of prior draws or a number of posterior draws: one of the three.")
    if any(count < 1 for count in sizes) or seed < 0:
        raise InputError("give at least one draw, and a seed of zero or more.")
    result = as_result(model)
    sets = None if table is None else given_sets(table)
    if posterior_draws and result is not None and result.model.get("transitions"):
        raise InputError("posterior draws of a model with transitions are in its posterior.nc, and make no batch.")
    if posterior_draws:
        sets = posterior_sets(result, pick_condition(result, condition), int(posterior_draws), seed)
    source = model if result is None else result
    varied = [] if sets is None else [str(name) for name in sets]
    simulator = make_simulator(source, times=times, condition=condition, varied=varied, solver=solver, counts=counts)
    if sets is None:
        sets = prior_sets(simulator, int(prior_draws or 0), seed)
    return simulate_table(simulator, sets, None if out is None else Path(out), device, precision, memory_mb, scheduler)
