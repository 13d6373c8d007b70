"""What pushes on each parameter beside the data, in the optimiser's coordinates.

A fit has only a weak push off the bounds, for parameters that the data may hardly hold: -c · log(4 q (1 - q)),
with q the position between them. A well-determined estimate moves by a small part of its error, and an open
one goes to the middle. The push is finite, so data that insist still reach the bound, and warn.
"""

from typing import Any, NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.design.slots import Slots
from fitting.models.priors import log_kernel

_STRENGTH = 0.5  # c, in log-likelihood units
_OVERHANG = 0.002  # of the range: how far beyond each bound the push would be infinite
_STEP = 1e-3  # of finite differences: a share of the distance to the nearer bound, or of 1


class Barrier(NamedTuple):
    lower: Any
    upper: Any
    applies: Any

    def _distances(self, position: Any, xp: Any) -> tuple[Any, Any]:
        overhang, inside = _OVERHANG * (self.upper - self.lower), xp.where(self.applies, position, self.lower)
        return inside - self.lower + overhang, self.upper - inside + overhang

    def losses(self, position: Any, xp: Any = np) -> Any:
        above, below = self._distances(position, xp)
        return -_STRENGTH * self.applies * xp.log(4 * above * below / (above + below) ** 2)

    def slopes(self, position: Floats) -> Floats:
        above, below = self._distances(position, np)
        return _STRENGTH * self.applies * (1 / below - 1 / above)

    def curvatures(self, position: Floats) -> Floats:
        above, below = self._distances(position, np)
        return _STRENGTH * self.applies * (below**-2 + above**-2)


class Priors:
    """In place of the barrier: -log(prior · (v - lower) · (upper - v)).

    With it, the optimum is the posterior's mode in the logits.
    """

    def __init__(self, slots: Slots, applies: Mask) -> None:
        self._slots, self.applies = slots, applies
        by_distribution: dict[str, list[tuple[int, float, float]]] = {}
        for index in np.flatnonzero(applies).tolist():
            name, a, b = slots[index].parameter.effective_prior
            by_distribution.setdefault(name, []).append((index, a, b))
        self._groups = {name: list(map(np.array, zip(*priors))) for name, priors in by_distribution.items()}

    def losses(self, position: Floats) -> Floats:
        values, losses = self._slots.from_free(position), np.zeros(len(position))
        lower, upper = self._slots.bounds
        for name, (indices, a, b) in self._groups.items():
            stretch = (values - lower)[indices] * (upper - values)[indices]
            losses[indices] = -log_kernel(name, a, b, values[indices]) - np.log(stretch)
        lower, upper = self._slots.free_bounds  # rounding may leave the value of such a position just inside
        return np.where(self.applies & ((position <= lower) | (position >= upper)), np.inf, losses)

    def _beside(self, position: Floats) -> tuple[Floats, Floats, Floats]:
        lower, upper = self._slots.free_bounds
        step = _STEP * np.where(self.applies, np.minimum(np.minimum(position - lower, upper - position), 1), 1)
        return self.losses(position - step), self.losses(position + step), step

    def slopes(self, position: Floats) -> Floats:
        before, after, step = self._beside(position)
        return (after - before) / (2 * step)

    def curvatures(self, position: Floats) -> Floats:
        before, after, step = self._beside(position)
        return np.maximum((after + before - 2 * self.losses(position)) / step**2, 0)
