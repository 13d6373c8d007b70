"""The paper's model: cells divide and die without memory, at rates that depend on generation and time."""

import functools
from collections.abc import Callable
from typing import Literal, NamedTuple, Self

import jax
import jax.numpy as jnp
from jax import Array
from pydantic import Field

from dlsp_jax import Rate, chain, solve_chain, typed_chain
from fitting.base import limits
from fitting.base.errors import InputError
from fitting.models.declarations import DEATH_RATE, RESPONDERS, rate, waiting_moments
from fitting.models.parameter import Parameter
from fitting.models.population import Clock, Harvests, Population, PopulationOptions, TypedCells, TypedCulture, Values
from fitting.models.rate_laws import Law, Profile, declare_rate, default_knots
from fitting.models.solver import SolverOptions

_DIVISION_RATE = rate("division_rate", typical=0.04, description="Rate at which cells divide")


class _Laws(NamedTuple):
    division: Rate
    death: Rate


class Options(PopulationOptions):
    division: Law = "constant"
    division_profile: Profile = "none"
    death: Law | Literal["auto", "none"] = "auto"
    death_profile: Profile = "none"
    knots: tuple[float, ...] = ()
    distinct_generations: int = Field(6, ge=1, le=limits.GENERATIONS)
    max_divisions: int | None = Field(None, ge=1, lt=limits.GENERATIONS)
    non_responders: bool = False
    solver: SolverOptions = Field(default_factory=SolverOptions, exclude=True)  # the model's own section sets it

    @property
    def is_built_in(self) -> bool:
        return self.solver.method in ("auto", "diffrax")

    def code_digest(self) -> str:
        return "" if self.is_built_in else repr(self)

    def solved_by(self, solver: SolverOptions) -> Self:
        return self.changed(solver=solver)

    @property
    def generations(self) -> int | None:
        return None if self.max_divisions is None else self.max_divisions + 1

    def settled(self, harvests: Harvests) -> Self:
        needs_knots = "piecewise" in (self.division_profile, self.death_profile) and not self.knots
        asked = "constant" if self.death == "auto" and self.death_profile != "none" else self.death
        return self.changed(
            death=harvests.death_law(asked, "constant"),
            knots=default_knots(harvests.times) if needs_knots else self.knots,
        )

    def for_types(self) -> Self:
        if self.non_responders:
            raise InputError("transitions: a chain takes no `non_responders` beside them. An age model does.")
        return self

    def _laws(self, clock: Clock) -> tuple[list[Parameter], Callable[[Values, int], _Laws]]:
        """The parameters, and from their values the rates of division and of death."""
        dividing = min(self.distinct_generations, self.max_divisions or limits.GENERATIONS)
        dying = min(self.distinct_generations, self.generations or limits.GENERATIONS)
        declared, make_division = declare_rate(
            _DIVISION_RATE, self.division, dividing, self.division_profile, self.knots, clock
        )
        make_death = None
        if self.death not in ("none", "auto"):
            more, make_death = declare_rate(DEATH_RATE, self.death, dying, self.death_profile, self.knots, clock)
            declared += more

        def laws(values: Values, generations: int) -> _Laws:
            division = make_division(values)
            if self.max_divisions is not None:
                allowed = jnp.arange(generations) < self.max_divisions
                division = Rate(division.per_generation(generations) * allowed, profile=division.profile)
            return _Laws(division, make_death(values) if make_death else Rate(0.0))

        return declared, laws

    def build_typed(self, clock: Clock) -> TypedCells:
        _, laws = self._laws(clock)
        options = {} if self.solver.method == "auto" else self.solver.arguments

        def cells(culture: TypedCulture, times: Array, generations: int, refine: bool) -> tuple[Array, None]:
            by_type = [laws(values, generations) for values in culture.kinetics]
            division = [rates.division if divides else Rate(0.0) for rates, divides in zip(by_type, culture.divides)]
            death = [rates.death for rates in by_type]
            living = typed_chain(
                division, death, culture.transitions, times, generations, founders=culture.founders, **options
            )
            return living, None

        return cells

    def build(self, clock: Clock) -> Population:
        declared, laws = self._laws(clock)
        if self.non_responders:
            declared.append(RESPONDERS)

        def cells(values: Values, times: Array, generations: int) -> Array:
            _, everyone = self._responders_and_all(laws(values, generations), values, times, generations)
            return everyone

        def rates(values: Values, times: Array, generations: int) -> tuple[Array, Array]:
            division, death = (
                jax.vmap(law.__call__, in_axes=(0, None))(times, jnp.arange(generations))
                for law in laws(values, generations)
            )
            if self.non_responders:
                responders, everyone = self._responders_and_all(laws(values, generations), values, times, generations)
                division = division.at[:, 0].multiply(responders[:, 0] / everyone[:, 0])
            return division, death

        def cycle_time(values: Values, born: Array) -> tuple[Array, Array]:
            division, death = laws(values, 2)  # generations 0 and 1
            return waiting_moments(
                functools.partial(_escaping, division, born), functools.partial(_escaping, death, born)
            )

        name = "division- and label-structured population model (DLSP)"
        return Population(declared, cells, name, rates=rates, cycle_time=cycle_time)

    def _responders_and_all(self, laws: _Laws, values: Values, times: Array, generations: int) -> tuple[Array, Array]:
        """The cells that descend from responders, and all cells."""
        division, death = laws
        if self.solver.method == "auto":
            cells = chain(division, death, times, generations)
        else:
            cells = solve_chain(division, death, times, generations, **self.solver.arguments)
        if not self.non_responders:
            return cells, cells
        exposure = times if death.profile is None else death.profile.integral(times)
        resting = (1 - values["responders"]) * jnp.exp(-death.per_generation(1)[0] * exposure)
        cells = values["responders"] * cells
        return cells, cells.at[:, 0].add(resting)


def _escaping(law: Rate, born: Array, ages: Array) -> Array:
    """The chance that a cell of generation 1, born at that time, escapes this rate up to each age."""
    elapsed = ages if law.profile is None else law.profile.integral(born + ages) - law.profile.integral(born)
    return jnp.exp(-law.per_generation(2)[1] * elapsed)
