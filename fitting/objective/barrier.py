"""A weak push off the bounds, for parameters that the data may hardly hold: -c · log(4 q (1 - q)).

q is the position between the bounds. A well-determined estimate moves by a small part of its error, and
an open one goes to the middle. The push is finite, so data that insist still reach the bound, and warn.
"""

from typing import Any, NamedTuple

import numpy as np

_STRENGTH = 0.5  # c, in log-likelihood units
_OVERHANG = 0.002  # of the range: how far beyond each bound the push would be infinite


class Barrier(NamedTuple):
    """By slot, in the optimiser's coordinates."""

    lower: Any
    upper: Any
    applies: Any

    def _distances(self, position: Any, xp: Any) -> tuple[Any, Any]:
        overhang, inside = _OVERHANG * (self.upper - self.lower), xp.where(self.applies, position, self.lower)
        return inside - self.lower + overhang, self.upper - inside + overhang

    def losses(self, position: Any, xp: Any = np) -> Any:
        above, below = self._distances(position, xp)
        return -_STRENGTH * self.applies * xp.log(4 * above * below / (above + below) ** 2)

    def slopes(self, position: Any) -> Any:
        above, below = self._distances(position, np)
        return _STRENGTH * self.applies * (1 / below - 1 / above)

    def curvatures(self, position: Any) -> Any:
        above, below = self._distances(position, np)
        return _STRENGTH * self.applies * (below**-2 + above**-2)
