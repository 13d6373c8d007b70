"""A model: the sections of a model file, validated."""

import json
import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, SerializeAsAny, ValidationInfo, field_validator, model_validator

from fitting.base import limits
from fitting.base.errors import InputError
from fitting.base.settings import Settings
from fitting.base.units import HOURS, split_time, unit_named
from fitting.events.options import DataOptions
from fitting.files.numbers import parse_number
from fitting.models.catalogue import population_options
from fitting.models.parameter import ParameterSetting
from fitting.models.population import Harvests, PopulationOptions
from fitting.models.solver import SolverOptions
from fitting.models.transitions import Transition, checked

FORMAT_VERSION = 1


class LabelOptions(Settings):
    components: Annotated[int, Field(ge=1, le=limits.COMPONENTS)] | Literal["auto"] = "auto"
    loss: Literal["auto", "none", "constant", "gompertz"] = "auto"
    uneven_partition: bool | Literal["auto"] = "auto"
    shoulder: bool | Literal["auto"] = "auto"
    reference_time: float | None = None
    generation_0: str | float | dict[str, Annotated[float, Field(gt=0)]] = "auto"  # a table goes by donor

    @field_validator("generation_0")
    @classmethod
    def _rule_or_fluorescence(cls, given: Any) -> Any:
        if isinstance(given, dict) or given in ("auto", "control", "brightest"):
            return given
        fluorescence = parse_number(str(given), ".")
        if fluorescence is None or not 0 < fluorescence < math.inf:
            raise ValueError(f"give auto, control, brightest, or the peak's fluorescence, not '{given}'")
        return fluorescence

    def generation_0_of(self, donor: str | None) -> str | float:
        if not isinstance(self.generation_0, dict):
            return self.generation_0
        for name, peak in self.generation_0.items():
            if name.casefold() == (donor or "").casefold():
                return peak
        return "auto"


class MeasurementOptions(Settings):
    convolution: Literal["auto", "fenton", "exact"] = "auto"
    noise: bool | Literal["auto"] = "auto"
    signed: bool | Literal["auto"] = "auto"
    heavy_tails: bool | Literal["auto"] = "auto"
    unlabelled: bool | Literal["auto"] = "auto"

    @model_validator(mode="after")
    def _signed_has_noise(self) -> Self:
        asks_for_signed = self.signed is True or self.heavy_tails is True
        allows_signed = self.noise is not False and self.signed is not False and self.convolution != "exact"
        if asks_for_signed and not allows_signed:
            raise ValueError(
                "an offset (`signed`) needs noise, heavy tails need both, and neither goes with the exact convolution"
            )
        return self


class LikelihoodOptions(Settings):
    cell_counts: Literal["auto", "none", "column", "events"] = "auto"
    failed_wells: Literal["leave_out", "keep"] = "leave_out"
    fit_wells: bool | Literal["auto"] = "auto"
    least_squares: bool = False


class ConditionOptions(Settings):
    only: tuple[str, ...] = ()
    separate: tuple[str, ...] | None = None
    reference: str | None = None
    dose_acts_on: tuple[str, ...] = ()
    without: dict[str, tuple[str, ...]] = Field(default_factory=dict)  # by arm, the population's parts that it lacks


class AssayOptions(Settings):
    precursors_from: int = Field(2, ge=1, lt=limits.GENERATIONS)
    unstimulated: str | None = None
    least_events: int = Field(500, ge=0)


class SimulationOptions(Settings):
    times: tuple[float, ...] | None = Field(None, min_length=1, max_length=limits.SAMPLES)
    bins: int = Field(256, ge=4, le=limits.BINS)
    lower: float | None = Field(None, gt=0)
    upper: float | None = Field(None, gt=0)
    values: dict[str, float] = Field(default_factory=dict)


class Model(Settings):
    """What to fit. Get one from `load_model`, and pass it on: its attributes are internal."""

    format_version: int = FORMAT_VERSION
    time_unit: str | None = None
    origin: float | str = 0.0
    generations: int | None = Field(None, ge=2, le=limits.GENERATIONS)
    population: SerializeAsAny[PopulationOptions]
    transitions: tuple[Transition, ...] = ()
    solver: SolverOptions = Field(default_factory=SolverOptions)
    label: LabelOptions = Field(default_factory=LabelOptions)
    measurement: MeasurementOptions = Field(default_factory=MeasurementOptions)
    likelihood: LikelihoodOptions = Field(default_factory=LikelihoodOptions)
    conditions: ConditionOptions = Field(default_factory=ConditionOptions)
    assay: AssayOptions = Field(default_factory=AssayOptions)
    parameters: dict[str, ParameterSetting] = Field(default_factory=dict)
    data: DataOptions = Field(default_factory=DataOptions)
    simulation: SimulationOptions = Field(default_factory=SimulationOptions)
    name: str = "default"

    @field_validator("population", mode="before")
    @classmethod
    def _find_population(cls, given: Any, info: ValidationInfo) -> PopulationOptions:
        return population_options(given, (info.context or {}).get("folder", Path()))

    @field_validator("solver", mode="before")
    @classmethod
    def _method_alone(cls, given: Any) -> Any:
        return given if isinstance(given, dict | SolverOptions) else {"method": given}

    @field_validator("transitions")
    @classmethod
    def _agree(cls, transitions: tuple[Transition, ...]) -> tuple[Transition, ...]:
        return checked(transitions)

    @field_validator("time_unit")
    @classmethod
    def _known_unit(cls, word: str | None) -> str | None:
        if word is None:
            return None
        unit = unit_named(word.strip())
        if unit is None:
            raise ValueError(f"choose from {', '.join(HOURS)}, not '{word}'")
        return unit

    @field_validator("origin")
    @classmethod
    def _is_time(cls, origin: float | str) -> float | str:
        if isinstance(origin, str):
            parts = split_time(origin)
            if parts is None or "," in parts[0] or parts[0].count(".") > 1:
                raise ValueError(f'\'{origin}\' is not a time. Write it like 1, "24h" or "day 1"')
        return origin

    def settled_population(self, harvests: Harvests) -> PopulationOptions:
        """The population's options with its automatic choices made, and with its solver.

        An optional part that the model file speaks of is no longer optional.
        """
        population = self.population.for_types() if self.transitions else self.population
        population = population.settled(harvests)
        if self.solver.method != "auto":
            solved = population.solved_by(self.solver)
            if solved is None:
                raise InputError(
                    f"model '{self.name}': diffrax solves chain models, such as constant, onset or paper, and this "
                    f"one is '{population.model}'."
                )
            population = solved
        spoken_of = [*self.parameters, *self.conditions.dose_acts_on, *(self.conditions.separate or ())]
        named = (part for part in population.optional_parts() if any(part in key for key in spoken_of))
        return population.changed(**dict.fromkeys(named, True))

    def as_dict(self) -> dict[str, Any]:
        """The model as plain data, which `load_model` reads back."""
        return self.model_dump(
            mode="json", exclude_none=True, by_alias=True, exclude=None if self.transitions else {"transitions"}
        )

    def identity(self) -> str:
        """Equal for two models only if finished work on one stands for the other."""
        return json.dumps([self.as_dict(), self.population.code_digest(), repr(self.solver)])

    def __repr__(self) -> str:
        return f"Model({self.name}: {self.population.model})"
