"""The [[transitions]] of a model file: which populations turn into which."""

import itertools
import re
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from fitting.base.settings import Settings

_SIGNS_IN_WORDS = str.maketrans({"+": "pos", "⁺": "pos", "-": "neg", "⁻": "neg", "−": "neg", ">": "over", "<": "under"})


class Transition(Settings):
    """In a kinetic model, `by_generation` says how it varies, and the last two describe its target."""

    source: str = Field(alias="from")
    target: str = Field(alias="to")
    at: Literal["division", "any_time"] = "division"
    by_generation: Literal["none", "trend", "free"] = "none"
    divides: bool = True
    starts_empty: bool = True  # unless it also gives cells to another type

    @model_validator(mode="after")
    def _leads_elsewhere(self) -> Self:
        if self.source == self.target:
            raise ValueError(f"`from` and `to` are both '{self.source}'")
        return self


def slug(name: str) -> str:
    """A population's name as part of a parameter's: CD25+ becomes CD25pos."""
    return re.sub(r"\W+", "_", name.translate(_SIGNS_IN_WORDS)).strip("_")


def checked(transitions: tuple[Transition, ...]) -> tuple[Transition, ...]:
    """For a validator: mistakes are ValueErrors."""
    distinct = {(transition.source, transition.target, transition.at) for transition in transitions}
    if len(distinct) < len(transitions):
        raise ValueError("one is listed twice")
    for first, second in itertools.combinations(types_of(transitions), 2):
        if slug(first) == slug(second):
            raise ValueError(f"'{first}' and '{second}' differ in no letter or digit. Rename one")
    for transition in transitions:
        if transition.at == "division" and transition.source not in dividing_types(transitions):
            raise ValueError(f"'{transition.source}' does not divide, and so can change only at any_time")
    return transitions


def types_of(transitions: Sequence[Transition]) -> list[str]:
    """In the order in which they are named, except that those that receive no cells come first."""
    named = dict.fromkeys(name for transition in transitions for name in (transition.source, transition.target))
    targets = {transition.target for transition in transitions}
    return sorted(named, key=lambda name: name in targets)


def founding_types(transitions: Sequence[Transition]) -> list[str]:
    """The types that may have founders: those that turn into another, and those that do not start empty."""
    sources = {transition.source for transition in transitions}
    present = {transition.target for transition in transitions if not transition.starts_empty}
    return [name for name in types_of(transitions) if name in sources | present]


def dividing_types(transitions: Sequence[Transition]) -> list[str]:
    not_dividing = {transition.target for transition in transitions if not transition.divides}
    return [name for name in types_of(transitions) if name not in not_dividing]
