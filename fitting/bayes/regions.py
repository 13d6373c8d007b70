"""Sharing the posterior out among its modes. The shares add up to 1 at every point, so nothing counts twice."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.bayes.mode import Mode


class ModeRegion(NamedTuple):
    """A mode's share of a point is that of its normal approximation in the density of all modes' approximations."""

    index: Any  # of this mode
    leading: Any
    centres: Any  # (mode, leading parameter)
    precisions: Any
    log_determinants: Any

    def log_share(self, position: Array) -> Array:
        gaps = position[self.leading] - self.centres
        squares = jnp.einsum("mi,mij,mj->m", gaps, self.precisions, gaps)
        return jax.nn.log_softmax(-(squares + self.log_determinants) / 2)[self.index]


def region_of(modes: Sequence[Mode], index: int) -> ModeRegion | None:
    """None for a lone mode, which has it all."""
    if len(modes) == 1:
        return None
    leading, covariances = modes[0].leading, np.array([mode.covariance for mode in modes])
    centres = np.array([mode.position[leading] for mode in modes])
    return ModeRegion(np.int64(index), leading, centres, np.linalg.inv(covariances), np.linalg.slogdet(covariances)[1])
