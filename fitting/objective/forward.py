"""The three stages joined: a row's parameter values to its bin probabilities and cell number."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from dlsp_jax import Grid, LogNormal, Mixture, gompertz_loss, label_mixture, measured_cdf, pool_generations
from dlsp_jax.measurement.mixture import cdf_steps
from dlsp_jax.numerics import einsum
from fitting.base.errors import InputError
from fitting.models.peak_shape import negative_strays, with_background, with_shoulder
from fitting.models.population import Population, Values
from fitting.objective.shifted import shifted_cdf
from fitting.observations.cell_total import Totals
from fitting.observations.generation_counts import SquaredErrors, in_columns

_MOST_SYNCHRONY = 0.25  # unbounded, this effect would stand in for whatever shape the model lacks
_FULL_DELAY = 24.0  # hours, from which a well's delay counts in full
TRACE = 1e-100  # of cells in every generation, so that an empty one still has a shape
ANYWHERE = 1e-30  # of the cells, so that a model that puts none into the measured range stays finite
_NO_LABEL = -25.0  # the log of an unstained cell's label, against its autofluorescence

Local = Float[Array, "row local"]


class Structure(NamedTuple):
    """What a compilation depends on, apart from array shapes."""

    population: Population
    local: tuple[str, ...]
    generations: int
    one_instrument: bool  # all rows share their bins and their background
    identity: str  # differs whenever the population computes something else
    is_built_in: bool  # so that another process builds the same population from the same identity

    @property
    def kinetic_columns(self) -> int:
        return len(self.population.parameters)

    @property
    def has_label(self) -> bool:
        """Otherwise the data are counts by generation."""
        return "label_median_1" in self.local

    def named(self, local: Any) -> Values:
        return {name: local[..., column] for column, name in enumerate(self.local[: local.shape[-1]])}


class Observed(NamedTuple):
    """The data, as arguments: one compilation serves every experiment of a shape.

    A *block* is rows of one culture, which share a run of stage 1. Controls fill its spare places.
    """

    hours: Any  # (row,) since the origin
    label_hours: Any  # (row,) since the label's reference time
    divides: Any  # (row,)
    stained: Any  # (row,)
    weight: Any  # (row,)
    histograms: Any  # `Histograms`, or `SquaredErrors`
    totals: Totals
    grid: Any  # a `Grid`, `Templates` or, for counts, each row's last generation
    block_rows: Any  # (block, place): the first is the culture's own, and a short block repeats it
    place: Any  # (row,) into the flattened blocks
    horizon: Any  # the last harvest; every block runs until then, so that all have one numerical grid


class Templates(NamedTuple):
    """Peaks that are held as they are."""

    peaks: Any  # (row, generation, bin): the share of a generation's cells in each bin
    others: Any  # (row, bin): the share of the events that are unlabelled cells or strays


class Prediction(NamedTuple):
    probabilities: Float[Array, "row bin"]
    log_cells: Float[Array, " row"]


def culture_cells(
    structure: Structure, kinetics: Array, hours: Array, generations: int
) -> Float[Array, "time generation"]:
    cells = structure.population.cells(structure.named(kinetics), hours, generations)
    if jnp.shape(cells) != (len(hours), generations):
        raise InputError(
            f"population '{structure.population.name}': `cells` must return the shape (time, generation), "
            f"here {(len(hours), generations)}, not {jnp.shape(cells)}."
        )
    return cells


def well_hours(hours: Any, values: Values, xp: Any = jnp) -> Any:
    """What a well's own clock shows: t·exp(timing) - well_delay. The delay fades out towards the origin."""
    return hours * xp.exp(values["timing"] - values["well_delay"] / xp.maximum(hours, _FULL_DELAY))


def block_hours(structure: Structure, observed: Observed, local: Local) -> Float[Array, "block time"]:
    """When each place of each block was harvested, by its well's own pace, and then the horizon."""
    hours = well_hours(observed.hours * observed.divides, structure.named(local))
    return jnp.pad(hours[observed.block_rows], ((0, 0), (0, 1)), constant_values=observed.horizon)


def in_rows(observed: Observed, cells: Float[Array, "block time generation"]) -> Float[Array, "row generation"]:
    by_row = cells[:, :-1].reshape(-1, cells.shape[-1])[observed.place]
    return jnp.where(observed.divides[:, None], by_row, jnp.arange(by_row.shape[1]) == 0)


