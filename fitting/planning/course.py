"""The standard error that a time course will give each parameter, derived quantity and contrast."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.design.comparisons import comparisons
from fitting.inference.tables.contrasts import GRID_NOISE, compared_times, division_indices
from fitting.inference.tables.evaluation import course_hours, evaluate_courses
from fitting.inference.tables.quantities import (
    Meaning,
    Quantity,
    derived_names,
    derived_quantities,
    parameter_quantities,
)
from fitting.inference.tables.transitions import is_repeat
from fitting.inference.uncertainty.delta import WIDEST_LOG_MARGIN, Delta
from fitting.inference.uncertainty.intervals import left_open
from fitting.inference.uncertainty.student import normal_reach
from fitting.planning.expected import Expected, expected_covariance, standard_errors
from fitting.planning.outlook import Forecast, Group, PlannedQuantity, freedom_of

_DIVISION_INDEX = Meaning("", "rate", "Mean number of divisions of a founder")


class _Entry(NamedTuple):
    target: PlannedQuantity
    estimate: float
    gradient: Floats  # by slot


class _Compared(NamedTuple):
    """A quantity in which arms may differ."""

    name: str
    time: float | None
    quantity: Quantity


class Targets:
    """What a fit reports, each with its value and its gradient by the slots."""

    def __init__(self, point: Expected) -> None:
        self.point, self.covariance = point, expected_covariance(point)
        problem = point.problem
        self._layout, self._unit = problem.layout, problem.setup.unit
        self._cloud = Delta(self.covariance, donors=None, level=problem.setup.level).at(problem.layout.arm_design)
        self._hours = course_hours(float(problem.observed.horizon))
        self.courses = evaluate_courses(problem, self._cloud.members, self._hours)
        self._derived = derived_quantities(derived_names(problem, self.courses), self.courses)
        with np.errstate(all="ignore"):
            entries = [*self._of_arms(), *self._of_curves(), *self._contrasts()]
        entries = [entry for entry in entries if np.isfinite(entry.estimate) and np.isfinite(entry.gradient).all()]
        self.each, estimates, gradients = zip(*entries)
        self.estimates, self.gradients = np.array(estimates), np.column_stack(gradients)

    @cached_property
    def _parameters(self) -> dict[str, Quantity]:
        layout, problem = self._layout, self.point.problem
        is_borrowed = np.array([name in layout.borrowed for name in layout.local])
        is_fitted = problem.fitted_parameters[layout.arm_design.terms].any(axis=(0, 2))
        names = [slot.parameter.name for slot in layout.slots]
        is_untied = np.array([name == names[slot] for name, slot in zip(layout.local, layout.arm_design.base[0])])
        return parameter_quantities(problem, self._cloud.members, ~is_borrowed & is_fitted & is_untied)

    def _differs(self, name: str) -> bool:
        design, column = self._layout.arm_design, self._layout.local.index(name)
        return bool((design.base[:, column] != design.base[0, column]).any() or design.dose[:, column].any())

    def _sum(self, outcomes: Floats, weights: Mapping[int, float], unit: str) -> tuple[float, Floats]:
        """A weighted sum over arms and its gradient, in the user's units."""
        factor = self._unit.in_hours(unit)
        value = sum(weight * outcomes[0, arm] for arm, weight in weights.items())
        return value / factor, self._cloud.gradient(outcomes[..., None], weights)[:, 0] / factor

    def _of_arms(self) -> Iterator[_Entry]:
        """A parameter that all arms share is listed once."""
        names = self._layout.arms.names
        for name, (outcomes, meaning) in (self._derived | self._parameters).items():
            is_by_arm = len(names) > 1 and (name in self._derived or self._differs(name))
            for arm, owner in enumerate(names if is_by_arm else [None]):
                target = self._in_arm(name, meaning, arm)
                if target is not None:
                    estimate, gradient = self._sum(outcomes, {arm: 1.0}, meaning.unit)
                    yield _Entry(target._replace(arm=owner, arms=(arm,)), estimate, gradient)

    def _in_arm(self, name: str, meaning: Meaning, arm: int) -> PlannedQuantity | None:
        """None for a parameter that is fixed in this arm."""
        if name in self._derived:
            return self._target(name, "derived", meaning)
        layout, column = self._layout, self._layout.local.index(name)
        slot = int(layout.arm_design.base[arm, column])
        if not layout.slots.free[slot]:
            return None
        target = self._target(name, "parameter" if layout.slots[slot].stage == "population" else "measurement", meaning)
        is_dosed = layout.arm_design.dose[arm, column] > 0
        return target if is_dosed else target._replace(slot=slot)

    def _of_curves(self) -> Iterator[_Entry]:
        slots, values = self._layout.slots, self.point.values
        for index in np.flatnonzero(slots.where("dose") & slots.free):
            declared, factor = slots[index].parameter, self._unit.in_hours(slots[index].parameter.unit)
            target = self._target(declared.name, "parameter", Meaning(declared.unit, "rate", declared.description))
            gradient = slots.slope(values) * (np.arange(len(slots)) == index)
            target = target._replace(arm=slots[index].owner, slot=int(index))
            yield _Entry(target, values[index] / factor, gradient / factor)

    def _compared(self) -> list[_Compared]:
        problem, layout = self.point.problem, self._layout
        is_hidden = np.array([slot.hidden for slot in layout.slots])[layout.arm_design.base].any(axis=0)
        differing = {
            name: quantity
            for name, quantity in self._parameters.items()
            if self._differs(name) and not is_hidden[layout.local.index(name)]
        }
        compared = [
            _Compared(name, time=None, quantity=quantity) for name, quantity in (self._derived | differing).items()
        ]
        times = compared_times(problem, predict=())
        indices = division_indices(problem, self.courses.cells, self._hours, times)
        for place, time in enumerate(times):
            compared.append(_Compared("division_index", time, Quantity(indices[..., place], _DIVISION_INDEX)))
        return compared

    def _contrasts(self) -> Iterator[_Entry]:
        """A ratio is held as its logarithm."""
        problem, between_arms = self.point.problem, comparisons(self._layout.arms)
        if not between_arms:
            return
        for name, time, (outcomes, meaning) in self._compared():
            is_ratio = meaning.kind == "positive"
            if is_ratio:
                outcomes, meaning, size = np.log(outcomes), meaning._replace(unit=""), 1.0
            else:
                size = np.abs(outcomes[0]).max() / self._unit.in_hours(meaning.unit)
            for comparison in between_arms:
                if problem.setup.has_types and is_repeat(problem, name, comparison.condition, comparison.reference):
                    continue
                estimate, gradient = self._sum(outcomes, comparison.weights, meaning.unit)
                target = self._target(name, "contrast", meaning)._replace(
                    arm=comparison.condition,
                    reference=comparison.reference,
                    time=time,
                    is_ratio=is_ratio,
                    arms=tuple(comparison.weights),
                )
                if np.abs(gradient).max() > GRID_NOISE * size:  # otherwise the model holds the two equal
                    yield _Entry(target, estimate, gradient)

    def _target(self, name: str, group: Group, meaning: Meaning) -> PlannedQuantity:
        return PlannedQuantity(name, group, self._unit.label(meaning.unit), meaning.description, meaning.kind)


