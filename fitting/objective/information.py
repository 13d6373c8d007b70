"""Each row's log-likelihood, score and Fisher information, from one forward-mode pass over its block."""

import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from dlsp_jax.numerics import einsum
from fitting.base.arrays import Floats
from fitting.objective.compiled import jit_and_keep
from fitting.objective.forward import Local, Observed, Prediction, Structure, predict_from_cells, row_cells
from fitting.objective.problem import Problem
from fitting.running.runtime import in_batches

_BACKGROUND = (
    "autofluorescence_median",
    "autofluorescence_width",
    "instrument_noise",
    "unlabelled_median",
    "unlabelled_width",
)
_SCATTER = ("overdispersion", "count_error")


class Information(NamedTuple):
    """Derivatives are by a row's own values, so their cost does not grow with the size of the experiment."""

    local: Floats  # (row, local)
    packed: Floats  # (row, ...): all that follows in one array, which a device hands over faster than many

    def _columns(self, start: int, size: int) -> Floats:
        return self.packed[:, start : start + size]

    @property
    def histogram_term(self) -> Floats:
        return self.packed[:, 0]

    @property
    def log_cells(self) -> Floats:
        return self.packed[:, 1]

    @property
    def score(self) -> Floats:
        size = self.local.shape[1]
        return self._columns(2, size)

    @property
    def log_cells_slope(self) -> Floats:
        size = self.local.shape[1]
        return self._columns(2 + size, size)

    @property
    def fisher(self) -> Floats:
        size = self.local.shape[1]
        return self._columns(2 + 2 * size, size**2).reshape(-1, size, size)

    @property
    def probabilities(self) -> Floats:
        size = self.local.shape[1]
        return self.packed[:, 2 + 2 * size + size**2 :]


def information(problem: Problem, values: Floats, known: Information | None = None) -> Information:
    """Blocks whose values are those of `known` are not computed again."""
    local, observed = problem.layout.design.values(values), problem.observed
    changed = np.ones(len(local), bool) if known is None else (local != known.local).any(axis=1)
    blocks = np.flatnonzero(changed[observed.block_rows].any(axis=1))
    if known is not None and not len(blocks):
        return known
    of_block = _in_one_call if in_batches() else _of_block
    computed = problem.blocks.run(lambda block, rows: of_block(problem.structure, block, local[rows]), blocks.tolist())
    packed = np.empty((len(local), computed[0].shape[1])) if known is None else known.packed.copy()
    packed[observed.block_rows[blocks].ravel()] = np.concatenate(computed)
    return Information(local, packed)


def _of_block(structure: Structure, observed: Observed, local: Local) -> Array:
    """Each stage is differentiated only along its own parameters, and stage 1 compiles once for any bins."""
    times = observed._replace(histograms=None, totals=None, grid=None)  # type: ignore[arg-type]
    return _given_cells(structure, observed, local, *_cells_and_slopes(structure, times, local))


@jit_and_keep
def _in_one_call(structure: Structure, observed: Observed, local: Local) -> Array:
    stage_1, later_stages = inspect.unwrap(_cells_and_slopes), inspect.unwrap(_given_cells)
    return later_stages(structure, observed, local, *stage_1(structure, observed, local))


def _kinetic_columns(structure: Structure) -> list[int]:
    return [*range(structure.kinetic_columns), *map(structure.local.index, ("timing", "well_delay"))]


@jit_and_keep
def _cells_and_slopes(structure: Structure, observed: Observed, local: Local) -> tuple[Array, Array]:
    kinetic = jnp.array(_kinetic_columns(structure))

    def stage_1(nudges: Array) -> Array:
        return row_cells(structure, observed, local + jnp.zeros_like(local[0]).at[kinetic].set(nudges))

    return _value_and_slopes(stage_1, len(kinetic))


@jit_and_keep
def _given_cells(structure: Structure, observed: Observed, local: Local, cells: Array, cell_slopes: Array) -> Array:
    names, kinetic = structure.local, _kinetic_columns(structure)
    background = [names.index(name) for name in _BACKGROUND if name in names]
    others = [
        column for column, name in enumerate(names) if column not in kinetic + background and name not in _SCATTER
    ]
    # The background's matrices are too costly to carry tangents that are zero.
    has_matrices = any(getattr(observed.grid, part, None) is not None for part in ("ratio_rule", "noise_series"))
    passes = [kinetic + others, background] if has_matrices else [kinetic + others + background]

    def along(columns: list[int]) -> tuple[Prediction, Prediction]:
        def later_stages(nudges: Array) -> Prediction:
            values = dict(structure.named(local))
            values |= {names[column]: values[names[column]] + nudges[i] for i, column in enumerate(columns)}
            moves_cells = columns[0] == kinetic[0]
            moved = cells + einsum("k,krg->rg", nudges[: len(kinetic)], cell_slopes) if moves_cells else cells
            return predict_from_cells(structure, observed, moved, values)

        return _value_and_slopes(later_stages, len(columns))

    results = [along(columns) for columns in passes]
    probabilities, log_cells = results[0][0]
    bin_slopes, size_slopes = (jnp.concatenate(parts) for parts in zip(*(slopes for _, slopes in results)))
    score, fisher = observed.histograms.score_and_fisher(probabilities, bin_slopes)
    to_local = jnp.eye(len(names), dtype=local.dtype)[jnp.array([column for columns in passes for column in columns])]
    parts = (
        observed.histograms.log_likelihood(probabilities),
        log_cells,
        score @ to_local,
        size_slopes.T @ to_local,
        to_local.T @ fisher @ to_local,
        probabilities,
    )
    return jnp.hstack([part.reshape(len(local), -1) for part in parts])


def _value_and_slopes(function: Callable[[Array], Any], size: int) -> tuple[Any, Any]:
    """The value at zero, and its derivatives along a new first axis."""

    def along(tangent: Array) -> tuple[Any, Any]:
        return jax.jvp(function, (jnp.zeros(size),), (tangent,))

    return jax.vmap(along, out_axes=(None, 0))(jnp.eye(size))
