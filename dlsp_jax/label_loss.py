"""Label loss between divisions. Each function gives K(t), the loss rate integrated from time 0."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from dlsp_jax.numerics import as_float, integrate, mean_decay

_NODES_PER_PANEL = 6  # exact for polynomials up to degree 11


def constant_loss(rate: ArrayLike, times: ArrayLike) -> Array:
    """Loss at one rate; a rate of zero is no loss."""
    return as_float(times) * rate


def gompertz_loss(rate: ArrayLike, decay: ArrayLike, times: ArrayLike) -> Array:
    """Loss at the rate `rate * exp(-decay * t)`. A decay of zero is an ordinary point."""
    times = as_float(times)
    return times * rate * mean_decay(times * decay)


def integrated_loss(rate: Callable[[Array], ArrayLike], times: ArrayLike, *, panels: int = 64) -> Array:
    """Loss at any rate k(t), by Gauss quadrature on `panels` equal pieces.

    Exact to rounding for a rate that is smooth on each piece; raise `panels` for one that jumps.
    """
    times = as_float(times)
    edges = times[..., None] * jnp.linspace(0, 1, panels + 1, dtype=times.dtype)
    elementwise = jnp.vectorize(lambda time: as_float(rate(time)))
    return jnp.sum(integrate(elementwise, edges[..., :-1], edges[..., 1:], order=_NODES_PER_PANEL), axis=-1)
