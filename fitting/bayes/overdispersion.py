"""The posterior of the overdispersion, from Pearson's statistic. The rest of the posterior takes the fit's estimate."""

from typing import Any, NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.models.priors import log_kernel
from fitting.objective.quadratic import Quadratic

_CANDIDATES = 4096  # sizes on the grid, which has to resolve a narrow posterior among many decades
_SMALLEST = 1e-12  # where the grid starts, since a geometric one cannot start at zero
_LEAST_LEFT = 0.25  # of the degrees of freedom, however many parameters were fitted


class Pearson(NamedTuple):
    """Its statistic is (1 + pairs · overdispersion) times a χ²."""

    estimate: Any
    freedom: Any
    pairs: Any  # the events of a typical well, less one

    def log_likelihood(self, overdispersion: Any, xp: Any = np) -> Any:
        """Zero at the estimate."""
        ratio = (1 + self.pairs * self.estimate) / (1 + self.pairs * overdispersion)
        return self.freedom / 2 * (xp.log(ratio) + 1 - ratio)


def pearson_at(estimate: Quadratic) -> Pearson:
    observed, slots = estimate.problem.observed, estimate.problem.layout.slots
    freedom = observed.weight * observed.histograms.pearson(estimate.information.probabilities)[1]
    pairs = freedom @ (observed.histograms.counts.sum(axis=1) - 1) / max(freedom.sum(), 1)
    left = max(freedom.sum() - estimate.problem.fitted_parameters.sum(), _LEAST_LEFT * freedom.sum())
    return Pearson(estimate.values[slots.first("overdispersion")], left, pairs)


def with_drawn_overdispersion(estimate: Quadratic, values: Floats, random: np.random.Generator) -> Floats:
    """For draws (draw, slot)."""
    slots, values = estimate.problem.layout.slots, values.copy()
    slot = slots.first("overdispersion")
    if slots.free[slot]:
        declared = slots[slot].parameter
        sizes = np.geomspace(max(declared.lower, _SMALLEST), declared.upper * (1 - 1e-9), _CANDIDATES)
        log_prior = log_kernel(*declared.effective_prior, sizes) + np.log(sizes)
        values[:, slot] = draw_sizes(sizes, log_prior + pearson_at(estimate).log_likelihood(sizes), len(values), random)
    return values


def draw_sizes(sizes: Floats, log_masses: Floats, count: int, random: np.random.Generator) -> Floats:
    """From a distribution on a fine grid, by its inverse CDF."""
    masses = np.exp(log_masses - log_masses.max())
    return np.interp(random.random(count), (np.cumsum(masses) - masses / 2) / masses.sum(), sizes)
