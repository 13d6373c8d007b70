"""Cyton2: each family inherits its time to first division, its division destiny and its time of death."""

from typing import Literal, Self

import jax.numpy as jnp
from jax import Array

from dlsp_jax import LogNormal, Normal, cyton2, match_lognormal
from dlsp_jax.population.cyton import not_yet
from fitting.models.declarations import RESPONDERS, duration, spread
from fitting.models.fluxes import Fluxes, under_common_death
from fitting.models.population import Clock, Harvests, Population, PopulationOptions, TrackedPopulation, Values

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

        def responding(values: Values, times: Array, generations: int) -> Array:
            clocks, death = (law(values, "first_division"), law(values, "destiny")), None
            if "lifespan" in families:
                death = law(values, "lifespan")
            return cyton2(*clocks, values["cycle_mean"], times, generations, death=death)

        def with_resting(values: Values, times: Array, cells: Array) -> Array:
            if not self.non_responders:
                return cells
            alive = not_yet(law(values, "resting_lifespan"), times) if "lifespan" in families else 1.0
            return (values["responders"] * cells).at[:, 0].add((1 - values["responders"]) * alive)

        def fluxes(values: Values, hours: Array, generations: int) -> Fluxes:
            own = under_common_death(responding(values, hours, generations))
            return Fluxes(with_resting(values, hours, own.cells), values.get("responders", 1.0) * own.divided)

        return TrackedPopulation(
            [*declared, *[RESPONDERS] * self.non_responders],
            lambda values, times, generations: with_resting(values, times, responding(values, times, generations)),
            "Cyton2 model",
            cycle_time=lambda values, born: (values["cycle_mean"], jnp.zeros(())),
            fluxes=fluxes,
        )
