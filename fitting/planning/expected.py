"""The covariance that a planned experiment's estimate will have, from its expected information."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats, Mask
from fitting.base.errors import InputError
from fitting.inference.uncertainty.covariance import Covariance, Sandwich
from fitting.objective.information import Information, information
from fitting.objective.quadratic import Quadratic
from fitting.planning.design import PlannedDesign
from fitting.planning.planned import Planned

_NO_EVENTS = 1e-6  # stands for none, since variances divide by the events


@dataclass(frozen=True)
class Expected(Quadratic):
    """At the true values, where the score is zero on average. Each row and each effect stands for its copies.

    n copies of an effect, each read by its own copy of the rows, act as one with n times the precision.
    """

    design: PlannedDesign
    measured: Mask  # by row
    events: Floats  # by row

    @property
    def weight(self) -> Floats:
        return self.problem.observed.weight * self.design.copies * self.measured

    @cached_property
    def precision(self) -> Floats:
        slots, design = self.problem.layout.slots, self.design
        levels = [slots.effects_of("donor", "response"), slots.effects_of("replicate", "vessel", "well")]
        return super().precision * np.select(levels, [design.donors, design.copies], 1)

    @cached_property
    def count_variances(self) -> Floats:
        """A type's cells are counted through its share of the well's events, which adds their noise."""
        from_events = 1 / self.events if self.problem.setup.has_types else np.zeros(len(self.events))
        return self.count_error**2 + from_events

    @cached_property
    def gradient(self) -> Floats:
        return np.zeros(len(self.values))


def expected_point(plan: Planned, founders_are_cells: bool) -> Expected:
    problem, design = plan.problem, plan.design
    row_information = information(problem, plan.values)
    if not np.isfinite(row_information.fisher).all():
        raise InputError("the model is not finite at these values and times. Check their sizes and their unit of time.")
    events = events_of_rows(plan, row_information, founders_are_cells)
    row_information.fisher[...] *= (events / design.events)[:, None, None]
    inflation = 1 + (events - 1).clip(0) * plan.values[problem.layout.slots.first("overdispersion")]
    return Expected(
        problem, plan.values, inflation, row_information, design, measured=np.ones(len(events), bool), events=events
    )


def events_of_rows(plan: Planned, row_information: Information, founders_are_cells: bool) -> Floats:
    """A well gives no more events than it holds cells, and its types share them."""
    rows, cells = plan.problem.layout.rows, np.exp(row_information.log_cells)
    in_the_well = cells
    if plan.problem.setup.has_types:
        wells = pd.factorize(pd.Series([row.sample.vessel or f"row {index}" for index, row in enumerate(rows)]))[0]
        in_the_well = np.bincount(wells, cells * [row.weight for row in rows])[wells]
    is_limited = plan.problem.observed.divides & (founders_are_cells and plan.design.cell_counts)
    events = np.where(is_limited, in_the_well.clip(1, plan.design.events), plan.design.events)
    return np.maximum(events * cells / in_the_well, _NO_EVENTS)


def expected_covariance(point: Expected) -> Covariance:
    """As after a fit: where that ignores the wells' effects, they are in its errors all the same."""
    if point.problem.setup.model.likelihood.fit_wells:
        return Covariance(point)
    return Sandwich(replace(point, inflation=np.ones(len(point.inflation))), point)


def standard_errors(covariance: Covariance, gradients: Floats) -> Floats:
    """Of quantities with these gradients (slot, quantity)."""
    return np.sqrt(np.sum(gradients * covariance.times(gradients), axis=0).clip(0))
