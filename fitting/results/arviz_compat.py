"""The few calls to ArviZ, in forms that its 0.x and 1.x releases share."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray

with warnings.catch_warnings():
    warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.0 on import
    import arviz


def container(groups: dict[str, Any]) -> Any:
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**groups)
    return xarray.DataTree.from_dict(groups)


def convergence(
    draws: np.ndarray, wanted: Sequence[str] = ("rhat", "ess_bulk", "ess_tail", "mcse")
) -> dict[str, np.ndarray]:
    """R-hat, bulk and tail ESS, and the Monte Carlo error of the mean, for draws (chain, draw, parameter)."""
    dataset = xarray.Dataset({"x": (("chain", "draw", "parameter"), draws)})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        functions = {
            "rhat": lambda: arviz.rhat(dataset),
            "ess_bulk": lambda: arviz.ess(dataset, method="bulk"),
            "ess_tail": lambda: arviz.ess(dataset, method="tail", prob=(0.05, 0.95)),
            "mcse": lambda: arviz.mcse(dataset),
        }
        return {name: np.asarray(functions[name]()["x"]) for name in wanted}
