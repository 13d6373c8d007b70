"""Finding a population model by name: a file in `populations/`, or an object in a user's script."""

import functools
import importlib
import pkgutil
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from fitting.base.errors import suggest
from fitting.base.settings import describe_mistake
from fitting.models import populations
from fitting.models.free_shares import FreeShares
from fitting.models.own_population import OwnPopulation, from_script
from fitting.models.population import Clock, Population, PopulationOptions

SCRIPT_MARK = ".py:"


def population_options(given: Any, folder: Path = Path()) -> PopulationOptions:
    """From a name, a [population] section or a `Population`. Validators call it, so mistakes are ValueErrors."""
    if isinstance(given, PopulationOptions):
        return given
    if isinstance(given, Population):
        return OwnPopulation(model=given.name, population=given)
    section = {"model": given} if isinstance(given, str) else given
    if not isinstance(section, dict):
        raise ValueError('give a table such as { model = "chain" }')
    known = [module.name for module in pkgutil.iter_modules(populations.__path__)]
    if "model" not in section:
        raise ValueError(f"`model` is missing. Choose from: {', '.join(known)}")
    name = str(section["model"])
    try:
        if SCRIPT_MARK in name:
            return OwnPopulation.model_validate(section | {"population": from_script(name, folder)})
        if name == "free_shares":  # what a result of `dlsp generations` records
            return FreeShares.model_validate(section)
        if name not in known:
            raise ValueError(f"unknown model '{name}'. {suggest(name, known)}")
        options = importlib.import_module(f"{populations.__name__}.{name}").Options
        return options.model_validate(section, context={"folder": folder})
    except ValidationError as error:
        raise ValueError(describe_mistake(error)) from None


@functools.lru_cache(maxsize=64)
def build_population(options: PopulationOptions, clock: Clock) -> Population:
    """The same object for the same options, so that compiled functions are shared between fits."""
    return options.build(clock)
