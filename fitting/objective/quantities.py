"""What biologists ask about, for one set of parameter values and any population model."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from dlsp_jax import Mixture, add_autofluorescence, cdf, convolve_autofluorescence, generation_shares, pool_generations
from fitting.models.population import Values
from fitting.objective.forward import Local, Rows, Structure, background_of, measure, pick_rows, row_label, well_hours
from fitting.objective.traces import jit_and_keep

SPARE_GENERATIONS = 10  # computed beyond the model's own, to measure what truncation loses


class Course(NamedTuple):
    """Everything from stage 1. Curves have a leading axis of conditions, and are per founder."""

    row_cells: Any  # (row, generation), spare generations included
    cells: Any  # (group, time, generation)
    division_rate: Any  # (group, time, generation)
    death_rate: Any  # (group, time, generation)
    derived: dict[str, Any]  # (group,)
    grid_error: Any  # the largest change of a generation share on a finer grid


@jit_and_keep
def course(structure: Structure, rows: Rows, local: Local, hours: Array) -> Course:
    """`hours` are evenly spaced from the origin."""
    population, generations = structure.population, structure.generations + SPARE_GENERATIONS
    times = jnp.concatenate([hours, well_hours(structure, rows, local)])
    # Derived quantities end at the last measurement, however far the predictions reach.
    measured_hours = jnp.linspace(
        0, jnp.maximum(jnp.max(rows.hours * (rows.weight > 0) * rows.divides), 1e-3), len(hours)
    )

    def of_group(kinetics: Array) -> tuple[Any, ...]:
        values = structure.named(kinetics)
        everything = population.cells(values, times, generations)
        cells = everything[: len(hours)]
        rates = population.rates(values, hours, generations) if population.rates else _implied_rates(cells, hours)
        measured = jax.vmap(jnp.interp, (None, None, 1), 1)(measured_hours, hours, cells)
        error = jnp.zeros(())
        if population.refined:
            finer = population.refined(values, times, generations)
            error = jnp.max(jnp.abs(generation_shares(finer) - generation_shares(everything))[len(hours) :])
        return (everything[len(hours) :], cells, *rates, _derived(structure, values, measured, measured_hours), error)

    at_rows, *curves, error = jax.vmap(of_group)(local[rows.group_row, : structure.kinetic_columns])
    return Course(pick_rows(rows, at_rows) * structure.named(local)["founders"][:, None], *curves, jnp.max(error))  # type: ignore[call-arg]


def _precursors(cells: Array) -> Array:
    """Cells counted as the founders that they stand for, which only death changes."""
    return cells / 2.0 ** jnp.arange(cells.shape[-1])


def _implied_rates(cells: Array, hours: Array) -> tuple[Array, Array]:
    """The hazards with which the DLSP chain would give these cells, if death is common to all generations."""
    step, precursors = hours[1] - hours[0], _precursors(cells)
    shares = generation_shares(precursors)
    beyond = jnp.cumsum(shares[:, ::-1], axis=1)[:, ::-1] - shares
    division = _slope(beyond, step) / jnp.maximum(shares, 1e-300)
    death = -_slope(jnp.log(jnp.sum(precursors, axis=1)), step)
    return division.clip(0), jnp.broadcast_to(death.clip(0)[:, None], cells.shape)


def _slope(values: Array, step: Array) -> Array:
    """Central differences along the first axis, with the ends extended by a parabola."""
    before, after = 3 * (values[0] - values[1]) + values[2], 3 * (values[-1] - values[-2]) + values[-3]
    extended = jnp.concatenate([before[None], values, after[None]])
    return (extended[2:] - extended[:-2]) / (2 * step)


def _derived(structure: Structure, values: Values, cells: Array, hours: Array) -> dict[str, Array]:
    precursors = _precursors(cells)
    survival = jnp.sum(precursors, axis=1)
    divided = 1 - precursors[:, 0] / survival
    dividing = jnp.diff(divided) / jnp.maximum(divided[-1] - divided[0], 1e-300)
    middles = (hours[1:] + hours[:-1]) / 2
    first = jnp.sum(dividing * middles)
    doublings = jnp.log2(jnp.sum(cells, axis=1) / survival)
    derived = {
        "time_to_first_division": first,
        "time_to_first_division_sd": jnp.sqrt(jnp.sum(dividing * (middles - first) ** 2).clip(0)),
        "doubling_time": (hours[-1] - first) / (doublings[-1] - jnp.interp(first, hours, doublings)),
        "responding_share": divided[-1],
        "survival": survival[-1] / survival[0],
    }
    if structure.population.cycle_time:
        derived["cycle_time"], derived["cycle_time_sd"] = structure.population.cycle_time(values, first)
    return derived


@jit_and_keep
def generation_bins(structure: Structure, rows: Rows, local: Local) -> Array:
    """The chance of each bin for a cell of each generation: (row, generation, bin)."""
    values = structure.named(local)
    return measure(structure, rows, row_label(structure, rows, values), values)


@jit_and_keep
def fenton_error(structure: Structure, rows: Rows, local: Local, shares: Array) -> Array:
    """Each row's largest difference between Fenton's CDF and the exact one."""
    values = structure.named(local)

    def of_row(label: Mixture, background: Any) -> Array:
        fenton = add_autofluorescence(label, background)
        mean = jnp.sum(fenton.weight * fenton.mu)
        spread = jnp.sqrt(jnp.sum(fenton.weight * ((fenton.mu - mean) ** 2 + fenton.sigma**2)))
        points = jnp.exp(mean + spread * jnp.linspace(-3, 3, 64))
        return jnp.max(jnp.abs(cdf(fenton, points) - cdf(convolve_autofluorescence(label, background, 65), points)))

    pooled = pool_generations(shares, row_label(structure, rows, values))
    return jax.lax.map(lambda row: of_row(*row), (pooled, background_of(values)[0]))
