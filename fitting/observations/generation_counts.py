"""Cells by generation, as beads count them.

The beads' error is common to a well's generations, so the counts part into a log-normal total and shares.
The shares scatter as p(1 - p), like a histogram whose bins are the generations, and have its likelihood.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from dlsp_jax.numerics import einsum
from fitting.base.arrays import Floats
from fitting.observations import cell_total, histogram

USUAL_CORRELATION = 0.004  # real shares miss a good model by about as much as those of 250 events would
_FIRST_ERROR = 0.05  # of the counts' root mean square, until the residuals give their own
_USUAL_OVERDISPERSION = 1e-4  # the value of that slot which stands for this error
_LEAST_INFLATION = 1e-9  # these two keep a perfect fit finite
_LEAST_SUM_OF_SQUARES = 1e-300


def in_columns(last: Array, by_generation: Float[Array, "row generation"], columns: int) -> Array:
    """(row, generation, column): a well's `last` generation holds all later ones."""
    column = jnp.minimum(jnp.arange(by_generation.shape[1]), last[:, None])
    return by_generation[..., None] * (column[..., None] == jnp.arange(columns))


def draw(cells: Floats, events: int, correlation: float, error: float, random: np.random.Generator) -> Floats:
    shares = histogram.draw(cells / cells.sum(), events, correlation, random) / events
    return shares * cell_total.draw(cells.sum(), error, random)


class SquaredErrors(NamedTuple):
    """Plain least squares, with the methods of `Histograms`. `probabilities` are cells over the observed total."""

    counts: Any  # (row, bin), in units of the first guess at their error
    outlier_spread: Any  # (row, bin): positive where a generation was measured
    unit: Any  # (row,) in cells

    def residuals(self, probabilities: Any) -> Any:
        return (self.counts - self.counts.sum(axis=1, keepdims=True) * probabilities) * (self.outlier_spread > 0)

    def sum_of_squares(self, probabilities: Floats, weight: Floats) -> float:
        return float(weight @ np.sum((self.residuals(probabilities) * self.unit[:, None]) ** 2, axis=1))

    def log_likelihood(self, probabilities: Array) -> Array:
        return -0.5 * jnp.sum(self.residuals(probabilities) ** 2, axis=1)

    def score_and_fisher(self, probabilities: Array, slopes: Array) -> tuple[Array, Array]:
        slopes = slopes * self.counts.sum(axis=1, keepdims=True)
        return einsum("krb,rb->rk", slopes, self.residuals(probabilities)), einsum("krb,lrb->rkl", slopes, slopes)

    def saturated_log_likelihood(self) -> Floats:
        return np.zeros(len(self.counts))

    def pearson(self, probabilities: Floats) -> tuple[Floats, Floats]:
        return np.sum(self.residuals(probabilities) ** 2, axis=1), np.sum(self.outlier_spread > 0, axis=1)

    def overdispersion(self, probabilities: Floats, weight: Floats, fitted: float = 0.0) -> float:
        squares, number = (float(weight @ part) for part in self.pearson(probabilities))
        return _USUAL_OVERDISPERSION * squares / max(number - fitted, 1)

    def inflation(self, correlation: float) -> Floats:
        return np.full(len(self.counts), max(correlation / _USUAL_OVERDISPERSION, _LEAST_INFLATION))

    def profile_log_likelihood(self, probabilities: Floats, weight: Floats) -> float:
        """-n/2 · (1 + log(2π RSS/n)): that of normal errors of one size, at its best."""
        number = float(weight @ self.pearson(probabilities)[1])
        squares = max(self.sum_of_squares(probabilities, weight), _LEAST_SUM_OF_SQUARES)
        return -number / 2 * (1 + math.log(2 * math.pi * squares / number))


def squared_errors(cells: Floats, measured: Floats) -> SquaredErrors:
    unit = _FIRST_ERROR * math.sqrt(np.mean(cells[measured > 0] ** 2))
    return SquaredErrors(cells / unit, measured, np.full(len(cells), unit))
