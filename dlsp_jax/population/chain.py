"""The paper's population model, by the fastest method that is right for its rates."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dlsp_jax.numerics import as_float
from dlsp_jax.population.exponential import constant_rate_chain
from dlsp_jax.population.ode import solve_chain
from dlsp_jax.rates import Rate, RateFunction


def chain(
    division: RateFunction, death: RateFunction, times: ArrayLike, generations: int
) -> Float[Array, "time generation"]:
    """Cells per founder in the first `generations` generations; later ones are left out.

    Exact for time-constant `Rate`s, and for any profiles where death is the same in all generations:
    the division profile then only changes the clock. Everything else goes to `solve_chain`.
    """
    times = as_float(times)
    if isinstance(division, Rate) and isinstance(death, Rate):
        dividing, dying = division.per_generation(generations), death.per_generation(generations)
        if as_float(death.values).size == 1 and death.decline is None:
            cells = constant_rate_chain(dividing, jnp.zeros_like(dividing), _exposure(division, times))
            return cells * jnp.exp(-dying[0] * _exposure(death, times))[:, None]
        if division.profile is None and death.profile is None:
            return constant_rate_chain(dividing, dying, times)
    return solve_chain(division, death, times, generations)


def _exposure(rate: Rate, times: Array) -> Array:
    """The area under the rate's profile. Negative times stay negative, so that they give NaN."""
    if rate.profile is None:
        return times
    area = rate.profile.integral(times)
    return jnp.where(times < 0, times, jnp.where(area < 0, 0, area))  # rounding can dip below zero
