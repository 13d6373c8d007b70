"""Cells that need time between divisions: hazards in a cell's age, with the first division apart."""

import functools
from collections.abc import Callable
from typing import Literal, Self

import jax.numpy as jnp
from jax import Array
from pydantic import Field

from dlsp_jax import waiting_times
from dlsp_jax.population.age import Change, age_structured_counts
from dlsp_jax.population.typed_age import typed_age_counts
from fitting.base import limits
from fitting.base.errors import InputError
from fitting.models.age_laws import Family, Law, declare_law
from fitting.models.cell_clock import PACE_ANCHOR, CellClock, TreatedClock
from fitting.models.declarations import DEATH_RATE, RESPONDERS, waiting_moments
from fitting.models.fluxes import Fluxes, thinned
from fitting.models.parameter import KeptInside, Parameter
from fitting.models.population import (
    Clock,
    Harvests,
    Population,
    PopulationOptions,
    TrackedPopulation,
    TypedCells,
    TypedCulture,
    Values,
)
from fitting.models.priors import Prior
from fitting.models.treatment import across, after, before, is_treated, start_of

_MOST_STEPS = 512
_LONGEST_LIFESPAN = 5000.0  # hours
_PROGRESSORS = Parameter(
    "progressors",
    0.95,
    0.0,
    1.0,
    "",
    "Share of each later generation that can divide again",
    "share",
    Prior("beta", 4, 1),
)
_SLOWDOWN = KeptInside(
    "slowdown",
    0.0,
    -0.03,
    0.05,
    "1/hour",
    "Rate at which later cycles lengthen; cycle parameters hold 48 h after the origin",
    "real",
    Prior("normal", 0, 0.006),
)
_RESTING_DEATH = [
    KeptInside(
        "resting_death_ratio", 0.7, 0.02, 10.0, "", "Death of the founders that cannot divide, over the others'"
    ),
    KeptInside("resting_death_rate", 0.01, 1e-4, 0.15, "1/hour", "Further rate at which those founders die"),
]
_NEVER = 1e9  # hours
_SWITCHED_OFF = {
    "destiny": {"destiny_mean": _NEVER, "destiny_cv": 0.35},
    "resting_death": {"resting_death_ratio": 1.0, "resting_death_rate": 1e-30},
    "death_clock": {"death_clock_mean": _NEVER, "death_clock_cv": 0.35},
}