def course_forecast(targets: Targets) -> Forecast:
    layout = targets.point.problem.layout
    errors = standard_errors(targets.covariance, targets.gradients)
    has_replicate_cultures = any(row.culture.replicate for row in layout.rows)
    groups_of_wells = len(layout.arms.each) if has_replicate_cultures else 0
    freedom = [freedom_of(targets.point.design, target, groups_of_wells) for target in targets.each]
    return Forecast(list(targets.each), targets.estimates, errors, _left_open(targets, errors), np.array(freedom))


def _left_open(targets: Targets, errors: Floats) -> Mask:
    """The targets that the design does not determine. A contrast is open if its quantity is in one of its arms."""
    problem = targets.point.problem
    open_slots = left_open(problem.layout.slots, targets.point.values, targets.covariance.errors) | problem.confounded
    open_in_arms: set[tuple[str, int]] = set()
    opened = []
    for target, estimate, error in zip(targets.each, targets.estimates, errors):  # contrasts come last
        if target.slot >= 0:
            is_open = bool(open_slots[target.slot])
        elif target.group == "contrast":
            is_open = any((target.name, arm) in open_in_arms for arm in target.arms)
        else:
            is_open = _is_too_wide(target, estimate, normal_reach(problem.setup.level) * error)
        opened.append(is_open or (problem.loss_mimics_division and target.slot < 0))
        if is_open and target.group != "contrast":
            open_in_arms |= {(target.name, arm) for arm in target.arms}
    return np.array(opened)


def _is_too_wide(target: PlannedQuantity, estimate: float, margin: float) -> bool:
    """The interval of a share would hold all shares, or that of a time would be open in a fit's tables."""
    if target.kind == "real":
        return False
    widest = 1 if target.kind == "share" else WIDEST_LOG_MARGIN * estimate
    return bool(margin > widest)
