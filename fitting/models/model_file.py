"""Reading a model from a preset's name, a TOML file or plain data."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from pydantic import ValidationError

from fitting.base.errors import InputError, refuse_newer_format, suggest
from fitting.base.settings import describe_mistake
from fitting.files.text import read_text
from fitting.models.model import FORMAT_VERSION, Model
from fitting.models.population import Population, PopulationOptions
from fitting.models.presets import PRESETS

ModelLike = Model | Population | Mapping[str, Any] | str | Path | None


class _Source(NamedTuple):
    sections: dict[str, Any]
    folder: Path = Path()  # where a script that it names is looked for
    place: str = "the model"  # as messages name it


def load_model(model: ModelLike = None, **sections: Any) -> Model:
    """A model from a preset's name, a TOML file, a dictionary of its sections, or a `Population`.

    Keyword arguments are laid over it: `load_model("constant", origin=1, parameters={"dilution": 2})`.
    """
    if isinstance(model, Model) and not sections:
        return model
    given, folder, place = _source_of(model)
    version = given.get("format_version", FORMAT_VERSION)
    if isinstance(version, int):
        refuse_newer_format(place, version, FORMAT_VERSION)
    preset = str(given.pop("preset", "default"))
    if preset not in PRESETS:
        raise InputError(f"{place}: unknown preset '{preset}'. {suggest(preset, PRESETS)}")
    try:
        return Model.model_validate(_overlay(_overlay(PRESETS[preset], given), sections), context={"folder": folder})
    except ValidationError as error:
        raise InputError(f"{place}: {describe_mistake(error)}") from None


def _source_of(model: ModelLike) -> _Source:
    if isinstance(model, Model):
        return _Source(model.as_dict() | {"population": model.population, "solver": dict(model.solver)})
    if isinstance(model, Population):
        return _Source({"population": model, "name": model.name})
    if isinstance(model, Mapping):
        return _Source({"name": "custom"} | dict(model))
    if not isinstance(model, str | Path | None):
        raise InputError(f"give a preset's name, a file, a dictionary or a Population, not {type(model).__name__}.")
    if model is None or model in PRESETS:
        return _Source({"preset": model or "default", "name": model or "default"})
    path = Path(model)
    return _Source({"name": path.stem} | _read_toml(path), folder=path.parent, place=str(path))


def with_solver(model: Model, solver: Any) -> Model:
    """`solver` is a method, or a whole [solver] section."""
    if solver is None:
        return model
    return load_model(model, solver=dict(solver) if isinstance(solver, Mapping) else {"method": solver})


def _read_toml(path: Path) -> dict[str, Any]:
    if not path.exists() and not path.suffix:
        raise InputError(f"there is no preset or model file '{path}'. {suggest(str(path), PRESETS)}")
    return parse_toml(read_text(path), path)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(text.replace("\u00a0", " "))  # pasted text may hold no-break spaces
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: this is not valid TOML: {error}. Use straight quotes and decimal points.") from None


def _overlay(base: Mapping[str, Any], over: Mapping[str, Any]) -> dict[str, Any]:
    """Sections merge key by key; a population that names its model replaces the section."""
    merged = dict(base)
    for key, value in over.items():
        old = merged.get(key)
        if isinstance(old, PopulationOptions) and isinstance(value, dict):
            old = old.model_dump(exclude_none=True)
        if isinstance(old, dict) and isinstance(value, dict) and "model" not in value:
            value = old | value
        merged[key] = value
    return merged
