"""The likelihood with all effects integrated out, and what a model's parameters cost: Laplace's approximation."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.inference.maximum.optimiser import Optimum
from fitting.inference.maximum.scatter import log_mean_over_sizes, size_posteriors
from fitting.objective.quadratic import Quadratic

CLEAR = 6.0  # a difference in BIC, or in twice the log-likelihood, of 20 to 1


class Evidence(NamedTuple):
    marginal_log_likelihood: float
    parameters: int
    penalty: float

    @property
    def aic(self) -> float:
        return 2 * self.parameters - 2 * self.marginal_log_likelihood

    @property
    def bic(self) -> float:
        return self.penalty - 2 * self.marginal_log_likelihood


def marginal_log_likelihood(point: Quadratic, integrated: Mask) -> float:
    """-loss - ½ log det(F + P) + ½ log det P, over the `integrated` effects, which are at their optimum.

    Overdispersion discounts only a histogram's distance from the saturated model, so the scale stays the multinomial's.
    """
    observed = point.problem.observed
    undiscounted = observed.weight @ (observed.histograms.saturated_log_likelihood() * (1 - 1 / point.inflation))
    curvature = point.fisher.factor(point.precision, integrated)
    volume = curvature.log_determinant - np.log(point.precision[integrated]).sum()
    return float(undiscounted - point.row_losses.sum() - point.effect_losses[integrated].sum() - volume / 2)


def evidence(point: Quadratic) -> Evidence:
    """BIC's k·log(n) stands for log det(1 + I V) + k, with the information I and the priors' variance V.

    Counting events as n would forget that wells and donors limit I, so the determinant itself is used.
    """
    problem, slots = point.problem, point.problem.layout.slots
    effects, parameters = problem.varied & slots.where("effect"), problem.fitted_parameters
    prior_precision = np.zeros(len(slots))
    for slot in np.flatnonzero(parameters):
        quantiles, _ = slots.priors[slot]
        prior_precision[slot] = 1 / np.log(quantiles).var() if slots.is_log[slot] else 1.0
    diagonal = point.precision + prior_precision + point.bound_curvature
    of_all = point.fisher.factor(diagonal, problem.varied).log_determinant
    of_effects = point.fisher.factor(diagonal, effects).log_determinant
    penalty = of_all - of_effects - np.log(prior_precision[parameters]).sum() + parameters.sum()
    marginal = marginal_log_likelihood(point, effects) + log_mean_over_sizes(size_posteriors(point))
    return Evidence(marginal, int(parameters.sum()), float(penalty))


def criteria_of(optima: Sequence[Optimum], least_correlation: float = 0.0) -> Floats:
    """The BIC of fits to the same data, all judged against the noise that the closest one leaves."""
    points = [optimum.point for optimum in optima]
    observed = points[0].problem.observed
    correlation = min(observed.histograms.overdispersion(p.information.probabilities, observed.weight) for p in points)
    inflation = observed.histograms.inflation(max(correlation, least_correlation, points[0].problem.lack_of_fit))
    # A fit that ignores the wells' effects is judged without them.
    judged = [
        replace(point, problem=point.problem.holding(~point.problem.fitted), inflation=inflation) for point in points
    ]
    return np.array([evidence(point).bic for point in judged])
