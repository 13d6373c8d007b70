"""The cells' own clock, on which every later cycle follows one law. A slowdown and a treatment change its pace."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from dlsp_jax import gompertz_loss

PACE_ANCHOR = 48.0  # hours; near the middle of most assays, so that the cycle time hardly depends on the slowdown


class CellClock(NamedTuple):
    slowdown: Array | None = None

    def inner(self, times: Array) -> Array:
        if self.slowdown is None:
            return times
        return gompertz_loss(jnp.exp(self.slowdown * PACE_ANCHOR), self.slowdown, times)

    def outer(self, inner: Array) -> Array:
        """The inverse, so that the first division keeps its law in real time."""
        if self.slowdown is None:
            return inner
        scaled = inner * jnp.exp(-self.slowdown * PACE_ANCHOR)
        used = jnp.minimum(self.slowdown * scaled, 1 - 1e-6)
        small = jnp.abs(used) < 1e-4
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
