"""The values of one culture whose cells are of several types: a type's own go by `name[type]`."""

import itertools
from collections.abc import Hashable, Mapping
from typing import Any

from fitting.base.errors import InputError, suggest
from fitting.design.slots import matches
from fitting.models.model import Model
from fitting.models.transitions import types_of
from fitting.models.typed import common_parameters
from fitting.results.result import Result


def pick_culture(result: Result | None, model: Model, condition: str | None) -> tuple[str | None, str]:
    """The culture and the type that `condition` names. It may name either, or both as a result does."""
    types = types_of(model.transitions)
    arms = [arm["name"] for arm in result.record["arms"]] if result else types
    of_first_type = [name for name in arms if _type_of(name, types) == types[0]]
    cultures = list(dict.fromkeys(name.removeprefix(types[0]).removeprefix(", ") for name in of_first_type))
    named: dict[str | None, tuple[str, str]] = {None: (cultures[0], types[0])}
    named |= {culture: (culture, types[0]) for culture in cultures if culture}
    named |= {cell_type: (cultures[0], cell_type) for cell_type in types}
    for culture, cell_type in itertools.product(cultures, types):
        named[arm_name(cell_type, culture)] = culture, cell_type
    if condition not in named:
        raise InputError(f"there is no condition or type '{condition}'. {suggest(str(condition), filter(None, named))}")
    culture, cell_type = named[condition]
    return culture or None, cell_type


def is_of_one_type(name: Hashable) -> bool:
    """Such a value overrides the one that the plain name gives to all types."""
    return str(name).endswith("]")


def arm_name(cell_type: str, culture: str | None) -> str:
    return f"{cell_type}, {culture}" if culture else cell_type


def _type_of(arm: str, types: list[str]) -> str | None:
    """A type's name may hold commas, and begin with that of another."""
    candidates = [cell_type for cell_type in types if arm == cell_type or arm.startswith(f"{cell_type}, ")]
    return max(candidates, key=len, default=None)


def for_culture(entries: Mapping[str, Any], model: Model, culture: str | None) -> dict[str, Any]:
    """Shared entries and one culture's own. Those of its label, founders and transitions get their plain names."""
    common = ("founders", "label_", *(parameter.name for parameter in common_parameters(model.transitions)))
    of_culture = {name: entry for name, entry in entries.items() if not name.endswith("]")}
    for cell_type in reversed(types_of(model.transitions)):
        for owner in (cell_type, culture, arm_name(cell_type, culture)):
            for key, entry in entries.items():
                if key.endswith(f"[{owner}]"):
                    name = key.removesuffix(f"[{owner}]")
                    of_culture[name if name.startswith(common) else f"{name}[{cell_type}]"] = entry
    return of_culture


def with_whole_death(values: dict[str, float], model: Model) -> dict[str, float]:
    """Without cell counts, a result has each type's death less the first type's, and none for the first.

    A death that is common to all types changes no share, so as much is added as leaves none negative. That does not
    hold where a decline or a profile multiplies the rates.
    """
    of_death = {key.partition("[")[0] for key in values if key.startswith("death_")}
    names = [name for name in of_death if matches("death_rate", name)]
    rates = {}
    for name, cell_type in itertools.product(names, types_of(model.transitions)):
        rates[f"{name}[{cell_type}]"] = values.get(f"{name}[{cell_type}]", values.get(name, 0.0))
    common = -min(0.0, *rates.values()) if rates and len(names) == len(of_death) else 0.0
    return values | {key: rate + common for key, rate in rates.items()}