class Options(PopulationOptions):
    first_division: Family | Literal["steady_state", "auto"] = "gamma"
    cycle: Family = "gamma"
    cycle_by_generation: Literal["none", "trend", "free"] = "none"
    slowdown: bool = False
    non_responders: bool = True
    stopping: bool = False
    death: Family | Literal["auto", "none", "constant"] = "auto"
    death_by_generation: Literal["none", "trend", "free"] = "none"
    distinct_generations: int = Field(4, ge=2, le=limits.GENERATIONS)
    max_divisions: int | None = Field(None, ge=1, lt=limits.GENERATIONS)
    time_steps: int = Field(128, ge=32, le=2048)
    destiny: bool | Literal["auto"] = False
    death_clock: bool | Literal["auto"] = False
    resting_death: bool | Literal["auto"] = False

    @property
    def generations(self) -> int | None:
        return None if self.max_divisions is None else self.max_divisions + 1

    def settled(self, harvests: Harvests) -> Self:
        settled = self.changed(death=harvests.death_law(self.death, "constant"))
        has_death = settled.death == "constant" and harvests.has_cell_counts
        can_tell = {
            "destiny": settled.death in ("none", "constant"),
            "death_clock": has_death,
            "resting_death": has_death and self.non_responders,
        }
        return settled.changed(**{part: False for part in self.optional_parts() if not can_tell[part]})

    def switches(self) -> dict[str, dict[str, float]]:
        return _SWITCHED_OFF

    def finer(self) -> Self:
        return self.changed(time_steps=max(self.time_steps, min(2 * self.time_steps, _MOST_STEPS)))

    def rival(self, values: Values) -> Self | None:
        """A fit with no lag, or with no resting cells, may be a cell line that was growing all along."""
        if self.first_division != "auto":
            return None
        has_lag = values["first_division_mean"] > 1.5 * values.get("cycle_mean", 0.0)
        steady = self.changed(first_division="steady_state", **dict.fromkeys(self.optional_parts(), False))
        return None if has_lag and values.get("responders", 1.0) < 0.95 else steady

    def for_types(self) -> Self:
        """The default's slowdown and inherited clocks act on whole families, which here are of several types."""
        if True in (self.destiny, self.death_clock, self.resting_death) or self.death not in (
            "auto",
            "none",
            "constant",
        ):
            raise InputError('transitions: they go with death = "constant" or "none", and with no inherited clock.')
        first = "skewed_gamma" if self.first_division == "auto" else self.first_division
        return self.changed(first_division=first, slowdown=False, **dict.fromkeys(_SWITCHED_OFF, False))

    def _division_laws(self) -> tuple[list[Parameter], Law | None, Law]:
        """The parameters; the law of the first division, unless that follows from the cycle's; and the cycle's."""
        declared: list[Parameter] = []
        first, later = None, range(1, self.distinct_generations)
        if self.first_division != "steady_state":
            family = "skewed_gamma" if self.first_division == "auto" else self.first_division
            declared, first = declare_law("first_division", "time to first division", family, 36.0)
        more, cycle = declare_law("cycle", "cycle time", self.cycle, 16.0, self.cycle_by_generation, later)
        return declared + more, first, cycle

    def _progressing(self, values: Values, generations: int) -> Array:
        generation = jnp.arange(generations)
        shares = jnp.where(generation == 0, values.get("responders", 1.0), values.get("progressors", 1.0))
        return shares * (generation < (self.max_divisions or generations))

    def build_typed(self, clock: Clock) -> TypedCells:
        _, first, cycle = self._division_laws()

        def cells(culture: TypedCulture, times: Array, generations: int, refine: bool) -> tuple[Array, Array]:
            kinetics = culture.kinetics
            return typed_age_counts(
                [first(own, 1) if first else _in_steady_growth(cycle, own) for own in kinetics],
                [cycle(own, generations - 1) for own in kinetics],
                culture.transitions,
                times,
                generations,
                culture.founders,
                [waiting_times.exponential(own["death_rate"]) for own in kinetics]
                if self.death == "constant"
                else None,
                [divides * self._progressing(own, generations) for own, divides in zip(kinetics, culture.divides)],
                self.time_steps * (2 if refine else 1),
            )

        return cells

    def build(self, clock: Clock) -> Population:
        distinct, progressing = range(self.distinct_generations), self._progressing
        declared, first, cycle = self._division_laws()
        declared += [RESPONDERS] * self.non_responders + [_PROGRESSORS] * self.stopping
        declared += [_SLOWDOWN] * self.slowdown + [DEATH_RATE] * (self.death == "constant")
        lifespan = None
        if self.death not in ("auto", "none", "constant"):
            subject = "lifespan" + f" at the pace of {PACE_ANCHOR:g} h after the origin" * self.slowdown
            more, lifespan = declare_law("lifespan", subject, self.death, 100.0, self.death_by_generation, distinct)
            declared += more
        elif self.death_by_generation != "none":
            raise InputError('population.death_by_generation: it needs a lifespan law, such as death = "exponential".')
        if lifespan and (self.destiny or self.resting_death):
            raise InputError('population: a destiny and resting_death go with death = "constant" or "none".')
        more, destiny = declare_law("destiny", "time at which a family stops dividing", "lognormal", 70.0)
        declared += more * bool(self.destiny)
        more, death_clock = declare_law("death_clock", "time at which a family dies", "lognormal", 110.0)
        declared += more * bool(self.death_clock) + _RESTING_DEATH * bool(self.resting_death)

        def clock_of(values: Values) -> CellClock | TreatedClock:
            if not is_treated(values):
                return CellClock(values.get("slowdown"))
            earlier, later = before(values), after(values)
            pace = mean_cycle(earlier) / mean_cycle(later)
            return TreatedClock(
                CellClock(earlier.get("slowdown")), CellClock(later.get("slowdown")), start_of(values), pace
            )

        def mean_cycle(values: Values) -> Array:
            if "cycle_mean" in values:
                return values["cycle_mean"]
            return waiting_moments(lambda ages: jnp.atleast_2d(cycle(values, 1)(ages))[0])[0]

        def first_division(values: Values) -> waiting_times.WaitingTime:
            """On the cells' own clock."""
            if first is None:
                return _in_steady_growth(cycle, values)
            return lambda ages: first(values, 1)(clock_of(values).outer(ages))

        def undivided(values: Values, times: Array) -> Array:
            waiting = first_division(values)(clock_of(values).inner(times).clip(1e-9))
            return 1 - values.get("responders", 1.0) * (1 - jnp.ravel(waiting))

        def counts(values: Values, times: Array, generations: int, steps: int) -> tuple[Array, Array]:
            """The living cells and the divisions so far, before a constant death rate thins them."""
            own_clock, earlier, change = clock_of(values), before(values), None
            founders, going_on = first_division(earlier), progressing(earlier, generations)
            if isinstance(own_clock, TreatedClock):
                if lifespan:
                    raise InputError('population: `treated_from` goes with death = "constant" or "none".')
                # The treatment may stop or recruit founders, so one law holds responders and others alike.
                founders, going_on = (
                    lambda ages: across(undivided, values, own_clock.outer(ages)),
                    going_on.at[0].set(1),
                )
                change = Change(
                    own_clock.inner(own_clock.start),
                    lambda ages: cycle(values, generations - 1)(ages / own_clock.pace),
                    progressing(values, generations),
                )
            return age_structured_counts(
                founders,
                cycle(earlier, generations - 1),
                own_clock.inner(times),
                generations,
                lifespan(values, generations) if lifespan else None,
                going_on,
                steps,
                (lambda ages: of_clock(destiny, values, own_clock.outer(ages))) if self.destiny else None,
                change,
            )

        def of_clock(clock: Callable[[Values, int], waiting_times.WaitingTime], values: Values, times: Array) -> Array:
            return across(lambda own, when: clock(own, 1)(jnp.maximum(when, 1e-9))[0], values, times)

        def with_resting_death(values: Values, times: Array, cells: Array) -> Array:
            """In `cells`, all die alike. Resting founders survive as spared^ratio · exp(-rate · t) instead."""
            if not (self.resting_death and self.non_responders):
                return cells
            resting, alike = 1 - before(values)["responders"], spared(values, times)
            if is_treated(values):  # it may have recruited some
                resting = jnp.minimum(resting, cells[:, 0] / (alike + 1e-100))
            resting *= across(spared_resting, values, times) - alike
            return jnp.hstack([jnp.maximum(cells[:, :1] + resting[:, None], 0), cells[:, 1:]])

        def spared_resting(values: Values, times: Array) -> Array:
            alike = (spared(values, times) + 1e-100) ** values["resting_death_ratio"]
            return alike * jnp.exp(-values["resting_death_rate"] * times)

        def spared(values: Values, times: Array) -> Array:
            alive = across(lambda own, when: jnp.exp(-own.get("death_rate", 0.0) * when), values, times)
            return alive * of_clock(death_clock, values, times) if self.death_clock else alive

        def cells(values: Values, times: Array, generations: int, steps: int = self.time_steps) -> Array:
            living = counts(values, times, generations, steps)[0] * spared(values, times)[:, None]
            return with_resting_death(values, times, living)

        def fluxes(values: Values, hours: Array, generations: int) -> Fluxes:
            alike = thinned(Fluxes(*counts(values, hours, generations, self.time_steps)), spared(values, hours))
            return alike._replace(cells=with_resting_death(values, hours, alike.cells))

        def cycle_time(values: Values, born: Array) -> tuple[Array, Array]:
            values = after(values)

            def inner_age(ages: Array) -> Array:
                return clock_of(values).inner(born + ages) - clock_of(values).inner(born)

            def alive(ages: Array) -> Array:
                going_on = spared(values, born + ages) * (of_clock(destiny, values, born + ages) if self.destiny else 1)
                return going_on * (jnp.atleast_2d(lifespan(values, 2)(inner_age(ages)))[:2][-1] if lifespan else 1)

            return waiting_moments(lambda ages: cycle(values, 1)(inner_age(ages))[0], alive)

        def median_lifespan(values: Values) -> Array:
            assert lifespan is not None
            ages = jnp.geomspace(0.1, _LONGEST_LIFESPAN, 2048)
            dead = 1 - jnp.atleast_2d(lifespan(values, 1)(clock_of(values).inner(ages)))[0]
            return jnp.interp(0.5, dead, ages, right=jnp.nan)

        return TrackedPopulation(
            declared,
            cells,
            "age-structured population model (DALSP)",
            cycle_time=cycle_time,
            refined=functools.partial(cells, steps=2 * self.time_steps),
            fluxes=fluxes,
            median_lifespan=median_lifespan if lifespan else None,
        )


def _in_steady_growth(cycle: Law, values: Values) -> waiting_times.WaitingTime:
    return waiting_times.steady_state(lambda ages: cycle(values, 1)(ages)[0], reach=240.0)
