"""What the model says about each well, generation by generation."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dlsp_jax import LogNormal, Mixture, add_autofluorescence, cdf, convolve_autofluorescence, pool_generations
from fitting.base.arrays import Floats, Integers
from fitting.objective.compiled import jit_and_keep
from fitting.objective.course import COURSE_POINTS, SPARE_GENERATIONS, course
from fitting.objective.forward import (
    ANYWHERE,
    TRACE,
    Local,
    Observed,
    Structure,
    Templates,
    as_counted,
    as_in_the_well,
    background_of,
    measure,
    other_events,
    row_label,
    well_hours,
)
from fitting.objective.likelihood import row_log_densities
from fitting.objective.problem import Problem
from fitting.running.runtime import in_threads

DRAWS_AT_ONCE = 50  # one compiled shape serves any number of draws
_KOLMOGOROV_REACH = 1.36  # over √events: the distance between CDFs that counting exceeds once in twenty times
_CHECKED_SDS, _CHECKED_POINTS = 3, 64  # where Fenton's CDF is checked, around the mean log fluorescence
_CONVOLUTION_NODES = 65


class ModelledWells(NamedTuple):
    cells: Floats  # (row, generation), with the spare generations
    parts: Floats  # (row, generation, bin): each generation's part of the probabilities, then the unlabelled cells'
    strays: Floats  # (row, bin): the rest of the probabilities
    grid_error: Floats  # (row,)


def describe_wells(problem: Problem, local: Floats, checks_grid: bool = False) -> ModelledWells:
    structure, observed = problem.structure, problem.observed
    spread = observed.histograms.outlier_spread
    hours = well_hours(observed.hours * observed.divides, structure.named(local), np)

    def of_block(block: Observed, rows: Integers) -> ModelledWells:
        # Padded to a course's length, so that one compilation of stage 1 serves both.
        times = np.concatenate([hours[rows], np.full(COURSE_POINTS - len(rows), observed.horizon)])
        stage_1 = course(structure, local[rows[0], : structure.kinetic_columns], times, np.bool_(checks_grid))
        per_founder, error = (np.asarray(part)[: len(rows)] for part in (stage_1.cells, stage_1.grid_error))
        cells, peaks, unlabelled, strays = map(np.asarray, _by_generation(structure, block, local[rows], per_founder))
        labelled = (cells[:, : structure.generations, None] + TRACE) * (peaks + ANYWHERE * spread[rows, None])
        labelled *= ((1 - (unlabelled + strays).sum(axis=1)) / labelled.sum(axis=(1, 2)))[:, None, None]
        return ModelledWells(cells, np.hstack([labelled, unlabelled[:, None]]), strays, error * observed.divides[rows])

    return problem.blocks.map(of_block)


def peak_templates(problem: Problem, local: Floats) -> Templates:
    any_cells = np.ones((problem.block_size, problem.structure.generations + SPARE_GENERATIONS))
    _, peaks, unlabelled, strays = problem.blocks.map(
        lambda block, rows: _by_generation(problem.structure, block, local[rows], any_cells)
    )
    return Templates(peaks, unlabelled + strays)


def lost_shares(cells: Floats, generations: int) -> Floats:
    """The share of `Wells.cells` that lies beyond the model's generations."""
    return 1 - cells[..., :generations].sum(axis=-1) / cells.sum(axis=-1)


@jit_and_keep
def _by_generation(structure: Structure, observed: Observed, local: Local, per_founder: Array) -> tuple[Array, ...]:
    """The cells, the share of each generation in each bin, and the unlabelled and the stray events."""
    values = structure.named(local)
    per_founder = jnp.where(observed.divides[:, None], per_founder, jnp.arange(per_founder.shape[1]) == 0)
    cells = as_in_the_well(per_founder, values) * values["founders"][:, None]
    if structure.has_label:
        peaks = measure(structure, observed, row_label(structure, observed, values), values)
    else:
        peaks = as_counted(observed, jnp.ones_like(cells[:, : structure.generations]))
    return cells, peaks, *other_events(structure, observed, values)


def row_log_likelihoods(problem: Problem, values: Floats) -> Floats:
    """(draw, row), with the rows' weights, for `values` of shape (draw, slot)."""
    padded = np.pad(values, ((0, -len(values) % DRAWS_AT_ONCE), (0, 0)), mode="edge")

    def of_draws(draws: Floats) -> Floats:
        local = problem.layout.design.values(draws)
        return problem.blocks.map(
            lambda block, rows: np.asarray(_densities(problem.structure, block, local[:, rows])).T
        ).T

    return np.vstack(in_threads(of_draws, np.split(padded, len(padded) // DRAWS_AT_ONCE)))[: len(values)]


@jit_and_keep
def _densities(structure: Structure, observed: Observed, local: Array) -> Array:
    return jax.lax.map(lambda of_draw: row_log_densities(structure, observed, of_draw), local)


def uses_fenton(problem: Problem) -> bool:
    measurement = problem.setup.model.measurement
    return problem.setup.has_label and measurement.convolution == "fenton" and not measurement.signed


def fenton_errors(problem: Problem, local: Floats, cells: Floats) -> tuple[Floats, Floats]:
    """Each row's largest difference between Fenton's CDF and the exact one; and that over its counting noise."""
    shares, observed = cells / cells.sum(axis=1, keepdims=True), problem.observed
    errors = problem.blocks.map(lambda block, rows: _fenton_errors(problem.structure, block, local[rows], shares[rows]))
    events = observed.histograms.counts.sum(axis=1)
    return errors, errors * np.sqrt(events) * (observed.weight > 0) / _KOLMOGOROV_REACH


@jit_and_keep
def _fenton_errors(structure: Structure, observed: Observed, local: Local, shares: Array) -> Array:
    values = structure.named(local)

    def of_row(label: Mixture, background: LogNormal) -> Array:
        fenton = add_autofluorescence(label, background)
        mean = jnp.sum(fenton.weight * fenton.mu)
        spread = jnp.sqrt(jnp.sum(fenton.weight * ((fenton.mu - mean) ** 2 + fenton.sigma**2)))
        points = jnp.exp(mean + spread * jnp.linspace(-_CHECKED_SDS, _CHECKED_SDS, _CHECKED_POINTS))
        approximate = cdf(fenton, points)
        exact = cdf(convolve_autofluorescence(label, background, _CONVOLUTION_NODES), points)
        return jnp.max(jnp.abs(approximate - exact))

    pooled = pool_generations(shares, row_label(structure, observed, values))
    return jax.lax.map(lambda row: of_row(*row), (pooled, background_of(values)[0]))
