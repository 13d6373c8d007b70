"""Cyton2: each family inherits its time to first division, its division destiny and its time of death."""

from typing import Literal, Self

import jax
import jax.numpy as jnp
from jax import Array

from dlsp_jax import LogNormal, Normal, cyton2, match_lognormal
from dlsp_jax.population.cyton import not_yet
from fitting.models.cell_clock import CellClock, TreatedClock
from fitting.models.declarations import RESPONDERS, duration, spread
from fitting.models.fluxes import Fluxes, under_common_death
from fitting.models.population import Clock, Harvests, Population, PopulationOptions, TrackedPopulation, Values
from fitting.models.treatment import across, before, is_treated, start_of

_FIRST_DIVISIONS = 512  # the times at which a treated culture's are counted
_CLOCKS = {
    "first_division": (36.0, "time to first division"),
    "destiny": (80.0, "time at which a family stops dividing"),
    "lifespan": (150.0, "time at which a family dies"),
    "resting_lifespan": (60.0, "time at which a founder that cannot divide dies"),
}


class Options(PopulationOptions):
    clocks: Literal["lognormal", "normal"] = "lognormal"
    death: Literal["auto", "none", "lognormal", "normal"] = "auto"
    non_responders: bool = False

    def settled(self, harvests: Harvests) -> Self:
        return self.changed(death=harvests.death_law(self.death, self.clocks))

    def build(self, clock: Clock) -> Population:
        families: dict[str, str] = dict.fromkeys(["first_division", "destiny"], self.clocks)
        if self.death not in ("auto", "none"):
            families |= dict.fromkeys(["lifespan", *["resting_lifespan"] * self.non_responders], self.death)
        declared = [duration("cycle_mean", 14.0, "Time between later divisions")]
        for name, family in families.items():
            typical, subject = _CLOCKS[name]
            declared += [
                duration(f"{name}_mean", typical, f"Mean {subject}"),
                duration(f"{name}_sd", 0.25 * typical, f"SD of the {subject}", shortest=0.5)
                if family == "normal"
                else spread(f"{name}_cv", 0.35, f"Spread (SD over mean) of the {subject}"),
            ]

        def law(values: Values, name: str) -> LogNormal | Normal:
            mean = values[f"{name}_mean"]
            if families[name] == "normal":
                return Normal(mean, values[f"{name}_sd"])
            return match_lognormal(mean, (mean * values[f"{name}_cv"]) ** 2)

        def waiting(name: str, values: Values, times: Array) -> Array:
            if name not in families:
                return jnp.ones_like(times)
            return across(lambda own, when: not_yet(law(own, name), when), values, times)

        def undivided(values: Values, times: Array) -> Array:
            return 1 - values.get("responders", 1.0) * (1 - waiting("first_division", values, times))

        def treated(values: Values, times: Array, generations: int) -> Array:
            """Per founder that would have responded without the treatment, which may stop some, or recruit others."""
            cycle, generation = before(values)["cycle_mean"], jnp.arange(generations)
            own_clock = TreatedClock(CellClock(), CellClock(), start_of(values), cycle / values["cycle_mean"])
            ends = jnp.linspace(0, jnp.max(times), _FIRST_DIVISIONS)
            firsts = -jnp.diff(across(undivided, values, ends), prepend=1) / before(values).get("responders", 1.0)

            def beyond(offset: Array) -> Array:
                """The share of the families that have made the division which comes so long after their first."""
                when = own_clock.outer(own_clock.inner((ends - ends[1] / 2).clip(0)) + offset)
                latest_first = own_clock.outer(own_clock.inner(times) - offset)
                return jnp.interp(latest_first, ends, jnp.cumsum(firsts * waiting("destiny", values, when)), left=0)

            shares = -jnp.diff(jax.vmap(beyond, out_axes=1)(generation * cycle), axis=1, prepend=1)
            return shares * 2.0**generation * waiting("lifespan", values, times)[:, None]

        def responding(values: Values, times: Array, generations: int) -> Array:
            if is_treated(values):
                return treated(values, times, generations)
            clocks, death = (law(values, "first_division"), law(values, "destiny")), None
            if "lifespan" in families:
                death = law(values, "lifespan")
            return cyton2(*clocks, values["cycle_mean"], times, generations, death=death)

        def with_resting(values: Values, times: Array, cells: Array) -> Array:
            if not self.non_responders:
                return cells
            responders, alive = before(values)["responders"], waiting("resting_lifespan", values, times)
            cells = (responders * cells).at[:, 0].add((1 - responders) * alive)
            return jnp.where(cells < 0, 0, cells)

        def fluxes(values: Values, hours: Array, generations: int) -> Fluxes:
            own = under_common_death(responding(values, hours, generations))
            return Fluxes(with_resting(values, hours, own.cells), before(values).get("responders", 1.0) * own.divided)

        return TrackedPopulation(
            [*declared, *[RESPONDERS] * self.non_responders],
            lambda values, times, generations: with_resting(values, times, responding(values, times, generations)),
            "Cyton2 model",
            cycle_time=lambda values, born: (values["cycle_mean"], jnp.zeros(())),
            fluxes=fluxes,
        )
