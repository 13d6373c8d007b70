"""Intervals and tests from a few donors or wells: Student's t, with Welch and Satterthwaite's degrees of freedom."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri, stdtr, stdtrit

from fitting.base.arrays import Floats
from fitting.inference.uncertainty.ensemble import Tested

_MOST_FREEDOM = 1e6  # stands for infinite degrees of freedom


def normal_reach(level: float) -> float:
    """How many standard errors a normal interval of this level reaches each way."""
    return float(ndtri(0.5 + level / 2))


class EstimateError(NamedTuple):
    """The error of an estimate. Donors or wells that agree by chance cannot beat the variance of counting."""

    variances: Floats  # (..., part), independent
    freedom: Any  # (part,)
    counting: Any = 0.0

    @property
    def _student(self) -> tuple[Floats, Floats]:
        """√Σv, and ν = (Σv)² / Σ(v²/ν)."""
        total = self.variances.sum(axis=-1)
        with np.errstate(all="ignore"):
            degrees = 1 / np.sum((self.variances / total[..., None]) ** 2 / self.freedom, axis=-1)
        return np.sqrt(total), np.nan_to_num(degrees, nan=1.0).clip(1, _MOST_FREEDOM)

    def margin(self, level: float) -> Floats:
        error, degrees = self._student
        counting = np.sqrt(np.clip(self.counting, 0, None))
        return np.maximum(stdtrit(degrees, 0.5 + level / 2) * error, normal_reach(level) * counting)

    def tested(self, estimate: Floats, level: float) -> Tested:
        """The p-value is under 1 - `level` just where the interval leaves zero out."""
        error, degrees = self._student
        margin, size = self.margin(level), np.abs(estimate)
        with np.errstate(all="ignore"):
            tail = np.fmax(stdtr(degrees, -size / error), ndtr(-size / np.sqrt(np.clip(self.counting, 0, None))))
        return Tested(estimate, estimate - margin, estimate + margin, np.where(margin > 0, 2 * tail, np.nan))


def holm(p_values: Floats) -> Floats:
    """Holm's step-down adjustment. A NaN is no test, and stays one."""
    order = np.argsort(p_values)[: np.isfinite(p_values).sum()]
    adjusted = np.full(len(p_values), np.nan)
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return adjusted
