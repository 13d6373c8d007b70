"""What flows through the generations: the living cells, and how many have divided and died so far.

Times are evenly spaced hours from the origin, and counts are per founder, of shape (time, generation).
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from fitting.models.population import Population, TrackedPopulation, Values


class Fluxes(NamedTuple):
    cells: Array
    divided: Array
    rates: tuple[Array, Array] | None = None  # of division and death, where the model states them
    dead: Array | None = None  # stated where cells also leave by changing their type
    whole: "Fluxes | None" = None  # the culture, of which these cells are one type

    @property
    def died(self) -> Array:
        """born - divided - alive, where a generation's births are twice the divisions of the one before."""
        if self.dead is not None:
            return self.dead
        born = jnp.pad(2 * self.divided[:, :-1], ((0, 0), (1, 0)), constant_values=1)
        return born - self.divided - self.cells

    def per_cell(self, step: Array) -> tuple[Array, Array]:
        """The division rate and the death rate."""
        if self.rates is not None:
            return self.rates
        living = jnp.maximum(self.cells, 1e-300)
        return (_slope(self.divided) / step / living).clip(0), (_slope(self.died) / step / living).clip(0)


def gives_fluxes(population: Population) -> bool:
    """Whether `fluxes_of` is exact. If not, it is right only as long as no cell dies."""
    if isinstance(population, TrackedPopulation):
        return population.fluxes_are_exact
    return population.rates is not None


def fluxes_of(population: Population, values: Values, hours: Array, generations: int) -> Fluxes:
    if isinstance(population, TrackedPopulation):
        return population.fluxes(values, hours, generations)
    cells = population.cells(values, hours, generations)
    if population.rates is None:
        return under_common_death(cells)
    rates = population.rates(values, hours, generations)
    return Fluxes(cells, running_integral(rates[0] * cells) * (hours[1] - hours[0]), rates)


def time_moments(so_far: Array, hours: Array) -> tuple[Array, Array]:
    """The mean and standard deviation of the time of the events that `so_far` counts."""
    shares = jnp.diff(so_far) / jnp.maximum(so_far[-1] - so_far[0], 1e-300)
    middles = (hours[1:] + hours[:-1]) / 2
    mean = jnp.sum(shares * middles)
    return mean, jnp.sqrt(jnp.sum(shares * (middles - mean) ** 2).clip(0))


def has_cycles(population: Population) -> bool:
    """Whether `cycle_moments` can be asked of it."""
    return bool(population.cycle_time or getattr(population, "pooled_cycle_time", None))


def cycle_moments(population: Population, values: Values, first_divisions: Array, hours: Array) -> tuple[Array, Array]:
    """The mean and standard deviation of the time from the first division to the second."""
    if isinstance(population, TrackedPopulation) and population.pooled_cycle_time:
        return population.pooled_cycle_time(values, hours)
    assert population.cycle_time is not None
    return population.cycle_time(values, time_moments(first_divisions, hours)[0])


def under_common_death(cells: Array) -> Fluxes:
    """Where all cells have one death rate, the precursors N_i / 2^i sum to the chance of escaping it."""
    doubling = 2.0 ** jnp.arange(cells.shape[1])
    spared = jnp.sum(cells / doubling, axis=1)
    deathless = cells / jnp.maximum(spared, 1e-300)[:, None]
    later = jnp.cumsum((deathless / doubling)[:, :0:-1], axis=1)[:, ::-1]
    return thinned(Fluxes(deathless, jnp.pad(later, ((0, 0), (0, 1))) * doubling), spared)


def thinned(fluxes: Fluxes, spared: Array) -> Fluxes:
    """Under a further cause of death, which spares this share of all cells until each time.

    divided(t) = S(t) D(t) - ∫ D dS, by parts.
    """
    divided = spared[:, None] * fluxes.divided - running_integral(fluxes.divided * _slope(spared)[:, None])
    return Fluxes(fluxes.cells * spared[:, None], divided)


def running_integral(values: Array) -> Array:
    """Over unit steps: the trapezoid rule, with the Euler-Maclaurin correction."""
    slope = _slope(values)
    return jnp.cumsum(values, axis=0) - (values + values[0]) / 2 - (slope - slope[0]) / 12


def _slope(values: Array) -> Array:
    """Over unit steps: central differences of fourth order, with the ends extended by a cubic."""
    for _ in range(2):
        before = 4 * values[0] - 6 * values[1] + 4 * values[2] - values[3]
        after = 4 * values[-1] - 6 * values[-2] + 4 * values[-3] - values[-4]
        values = jnp.concatenate([before[None], values, after[None]])
    return (8 * (values[3:-1] - values[1:-3]) - (values[4:] - values[:-4])) / 12
