"""How much is lost by keeping only the first generations (the paper's Theorem 3)."""

import jax.numpy as jnp
from jax import Array
from jax.scipy.special import gammainc
from jax.typing import ArrayLike
from jaxtyping import Float

from dlsp_jax.numerics import as_float


def truncation_bound(
    generations: ArrayLike,
    time: ArrayLike,
    max_division_rate: ArrayLike,
    min_division_rate: ArrayLike = 0.0,
    min_death_rate: ArrayLike = 0.0,
) -> Array:
    """An upper bound on the cells per founder beyond the first `generations` generations.

    The paper's form is a difference of nearly equal numbers; this equal one keeps every digit.
    """
    time = as_float(time)
    births = 2 * time * max_division_rate
    has_births = births > 0  # the incomplete gamma function has no derivative at zero
    tail = gammainc(jnp.asarray(generations).astype(births.dtype), jnp.where(has_births, births, 1))
    tail = jnp.where(has_births, tail, births * (jnp.asarray(generations) == 1))
    return tail * jnp.exp(births - time * min_division_rate - time * min_death_rate)


def required_generations(
    tolerance: ArrayLike,
    time: ArrayLike,
    max_division_rate: ArrayLike,
    min_division_rate: ArrayLike = 0.0,
    min_death_rate: ArrayLike = 0.0,
    *,
    limit: int = 512,
) -> Array:
    """The fewest generations whose bound is within `tolerance`, or -1 if `limit` are not enough."""
    candidates = jnp.arange(1, limit + 1)
    bounds = truncation_bound(candidates, time, max_division_rate, min_division_rate, min_death_rate)
    enough = bounds <= tolerance
    return jnp.where(jnp.any(enough), candidates[jnp.argmax(enough)], -1)


def truncation_error(cells: Float[Array, "... generation"]) -> Float[Array, "... generation"]:
    """The cells actually lost: entry S is what a chain of S generations leaves out.

    `cells` must come from a chain long enough for its own loss to be negligible.
    """
    return jnp.cumsum(cells[..., ::-1], axis=-1)[..., ::-1]
