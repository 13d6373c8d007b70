"""The [[transitions]] of a model file: which populations turn into which."""

import itertools
import re
from collections.abc import Sequence
from typing import Literal, Self

from pydantic import Field, model_validator

from fitting.base.settings import Settings


class Transition(Settings):
    """In a kinetic model, `by_generation` says how it varies, and `divides` whether its target does."""

    source: str = Field(alias="from")
    target: str = Field(alias="to")
    at: Literal["division", "any_time"] = "division"
    by_generation: Literal["none", "trend", "free"] = "none"
    divides: bool = True

    @model_validator(mode="after")
    def _leads_elsewhere(self) -> Self:
        if self.source == self.target:
            raise ValueError(f"`from` and `to` are both '{self.source}'")
        return self


def slug(name: str) -> str:
    """As part of a parameter's name."""
    signs = {"pos": "+⁺", "neg": "-⁻−", "over": ">", "under": "<"}
    spelt = name.translate({ord(sign): word for word, own in signs.items() for sign in own})
    return re.sub(r"\W+", "_", spelt).strip("_")


def checked(transitions: tuple[Transition, ...]) -> tuple[Transition, ...]:
    """For a validator: mistakes are ValueErrors."""
    if len({(own.source, own.target, own.at) for own in transitions}) < len(transitions):
        raise ValueError("one is listed twice")
    for first, second in itertools.combinations(types_of(transitions), 2):
        if slug(first) == slug(second):
            raise ValueError(f"'{first}' and '{second}' differ in no letter or digit. Rename one")
    for own in transitions:
        if own.at == "division" and own.source not in dividing_types(transitions):
            raise ValueError(f"'{own.source}' does not divide, and so can change only at any_time")
    return transitions


def types_of(transitions: Sequence[Transition]) -> list[str]:
    """Those that only give cells come first."""
    named = dict.fromkeys(name for own in transitions for name in (own.source, own.target))
    return sorted(named, key=lambda name: any(own.target == name for own in transitions))


def giving_types(transitions: Sequence[Transition]) -> list[str]:
    """Only they may have founders."""
    return [name for name in types_of(transitions) if any(own.source == name for own in transitions)]


def dividing_types(transitions: Sequence[Transition]) -> list[str]:
    return [name for name in types_of(transitions) if all(own.divides for own in transitions if own.target == name)]
