"""The age model's cells, as functions of its values. `populations/age.py` has its options and parameters."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from dlsp_jax import waiting_times
from dlsp_jax.population.age import Change, age_structured_counts
from dlsp_jax.population.typed_age import typed_age_counts
from fitting.base.errors import InputError
from fitting.models.age_laws import Law
from fitting.models.cell_clock import CellClock, TreatedClock
from fitting.models.declarations import survival_at_death_rate, waiting_moments
from fitting.models.fluxes import Fluxes, thinned
from fitting.models.population import TypedCulture, Values
from fitting.models.treatment import across, after, before, is_treated, start_of

_LEAST_AGE = 1e-9  # hours; a law takes only positive ages
_LEAST_SURVIVAL = 1e-100  # keeps a quotient and a power differentiable where all cells have died
_STEADY_REACH = 240.0  # hours; in steady growth, a cycle that outlasts the last time by more counts as endless
# A median lifespan is looked for between these hours, at so many ages.
_LIFESPAN_RANGE = (0.1, 5000.0)
_LIFESPAN_AGES = 2048


@dataclass(frozen=True, eq=False, kw_only=True)
class AgeKinetics:
    """A law is None where the model lacks that part."""

    first_division: Law | None  # without it, the founders are in steady growth under `cycle`
    cycle: Law
    lifespan: Law | None  # death by a cell's age
    destiny: Law | None  # the time at which a family stops dividing
    death_clock: Law | None  # the time at which a family dies
    has_death_rate: bool
    has_resting_death: bool
    max_divisions: int | None
    time_steps: int

    def cells(self, values: Values, times: Array, generations: int, refine: bool = False) -> Array:
        living, _ = self._counts(values, times, generations, refine)
        return self._with_resting_death(values, times, living * self._spared(values, times)[:, None])

    def fluxes(self, values: Values, hours: Array, generations: int) -> Fluxes:
        living, divided = self._counts(values, hours, generations, refine=False)
        dying_alike = thinned(Fluxes(living, divided), self._spared(values, hours))
        return dying_alike._replace(cells=self._with_resting_death(values, hours, dying_alike.cells))

    def cycle_time(self, values: Values, born: Array) -> tuple[Array, Array]:
        values = after(values)
        clock = self._clock(values)

        def inner_age(ages: Array) -> Array:
            return clock.inner(born + ages) - clock.inner(born)

        def outlives(lifespan: Law, ages: Array) -> Array:
            by_generation = jnp.atleast_2d(lifespan(values, 2)(inner_age(ages)))
            return by_generation[:2][-1]  # of generation 1, or the one row that holds for all

        def can_still_divide(ages: Array) -> Array:
            spared = self._spared(values, born + ages)
            going_on = spared * (_not_yet(self.destiny, values, born + ages) if self.destiny else 1)
            return going_on * (outlives(self.lifespan, ages) if self.lifespan else 1)

        return waiting_moments(lambda ages: self.cycle(values, 1)(inner_age(ages))[0], can_still_divide)

    def median_lifespan(self, values: Values) -> Array:
        assert self.lifespan is not None
        ages = jnp.geomspace(*_LIFESPAN_RANGE, num=_LIFESPAN_AGES)
        dead = 1 - jnp.atleast_2d(self.lifespan(values, 1)(self._clock(values).inner(ages)))[0]
        return jnp.interp(0.5, dead, ages, right=jnp.nan)

    def typed_cells(self, culture: TypedCulture, times: Array, generations: int, refine: bool) -> tuple[Array, Array]:
        """The living cells and the divisions so far of several types, which have no clock but real time."""
        by_type = culture.kinetics
        first_division = [self._first_division_in_real_time(values) for values in by_type]
        cycle = [self.cycle(values, generations - 1) for values in by_type]
        death = None
        if self.has_death_rate:
            death = [waiting_times.exponential(values["death_rate"]) for values in by_type]
        progressing = [
            divides * self._progressing(values, generations) for values, divides in zip(by_type, culture.divides)
        ]
        return typed_age_counts(
            first_division,
            cycle,
            culture.transitions,
            times,
            generations,
            culture.founders,
            death,
            progressing,
            self._steps(refine),
        )

    def _counts(self, values: Values, times: Array, generations: int, refine: bool) -> tuple[Array, Array]:
        """The living cells and the divisions so far, before `_spared` thins them."""
        clock, baseline = self._clock(values), before(values)
        first_division, progressing = self._first_division(baseline), self._progressing(baseline, generations)
        change = None
        if isinstance(clock, TreatedClock):
            if self.lifespan:
                raise InputError('population: `treated_from` goes with death = "constant" or "none".')
            # The treatment may stop or recruit founders, so one law holds responders and others alike.
            first_division = self._treated_first_division(values, clock)
            progressing = progressing.at[0].set(1)
            change = Change(
                at=clock.inner(clock.start),
                cycle=lambda ages: self.cycle(values, generations - 1)(ages / clock.pace),
                progressing=self._progressing(values, generations),
            )
        return age_structured_counts(
            first_division,
            self.cycle(baseline, generations - 1),
            clock.inner(times),
            generations,
            death=self.lifespan(values, generations) if self.lifespan else None,
            progressing=progressing,
            steps=self._steps(refine),
            destiny=self._destiny(values, clock),
            change=change,
        )

    def _steps(self, refine: bool) -> int:
        return 2 * self.time_steps if refine else self.time_steps

    def _progressing(self, values: Values, generations: int) -> Array:
        """The share of each generation that would ever divide."""
        generation = jnp.arange(generations)
        shares = jnp.where(generation == 0, values.get("responders", 1.0), values.get("progressors", 1.0))
        return shares * (generation < (self.max_divisions or generations))

    def _clock(self, values: Values) -> CellClock | TreatedClock:
        if not is_treated(values):
            return CellClock(values.get("slowdown"))
        earlier, later = before(values), after(values)
        pace = self._mean_cycle(earlier) / self._mean_cycle(later)
        return TreatedClock(
            CellClock(earlier.get("slowdown")), CellClock(later.get("slowdown")), start_of(values), pace
        )

    def _mean_cycle(self, values: Values) -> Array:
        if "cycle_mean" in values:
            return values["cycle_mean"]
        mean, _ = waiting_moments(lambda ages: jnp.atleast_2d(self.cycle(values, 1)(ages))[0])
        return mean

    def _in_steady_growth(self, values: Values) -> waiting_times.WaitingTime:
        return waiting_times.steady_state(lambda ages: self.cycle(values, 1)(ages)[0], reach=_STEADY_REACH)

    def _first_division_in_real_time(self, values: Values) -> waiting_times.WaitingTime:
        if self.first_division is None:
            return self._in_steady_growth(values)
        return self.first_division(values, 1)

    def _first_division(self, values: Values) -> waiting_times.WaitingTime:
        """On the cells' own clock, and among the responders."""
        law = self.first_division
        if law is None:
            return self._in_steady_growth(values)
        return lambda ages: law(values, 1)(self._clock(values).outer(ages))

    def _treated_first_division(self, values: Values, clock: TreatedClock) -> waiting_times.WaitingTime:
        """On the cells' own clock, and among all founders."""
        return lambda ages: across(self._undivided, values, clock.outer(ages))

    def _undivided(self, values: Values, times: Array) -> Array:
        """The share of all founders that has not divided by these real times."""
        waiting = self._first_division(values)(self._clock(values).inner(times).clip(_LEAST_AGE))
        return 1 - values.get("responders", 1.0) * (1 - jnp.ravel(waiting))

    def _destiny(self, values: Values, clock: CellClock | TreatedClock) -> waiting_times.WaitingTime | None:
        """On the cells' own clock."""
        law = self.destiny
        if law is None:
            return None
        return lambda ages: _not_yet(law, values, clock.outer(ages))

    def _spared(self, values: Values, times: Array) -> Array:
        """The chance of escaping the causes of death that all cells share."""
        alive = across(survival_at_death_rate, values, times)
        if self.death_clock:
            return alive * _not_yet(self.death_clock, values, times)
        return alive

    def _spared_resting(self, values: Values, times: Array) -> Array:
        """Resting founders survive as spared^ratio · exp(-rate · t)."""
        spared = (self._spared(values, times) + _LEAST_SURVIVAL) ** values["resting_death_ratio"]
        return spared * jnp.exp(-values["resting_death_rate"] * times)

    def _with_resting_death(self, values: Values, times: Array, cells: Array) -> Array:
        """In `cells`, all die alike. This gives the resting founders their own survival."""
        if not self.has_resting_death:
            return cells
        resting, spared = 1 - before(values)["responders"], self._spared(values, times)
        if is_treated(values):  # it may have recruited some
            resting = jnp.minimum(resting, cells[:, 0] / (spared + _LEAST_SURVIVAL))
        surplus = resting * (across(self._spared_resting, values, times) - spared)
        return jnp.hstack([jnp.maximum(cells[:, :1] + surplus[:, None], 0), cells[:, 1:]])


def _not_yet(law: Law, values: Values, times: Array) -> Array:
    """The chance that a family's inherited time lies beyond these real times."""
    return across(lambda kinetics, when: law(kinetics, 1)(jnp.maximum(when, _LEAST_AGE))[0], values, times)
