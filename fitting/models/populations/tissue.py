"""A tissue in steady state: of a cell's two daughters, one on average leaves, whatever its label."""

import functools
from dataclasses import replace
from typing import Self

import jax.numpy as jnp
from jax import Array
from pydantic import Field

from dlsp_jax import waiting_times
from dlsp_jax.population.age import age_structured_counts
from fitting.base.errors import InputError
from fitting.models.declarations import duration, finer_time_steps, share, spread
from fitting.models.fluxes import Fluxes
from fitting.models.parameter import Parameter, Spread
from fitting.models.population import Clock, Population, PopulationOptions, TrackedPopulation, Values
from fitting.models.priors import Prior
from fitting.models.treatment import is_treated

_CYCLE_MEAN = replace(
    duration("cycle_mean", typical=72.0, description="Mean cycle time"),
    upper=5000.0,
    prior=Prior("lognormal", 72.0, 1.2),
)
_CYCLE_CV = Spread(**vars(spread("cycle_cv", typical=0.4, description="Spread (SD over mean) of the cycle time")))
_SLOW = [
    share("slow_share", typical=0.1, description="Share of the cycling cells that cycle slowly"),
    Parameter(
        "slow_cycle_ratio",
        typical=5.0,
        lower=2.0,
        upper=100.0,
        description="Their cycle time over that of the others",
        support="positive",
    ),
]
_RESTING = share("resting_share", typical=0.02, description="Share of the cells that never divide")


class Options(PopulationOptions):
    slow_cells: bool = False
    resting_cells: bool = False
    time_steps: int = Field(128, ge=32, le=2048)

    @property
    def has_one_label(self) -> bool:
        return True

    def without_meaning(self) -> tuple[str, ...]:
        return "time_to_first_division", "time_to_first_division_sd", "doubling_time", "responding_share", "survival"

    def finer(self) -> Self:
        return self.changed(time_steps=finer_time_steps(self.time_steps))

    def build(self, clock: Clock) -> Population:
        declared = [_CYCLE_MEAN, _CYCLE_CV]
        if self.slow_cells:
            declared += _SLOW
        if self.resting_cells:
            declared.append(_RESTING)

        def fluxes(values: Values, times: Array, generations: int, steps: int = self.time_steps) -> Fluxes:
            if is_treated(values):
                raise InputError("population: a tissue in steady state has no `treated_from`.")
            mean, cv = values["cycle_mean"], values["cycle_cv"]
            counts = _pool(mean, cv, times, generations, steps)
            if self.slow_cells:
                slow = _pool(mean * values["slow_cycle_ratio"], cv, times, generations, steps)
                counts += values["slow_share"] * (slow - counts)
            resting = values.get("resting_share", 0.0)
            cells, divided = (1 - resting) * counts
            return Fluxes(cells.at[:, 0].add(resting), divided)

        def cells(values: Values, times: Array, generations: int, steps: int = self.time_steps) -> Array:
            return fluxes(values, times, generations, steps).cells

        return TrackedPopulation(
            declared,
            cells,
            "model of a tissue in steady state",
            cycle_time=lambda values, born: (values["cycle_mean"], values["cycle_mean"] * values["cycle_cv"]),
            refined=functools.partial(cells, steps=2 * self.time_steps),
            fluxes=fluxes,
        )


def _pool(mean: Array, cv: Array, times: Array, generations: int, steps: int) -> Array:
    """The living cells and the divisions so far. A pool keeps its size, so generation i is thinned by 2^i."""
    cycle = waiting_times.gamma(mean, cv)
    counts = age_structured_counts(
        _rest_of_a_cycle(mean, cv), cycle, times, generations, death=None, progressing=1.0, steps=steps
    )
    return jnp.stack(counts) / 2.0 ** jnp.arange(generations)


def _rest_of_a_cycle(mean: Array, cv: Array) -> waiting_times.WaitingTime:
    """The time to the next division of a cell picked at random: E[(T - a)⁺] / E[T].

    Gamma cycles, weighted by their length, are gamma again, with a shape that is larger by one.
    """
    weighted = waiting_times.gamma(mean * (1 + cv**2), cv / jnp.sqrt(1 + cv**2))
    return lambda ages: (weighted(ages) - ages / mean * waiting_times.gamma(mean, cv)(ages)).clip(0)
