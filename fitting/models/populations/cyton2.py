"""Cyton2: each family inherits its time to first division, its division destiny and its time of death."""

from dataclasses import dataclass
from typing import Literal, Self

import jax
import jax.numpy as jnp
from jax import Array

from dlsp_jax import LogNormal, Normal, cyton2, match_lognormal
from dlsp_jax.population.cyton import not_yet
from fitting.models.cell_clock import CellClock, TreatedClock
from fitting.models.declarations import RESPONDERS, USUAL_CV, duration, spread
from fitting.models.fluxes import Fluxes, under_common_death
from fitting.models.parameter import Parameter
from fitting.models.population import Clock, Harvests, Population, PopulationOptions, TrackedPopulation, Values
from fitting.models.treatment import across, before, is_treated, start_of

_FIRST_DIVISIONS = 512  # the times at which a treated culture's first divisions are counted
# Each inherited time: its typical hours, and what it is.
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
            families["lifespan"] = self.death
            if self.non_responders:
                families["resting_lifespan"] = self.death

        declared = [duration("cycle_mean", typical=14.0, description="Time between later divisions")]
        for name, family in families.items():
            declared += _clock_parameters(name, family)
        if self.non_responders:
            declared.append(RESPONDERS)

        kinetics = _Kinetics(families, self.non_responders)
        return TrackedPopulation(
            declared,
            kinetics.cells,
            "Cyton2 model",
            cycle_time=lambda values, born: (values["cycle_mean"], jnp.zeros(())),
            fluxes=kinetics.fluxes,
        )


def _clock_parameters(name: str, family: str) -> list[Parameter]:
    typical, subject = _CLOCKS[name]
    mean = duration(f"{name}_mean", typical, f"Mean {subject}")
    if family == "normal":
        return [mean, duration(f"{name}_sd", typical=0.25 * typical, description=f"SD of the {subject}", shortest=0.5)]
    return [mean, spread(f"{name}_cv", USUAL_CV, f"Spread (SD over mean) of the {subject}")]


@dataclass(frozen=True, eq=False)
class _Kinetics:
    families: dict[str, str]  # "normal" or "lognormal", for each of `_CLOCKS` that the model has
    non_responders: bool

    def cells(self, values: Values, times: Array, generations: int) -> Array:
        return self._with_resting(values, times, self._responding(values, times, generations))

    def fluxes(self, values: Values, hours: Array, generations: int) -> Fluxes:
        responding = under_common_death(self._responding(values, hours, generations))
        cells = self._with_resting(values, hours, responding.cells)
        return Fluxes(cells, before(values).get("responders", 1.0) * responding.divided)

    def _law(self, name: str, values: Values) -> LogNormal | Normal:
        mean = values[f"{name}_mean"]
        if self.families[name] == "normal":
            return Normal(mean, values[f"{name}_sd"])
        return match_lognormal(mean, (mean * values[f"{name}_cv"]) ** 2)

    def _waiting(self, name: str, values: Values, times: Array) -> Array:
        """The chance that this inherited time is still to come."""
        if name not in self.families:
            return jnp.ones_like(times)
        return across(lambda kinetics, when: not_yet(self._law(name, kinetics), when), values, times)

    def _undivided(self, values: Values, times: Array) -> Array:
        return 1 - values.get("responders", 1.0) * (1 - self._waiting("first_division", values, times))

    def _responding(self, values: Values, times: Array, generations: int) -> Array:
        """Cells per founder that responds."""
        if is_treated(values):
            return self._treated(values, times, generations)
        first_division, destiny = self._law("first_division", values), self._law("destiny", values)
        death = self._law("lifespan", values) if "lifespan" in self.families else None
        return cyton2(first_division, destiny, values["cycle_mean"], times, generations, death=death)

    def _treated(self, values: Values, times: Array, generations: int) -> Array:
        """Per founder that would have responded without the treatment, which may stop some, or recruit others."""
        baseline = before(values)
        cycle, generation = baseline["cycle_mean"], jnp.arange(generations)
        clock = TreatedClock(CellClock(), CellClock(), start_of(values), pace=cycle / values["cycle_mean"])
        ends = jnp.linspace(0, jnp.max(times), _FIRST_DIVISIONS)
        first_divisions = -jnp.diff(across(self._undivided, values, ends), prepend=1) / baseline.get("responders", 1.0)

        def beyond(offset: Array) -> Array:
            """The share of the families that have made the division which comes so long after their first."""
            when = clock.outer(clock.inner((ends - ends[1] / 2).clip(0)) + offset)
            latest_first = clock.outer(clock.inner(times) - offset)
            before_destiny = first_divisions * self._waiting("destiny", values, when)
            return jnp.interp(latest_first, ends, jnp.cumsum(before_destiny), left=0)

        shares = -jnp.diff(jax.vmap(beyond, out_axes=1)(generation * cycle), axis=1, prepend=1)
        return shares * 2.0**generation * self._waiting("lifespan", values, times)[:, None]

    def _with_resting(self, values: Values, times: Array, cells: Array) -> Array:
        if not self.non_responders:
            return cells
        responders, alive = before(values)["responders"], self._waiting("resting_lifespan", values, times)
        cells = (responders * cells).at[:, 0].add((1 - responders) * alive)
        return jnp.where(cells < 0, 0, cells)
