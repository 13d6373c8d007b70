"""Generation shares with no kinetics behind them, for `dlsp generations`."""

from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from pydantic import Field

from fitting.base import limits
from fitting.base.arrays import Floats, sums_by
from fitting.models.declarations import share, stacked
from fitting.models.parameter import Parameter
from fitting.models.population import Clock, Population, PopulationOptions, Values

_LEAST_SHARE = 1e-5  # of a generation at the start, which keeps each parameter off its bounds


def going_on(generation: int) -> str:
    """The parameter that says how many of the cells that reach this generation go beyond it."""
    return f"beyond_generation_{generation}"


class FreeShares(PopulationOptions):
    """`smooth` is for peaks that merge, where free shares zigzag: the divided cells then form one hump."""

    model: str = "free_shares"
    peaks: int = Field(ge=2, le=limits.GENERATIONS)
    smooth: bool = False

    @property
    def generations(self) -> int:
        return self.peaks

    def for_types(self) -> Self:
        return self

    def values_for(self, shares: Floats) -> dict[str, float]:
        """The parameters that give about these shares, and leave no generation quite empty."""
        shares = sums_by(np.arange(len(shares)).clip(max=self.peaks - 1), shares, self.peaks) + _LEAST_SHARE
        tails = np.cumsum(shares[::-1])[::-1]
        if not self.smooth:
            return {going_on(i): float(tails[i + 1] / tails[i]) for i in range(self.peaks - 1)}
        generation = np.arange(1, self.peaks)
        top = np.average(generation, weights=shares[1:])
        width = np.sqrt(np.average((generation - top) ** 2, weights=shares[1:]))
        return {going_on(0): float(tails[1] / tails[0]), "hump_top": top, "hump_rise": width, "hump_fall": width}

    def build(self, clock: Clock) -> Population:
        description = "Share of the cells in generation {} or later that are later"
        declared = [share(going_on(i), 1 - 1 / (self.peaks - i), description.format(i)) for i in range(self.peaks - 1)]
        if self.smooth:
            declared[1:] = _hump_parameters(self.peaks)

        def cells(values: Values, times: Array, generations: int) -> Array:
            if self.smooth:
                shares = jnp.append(1 - values[going_on(0)], values[going_on(0)] * _hump(values, self.peaks))
            else:
                later = stacked(values, declared)
                shares = jnp.cumprod(jnp.pad(later, (1, 0), constant_values=1)) * (1 - jnp.pad(later, (0, 1)))
            return jnp.broadcast_to(jnp.pad(shares, (0, generations - self.peaks)), (len(times), generations))

        return Population(declared, cells, f"{'smooth' if self.smooth else 'free'} mixture of generations")


def _hump_parameters(peaks: int) -> list[Parameter]:
    return [
        Parameter(
            "hump_top",
            typical=peaks / 2,
            lower=0.0,
            upper=peaks,
            description="Generation that holds most of the divided cells",
        ),
        Parameter(
            "hump_rise",
            typical=1.5,
            lower=0.4,
            upper=20.0,
            description="Width in generations of the hump's early side",
            support="positive",
        ),
        Parameter(
            "hump_fall",
            typical=1.5,
            lower=0.4,
            upper=20.0,
            description="Width in generations of the hump's late side",
            support="positive",
        ),
    ]


def _hump(values: Values, peaks: int) -> Array:
    """exp(-d² / 2w²) over generations 1 and later, with d the distance from the top and a width w for each side."""
    distance = jnp.arange(1, peaks) - values["hump_top"]
    return jax.nn.softmax(-0.5 * (distance / jnp.where(distance < 0, values["hump_rise"], values["hump_fall"])) ** 2)
