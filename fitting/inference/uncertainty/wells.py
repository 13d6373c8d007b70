"""The covariance of a least-squares fit, from how the estimate moves without each well (a jackknife).

Counts scatter in proportion to their size, and a well's generations together. The curvature knows neither.
"""

from functools import cached_property

import numpy as np

from fitting.base.arrays import Floats
from fitting.inference.uncertainty.covariance import Covariance, dense_root


class WellJackknife(Covariance):
    @cached_property
    def root(self) -> Floats:
        point, problem = self.estimate, self.estimate.problem
        moves = []
        for rows in problem.layout.rows_of.values():
            is_of_well, weight = np.isin(np.arange(len(problem.layout.rows)), rows), problem.observed.weight
            others = point.fisher_of(weight * ~is_of_well).factor(point.precision + point.bound_curvature, self.moving)
            moves.append(others.solve(point.score_of(weight * is_of_well)))
        spread = np.transpose(moves)
        # A direction that no well sees moves with none, and stays as open as the curvature leaves it.
        is_open = self.factor.variances > 1
        columns = spread @ spread[self.moving].T + np.diag(is_open * self.factor.variances)[:, self.moving]
        return dense_root(columns, self.moving)

    def times(self, vectors: Floats) -> Floats:
        return self.root @ (self.root.T @ vectors)
