"""The number of live cells in a well: log-normal around the model's."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from fitting.base.arrays import Floats


class Totals(NamedTuple):
    counted: Any  # (row,) 1 where there is a count
    log_cells: Any  # (row,)
    in_range: Any  # (row,) true where only the cells within the histogram's range were counted
    noise: Any  # (row,) the variance of the logarithm from counting, for a population that is part of a well


def totals(cells: Sequence[float | None], in_range: Sequence[bool], noise: Sequence[float]) -> Totals:
    counted = np.array([float(count is not None) for count in cells])
    return Totals(counted, np.log([count or 1.0 for count in cells]), np.array(in_range), np.array(noise))


def residuals(observed: Totals, log_cells: Any) -> Any:
    return observed.counted * (observed.log_cells - log_cells)


def variances(observed: Totals, error: Any) -> Any:
    return error**2 + observed.noise


def log_likelihood(observed: Totals, log_cells: Any, error: Any, xp: Any = np) -> Any:
    variance = variances(observed, error)
    normaliser = 0.5 * xp.log(2 * math.pi * variance) + observed.log_cells
    return -0.5 * residuals(observed, log_cells) ** 2 / variance - observed.counted * normaliser


def draw(cells: Any, error: Any, random: np.random.Generator) -> Floats:
    return cells * random.lognormal(mean=0, sigma=error)
