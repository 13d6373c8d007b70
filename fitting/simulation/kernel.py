"""The compiled simulation of many parameter sets, sharded over devices. It makes no host callback."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from dlsp_jax import Grid, generation_shares, make_grid, pool_generations
from dlsp_jax.measurement.mixture import cdf_steps
from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.objective.forward import Structure, as_in_the_well, label_of, own_hours, reported_cdf
from fitting.simulation.simulator import Simulator

_NARROWEST = 0.02


class Stage(NamedTuple):
    """What all parameter sets share."""

    hours: Any
    label_hours: Any
    grid: Grid


class Outcome(NamedTuple):
    cells: Any  # (..., time, generation)
    probability: Any  # (..., time, bin): the share of all cells, so cells out of range are missing from the sum


def make_stage(simulator: Simulator, values: Floats) -> Stage:
    """`values` (set, slot) are all the usable sets, whose narrowest peak sets the grid where one is needed."""
    layout, measurement = simulator.layout, simulator.setup.model.measurement
    grid = Grid(simulator.edges)
    if (
        simulator.setup.has_label
        and not measurement.signed
        and (measurement.convolution == "exact" or measurement.noise)
    ):
        narrowest = values[:, layout.slots.named("label_width") | layout.slots.named("autofluorescence_width")].min(
            initial=0.2
        )
        if narrowest < _NARROWEST:
            raise InputError(f"the exact convolution and instrument noise need widths of at least {_NARROWEST}.")
        dimmest = values[:, layout.slots.named("autofluorescence_median")].min(initial=simulator.edges[-1]) / 1000
        limits = dimmest, np.abs(simulator.edges).max()
        grid = make_grid(
            simulator.edges,
            narrowest / 2,
            exact=measurement.convolution == "exact",
            noise=bool(measurement.noise),
            limits=limits,
        )
    return Stage(simulator.hours, simulator.hours - simulator.setup.reference_hours, grid)


def simulate_set(structure: Structure, stage: Stage, local: Array, in_a_well: bool = False) -> Outcome:
    values = structure.named(local)
    cells = structure.population.cells(values, own_hours(stage.hours, values), structure.generations)
    if in_a_well:
        cells = as_in_the_well(cells, values)
    if not structure.has_label:
        return Outcome(values["founders"] * cells, jnp.ones_like(cells[:, :1]))
    label = label_of(values, stage.label_hours, structure.generations, values["staining"])
    cumulative = reported_cdf(stage.grid, pool_generations(generation_shares(cells), label), values)
    return Outcome(values["founders"] * cells, cdf_steps(cumulative))


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def simulate_sets(structure: Structure, mesh: Mesh, block: int, stage: Stage, local: Array) -> tuple[Outcome, Array]:
    """Also returns which sets are finite. Each device takes its share of the rows, `block` at a time."""

    def checked(stage: Stage, own: Array) -> tuple[Outcome, Array]:
        outcome = simulate_set(structure, stage, own)
        # A fault in any value reaches the cells or every bin, so one bin speaks for all.
        return outcome, jnp.isfinite(jnp.sum(outcome.cells) + jnp.sum(outcome.probability[:, -1]))

    def on_device(stage: Stage, shard: Array) -> tuple[Outcome, Array]:
        blocks = jax.lax.map(jax.vmap(functools.partial(checked, stage)), shard.reshape(-1, block, shard.shape[-1]))
        return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:]), blocks)

    rows = PartitionSpec("rows")
    return jax.shard_map(on_device, mesh=mesh, in_specs=(PartitionSpec(), rows), out_specs=rows, check_vma=False)(
        stage, local
    )