def row_cells(structure: Structure, observed: Observed, local: Local) -> Float[Array, "row generation"]:
    """Stage 1: cells per founder."""

    def of_block(kinetics: Array, hours: Array) -> Array:
        return culture_cells(structure, kinetics, hours, structure.generations)

    kinetics = local[observed.block_rows[:, 0], : structure.kinetic_columns]
    hours = block_hours(structure, observed, local)
    cells = of_block(kinetics[0], hours[0])[None] if len(kinetics) == 1 else jax.vmap(of_block)(kinetics, hours)
    return in_rows(observed, cells)


def as_in_the_well(cells: Float[Array, "row generation"], values: Values) -> Float[Array, "row generation"]:
    """A culture's cells under a well's effects, which move founders between generations and keep their number."""
    doubling = 2.0 ** jnp.arange(cells.shape[1])
    undivided, divided = jnp.split(cells / doubling, [1], axis=1)
    undivided, divided = _activated(undivided, _synchronised(divided, values), values)
    return jnp.hstack([undivided, divided]) * doubling


def _activated(undivided: Array, divided: Array, values: Values) -> tuple[Array, Array]:
    """The odds r / (1 - r) that a founder responds, times exp(well_activation).

    The divided generations scale with r. In a model without `responders`, r is the share that has divided.
    """
    total = jnp.sum(divided, axis=1)
    responders = jnp.maximum(total / (total + undivided[:, 0]), jnp.minimum(values.get("responders", 0.0), 1))
    odds = jnp.exp(values["well_activation"])
    factor = odds / (1 + responders * (odds - 1))
    return jnp.maximum(undivided + ((1 - factor) * total)[:, None], 0), factor[:, None] * divided


def _synchronised(divided: Array, values: Values) -> Array:
    """Generation i times exp(well_synchrony · exp(-d²/2)), where d is i less the mean generation."""
    generation, total = jnp.arange(divided.shape[1]), jnp.sum(divided, axis=1, keepdims=True) + 1e-30
    distance = generation - jnp.sum(generation * divided, axis=1, keepdims=True) / total
    synchrony = _MOST_SYNCHRONY * jnp.tanh(values["well_synchrony"][..., None] / _MOST_SYNCHRONY)
    weighted = divided * jnp.exp(synchrony * jnp.exp(-(distance**2) / 2))
    return weighted * total / (jnp.sum(weighted, axis=1, keepdims=True) + 1e-30)


def label_of(values: Values, hours: Array, generations: int, log_shift: Array | float = 0.0) -> Mixture:
    """Stage 2, of shape (time, generation, component). Values are numbers, or have one entry per time."""
    components = range(1, 1 + sum(name.startswith("label_median_") for name in values))

    def each(name: str) -> Array:
        return jnp.stack([values[f"label_{name}_{j}"] for j in components], axis=-1)[..., None, :]

    def column(value: Array) -> Array:
        return jnp.asarray(value)[..., None, None]

    weights = [jnp.ones_like(values["label_median_1"])]
    for j in components[1:]:
        weights.append(weights[-1] * values[f"label_weight_{j}"])
    weight = jnp.stack(weights, axis=-1)[..., None, :]
    loss = hours * values.get("label_loss_rate", 0.0)
    if "label_loss_decay" in values:
        loss = gompertz_loss(values["label_loss_rate"], values["label_loss_decay"], hours)
    initial = Mixture(weight / jnp.sum(weight, axis=-1, keepdims=True), jnp.log(each("median")), each("width"))
    partition = jnp.sqrt(column(values["partition_variance"]) + 1e-12) if "partition_variance" in values else None
    label = label_mixture(initial, loss - log_shift, generations, column(values["dilution"]), partition)
    if "shoulder_share" not in values:
        return label
    return Mixture(*with_shoulder(*label, {name: jnp.asarray(value)[..., None] for name, value in values.items()}, jnp))


def row_label(structure: Structure, observed: Observed, values: Values) -> Mixture:
    label = label_of(values, observed.label_hours, structure.generations, values["staining"])
    no_label = jnp.log(values["autofluorescence_median"])[:, None, None] + _NO_LABEL
    return label._replace(mu=jnp.where(observed.stained[:, None, None], label.mu, jax.lax.stop_gradient(no_label)))


def background_of(values: Values) -> tuple[LogNormal, Array | None]:
    autofluorescence = LogNormal(jnp.log(values["autofluorescence_median"]), values["autofluorescence_width"])
    return autofluorescence, values.get("instrument_noise")


