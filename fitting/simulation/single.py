"""One parameter set: its histograms, its course over time, and noisy data drawn from it."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray

from dlsp_jax import (
    add_autofluorescence,
    convolve_autofluorescence,
    density,
    pool_generations,
    truncation_bound,
    truncation_error,
)
from fitting.base.errors import InputError
from fitting.base.units import UNNAMED
from fitting.models.scatter import WELL_SCATTER
from fitting.objective.forward import background_of, label_of
from fitting.observations import cell_total, generation_counts, histogram
from fitting.simulation.kernel import Outcome, make_stage, simulate_set
from fitting.simulation.simulator import Simulator

_REFERENCE_GENERATIONS = 100  # the paper's stand-in for an endless chain
_NOMINAL_FOUNDERS = 10_000

_simulate = jax.jit(simulate_set, static_argnums=(0, 3))


def _outcome(simulator: Simulator, **effects: float) -> Outcome:
    layout = simulator.layout
    local = simulator.local
    local[[layout.local.index(name) for name in effects]] = list(effects.values())
    outcome = jax.device_get(
        _simulate(simulator.structure, make_stage(simulator, simulator.values[None]), local, any(effects.values()))
    )
    if not all(np.isfinite(part).all() for part in outcome):
        raise InputError("the model is not finite at these parameter values. Check their sizes and their unit of time.")
    return outcome


def simulate_once(simulator: Simulator) -> xarray.Dataset:
    """Several types go along `population`."""
    if types := simulator.of_types:
        return xarray.concat(map(simulate_one_type, types.values()), pd.Index(list(types), name="population"))
    return simulate_one_type(simulator)


def simulate_one_type(simulator: Simulator) -> xarray.Dataset:
    cells, probability = _outcome(simulator)
    variables = {"cells": (("time", "generation"), cells)}
    if simulator.setup.has_label:
        variables["probability"] = ("time", "bin"), probability
    return xarray.Dataset(variables, simulator.coordinates, {"time_unit": simulator.setup.unit.name})


def draw_table(simulator: Simulator, events: int, seed: int) -> pd.DataFrame:
    """Histograms or counts. Outliers and each kind of scatter appear only if the model gives them a value."""
    if not 1 <= events <= 10**10 or seed < 0:
        raise InputError("give between 1 and 10,000,000,000 events, and a seed of zero or more.")
    random, unit, frames = np.random.default_rng(seed), simulator.setup.unit.name, []

    stated = functools.partial(_stated, simulator)

    for index, time in enumerate(simulator.times):
        # The later effects take a random number only where they scatter, so a seed gives the data that it always gave.
        sizes = {effect: stated(scatter.name) for effect, scatter in WELL_SCATTER.items()}
        effects = {
            effect: random.normal(0, size) for effect, size in sizes.items() if size or effect in ("staining", "timing")
        }
        when = {"time" if unit == UNNAMED else f"time_{unit}s": time}
        outcomes = {name: _outcome(own, **effects) for name, own in (simulator.of_types or {"": simulator}).items()}
        sizes = {name: float(outcome.cells[index].sum()) for name, outcome in outcomes.items()}
        parts, well_factor = [events], 1.0
        if simulator.of_types:
            sizes = {name: float(cell_total.draw(size, stated("count_error"), random)) for name, size in sizes.items()}
            parts = random.multinomial(events, np.array(list(sizes.values())) / sum(sizes.values())).tolist()
            well_factor = random.lognormal(0, stated("size_scatter"))
        for (name, (cells, probability)), part in zip(outcomes.items(), parts):
            if part and name:  # a type's cells are its part of those of the well
                own = cells[index] / cells[index].sum() * well_factor * sum(sizes.values()) * part / events
                table = _measured(simulator, Outcome(own, probability[index]), part, 0.0, time, random)
                frames.append(pd.DataFrame(when | {"population": name} | table))
            elif part:
                outcome = Outcome(cells[index], probability[index])
                frames.append(
                    pd.DataFrame(when | _measured(simulator, outcome, part, stated("count_error"), time, random))
                )
    return pd.concat(frames, ignore_index=True)


def _stated(simulator: Simulator, name: str) -> float:
    return simulator.value(name) if name in simulator.given else 0.0


def _measured(
    simulator: Simulator, outcome: Outcome, events: int, count_error: float, time: float, random: np.random.Generator
) -> dict[str, Any]:
    """The columns of one sample."""
    correlation, outliers = (_stated(simulator, name) for name in ("overdispersion", "outlier_share"))
    is_counted = "founders" in simulator.given
    if not simulator.setup.has_label:
        drawn = generation_counts.draw(outcome.cells, events, correlation, count_error, random)
        return {"generation": np.arange(len(drawn)), "cells": drawn * (1 if is_counted else _NOMINAL_FOUNDERS)}
    shares = outcome.probability.astype(float)
    if shares.sum() < 1e-6:
        raise InputError(f"simulation: no cell lies between `lower` and `upper` at time {time:g}.")
    shares = (1 - outliers) * shares / shares.sum() + outliers / len(shares)
    counts = histogram.draw(shares, events, correlation, random)
    columns: dict[str, Any] = {"lower": simulator.edges[:-1], "upper": simulator.edges[1:], "count": counts}
    return columns | ({"cells": cell_total.draw(outcome.cells.sum(), count_error, random)} if is_counted else {})


def simulate_details(simulator: Simulator) -> xarray.Dataset:
    """What the paper's figures show. Instrument noise is not part of these densities."""
    structure, setup = simulator.structure, simulator.setup
    population, generations = structure.population, max(_REFERENCE_GENERATIONS, structure.generations + 20)
    hours = np.linspace(0, max(simulator.hours.max(), 1.0), 121)
    x = (
        np.geomspace(simulator.value("autofluorescence_median") / 12, simulator.edges[-1], 500)
        if setup.has_label
        else np.empty(0)
    )
    add = convolve_autofluorescence if setup.model.measurement.convolution == "exact" else add_autofluorescence

    @jax.jit
    def compute(local: jax.Array) -> dict[str, jax.Array]:
        values = structure.named(local)
        course = population.cells(values, jnp.asarray(hours), generations)
        arrays = {"course": course, "truncation_error": truncation_error(course)}
        if setup.has_label:
            cells = values["founders"] * population.cells(values, jnp.asarray(simulator.hours), structure.generations)
            label = pool_generations(
                cells, label_of(values, jnp.asarray(simulator.hours - setup.reference_hours), structure.generations)
            )
            arrays["label_density"] = density(label, x)
            arrays["measured_density"] = density(add(label, background_of(values)[0]), x)
        if population.rates:
            division, death = population.rates(values, jnp.asarray(hours), generations)
            extremes = [
                extreme[:, None]
                for extreme in (
                    jax.lax.cummax(division.max(1)),
                    jax.lax.cummin(division.min(1)),
                    jax.lax.cummin(death.min(1)),
                )
            ]
            bound = truncation_bound(jnp.arange(1, generations), hours[:, None], *extremes)
            arrays["truncation_bound"] = jnp.hstack([jnp.full((len(hours), 1), jnp.nan), bound])
        return arrays

    arrays = jax.device_get(compute(simulator.local))
    variables = {
        name: (("time", "fluorescence") if name.endswith("density") else ("course_time", "generation"), array)
        for name, array in arrays.items()
    }
    axes = {"time": simulator.times, "fluorescence": x, "course_time": setup.origin + hours / setup.unit.hours}
    return xarray.Dataset(variables, axes, {"time_unit": setup.unit.name})
