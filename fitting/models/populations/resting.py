"""Cells that never divide: the non-responders of a mixture."""

from typing import Literal, Self

import jax.numpy as jnp
from jax import Array

from fitting.models.declarations import DEATH_RATE, survival_at_death_rate
from fitting.models.fluxes import under_common_death
from fitting.models.population import Clock, Harvests, Population, PopulationOptions, TrackedPopulation, Values
from fitting.models.treatment import across


class Options(PopulationOptions):
    death: Literal["auto", "none", "constant"] = "auto"

    def settled(self, harvests: Harvests) -> Self:
        return self.changed(death=harvests.death_law(self.death, "constant"))

    def build(self, clock: Clock) -> Population:
        def cells(values: Values, times: Array, generations: int) -> Array:
            alive = across(survival_at_death_rate, values, times)
            return alive[:, None] * (jnp.arange(generations) == 0)

        return TrackedPopulation(
            [DEATH_RATE] if self.death == "constant" else [],
            cells,
            "resting population",
            fluxes=lambda values, hours, generations: under_common_death(cells(values, hours, generations)),
        )
