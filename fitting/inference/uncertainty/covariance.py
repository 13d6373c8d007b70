"""The covariance of an estimate under the model of its scatter, in the optimiser's coordinates."""

from functools import cached_property

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.objective.arrow import Factor
from fitting.objective.quadratic import Quadratic


class Covariance:
    """The inverse curvature H⁻¹ of a fit that weighed the data by the scatter that they have."""

    def __init__(self, estimate: Quadratic, moving: Mask | None = None) -> None:
        self.estimate = estimate
        self.moving = estimate.problem.fitted if moving is None else moving
        self.factor: Factor = estimate.fisher.factor(estimate.precision + estimate.bound_curvature, self.moving)

    def times(self, vectors: Floats) -> Floats:
        """The covariance times `vectors` (slot, vector)."""
        return self.factor.solve(vectors)

    @cached_property
    def root(self) -> Floats:
        """R with R Rᵀ equal to the covariance among the slots of any one row."""
        return self.factor.root

    @cached_property
    def errors(self) -> Floats:
        return np.sqrt(np.sum(self.root**2, axis=1))


class Sandwich(Covariance):
    """H⁻¹ B H⁻¹, for a fit that ignored the wells' effects and the overdispersion. B is the variance of its score."""

    def __init__(self, estimate: Quadratic, scatter: Quadratic) -> None:
        super().__init__(estimate)
        problem, weight = estimate.problem, estimate.weight
        count_excess = scatter.count_variances / estimate.count_variances - 1
        count_weight = weight * problem.observed.totals.counted * count_excess / estimate.count_variances
        self._noise = problem.arrow.matrix(
            estimate.slopes, estimate.row_fishers(weight * (scatter.inflation - 1), count_weight)
        )
        variances = np.divide(1, scatter.precision, out=np.zeros(len(scatter.precision)), where=scatter.precision > 0)
        self._ignored = variances * (problem.varied & ~problem.fitted)
        # A slot on a bound is held there by its gradient, which the fit overstates by the inflation.
        at_bounds = estimate.on_bounds * estimate.gradient**2 * (scatter.inflation.mean() ** 2 - 1)
        self._diagonal = estimate.precision**2 * variances - estimate.precision + at_bounds

    def times(self, vectors: Floats) -> Floats:
        # Only B - H is sandwiched, which is safe where H is nearly singular.
        fisher, plain = self.estimate.fisher, self.factor.solve(vectors)
        excess = (
            self._noise @ plain + self._diagonal[:, None] * plain + fisher @ (self._ignored[:, None] * (fisher @ plain))
        )
        return plain + self.factor.solve(excess)

    @cached_property
    def root(self) -> Floats:
        return dense_root(self.times(unit_vectors(self.moving)), self.moving)


def unit_vectors(wanted: Mask) -> Floats:
    """The `wanted` columns of the identity, without building all of it."""
    vectors = np.zeros((len(wanted), wanted.sum()))
    vectors[wanted, np.arange(wanted.sum())] = 1
    return vectors


def dense_root(columns: Floats, used: Mask) -> Floats:
    """R with R Rᵀ equal to a covariance, given its `used` columns; accurate however much its variances differ."""
    block = columns[used]
    scale = np.sqrt(np.maximum(np.diag(block), 1e-300))
    eigenvalues, vectors = np.linalg.eigh(block / scale / scale[:, None])
    root = np.zeros_like(columns)
    root[used] = scale[:, None] * vectors * np.sqrt(eigenvalues.clip(0))
    return root
