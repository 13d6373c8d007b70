"""The paper's two closed-form solutions of the chain."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dlsp_jax.numerics import as_float, einsum


def equal_rate_chain(
    division_rate: ArrayLike, death_rate: ArrayLike, times: ArrayLike, generations: int
) -> Float[Array, "time generation"]:
    """Lemma 1: one division rate and one death rate for all generations and times."""
    times = as_float(times)[:, None]
    factors = 2 * division_rate * times / jnp.arange(1, generations)
    # The running product starts from the small factor, so no partial result overflows.
    return jnp.cumprod(jnp.concatenate([jnp.exp(-times * division_rate - times * death_rate), factors], axis=1), axis=1)


def distinct_rate_chain(
    division_rates: ArrayLike, death_rates: ArrayLike, times: ArrayLike
) -> Float[Array, "time generation"]:
    """Lemma 2: constant rates whose sums differ between all generations.

    It divides by the differences of those sums, so it loses digits as two approach each other and is
    not finite where they meet. `chain` has no such limit.
    """
    division = as_float(division_rates)
    leaving = division + as_float(death_rates)
    size = len(division)
    gaps = jnp.where(jnp.eye(size, dtype=bool), 1.0, leaving[:, None] - leaving[None, :])
    residues = jnp.tril(1 / jnp.cumprod(gaps, axis=0))
    births = jnp.cumprod(jnp.concatenate([jnp.ones(1, division.dtype), 2 * division[:-1]]))
    return births * einsum("ij,tj->ti", residues, jnp.exp(-as_float(times)[:, None] * leaving))
