"""Any linear system with constant rates, by scaling and squaring.

Its propagator is held as the difference from the identity, so that rounding errors do not double with every square.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from dlsp_jax.numerics import einsum

_SQUARINGS = 14  # with `_LARGEST_STEP`, this sets the largest rate times time: 2^14 / 4
_TAYLOR_TERMS = 7
_LARGEST_STEP = 0.25  # rate times base step; the Taylor error there is 4e-10


def base_steps(times: Array, last: Array, squarings: int) -> tuple[Array, Array]:
    """The step with which so many squarings reach the `last` time, and the whole steps in each of `times`."""
    step = jnp.where(last > 0, last, 1e-6) / (2**squarings - 1)
    return step, jnp.floor(jax.lax.stop_gradient(times) / step).astype(jnp.int32)


def linear_flow(
    generator: Float[Array, "state state"], start: Float[Array, " state"], times: Float[Array, " time"]
) -> Float[Array, "time state"]:
    """start · exp(generator · t). NaN at negative times, and where a rate times the last time exceeds 4,096."""
    size, last = len(start), jax.lax.stop_gradient(jnp.max(times))
    step, whole_steps = base_steps(times, last, _SQUARINGS)
    remainders = (times - whole_steps * step)[:, None]
    states = start + _change(jnp.broadcast_to(start, (len(times), size)), generator, remainders)

    def square(carried: tuple[Array, Array], level: Array) -> tuple[tuple[Array, Array], None]:
        excess, states = carried
        states = states + ((whole_steps >> level) & 1)[:, None] * einsum("ti,ij->tj", states, excess)
        return (2 * excess + einsum("ij,jk->ik", excess, excess), states), None

    first = _change(jnp.eye(size, dtype=states.dtype), generator, step), states
    (_, states), _ = jax.lax.scan(square, first, jnp.arange(_SQUARINGS, dtype=jnp.int32))
    in_range = (jnp.max(-jnp.diag(generator)) * step <= _LARGEST_STEP) & (times >= 0)
    return jnp.where(in_range[:, None], states, jnp.nan)


def propagator(generator: Float[Array, "... state state"], duration: Array) -> Float[Array, "... state state"]:
    """exp(generator · duration), for a few states."""
    identity = jnp.broadcast_to(jnp.eye(generator.shape[-1], dtype=generator.dtype), generator.shape)

    def square(excess: Array, _: None) -> tuple[Array, None]:
        return 2 * excess + einsum("...ij,...jk->...ik", excess, excess), None

    first = _change(identity, generator, duration / 2 ** (_SQUARINGS // 2))
    return identity + jax.lax.scan(square, first, length=_SQUARINGS // 2)[0]


def _change(rows: Array, generator: Array, durations: Array) -> Array:
    """rows · (exp(generator · duration) - 1), by Taylor's series."""

    def add_term(total: Array, order: Array) -> tuple[Array, None]:
        return (durations / order * einsum("...ij,...jk->...ik", rows + total, generator)).astype(rows.dtype), None

    return jax.lax.scan(add_term, jnp.zeros_like(rows), jnp.arange(_TAYLOR_TERMS, 0, -1, dtype=rows.dtype))[0]
