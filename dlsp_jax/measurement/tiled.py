"""A mixture's CDF for a block of parameter sets, at a fraction of the full grid's work. It has no derivative.

Most generations hold no cells, and over most edges the others' CDFs are flat. So the edges are cut into tiles, and in
each tile only the components that rise there are evaluated. The others count as steps.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from dlsp_jax.lognormal import Mixture
from dlsp_jax.numerics import normal_cdf, safe_log

_TILE = 64  # edges in one tile
_NEGLECTED = 8  # the most that is left out of the CDF, in units of the rounding error of 1


def tiled_cdf(mixture: Mixture, edges: Float[Array, " edge"]) -> Float[Array, "set time edge"]:
    """`mixture` has the shape (set, time, component), and its weights sum to at most 1 for each set and time.

    It is quickest where neighbouring components lie close. No set's result depends on the others.
    """
    weight, mu, sigma = (part.transpose(1, 2, 0) for part in jnp.broadcast_arrays(*mixture))
    logs = safe_log(edges).astype(mu.dtype)
    times, components, sets = mu.shape
    size = min(_TILE, len(logs) - 1)
    starts = np.minimum(np.arange(1, len(logs), size), len(logs) - size)  # the last tile may overlap its neighbour

    least = _NEGLECTED * jnp.finfo(mu.dtype).eps / components
    reach = sigma * jnp.sqrt(2 * jnp.log(jnp.maximum(weight / least, 1)))  # the tail beyond holds under least / 2
    precision = 1 / sigma

    def with_tile(cumulative: Array, place: tuple[Array, Array]) -> tuple[Array, None]:
        time, start = place
        tile = jax.lax.dynamic_slice_in_dim(logs, start, size)
        rises = (mu[time] + reach[time] > tile[0]) & (mu[time] - reach[time] < tile[-1]) & (reach[time] > 0)
        steps = jnp.sum(jnp.where(rises | (mu[time] > tile[0]), 0, weight[time]), axis=0)
        rising, is_needed = weight[time] * rises, jnp.any(rises, axis=1)

        def add(component: Array, total: Array) -> Array:
            z = (tile - mu[time, component, :, None]) * precision[time, component, :, None]
            return total + rising[component, :, None] * normal_cdf(z)

        first_needed, past_needed = jnp.argmax(is_needed), jnp.max(is_needed * jnp.arange(1, components + 1))
        total = jax.lax.fori_loop(first_needed, past_needed, add, jnp.broadcast_to(steps[:, None], (sets, size)))
        return jax.lax.dynamic_update_slice(cumulative, total[:, None], (0, time, start)), None

    at_first_edge = jnp.sum(weight * normal_cdf((logs[0] - mu) * precision), axis=1).T
    places = jnp.repeat(jnp.arange(times), len(starts)), jnp.tile(starts, times)
    cumulative = jnp.broadcast_to(at_first_edge[..., None], (sets, times, len(logs)))
    return jax.lax.scan(with_tile, cumulative, places)[0]
