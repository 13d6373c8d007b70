"""Priors. Each is cut off at its parameter's bounds."""

import functools
import math
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import suggest

ARGUMENTS = {
    "lognormal": ("median", "sigma"),
    "normal": ("mean", "sd"),
    "uniform": (),
    "loguniform": (),
    "beta": ("a", "b"),
    "gamma": ("shape", "rate"),
}
_RANGES = {"lognormal": (0, math.inf), "gamma": (0, math.inf), "loguniform": (math.ulp(0), math.inf), "beta": (0, 1)}
QUANTILES = (np.arange(512) + 0.5) / 512
_TABLE_CELLS = 2048  # between the bounds; several for each quantile
_NEGLIGIBLE_LOG_MASS = 30  # a cell so far under the largest holds 1e-13 of its mass


class Prior(NamedTuple):
    """A distribution by name, with its two arguments: `Prior("lognormal", median, sigma)`."""

    distribution: str
    a: float = 0.0
    b: float = 0.0

    def rescaled(self, factor: float) -> "Prior":
        """The prior of `factor` times the parameter."""
        match self.distribution:
            case "lognormal":
                return self._replace(a=self.a * factor)
            case "normal":
                return self._replace(a=self.a * factor, b=self.b * factor)
            case "gamma":
                return self._replace(b=self.b * (1 / factor))
        return self

    @property
    def centre(self) -> float | None:
        """The median of a log-normal prior, and otherwise the mean; None where only the bounds say."""
        match self.distribution:
            case "lognormal" | "normal":
                return self.a
            case "beta":
                return self.a / (self.a + self.b)
            case "gamma":
                return self.a / self.b
        return None

    def argument_fault(self) -> str | None:
        if self.distribution not in ARGUMENTS:
            return f"unknown distribution '{self.distribution}'. {suggest(self.distribution, ARGUMENTS)}"
        for name, value in zip(ARGUMENTS[self.distribution], (self.a, self.b)):
            is_finite = isinstance(value, Real) and math.isfinite(value)
            if name == "mean" and not is_finite:
                return "the prior's `mean` must be a finite number."
            if name != "mean" and not (is_finite and value > 0):
                return f"the prior's `{name}` must be a finite, positive number."
        return None

    def fault(self, lower: float, upper: float) -> str | None:
        """Why this cannot be the prior between these bounds."""
        least, most = _RANGES.get(self.distribution, (-math.inf, math.inf))
        if lower < least or upper > most:
            return f"a {self.distribution} prior does not cover the bounds {lower:g} to {upper:g}."
        return self.argument_fault()

    def __str__(self) -> str:
        arguments = ", ".join(f"{name} {value:.3g}" for name, value in zip(ARGUMENTS[self.distribution], self[1:]))
        return f"{self.distribution}({arguments})" if arguments else self.distribution


def log_kernel(distribution: str, a: Any, b: Any, x: Any, xp: Any = np) -> Any:
    """The log-density up to a constant, in NumPy or in `jax.numpy`."""
    match distribution:
        case "lognormal":
            return -0.5 * (xp.log(x / a) / b) ** 2 - xp.log(x)
        case "normal":
            return -0.5 * ((x - a) / b) ** 2
        case "loguniform":
            return -xp.log(x)
        case "beta":
            return (a - 1) * xp.log(x) + (b - 1) * xp.log1p(-x)
        case "gamma":
            return (a - 1) * xp.log(x) - b * x
    return 0 * x


@functools.lru_cache(maxsize=1024)
def tabulate(prior: Prior, lower: float, upper: float) -> tuple[Floats, float]:
    """The prior's values at `QUANTILES`, and the log of its kernel's mass, between the bounds."""
    for _ in range(2):  # the second pass looks only where the first found mass
        spaced = np.geomspace if lower > 0 else np.linspace
        edges = spaced(lower, upper, _TABLE_CELLS + 1)
        logs = log_kernel(*prior, (edges[1:] + edges[:-1]) / 2) + np.log(np.diff(edges))
        live = np.flatnonzero(logs > logs.max() - _NEGLIGIBLE_LOG_MASS)
        lower, upper = edges[max(live[0] - 1, 0)], edges[min(live[-1] + 2, _TABLE_CELLS)]
    masses = np.concatenate([[0], np.cumsum(np.exp(logs - logs.max()))])
    return np.interp(QUANTILES, masses / masses[-1], edges), math.log(masses[-1]) + logs.max()
