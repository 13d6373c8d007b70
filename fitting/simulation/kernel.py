"""The compiled simulation of many parameter sets, sharded over devices. It makes no host callback."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh, PartitionSpec

from dlsp_jax import Grid, Mixture, add_autofluorescence, generation_shares, make_grid, pool_generations
from dlsp_jax.measurement.mixture import cdf_steps
from dlsp_jax.measurement.tiled import tiled_cdf
from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.objective.forward import Structure, as_in_the_well, background_of, label_of, reported_cdf, well_hours
from fitting.running.runtime import wide_vectors
from fitting.simulation.simulator import Simulator

_NARROWEST = 0.02  # log width; the grid's size grows as the peaks narrow
_USUAL_WIDTH = 0.2  # the grid is at least fine enough for this
_BELOW_BACKGROUND = 1000  # the factor by which the grid reaches below the dimmest autofluorescence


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
    setup, measurement = simulator.setup, simulator.setup.model.measurement
    needs_nodes = (
        setup.has_label and not measurement.signed and (measurement.convolution == "exact" or measurement.noise)
    )
    grid = _grid_with_nodes(simulator, values) if needs_nodes else Grid(simulator.edges)
    return Stage(simulator.hours, simulator.hours - setup.reference_hours, grid)


def _grid_with_nodes(simulator: Simulator, values: Floats) -> Grid:
    slots, measurement, edges = simulator.layout.slots, simulator.setup.model.measurement, simulator.edges
    widths = values[:, slots.named("label_width") | slots.named("autofluorescence_width")]
    narrowest = widths.min(initial=_USUAL_WIDTH)
    if narrowest < _NARROWEST:
        raise InputError(f"the exact convolution and instrument noise need widths of at least {_NARROWEST}.")
    dimmest = values[:, slots.named("autofluorescence_median")].min(initial=edges[-1]) / _BELOW_BACKGROUND
    return make_grid(
        edges,
        narrowest / 2,
        exact=measurement.convolution == "exact",
        noise=bool(measurement.noise),
        limits=(dimmest, np.abs(edges).max()),
    )


def simulate_set(structure: Structure, stage: Stage, local: Array, in_a_well: bool = False) -> Outcome:
    cells, label = _cells_and_label(structure, stage, local, in_a_well)
    if label is None:
        return Outcome(cells, jnp.ones_like(cells[:, :1]))
    return Outcome(cells, cdf_steps(reported_cdf(stage.grid, label, structure.named(local))))


def _cells_and_label(
    structure: Structure, stage: Stage, local: Array, in_a_well: bool = False
) -> tuple[Array, Mixture | None]:
    values = structure.named(local)
    cells = structure.population.cells(values, well_hours(stage.hours, values), structure.generations)
    if in_a_well:
        cells = as_in_the_well(cells, values)
    if not structure.has_label:
        return values["founders"] * cells, None
    label = label_of(values, stage.label_hours, structure.generations, values["staining"])
    return values["founders"] * cells, pool_generations(generation_shares(cells), label)


def _simulate_block(structure: Structure, stage: Stage, block: Array) -> Outcome:
    """A CPU gains by leaving out what is negligible. An accelerator is quicker without the loops that this takes."""

    def with_background(local: Array) -> tuple[Array, Mixture]:
        cells, label = _cells_and_label(structure, stage, local)
        assert label is not None
        return cells, add_autofluorescence(label, background_of(structure.named(local))[0])

    def in_tiles(block: Array) -> Outcome:
        cells, mixture = jax.vmap(with_background)(block)
        return Outcome(cells, cdf_steps(tiled_cdf(mixture, jnp.asarray(stage.grid.edges))))

    in_full = jax.vmap(functools.partial(simulate_set, structure, stage))
    is_fenton = structure.has_label and stage.grid.log_nodes is None and "background_offset" not in structure.local
    return jax.lax.platform_dependent(block, cpu=in_tiles, default=in_full) if is_fenton else in_full(block)


@functools.cache
def compiled_for(kind: str) -> Any:
    """`simulate_sets`, for this kind of device."""
    return jax.jit(simulate_sets, static_argnums=(0, 1, 2), compiler_options=wide_vectors(kind))


def simulate_sets(structure: Structure, mesh: Mesh, block: int, stage: Stage, local: Array) -> tuple[Outcome, Array]:
    """Also returns which sets are finite. Each device takes its share of the rows, `block` at a time."""

    def checked(stage: Stage, rows: Array) -> tuple[Outcome, Array]:
        outcome = _simulate_block(structure, stage, rows)
        # A fault in any value reaches the cells or the first bin.
        return outcome, jnp.isfinite(jnp.sum(outcome.cells, axis=(1, 2)) + jnp.sum(outcome.probability[..., 0], axis=1))

    def on_device(stage: Stage, shard: Array) -> tuple[Outcome, Array]:
        blocks = jax.lax.map(functools.partial(checked, stage), shard.reshape(-1, block, shard.shape[-1]))
        return jax.tree.map(lambda part: part.reshape(-1, *part.shape[2:]), blocks)

    rows = PartitionSpec("rows")
    sharded = jax.shard_map(on_device, mesh=mesh, in_specs=(PartitionSpec(), rows), out_specs=rows, check_vma=False)
    return sharded(stage, local)
