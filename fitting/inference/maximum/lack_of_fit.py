"""What replicate wells miss alike. That is the model's fault, which their own effects must not take for scatter."""

import numpy as np

from fitting.base.arrays import Floats
from fitting.objective.information import information
from fitting.objective.problem import Problem
from fitting.observations.generation_counts import USUAL_CORRELATION

_RARE = 0.02  # a share under which a miss counts in plain terms, and no longer relative to the share


def _replicate_rows(problem: Problem) -> list[list[int]]:
    """The wells of each arm, donor and harvest."""
    groups: dict[object, list[int]] = {}
    for index, (sample, culture, _) in enumerate(problem.layout.rows):
        if sample.role == "sample" and sample not in problem.left_out:
            groups.setdefault((culture.arm, culture.donor, problem.setup.harvest(sample)), []).append(index)
    return list(groups.values())


def lack_of_fit(gated: Problem, values: Floats) -> float:
    """As a correlation between a well's events, which makes k replicates worth no more than what they share.

    The product of two wells' residuals has the square of their common miss as its mean, whatever their own scatter.
    """
    counts, expected = gated.observed.histograms.counts, information(gated, values).probabilities
    events = counts.sum(axis=1)
    residuals = (counts / events[:, None] - expected) / np.sqrt(expected + _RARE)
    freedom = np.sum(expected * (1 - expected) / (expected + _RARE), axis=1)
    worth = gated.observed.weight * events / (1 + events * USUAL_CORRELATION)
    products = pairs = 0.0
    for rows in _replicate_rows(gated):
        weights = np.outer(worth[rows], worth[rows]) * (1 - np.eye(len(rows)))
        products += len(rows) * np.sum(weights * (residuals[rows] @ residuals[rows].T))
        pairs += np.sum(weights * freedom[rows])
    return max(products, 0) / max(pairs, 1)
