"""How cells change their type. The label does not care about a type, so only stage 1 knows of them."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dlsp_jax.numerics import as_float, by_generation


class Transitions(NamedTuple):
    """Each is a matrix (from, to), or one for each generation, of which the last holds for later ones.

    `at_division` is the chance that a daughter is of another type than her mother. It goes by the daughter's
    generation, so that of generation 0 is not used. `any_time` is the rate at which a cell changes. Diagonals are
    ignored. A compartment that cells move to is a type like any other.
    """

    at_division: ArrayLike | None = None
    any_time: ArrayLike | None = None

    def inheritance(self, generations: int, types: int) -> Float[Array, "generation mother daughter"]:
        """Each row sums to one."""
        return jnp.eye(types, dtype=bool) + _flows(self.at_division, generations, types)

    def flows(self, generations: int, types: int) -> Float[Array, "generation type type"]:
        """The generator of the changes between divisions. Each row sums to zero."""
        return _flows(self.any_time, generations, types)


def _flows(given: ArrayLike | None, generations: int, types: int) -> Array:
    """A matrix for each generation, with the diagonal that makes each row sum to zero."""
    if given is None:
        return jnp.full((generations, types, types), 0.0)
    matrices, diagonal = as_float(given), jnp.eye(types, dtype=bool)
    if matrices.shape[-2:] != (types, types) or matrices.ndim > 3:
        raise ValueError(f"transitions between {types} types have the shape ([generation,] {types}, {types})")
    off_diagonal = jnp.where(diagonal, 0, by_generation(matrices.reshape(-1, types, types), generations))
    return off_diagonal - diagonal * jnp.sum(off_diagonal, axis=-1, keepdims=True)


def founder_shares(founders: ArrayLike | None, types: int) -> Float[Array, " type"]:
    """Each type's share at time 0. By default, all founders are of the first type."""
    shares = as_float(jnp.arange(types) == 0 if founders is None else founders)
    if shares.shape != (types,):
        raise ValueError(f"`founders` needs a share for each of the {types} types")
    return shares
