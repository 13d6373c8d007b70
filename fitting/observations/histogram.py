"""A histogram of the dye: multinomial counts, or Dirichlet-multinomial ones where they are overdispersed."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.lax import lgamma
from jaxtyping import Float
from scipy.special import gammaln

from dlsp_jax.numerics import einsum
from fitting.base.arrays import Floats, Integers, sums_by

_NO_OVERDISPERSION = 1e-10  # below this the two distributions agree to rounding
_GROUPS = 48  # of neighbouring bins, about equally full; coarse enough to absorb correlated bins
_LEAST_EXPECTED = 20  # events in a group, for Pearson's statistic to be near its χ²
_LEAST_FREEDOM_LEFT = 0.25  # the share of the degrees of freedom that stays, however many numbers were fitted
_MOST_CORRELATION = 0.3  # at which a histogram is worth only about three events
_KOLMOGOROV_99 = 1.63  # the 99th percentile of his distribution


class Histograms(NamedTuple):
    counts: Any  # (row, bin)
    outlier_spread: Any  # (row, bin): even over the bins that were measured, and zero elsewhere
    log_arrangements: Any  # (row,) the multinomial coefficient

    def log_likelihood(self, probabilities: Array) -> Float[Array, " row"]:
        return self.log_arrangements + jnp.sum(self.counts * jnp.log(_floored(probabilities)), axis=1)

    def overdispersed_log_likelihood(self, probabilities: Array, correlation: Array) -> Float[Array, " row"]:
        """Variances are 1 + (events - 1) * `correlation` times the multinomial's."""
        total = 1 / jnp.maximum(correlation, _NO_OVERDISPERSION) - 1
        concentration = total[:, None] * _floored(probabilities)
        in_bins = jnp.sum(lgamma(concentration + self.counts) - lgamma(concentration), axis=1)
        return self.log_arrangements + in_bins + lgamma(total) - lgamma(total + jnp.sum(self.counts, axis=1))

    def score_and_fisher(self, probabilities: Array, slopes: Float[Array, "k row bin"]) -> tuple[Array, Array]:
        """Σ n p'/p, of shape (row, k), and N Σ p' p'ᵀ/p, of shape (row, k, k)."""
        inverse = (self.outlier_spread > 0) / _floored(probabilities)
        scaled = slopes * jnp.sqrt(jnp.sum(self.counts, axis=1, keepdims=True) * inverse)
        return einsum("krb,rb->rk", slopes, self.counts * inverse), einsum("krb,lrb->rkl", scaled, scaled)

    def saturated_log_likelihood(self) -> Floats:
        """That of the observed frequencies themselves."""
        shares = self.counts / self.counts.sum(axis=1, keepdims=True)
        return self.log_arrangements + np.sum(self.counts * np.log(np.where(shares > 0, shares, 1)), axis=1)

    def pearson(self, probabilities: Floats) -> tuple[Floats, Floats]:
        """Each row's Σ (observed - expected)² / expected over groups of bins, and its degrees of freedom."""
        events = self.counts.sum(axis=1, keepdims=True)
        groups = np.clip(events // _LEAST_EXPECTED, 2, _GROUPS)
        group = np.clip((np.cumsum(probabilities, axis=1) - probabilities / 2) * groups, 0, groups - 1).astype(int)
        index = (group + _GROUPS * np.arange(len(group))[:, None]).ravel()
        counted, expected = (
            sums_by(index, part, _GROUPS * len(group)).reshape(-1, _GROUPS)
            for part in (self.counts, events * probabilities)
        )
        used = expected > 1
        return np.sum(used * (counted - expected) ** 2 / np.maximum(expected, 1), axis=1), used.sum(axis=1) - 1.0

    def overdispersion(self, probabilities: Floats, weight: Floats, fitted: float = 0.0) -> float:
        """The correlation between a sample's events, from Pearson's statistic less `fitted` degrees of freedom."""
        statistic, freedom = self.pearson(probabilities)
        total = float(weight @ freedom)
        excess = float(weight @ statistic) / max(total - fitted, total * _LEAST_FREEDOM_LEFT, 1e-9) - 1
        pairs = float(weight @ (freedom * (self.counts.sum(axis=1) - 1)))
        return min(max(excess * total / max(pairs, 1), 0), _MOST_CORRELATION)

    def inflation(self, correlation: float) -> Floats:
        """Each row's variance over the multinomial's."""
        return 1 + (self.counts.sum(axis=1) - 1).clip(0) * correlation


def histograms(counts: Floats, measured_bins: Floats) -> Histograms:
    """`measured_bins` says how many of the sample's own bins each bin holds."""
    log_arrangements = gammaln(counts.sum(axis=1) + 1) - gammaln(counts + 1).sum(axis=1)
    return Histograms(counts, measured_bins / measured_bins.sum(axis=1, keepdims=True), log_arrangements)


def _floored(probabilities: Array) -> Array:
    return probabilities + math.sqrt(jnp.finfo(probabilities.dtype).tiny)


def cdf_distance(first: Floats, second: Floats) -> Floats:
    """The largest gap between two cumulative histograms, along the last axis."""
    gaps = np.cumsum(first / first.sum(axis=-1, keepdims=True) - second / second.sum(axis=-1, keepdims=True), axis=-1)
    return np.abs(gaps).max(axis=-1)


def counting_distance(events: Any) -> Any:
    """The `cdf_distance` that counting alone exceeds once in a hundred times."""
    return _KOLMOGOROV_99 / np.sqrt(events)


def draw(probabilities: Floats, events: int, correlation: Any, random: np.random.Generator) -> Integers:
    """Counts for (..., bin) probabilities; `correlation` broadcasts against them."""
    if np.any(correlation):
        probabilities = random.gamma(probabilities * (1 / np.maximum(correlation, _NO_OVERDISPERSION) - 1))
    return random.multinomial(events, probabilities / probabilities.sum(axis=-1, keepdims=True))
