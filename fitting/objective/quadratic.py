"""What a fit minimises, with its gradient and curvature at one point, in the optimiser's coordinates.

    loss = -Σ weight · (histogram's log-likelihood / inflation + cell count's) + Σ (effect / scatter)² / 2 + barrier

The scatter slots and `inflation` say how much donors, wells and bins really vary, and stay put here.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.objective.arrow import ArrowMatrix
from fitting.objective.information import Information
from fitting.objective.problem import Problem
from fitting.observations import cell_total

_ON_THE_BOUND = 1e-9  # in the optimiser's coordinates: no further than rounding moves a value


@dataclass(frozen=True)
class Quadratic:
    problem: Problem
    values: Floats  # (slot,)
    inflation: Floats  # (row,) each histogram's variance over the multinomial's
    information: Information

    @property
    def weight(self) -> Floats:
        """Of each row."""
        return self.problem.observed.weight

    @cached_property
    def position(self) -> Floats:
        return self.problem.layout.slots.to_free(self.values)

    @cached_property
    def count_error(self) -> float:
        layout = self.problem.layout
        return float(self.values[layout.design.base[0, layout.local.index("count_error")]])

    @cached_property
    def count_variances(self) -> Floats:
        """(row,)."""
        return cell_total.variances(self.problem.observed.totals, self.count_error)

    @cached_property
    def precision(self) -> Floats:
        """The pull of each effect towards zero."""
        layout = self.problem.layout
        is_effect = layout.slots.scatter_of >= 0
        return is_effect * (layout.slots.scale / np.where(is_effect, self.values[layout.slots.scatter_of], 1)) ** 2

    @cached_property
    def _count_terms(self) -> Floats:
        return cell_total.log_likelihood(self.problem.observed.totals, self.information.log_cells, self.count_error)

    @cached_property
    def row_losses(self) -> Floats:
        return -self.weight * (self.information.histogram_term / self.inflation + self._count_terms)

    @cached_property
    def effect_losses(self) -> Floats:
        return self.precision * self.position**2 / 2 * self.problem.varied

    @cached_property
    def loss(self) -> float:
        """Infinite where the model or one of its derivatives is not finite."""
        loss = float(
            self.row_losses.sum() + self.effect_losses.sum() + self.problem.barrier.losses(self.position).sum()
        )
        return loss if np.isfinite(loss) and np.isfinite(self.information.packed).all() else np.inf

    @property
    def log_likelihood(self) -> float:
        """The plain one: multinomial, and given the effects."""
        return float(self.weight @ (self.information.histogram_term + self._count_terms))

    @cached_property
    def slopes(self) -> Floats:
        layout = self.problem.layout
        return self.problem.arrow.entry_slopes(layout.design.slopes(self.values), layout.slots.slope(self.values))

    @cached_property
    def row_scores(self) -> Floats:
        """(row, local), before the rows' weights."""
        residuals = cell_total.residuals(self.problem.observed.totals, self.information.log_cells)
        from_counts = (residuals / self.count_variances)[:, None] * self.information.log_cells_slope
        return self.information.score / self.inflation[:, None] + from_counts

    def row_fishers(self, histogram_weight: Floats, count_weight: Floats) -> Floats:
        slope = self.information.log_cells_slope
        from_counts = (count_weight[:, None] * slope)[:, :, None] * slope[:, None, :]
        return histogram_weight[:, None, None] * self.information.fisher + from_counts

    def score_of(self, weight: Floats) -> Floats:
        return self.problem.arrow.vector(self.slopes, weight[:, None] * self.row_scores)

    def fisher_of(self, weight: Floats) -> ArrowMatrix:
        count_weight = weight * self.problem.observed.totals.counted / self.count_variances
        return self.problem.arrow.matrix(self.slopes, self.row_fishers(weight / self.inflation, count_weight))

    @cached_property
    def gradient(self) -> Floats:
        pulls = self.precision * self.position + self.problem.barrier.slopes(self.position)
        return pulls - self.score_of(self.weight)

    @cached_property
    def fisher(self) -> ArrowMatrix:
        """The data's part of the curvature; `precision` is the rest."""
        return self.fisher_of(self.weight)

    @property
    def on_bounds(self) -> Mask:
        layout = self.problem.layout
        lower, upper = layout.slots.bounds
        return np.minimum(self.values - lower, upper - self.values) <= _ON_THE_BOUND * layout.slots.slope(self.values)

    @property
    def bound_curvature(self) -> Floats:
        """The curvature that the bounds alone give.

        The likelihood falls off linearly from a bound that it presses against, which confines that slot too.
        """
        layout = self.problem.layout
        between = (layout.slots.slope(self.values) / (layout.slots.bounds[1] - layout.slots.bounds[0])) ** 2
        return np.where(layout.slots.scatter_of >= 0, 0, between + self.on_bounds * self.gradient**2)
