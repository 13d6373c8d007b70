"""Time as a lattice. Events round to its points, and laws are known at the midpoints between them."""

import jax.numpy as jnp
import numpy as np
from jax import Array

_SPARE_STEPS = 4  # beyond the last time, for cubic interpolation there


def lattice(times: Array, steps: int) -> tuple[Array, Array]:
    """The step, and the midpoints."""
    step = jnp.maximum(jnp.max(times), 1e-6) / (steps - _SPARE_STEPS)
    return step, (jnp.arange(steps, dtype=times.dtype) + 0.5) * step


def sums_until(positions: Array, steps: int) -> Array:
    """(position, lattice point): what each point's mass adds to the sum up to a position, which is in steps."""
    columns, weights = cubic_weights(positions, steps + 1)
    first, *others = (weight[:, None] * _share_before(column, steps) for weight, column in zip(weights.T, columns.T))
    return sum(others, first)


def drops(survival: Array) -> Array:
    """The share of events that round to each lattice point."""
    return -jnp.diff(survival, axis=-1, prepend=jnp.ones_like(survival[..., :1]))


def _spill(masses: Array) -> Array:
    """What rounding to the lattice moves across each midpoint (Sheppard's correction).

    The first lattice point collects only half a step, hence its own factor.
    """
    first = masses[..., 1:2] + 2 * masses[..., :1]
    return jnp.concatenate([first, jnp.diff(masses)[..., 1:], jnp.zeros_like(first)], axis=-1) / 24


def _share_before(columns: Array, steps: int) -> Array:
    """(column, lattice point): what each point's mass adds to the sum up to a column, with its `_spill`."""
    last, point = columns[:, None] - 1, jnp.arange(steps)
    spill = (point == last + 1) + jnp.where(last == 0, 2, -1) * (point == last)
    return (point <= last) + jnp.where((last >= 0) & (last < steps - 1), spill, 0) * (1 / 24)


def sharpen(masses: Array) -> Array:
    """Remove the variance that rounding adds, which would otherwise pile up over the generations."""
    spill = _spill(masses)
    return masses - jnp.diff(spill, axis=-1, prepend=jnp.zeros_like(spill[..., :1]))


def cubic_weights(positions: Array, count: int) -> tuple[Array, Array]:
    """Four columns for each position, with their weights. Columns stand at 0, 1/2, 3/2, 5/2 and so on."""
    first = jnp.clip(jnp.floor(positions - 0.5).astype(int), 0, count - 4)
    columns = first[:, None] + jnp.arange(4)
    others = first[:, None, None] + (np.arange(4)[:, None] + np.arange(1, 4)) % 4
    node, other_nodes = (
        jnp.maximum(column - 0.5, 0).astype(positions.dtype) for column in (columns[..., None], others)
    )
    factors = (positions[:, None, None] - other_nodes) / (node - other_nodes)
    return columns, factors[..., 0] * factors[..., 1] * factors[..., 2]
