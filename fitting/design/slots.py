"""Every number that a fit can vary.

A *slot* is one such number: a shared parameter, one arm's copy of it, a point of a dose curve, the
effect of a donor, a culture or a well, or the scatter of such effects.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fitting.base.arrays import Floats, Integers, Mask
from fitting.models.parameter import KeptInside, Parameter
from fitting.models.priors import tabulate
from fitting.models.scatter import Level

Stage = Literal["population", "label", "background", "unlabelled", "outliers", "scatter", "dose", "effect"]
MOST_AUTOMATIC_COMPONENTS = 3  # of the label, where the model file leaves their number to the fit
NOTHING = 0  # the slot that is always zero, for whatever a well has no effect or curve for


class Slot(NamedTuple):
    parameter: Parameter
    stage: Stage
    owner: str | None = None  # the arm or series, or whom an effect belongs to
    hidden: bool = False  # a placeholder that keeps the compiled shape
    level: Level | None = None  # of an effect, or of the scatter of effects
    acts_on: str | None = None  # the value that an effect or a dose curve moves
    scatter: int = -1  # the slot with an effect's standard deviation

    @property
    def name(self) -> str:
        return self.parameter.name if self.owner is None else f"{self.parameter.name}[{self.owner}]"

    @property
    def title(self) -> str:
        """For a sentence: what it means, and then its name."""
        meaning = self.parameter.description.partition(";")[0]
        if not meaning:
            return self.name
        is_acronym = meaning[:2].isupper()
        return f"the {meaning if is_acronym else meaning[0].lower() + meaning[1:]} ({self.name})"

    @property
    def is_listed(self) -> bool:
        return not self.hidden and self.stage != "effect"


class Slots(tuple[Slot, ...]):
    """All slots, with their fields as arrays."""

    def where(self, *stages: Stage) -> Mask:
        return np.isin(self._stages, stages)

    def effects_of(self, *levels: Level) -> Mask:
        return self.where("effect") & np.isin(self._levels, levels)

    def named(self, pattern: str) -> Mask:
        names, which = self.kinds
        return np.array([matches(pattern, name) for name in names])[which]

    def first(self, name: str) -> int:
        """The first slot of this parameter."""
        return int(self.named(name).argmax())

    @cached_property
    def kinds(self) -> tuple[list[str], Integers]:
        """The parameters' names, and which of them each slot has."""
        numbers: dict[str, int] = {}
        which = np.array([numbers.setdefault(slot.parameter.name, len(numbers)) for slot in self])
        return list(numbers), which

    @cached_property
    def _stages(self) -> NDArray[np.str_]:
        return np.array([slot.stage for slot in self])

    @cached_property
    def _levels(self) -> NDArray[np.str_]:
        return np.array([slot.level or "" for slot in self])

    def _each(self, field: str) -> NDArray:
        return np.array([getattr(slot.parameter, field) for slot in self])

    @cached_property
    def scatter_of(self) -> Integers:
        """For an effect, the slot with its standard deviation; -1 for every other slot."""
        return np.array([slot.scatter for slot in self])

    @cached_property
    def typical(self) -> Floats:
        return self._each("typical").astype(float)

    @cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        return self._each("lower").astype(float), self._each("upper").astype(float)

    @cached_property
    def free(self) -> Mask:
        return ~self._each("fixed")

    @cached_property
    def kept_inside(self) -> Mask:
        return self.free & np.array([isinstance(slot.parameter, KeptInside) for slot in self])

    @cached_property
    def free_bounds(self) -> tuple[Floats, Floats]:
        """In the optimiser's coordinates."""
        return self.to_free(self.bounds[0]), self.to_free(self.bounds[1])

    @cached_property
    def priors(self) -> list[tuple[Floats, float]]:
        """Each slot's prior quantiles and log normaliser."""
        return [tabulate(slot.parameter.effective_prior, slot.parameter.lower, slot.parameter.upper) for slot in self]

    @cached_property
    def is_log(self) -> Mask:
        return self.bounds[0] > 0

    @cached_property
    def scale(self) -> Floats:
        """The natural step of a slot that is not on the log scale: its prior's spread."""
        tables = {id(table): table for table, _ in self.priors}  # most slots share their table with others
        spreads = {key: table.std() for key, table in tables.items()}
        return np.where(self.is_log, 1.0, [spreads[id(table)] for table, _ in self.priors])

    def to_free(self, values: Floats) -> Floats:
        """The optimiser's coordinates, in which a step of 1 is large for every slot."""
        return np.where(
            self.is_log, np.log(np.where(self.is_log, np.maximum(values, self.bounds[0]), 1)), values / self.scale
        )

    def from_free(self, position: Floats) -> Floats:
        return np.where(self.is_log, np.exp(np.where(self.is_log, position, 0)), position * self.scale)

    def slope(self, values: Floats) -> Floats:
        """The derivative of `from_free`."""
        return np.where(self.is_log, values, self.scale)

    def with_components(self, components: int) -> "Slots":
        """With the later label components switched off; they stay, so that the compiled shape does."""

        def adjusted(slot: Slot) -> Slot:
            match = re.fullmatch(r"label_(?P<part>median|width|weight)_(?P<number>\d+)", slot.parameter.name)
            if slot.stage != "label" or not match or int(match["number"]) <= components:
                return slot
            typical = 0.0 if match["part"] == "weight" else slot.parameter.typical
            lower = min(typical, slot.parameter.lower)
            return slot._replace(
                parameter=replace(slot.parameter, typical=typical, lower=lower, fixed=True), hidden=True
            )

        return Slots(map(adjusted, self))

    @property
    def components(self) -> int:
        """The label components that are switched on."""
        names = {slot.parameter.name for slot in self if not slot.hidden}
        return max(sum(matches("label_median", name) for name in names), 1)

    def switched_off(self, off: Mapping[str, float], among: Mask | None = None) -> "Slots":
        """With these parameters at the values where they do nothing. One that no arm has left loses its effects too."""
        if not off:
            return self
        is_off = [slot.parameter.name in off and (among is None or among[index]) for index, slot in enumerate(self)]
        left_on = {slot.parameter.name for slot, goes_off in zip(self, is_off) if not (goes_off or slot.hidden)}
        gone = off.keys() - left_on
        scatter = {slot.scatter for slot in self if slot.acts_on in gone}

        def adjusted(index: int, slot: Slot) -> Slot:
            declared = slot.parameter
            if not is_off[index] and slot.acts_on not in gone and index not in scatter:
                return slot
            value = off.get(declared.name, declared.typical)
            lower, upper = min(value, declared.lower), max(value, declared.upper)
            return slot._replace(
                parameter=replace(declared, typical=value, fixed=True, lower=lower, upper=upper), hidden=True
            )

        return Slots(adjusted(index, slot) for index, slot in enumerate(self))

    def adopt(self, other: "Slots", values: Floats) -> Floats:
        """The `values` of `other`, carried over to these slots by name. One that `other` lacks is typical."""
        known = {slot.name: value for slot, value in zip(other, values) if not slot.hidden}
        taken = np.array([known.get(slot.name, slot.parameter.typical) for slot in self])
        return np.where(self.free, np.clip(taken, *self.bounds), self.typical)


def matches(pattern: str, name: str) -> bool:
    """`division_rate` also stands for division_rate_0, division_rate_1 and so on."""
    return name.startswith(pattern) and re.fullmatch(r"(_\d+)?", name[len(pattern) :]) is not None
