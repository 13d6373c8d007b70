"""Coordinates for bounded parameters that are straight inside the bounds, and bend only next to them.

The likelihood is nearly normal in a parameter's value (or in its logarithm, for most
that are positive). NumPyro's logit bends that everywhere, and turns straight ridges into curved ones.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.base.arrays import Floats, Mask

_SOFTNESS = 0.6  # posterior standard deviations over which a bound is felt
_NEAREST = 1e-6  # softnesses from a bound at which a mode is taken to lie at least, since no coordinate reaches it


class SoftBounds(NamedTuple):
    """Maps a coordinate that equals the logit at the mode, to first order, back to the logit."""

    lower: Any
    upper: Any
    span: Any  # between the bounds, in softnesses
    softness: Any
    offset: Any
    gain: Any
    is_log: Any
    stays_logit: Any  # where donors' effects add to the logit, so that it is the straight coordinate

    def distances(self, coordinate: Array) -> tuple[Array, Array]:
        """From the lower and from the upper bound, each accurate when it is tiny."""
        inner, softplus = self.offset + self.gain * coordinate, jax.nn.softplus
        return (
            self.softness * (softplus(inner) - softplus(inner - self.span)),
            self.softness * (softplus(self.span - inner) - softplus(-inner)),
        )

    def logit(self, coordinate: Array) -> Array:
        above, below = (jnp.where(self.stays_logit, 1, distance) for distance in self.distances(coordinate))
        is_log = self.is_log
        above = jnp.where(is_log, self.lower * jnp.expm1(jnp.where(is_log, above, 1)), above)
        below = jnp.where(is_log, -self.upper * jnp.expm1(-below), below)
        return jnp.where(self.stays_logit, coordinate, jnp.log(above / below))

    def shortfall(self, coordinate: Array, mode: Array) -> Array:
        """How far a bound holds the value back from its tangent at the mode, in the coordinate's units."""
        at_mode, slope = jax.jvp(lambda point: self.distances(point)[0], (mode,), (jnp.ones_like(mode),))
        return jnp.where(self.stays_logit, 0, (self.distances(coordinate)[0] - at_mode) / slope - (coordinate - mode))


def soft_bounds(
    lower: Floats, upper: Floats, mode: Floats, spread: Floats, is_log: Mask, stays_logit: Mask
) -> SoftBounds:
    """`mode` and `spread` are the posterior's, in logits."""
    share = 1 / (1 + np.exp(-mode))
    value, slope = lower + (upper - lower) * share, (upper - lower) * share * (1 - share)

    def straight(values: Floats) -> Floats:
        return np.where(is_log, np.log(np.where(is_log, values, 1)), values)

    slope = slope / np.where(is_log, value, 1)
    softness = _SOFTNESS * spread * slope
    above = (straight(value) - straight(lower)) / softness
    below = (straight(upper) - straight(value)) / softness
    nearest = np.maximum(np.minimum(above, below), _NEAREST)
    rise = -np.expm1(-nearest)  # the softplus's slope where it equals `nearest`
    inner = np.where(above < below, nearest + np.log(rise), above + below - nearest - np.log(rise))
    gain = slope / softness / rise
    span, offset = above + below, inner - gain * mode
    return SoftBounds(lower, upper, span, softness, offset, gain, is_log, stays_logit)
