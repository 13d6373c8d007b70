"""The cells' own clock, on which every later cycle follows one law. A slowdown and a treatment change its pace."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dlsp_jax import gompertz_loss

PACE_ANCHOR = 48.0  # hours; near the middle of most assays, so that the cycle time hardly depends on the slowdown
_MOST_USED = 1 - 1e-6  # a slowing clock shows only so much time, ever; at all of it, the inverse would be infinite
_SERIES_REACH = 1e-4  # under this, -log(1 - x) / x is a series, since the quotient is 0 / 0 at zero


class CellClock(NamedTuple):
    """Its pace is 1 at `PACE_ANCHOR`, and falls at the rate `slowdown`."""

    slowdown: Array | None = None

    def inner(self, times: Array) -> Array:
        """What this clock shows at these real times."""
        if self.slowdown is None:
            return times
        return gompertz_loss(jnp.exp(self.slowdown * PACE_ANCHOR), self.slowdown, times)

    def outer(self, inner: Array) -> Array:
        """The inverse, so that the first division keeps its law in real time."""
        if self.slowdown is None:
            return inner
        scaled = inner * jnp.exp(-self.slowdown * PACE_ANCHOR)
        used = jnp.minimum(self.slowdown * scaled, _MOST_USED)
        small = jnp.abs(used) < _SERIES_REACH
        safe = jnp.where(small, 0.5, used)
        return scaled * jnp.where(small, 1 + used / 2 + used**2 / 3, -jnp.log1p(-safe) / safe)


class TreatedClock(NamedTuple):
    """From `start` on, it runs like `later`, times `pace`. A cell finishes its cycle at that pace."""

    earlier: CellClock
    later: CellClock
    start: Array
    pace: Array

    def inner(self, times: Array) -> Array:
        since = self.later.inner(jnp.maximum(times, self.start)) - self.later.inner(self.start)
        return self.earlier.inner(jnp.minimum(times, self.start)) + jnp.where(times > self.start, self.pace * since, 0)

    def outer(self, inner: Array) -> Array:
        at_start = self.earlier.inner(self.start)
        later = self.later.outer(self.later.inner(self.start) + (inner - at_start).clip(0) / self.pace)
        return jnp.where(inner > at_start, later, self.earlier.outer(jnp.minimum(inner, at_start)))
