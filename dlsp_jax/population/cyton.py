"""Cyton2 (Cheon et al., 2021): each family inherits three independent clocks."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dlsp_jax.lognormal import LogNormal
from dlsp_jax.numerics import as_float, integrate, normal_cdf, normal_pdf, safe_log

_REACH = 6.0  # standard deviations of the time to first division
_NODES = 48  # of the quadrature over that range


class Normal(NamedTuple):
    """A clock with this mean and standard deviation. As in the paper, it is not cut off at time 0."""

    mean: ArrayLike
    sd: ArrayLike


def _standardised(clock: LogNormal | Normal, when: Array) -> Array:
    if isinstance(clock, Normal):
        return (when - clock.mean) / clock.sd
    return (safe_log(when) - clock.mu) / clock.sigma


def _time_at(clock: LogNormal | Normal, z: Array | float) -> Array:
    """The inverse of `_standardised`."""
    if isinstance(clock, Normal):
        return as_float(clock.mean) + clock.sd * z
    return jnp.exp(clock.mu + clock.sigma * z)


def not_yet(clock: LogNormal | Normal, when: Array) -> Array:
    """The chance that the clock's event comes after `when`."""
    return normal_cdf(-_standardised(clock, when))


def cyton2(
    first_division: LogNormal | Normal,
    destiny: LogNormal | Normal,
    cycle_time: ArrayLike,
    times: ArrayLike,
    generations: int,
    *,
    death: LogNormal | Normal | None = None,
) -> Float[Array, "time generation"]:
    """Cells per founder. A family divides at T0, T0 + m, T0 + 2m, ... until its destiny or its death."""
    times = as_float(times)
    offsets = jnp.arange(generations, dtype=times.dtype) * cycle_time

    def divides_before_destiny(z: Array) -> Array:
        return normal_pdf(z) * not_yet(destiny, _time_at(first_division, z) + offsets)

    # The range ends where destiny has stopped every family, so that nodes resolve a narrow destiny.
    latest_first_division = jnp.minimum(times, _time_at(destiny, _REACH))[:, None] - offsets
    upper = jnp.clip(_standardised(first_division, latest_first_division), -_REACH, _REACH)
    beyond = integrate(divides_before_destiny, jnp.full_like(upper, -_REACH), upper, order=_NODES)
    families = -jnp.diff(beyond, axis=1, prepend=jnp.ones_like(beyond[:, :1]))
    cells = jnp.where(families < 0, 0, families) * 2.0 ** jnp.arange(generations, dtype=times.dtype)
    return cells if death is None else cells * not_yet(death, times)[:, None]
