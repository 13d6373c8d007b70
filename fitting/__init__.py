"""Fit, sample and simulate dye-dilution experiments.

The names listed here, and those of `fitting.plots`, are the public interface. Each is imported when
it is first used, so that the command line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fitting.api import (
        compare,
        fit,
        fit_batch,
        from_events,
        generations,
        log_likelihood,
        numpyro_model,
        read_experiment,
        sample,
    )
    from fitting.base.errors import InputError
    from fitting.experiment import Experiment, Sample
    from fitting.models.model import Model
    from fitting.models.model_file import load_model
    from fitting.models.parameter import Parameter
    from fitting.models.population import Population
    from fitting.models.priors import Prior
    from fitting.planning.api import plan
    from fitting.report.fcs_copies import save_fcs
    from fitting.report.page import save_result
    from fitting.results.plan import Plan
    from fitting.results.result import Result
    from fitting.results.store import load_result
    from fitting.simulation.api import simulate, simulate_batch, simulate_data

__all__ = [
    "Experiment",
    "InputError",
    "Model",
    "Parameter",
    "Plan",
    "Population",
    "Prior",
    "Result",
    "Sample",
    "compare",
    "fit",
    "fit_batch",
    "from_events",
    "generations",
    "load_model",
    "load_result",
    "log_likelihood",
    "numpyro_model",
    "plan",
    "read_experiment",
    "sample",
    "save_fcs",
    "save_result",
    "simulate",
    "simulate_batch",
    "simulate_data",
]

# Light modules come first, so that a name costs no more imports than it needs.
_HOMES = (
    "base.errors",
    "experiment",
    "models.priors",
    "models.parameter",
    "models.population",
    "results.store",
    "results.plan",
    "models.model_file",
    "api",
    "report.page",
    "report.fcs_copies",
    "simulation.api",
    "planning.api",
)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("dlsp-jax")
    if name == "plots":
        return importlib.import_module("fitting.plots")
    if name in __all__:
        for home in _HOMES:
            module = importlib.import_module(f"fitting.{home}")
            if hasattr(module, name):
                return getattr(module, name)
    raise AttributeError(f"module 'fitting' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "plots"]
