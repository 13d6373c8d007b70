"""One parameter set: its histograms, and its course over time."""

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
from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.objective.forward import background_of, label_of
from fitting.simulation.kernel import Outcome, make_stage, simulate_set
from fitting.simulation.simulator import Simulator

_REFERENCE_GENERATIONS = 100  # the paper's stand-in for an endless chain
_SPARE_GENERATIONS = 20  # beyond the model's, where it has nearly as many as that
_COURSE_POINTS, _DENSITY_POINTS = 121, 500  # enough for smooth curves
_BELOW_BACKGROUND = 12  # the factor by which the densities begin below the median autofluorescence

_simulate = jax.jit(simulate_set, static_argnums=(0, 3))


def simulate_well(simulator: Simulator, **effects: float) -> Outcome:
    """In a well with these effects."""
    local = simulator.local
    for name, effect in effects.items():
        local[simulator.layout.local.index(name)] = effect
    stage, in_a_well = make_stage(simulator, simulator.values[None]), any(effects.values())
    outcome = jax.device_get(_simulate(simulator.structure, stage, local, in_a_well))
    if not all(np.isfinite(part).all() for part in outcome):
        raise InputError("the model is not finite at these parameter values. Check their sizes and their unit of time.")
    return outcome


def simulate_once(simulator: Simulator) -> xarray.Dataset:
    """Several types go along `population`."""
    if types := simulator.of_types:
        return xarray.concat(map(simulate_one_type, types.values()), pd.Index(list(types), name="population"))
    return simulate_one_type(simulator)


def simulate_one_type(simulator: Simulator) -> xarray.Dataset:
    cells, probability = simulate_well(simulator)
    variables = {"cells": (("time", "generation"), cells)}
    if simulator.setup.has_label:
        variables["probability"] = ("time", "bin"), probability
    return xarray.Dataset(variables, simulator.coordinates, {"time_unit": simulator.setup.unit.name})


def simulate_details(simulator: Simulator) -> xarray.Dataset:
    """What the paper's figures show. Instrument noise is not part of these densities."""
    structure, setup = simulator.structure, simulator.setup
    population = structure.population
    generations = max(_REFERENCE_GENERATIONS, structure.generations + _SPARE_GENERATIONS)
    hours = np.linspace(0, max(simulator.hours.max(), 1.0), _COURSE_POINTS)
    fluorescence = np.empty(0)
    if setup.has_label:
        dimmest = simulator.value("autofluorescence_median") / _BELOW_BACKGROUND
        fluorescence = np.geomspace(dimmest, simulator.edges[-1], _DENSITY_POINTS)
    with_background = (
        convolve_autofluorescence if setup.model.measurement.convolution == "exact" else add_autofluorescence
    )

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
            arrays["label_density"] = density(label, fluorescence)
            arrays["measured_density"] = density(with_background(label, background_of(values)[0]), fluorescence)
        if population.rates:
            division, death = population.rates(values, jnp.asarray(hours), generations)
            arrays["truncation_bound"] = _truncation_bounds(division, death, hours, generations)
        return arrays

    arrays = jax.device_get(compute(simulator.local))
    variables = {
        name: (("time", "fluorescence") if name.endswith("density") else ("course_time", "generation"), array)
        for name, array in arrays.items()
    }
    axes = {
        "time": simulator.times,
        "fluorescence": fluorescence,
        "course_time": setup.origin + hours / setup.unit.hours,
    }
    return xarray.Dataset(variables, axes, {"time_unit": setup.unit.name})


def _truncation_bounds(division: jax.Array, death: jax.Array, hours: Floats, generations: int) -> jax.Array:
    """(time, generations kept), from the most extreme rates up to each time. It is NaN for none kept."""
    extremes = jax.lax.cummax(division.max(1)), jax.lax.cummin(division.min(1)), jax.lax.cummin(death.min(1))
    bound = truncation_bound(jnp.arange(1, generations), hours[:, None], *(extreme[:, None] for extreme in extremes))
    return jnp.hstack([jnp.full((len(hours), 1), jnp.nan), bound])
