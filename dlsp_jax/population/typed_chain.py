"""The paper's chain over several types of cell."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dlsp_jax.numerics import as_float, einsum
from dlsp_jax.population.chain import chain
from dlsp_jax.population.linear import linear_flow
from dlsp_jax.population.ode import knots_of, solve_flow
from dlsp_jax.population.transitions import Transitions, founder_shares
from dlsp_jax.rates import Rate, RateFunction


def typed_chain(
    division: Sequence[RateFunction],
    death: Sequence[RateFunction],
    transitions: Transitions,
    times: ArrayLike,
    generations: int,
    *,
    founders: ArrayLike | None = None,
    **solver_options: Any,
) -> Float[Array, "time generation type"]:
    """Cells per founder, with a `division` and a `death` rate for each type. `Rate(0)` never divides.

    `founders` are the types' shares at time 0; by default all are of the first. Time-constant `Rate`s are exact.
    Anything else goes to diffrax, and so does a call with any of the options of `solve_chain`.
    """
    times, types = as_float(times), len(division)
    if len(death) != types:
        raise ValueError("each type needs a division rate and a death rate")
    shares = founder_shares(founders, types)
    if types == 1 and not solver_options:
        return chain(division[0], death[0], times, generations)[..., None] * shares
    generation, rates = jnp.arange(generations), (*division, *death)
    inheritance, flows = transitions.inheritance(generations, types), transitions.flows(generations, types)

    def change(time: Array, cells: Array) -> Array:
        def by_type(laws: Sequence[RateFunction]) -> Array:
            return jnp.stack([jnp.broadcast_to(law(time, generation), generations) for law in laws], axis=1)

        dividing = by_type(division) * cells
        born = 2 * einsum("gm,gmd->gd", jnp.pad(dividing[:-1], ((1, 0), (0, 0))), inheritance)
        return born - dividing - by_type(death) * cells + einsum("gi,gij->gj", cells, flows)

    start = (generation == 0)[:, None] * shares
    start = start.astype(jnp.result_type(times, change(times[0], start)))
    if solver_options or not all(isinstance(rate, Rate) and rate.profile is None for rate in rates):
        return solve_flow(change, start, times, knots_of(rates), **solver_options)
    # The change is linear in the cells, so its values at the unit vectors are the rows of its generator.
    units = jnp.eye(start.size, dtype=start.dtype).reshape(-1, *start.shape)
    generator = jax.vmap(change, in_axes=(None, 0))(times[0], units).reshape(start.size, start.size)
    return linear_flow(generator, start.ravel(), times).reshape(-1, *start.shape)
