"""Densities, CDFs and bin probabilities of log-normal mixtures: the model's inner loop."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dlsp_jax.lognormal import Mixture
from dlsp_jax.numerics import as_float, einsum, normal_cdf, normal_pdf, safe_log

_MOST_FUSED = {"float32": 10, "float64": 6}  # components; more spill registers, or are slow to compile


def density(mixture: Mixture, y: ArrayLike) -> Float[Array, "... point"]:
    """The mixture's density at the points `y`; zero at and below zero."""
    y = as_float(y)
    weight, mu, sigma = _broadcast(mixture)
    per_log = _sum_components(weight / sigma, normal_pdf(_standardise(safe_log(y), mu, sigma)))
    return per_log / jnp.where(y > 0, y, 1)


def cdf(mixture: Mixture, y: ArrayLike) -> Float[Array, "... point"]:
    """The weight below each point of `y`, which may be zero, negative or infinite."""
    return cdf_at_logs(mixture, safe_log(y))


def bin_probabilities(mixture: Mixture, edges: ArrayLike) -> Float[Array, "... bin"]:
    """The weight between consecutive `edges`, as differences of the CDF."""
    return cdf_steps(cdf(mixture, edges))


def cdf_steps(cumulative: Array) -> Array:
    """The weight in each bin, from the CDF at the edges."""
    steps = jnp.diff(cumulative, axis=-1)
    return jnp.where(steps < 0, 0, steps)  # rounding, in the far tails


def cdf_at_logs(mixture: Mixture, logs: Array) -> Array:
    """`cdf` at points that are given by their logarithms."""
    return _cdf(*_broadcast(mixture), logs)


@jax.custom_jvp
def _cdf(weight: Array, mu: Array, sigma: Array, logs: Array) -> Array:
    """The sum over components is written out, so XLA makes one loop that stores no grid: ten times faster in a batch.

    The scan over groups of components bounds the code's size. It has at least two turns because XLA
    would otherwise fuse the sum with its neighbours, into a loop that it cannot vectorise.
    """
    dtype = jnp.result_type(weight, mu, sigma, logs)
    groups = max(2, math.ceil(weight.shape[-1] / _MOST_FUSED.get(dtype.name, 1)))
    total = jnp.zeros(jnp.broadcast_shapes((*weight.shape[:-1], 1), logs.shape), dtype)
    sigmoid: Callable[[Array], Array] = normal_cdf
    precision = 1 / sigma
    if dtype != jnp.float64:  # erf's constant factors are taken out of the loop
        sigmoid, weight, precision = jax.lax.erf, weight / 2, precision * math.sqrt(0.5)
        total += jnp.sum(weight, axis=-1, keepdims=True)

    def grouped(part: Array) -> Array:
        padded = jnp.pad(part, [(0, 0)] * (part.ndim - 1) + [(0, -part.shape[-1] % groups)])
        return jnp.moveaxis(padded, -1, 0).reshape(groups, -1, *part.shape[:-1], 1)

    def add_group(total: Array, group: tuple[Array, ...]) -> tuple[Array, None]:
        return sum((w * sigmoid((logs - m) * p) for w, m, p in zip(*group)), total), None

    return jax.lax.scan(add_group, total, (grouped(weight), grouped(mu), grouped(precision)))[0]


def _cdf_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """Tangents as products with three stored grids, so no derivative needs a grid of its own."""
    weight, mu, sigma, logs = primals
    d_weight, d_mu, d_sigma, d_logs = tangents
    z = _standardise(logs, mu, sigma)
    below, height = normal_cdf(z), normal_pdf(z)
    value, slope = _sum_components(weight, below), weight / sigma

    def varies(tangent: Array) -> bool:
        return not isinstance(tangent, jax.custom_derivatives.SymbolicZero)

    terms = []
    if varies(d_weight):
        terms.append(_sum_components(d_weight, below))
    if varies(d_mu):
        terms.append(_sum_components(-slope * d_mu, height))
    if varies(d_sigma):
        terms.append(_sum_components(-slope * d_sigma, height * z))
    if varies(d_logs):
        terms.append(_sum_components(slope, height) * d_logs)
    return value, sum(terms[1:], terms[0])


_cdf.defjvp(_cdf_jvp, symbolic_zeros=True)


def _broadcast(mixture: Mixture) -> list[Array]:
    return jnp.broadcast_arrays(*(jnp.atleast_1d(as_float(part)) for part in mixture))


def _standardise(logs: Array, mu: Array, sigma: Array) -> Array:
    return (logs[..., None, :] - mu[..., None]) * (1 / sigma)[..., None]


def _sum_components(weight: Array, grid: Array) -> Array:
    return einsum("...c,...cp->...p", weight, grid)
