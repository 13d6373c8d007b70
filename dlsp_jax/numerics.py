"""Small numerical building blocks that stay exact, gradients too, where the textbook form does not."""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

# Accelerators multiply float32 matrices in reduced precision unless told otherwise.
einsum = functools.partial(jnp.einsum, precision=jax.lax.Precision.HIGHEST)

_FEW_NODES = 4  # a quadrature with no more nodes than this takes them one at a time
_SERIES_REACH = 0.1  # under this, (1 - exp(-x)) / x is a series, since the quotient's derivatives lose digits
_SERIES_TERMS = 10  # exact to rounding within that reach
_FAR_LOG = 1e3  # beyond the logarithm of any float
_TAIL_SCALE = 5.0  # the normal tail's polynomial is in t = scale / (scale + |z|)
_TAIL_DEGREE = 16  # for a relative error under 1e-12
_LAST_Z = 37.0  # the normal tail underflows beyond this


def as_float(values: Any) -> Array:
    """An array of floats that keeps the precision it came with."""
    array = jnp.asarray(values)
    return array if jnp.issubdtype(array.dtype, jnp.floating) else array * 1.0


def mean_decay(x: ArrayLike) -> Array:
    """(1 - exp(-x)) / x, with the right value and derivatives at and near zero."""
    x = as_float(x)
    small = jnp.abs(x) < _SERIES_REACH
    safe = jnp.where(small, 1.0, x)
    coefficients = [(-1) ** k / math.factorial(k + 1) for k in range(_SERIES_TERMS)]
    series = _polynomial(coefficients, jnp.where(small, x, 0.0))
    return jnp.where(small, series, -jnp.expm1(-safe) / safe)


def safe_log(x: ArrayLike) -> Array:
    """A finite stand-in for the logarithm at zero, below it and at infinity."""
    x = as_float(x)
    ordinary = (x > 0) & (x < jnp.inf)
    logarithm = jnp.log(jnp.where(ordinary, x, 1.0))
    return jnp.where(ordinary | jnp.isnan(x), logarithm + 0 * jnp.sign(x), jnp.where(x > 0, _FAR_LOG, -_FAR_LOG))


def normal_pdf(z: Array) -> Array:
    return jnp.exp(-0.5 * z * z) * (1 / math.sqrt(2 * math.pi))


@jax.custom_jvp
def normal_cdf(z: Array) -> Array:
    """The standard normal CDF, in a form that XLA vectorises.

    XLA calls the scalar C library for erf in float64, which is ten times slower than exp. There the
    tail is the density times a polynomial, with a relative error under 1e-12.
    """
    if z.dtype != jnp.float64:
        return 0.5 + 0.5 * jax.lax.erf(z * math.sqrt(0.5))
    t = _TAIL_SCALE / (_TAIL_SCALE + jnp.abs(z))
    tail = _polynomial(_tail_coefficients(), t) * t * normal_pdf(z)
    return jnp.where(z < 0, tail, 1 - tail)


normal_cdf.defjvps(lambda tangent, _, z: tangent * normal_pdf(z))


@functools.cache
def _tail_coefficients() -> list[float]:
    def mills_ratio_over_t(t: float) -> float:
        z = _TAIL_SCALE * (1 / t - 1)
        return math.erfc(z / math.sqrt(2)) * math.exp(z * z / 2) * math.sqrt(math.pi / 2) / t

    domain = [_TAIL_SCALE / (_TAIL_SCALE + _LAST_Z), 1]
    series = np.polynomial.Chebyshev.interpolate(np.vectorize(mills_ratio_over_t), _TAIL_DEGREE, domain=domain)
    return np.asarray(series.convert(kind=np.polynomial.Polynomial).coef, np.float64).tolist()


def _polynomial(coefficients: list[float], x: Array) -> Array:
    value = jnp.full_like(x, coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = jax.lax.add(jax.lax.mul(value, x), np.asarray(coefficient, x.dtype))
    return value


def integrate(function: Callable[[Array], Array], lower: Array, upper: Array, order: int) -> Array:
    """Gauss-Legendre quadrature, elementwise in the limits; the nodes are a new leading axis."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    half = (upper - lower) / 2
    points = lower + half * jnp.asarray(nodes + 1, half.dtype).reshape(-1, *[1] * half.ndim)
    if order <= _FEW_NODES:  # XLA would fuse `function` with what follows, into a loop that it cannot vectorise
        values = jax.lax.map(lambda point: function(point[None])[0], points)
        return half * sum(weight * value for weight, value in zip(weights.tolist(), values))
    values = function(points)
    return half * einsum("q,q...->...", jnp.asarray(weights, values.dtype), values)


def by_generation(values: ArrayLike, generations: int) -> Array:
    """One value per generation along the first axis; the last one given holds for all later ones."""
    given = jnp.atleast_1d(as_float(values))[:generations]
    missing = generations - given.shape[0]
    return jnp.concatenate([given, jnp.broadcast_to(given[-1], (missing, *given.shape[1:]))])
