"""Cells that need time between divisions: hazards in a cell's age, with the first division apart."""

import functools
from typing import Literal, Self

from pydantic import Field

from fitting.base import limits
from fitting.base.errors import InputError
from fitting.models.age_kinetics import AgeKinetics
from fitting.models.age_laws import Family, Law, declare_law
from fitting.models.cell_clock import PACE_ANCHOR
from fitting.models.declarations import DEATH_RATE, RESPONDERS, USUAL_CV, finer_time_steps
from fitting.models.parameter import KeptInside, Parameter
from fitting.models.population import (
    Clock,
    Harvests,
    Population,
    PopulationOptions,
    TrackedPopulation,
    TypedCells,
    Values,
)
from fitting.models.priors import Prior

_AUTOMATIC_FAMILY: Family = "skewed_gamma"  # of the first division
# A fit looks like one of resting cells that were stimulated, and not of a cell line, if both hold:
_LEAST_LAG = 1.5  # the first division takes more than so many later cycles
_MOST_RESPONDERS = 0.95  # and fewer founders than this respond
_PROGRESSORS = Parameter(
    "progressors",
    typical=0.95,
    lower=0.0,
    upper=1.0,
    description="Share of each later generation that can divide again",
    support="share",
    prior=Prior("beta", 4, 1),
)
_SLOWDOWN = KeptInside(
    "slowdown",
    typical=0.0,
    lower=-0.03,
    upper=0.05,
    unit="1/hour",
    description=f"Rate at which later cycles lengthen; cycle parameters hold {PACE_ANCHOR:g} h after the origin",
    support="real",
    prior=Prior("normal", 0, 0.006),
)
_RESTING_DEATH = [
    KeptInside(
        "resting_death_ratio",
        typical=0.7,
        lower=0.02,
        upper=10.0,
        description="Death of the founders that cannot divide, over the others'",
    ),
    KeptInside(
        "resting_death_rate",
        typical=0.01,
        lower=1e-4,
        upper=0.15,
        unit="1/hour",
        description="Further rate at which those founders die",
    ),
]
_NEVER = 1e9  # hours
_SWITCHED_OFF = {
    "destiny": {"destiny_mean": _NEVER, "destiny_cv": USUAL_CV},
    "resting_death": {"resting_death_ratio": 1.0, "resting_death_rate": 1e-30},
    "death_clock": {"death_clock_mean": _NEVER, "death_clock_cv": USUAL_CV},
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
        return self.changed(time_steps=finer_time_steps(self.time_steps))

    def rival(self, values: Values) -> Self | None:
        """A fit with no lag, or with no resting cells, may be a cell line that was growing all along."""
        if self.first_division != "auto":
            return None
        has_lag = values["first_division_mean"] > _LEAST_LAG * values.get("cycle_mean", 0.0)
        if has_lag and values.get("responders", 1.0) < _MOST_RESPONDERS:
            return None
        return self.changed(first_division="steady_state", **dict.fromkeys(self.optional_parts(), False))

    def for_types(self) -> Self:
        """The default's slowdown and inherited clocks act on whole families, which here are of several types."""
        asks_for_a_part = any(getattr(self, part) is True for part in _SWITCHED_OFF)
        if asks_for_a_part or self.death not in ("auto", "none", "constant"):
            raise InputError('transitions: they go with death = "constant" or "none", and with no inherited clock.')
        first = _AUTOMATIC_FAMILY if self.first_division == "auto" else self.first_division
        return self.changed(first_division=first, slowdown=False, **dict.fromkeys(_SWITCHED_OFF, False))

    def build(self, clock: Clock) -> Population:
        declared, kinetics = self._declare()
        return TrackedPopulation(
            declared,
            kinetics.cells,
            "age-structured population model (DALSP)",
            cycle_time=kinetics.cycle_time,
            refined=functools.partial(kinetics.cells, refine=True),
            fluxes=kinetics.fluxes,
            median_lifespan=kinetics.median_lifespan if kinetics.lifespan else None,
        )

    def build_typed(self, clock: Clock) -> TypedCells:
        _, kinetics = self._declare()
        return kinetics.typed_cells

    def _declare(self) -> tuple[list[Parameter], AgeKinetics]:
        """The parameters, in the order of the tables, and the functions of their values."""
        of_first_division, first_division = self._declare_first_division()
        of_cycle, cycle = declare_law(
            "cycle",
            "cycle time",
            self.cycle,
            typical=16.0,
            by_generation=self.cycle_by_generation,
            generations=range(1, self.distinct_generations),
        )
        of_lifespan, lifespan = self._declare_lifespan()
        declared = [*of_first_division, *of_cycle, *self._single_parameters(), *of_lifespan]

        destiny = death_clock = None
        if self.destiny:
            of_destiny, destiny = declare_law(
                "destiny", "time at which a family stops dividing", "lognormal", typical=70.0
            )
            declared += of_destiny
        if self.death_clock:
            of_death_clock, death_clock = declare_law(
                "death_clock", "time at which a family dies", "lognormal", typical=110.0
            )
            declared += of_death_clock
        if self.resting_death:
            declared += _RESTING_DEATH

        return declared, AgeKinetics(
            first_division=first_division,
            cycle=cycle,
            lifespan=lifespan,
            destiny=destiny,
            death_clock=death_clock,
            has_death_rate=self.death == "constant",
            has_resting_death=bool(self.resting_death) and self.non_responders,
            max_divisions=self.max_divisions,
            time_steps=self.time_steps,
        )

    def _declare_first_division(self) -> tuple[list[Parameter], Law | None]:
        if self.first_division == "steady_state":  # it follows from the cycle's law
            return [], None
        family = _AUTOMATIC_FAMILY if self.first_division == "auto" else self.first_division
        return declare_law("first_division", "time to first division", family, typical=36.0)

    def _declare_lifespan(self) -> tuple[list[Parameter], Law | None]:
        if self.death in ("auto", "none", "constant"):
            if self.death_by_generation != "none":
                raise InputError(
                    'population.death_by_generation: it needs a lifespan law, such as death = "exponential".'
                )
            return [], None
        if self.destiny or self.resting_death:
            raise InputError('population: a destiny and resting_death go with death = "constant" or "none".')
        subject = f"lifespan at the pace of {PACE_ANCHOR:g} h after the origin" if self.slowdown else "lifespan"
        return declare_law(
            "lifespan",
            subject,
            self.death,
            typical=100.0,
            by_generation=self.death_by_generation,
            generations=range(self.distinct_generations),
        )

    def _single_parameters(self) -> list[Parameter]:
        """Of the parts that need one number and no law."""
        declared = []
        if self.non_responders:
            declared.append(RESPONDERS)
        if self.stopping:
            declared.append(_PROGRESSORS)
        if self.slowdown:
            declared.append(_SLOWDOWN)
        if self.death == "constant":
            declared.append(DEATH_RATE)
        return declared
