"""What biologists ask about a culture, from its fluxes: for one set of values and any population model."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dlsp_jax import generation_shares
from fitting.models.fluxes import Fluxes, cycle_moments, fluxes_of, has_cycles, time_moments
from fitting.models.population import TrackedPopulation, Values
from fitting.objective.compiled import jit_and_keep
from fitting.objective.forward import Structure

SPARE_GENERATIONS = 10  # computed beyond the model's own, to measure what truncation loses
COURSE_POINTS = 121  # times; always as many, so that one compilation serves


class Course(NamedTuple):
    """Curves are (time, generation), per founder, with the spare generations."""

    cells: Any
    division_rate: Any
    death_rate: Any
    derived: dict[str, Any]
    grid_error: Any  # (time,) the largest change of a generation share on a finer grid


@jit_and_keep
def course(structure: Structure, kinetics: Array, hours: Array, checks_grid: Array) -> Course:
    """`cells` and `grid_error` hold at any hours. The rest needs them evenly spaced from the origin."""
    population, generations = structure.population, structure.generations + SPARE_GENERATIONS
    values = structure.named(kinetics)
    fluxes = fluxes_of(population, values, hours, generations)

    def grid_error() -> Array:
        finer = population.refined(values, hours, generations) if population.refined else fluxes.cells
        return jnp.max(jnp.abs(generation_shares(finer) - generation_shares(fluxes.cells)), axis=1)

    return Course(
        fluxes.cells,
        *fluxes.per_cell(hours[1] - hours[0]),
        _derived(structure, values, fluxes.whole or fluxes, hours),
        jax.lax.cond(checks_grid, grid_error, lambda: jnp.zeros_like(hours)),
    )


def _derived(structure: Structure, values: Values, fluxes: Fluxes, hours: Array) -> dict[str, Array]:
    population, divided = structure.population, fluxes.divided[:, 0]
    first, first_sd = time_moments(divided, hours)
    doublings = _doublings(fluxes)
    precursors = jnp.sum(fluxes.cells / 2.0 ** jnp.arange(fluxes.cells.shape[1]), axis=1)
    derived = {
        "time_to_first_division": first,
        "time_to_first_division_sd": first_sd,
        "doubling_time": (hours[-1] - first) / (doublings[-1] - jnp.interp(first, hours, doublings)),
        "responding_share": divided[-1].clip(0, 1),
        "survival": precursors[-1] / precursors[0],
    }
    if has_cycles(population):
        derived["cycle_time"], derived["cycle_time_sd"] = cycle_moments(population, values, divided, hours)
    if isinstance(population, TrackedPopulation) and population.median_lifespan:
        derived["median_lifespan"] = population.median_lifespan(values)
    return {name: jnp.asarray(value, hours.dtype) for name, value in derived.items()}


def _doublings(fluxes: Fluxes) -> Array:
    """log2 N + ∫ d(deaths) / N / ln 2: the growth that division alone accounts for."""
    size, deaths = jnp.sum(fluxes.cells, axis=1), jnp.sum(fluxes.died, axis=1)
    lost = jnp.cumsum(jnp.diff(deaths) / jnp.sqrt(size[1:] * size[:-1]))
    return (jnp.log(size) + jnp.pad(lost, (1, 0))) / jnp.log(2.0)