def reported_cdf(grid: Grid, label: Mixture, values: Values) -> Float[Array, "... edge"]:
    """The weight of `label` that is reported below each edge, for one background."""
    if "background_offset" in values:
        return shifted_cdf(with_background(*label, values, jnp), jnp.asarray(grid.edges))
    return measured_cdf(grid, label, *background_of(values))


def measure(structure: Structure, observed: Observed, label: Mixture, values: Values) -> Float[Array, "row ... bin"]:
    """Stage 3: the weight of `label` in each measured bin."""
    if structure.one_instrument:
        cumulative = reported_cdf(observed.grid, label, {name: by_row[0] for name, by_row in values.items()})
    else:
        cumulative = jax.vmap(reported_cdf)(observed.grid, label, dict(values))
    is_measured = observed.histograms.outlier_spread > 0
    return cdf_steps(cumulative) * jnp.expand_dims(is_measured, tuple(range(1, cumulative.ndim - 1)))


def as_counted(observed: Observed, cells: Float[Array, "row generation"]) -> Float[Array, "row generation bin"]:
    """In place of stages 2 and 3, where generations were counted."""
    is_measured = observed.histograms.outlier_spread > 0
    return in_columns(observed.grid, cells + TRACE, is_measured.shape[1]) * is_measured[:, None]


def unlabelled_part(structure: Structure, observed: Observed, values: Values) -> Float[Array, "row bin"] | float:
    """The unlabelled cells' part of the events that are no outliers. They have a background of their own."""
    if "unlabelled_share" not in values:
        return 0.0
    background = {
        "autofluorescence_median": values["unlabelled_median"],
        "autofluorescence_width": values["unlabelled_width"],
    }
    no_label = jax.lax.stop_gradient(jnp.log(values["unlabelled_median"]))[:, None] + _NO_LABEL
    label = Mixture(jnp.ones_like(no_label), no_label, jnp.ones_like(no_label))
    in_bins = measure(structure, observed, label, {**values, **background})
    return values["unlabelled_share"][:, None] * in_bins / (jnp.sum(in_bins, axis=1, keepdims=True) + 1e-30)


def strays(observed: Observed, values: Values) -> Float[Array, "row bin"]:
    """The share of the events that are no cells: outliers in any bin, and more of them below zero."""
    spread = observed.histograms.outlier_spread
    outliers = values["outlier_share"][:, None] * spread
    if "negative_share" not in values:
        return outliers
    return outliers + values["negative_share"][:, None] * negative_strays(spread, observed.grid.edges, jnp)


def other_events(structure: Structure, observed: Observed, values: Values) -> tuple[Array, Array]:
    """(row, bin): the shares of the events that are unlabelled cells, and that are strays."""
    stray = strays(observed, values)
    # `0 * stray` gives it a shape where there are no unlabelled cells.
    return unlabelled_part(structure, observed, values) * (1 - jnp.sum(stray, axis=1, keepdims=True)) + 0 * stray, stray


def labelled_share(values: Values) -> Array:
    return 1 - values.get("unlabelled_share", jnp.zeros_like(values["outlier_share"]))


def predict_from_cells(structure: Structure, observed: Observed, per_founder: Array, values: Values) -> Prediction:
    cells = as_in_the_well(per_founder, values) * values["founders"][:, None]
    size = jnp.sum(cells, axis=1)
    is_held = isinstance(observed.grid, Templates)
    if is_held:
        in_bins = einsum("rg,rgb->rb", cells / size[:, None], observed.grid.peaks)
    elif structure.has_label:
        label = pool_generations(cells / size[:, None], row_label(structure, observed, values))
        in_bins = measure(structure, observed, label, values)
    else:
        in_bins = jnp.sum(as_counted(observed, cells / size[:, None]), axis=1)
    in_bins += ANYWHERE * observed.histograms.outlier_spread
    in_range = jnp.sum(in_bins, axis=1)
    if isinstance(observed.histograms, SquaredErrors):
        measured = observed.histograms.unit * jnp.sum(observed.histograms.counts, axis=1)
        return Prediction(in_bins * (size / measured)[:, None], jnp.log(size))
    others = observed.grid.others if is_held else jnp.add(*other_events(structure, observed, values))
    probabilities = ((1 - jnp.sum(others, axis=1)) / in_range)[:, None] * in_bins + others
    counted = size / labelled_share(values)  # a count of the well's cells includes the unlabelled ones
    return Prediction(probabilities, jnp.log(counted * jnp.where(observed.totals.in_range, in_range, 1)))


def predict(structure: Structure, observed: Observed, local: Local) -> Prediction:
    return predict_from_cells(structure, observed, row_cells(structure, observed, local), structure.named(local))
