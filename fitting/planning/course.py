"""The standard error that a time course will give each parameter, derived quantity and contrast."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from fitting.base.arrays import Floats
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
from fitting.planning.outlook import Forecast, Group, Target, freedom_of

_DIVISION_INDEX = Meaning("", "rate", "Mean number of divisions of a founder")


class Targets:
    """What a fit reports, each with its value and its gradient by the slots."""

    def __init__(self, point: Expected) -> None:
        self.point, self.covariance = point, expected_covariance(point)
        problem = point.problem
        self._layout, self._unit = problem.layout, problem.setup.unit
        self._cloud = Delta(self.covariance, None, problem.setup.level).at(problem.layout.arm_design)
        self._hours = course_hours(float(problem.observed.horizon))
        self.courses = evaluate_courses(problem, self._cloud.members, self._hours)
        self._derived = derived_quantities(derived_names(problem, self.courses), self.courses)
        with np.errstate(all="ignore"):
            listed = [*self._of_arms(), *self._of_curves(), *self._contrasts()]
        listed = [own for own in listed if np.isfinite(own[1]) and np.isfinite(own[2]).all()]
        self.each, estimates, gradients = zip(*listed)
        self.estimates, self.gradients = np.array(estimates), np.column_stack(gradients)

    @cached_property
    def _parameters(self) -> dict[str, Quantity]:
        layout, problem = self._layout, self.point.problem
        is_own = np.array([name not in layout.borrowed for name in layout.local])
        is_fitted = problem.fitted_parameters[layout.arm_design.terms].any(axis=(0, 2))
        names = [slot.parameter.name for slot in layout.slots]
        is_untied = np.array([name == names[slot] for name, slot in zip(layout.local, layout.arm_design.base[0])])
        return parameter_quantities(problem, self._cloud.members, is_own & is_fitted & is_untied)

    def _differs(self, name: str) -> bool:
        design, column = self._layout.arm_design, self._layout.local.index(name)
        return bool((design.base[:, column] != design.base[0, column]).any() or design.dose[:, column].any())

    def _sum(self, outcomes: Floats, weights: Mapping[int, float], unit: str) -> tuple[float, Floats]:
        factor = self._unit.in_hours(unit)
        value = sum(weight * outcomes[0, arm] for arm, weight in weights.items())
        return value / factor, self._cloud.gradient(outcomes[..., None], weights)[:, 0] / factor

    def _of_arms(self) -> Iterator[tuple[Target, float, Floats]]:
        layout = self._layout
        for name, (outcomes, meaning) in (self._derived | self._parameters).items():
            is_derived = name in self._derived
            for arm, owner in enumerate(layout.arms.names[: None if is_derived or self._differs(name) else 1]):
                slot = -1 if is_derived else int(layout.arm_design.base[arm, layout.local.index(name)])
                if slot >= 0 and not layout.slots.free[slot]:
                    continue
                is_kinetic = is_derived or layout.slots[slot].stage == "population"
                group: Group = "derived" if is_derived else "parameter" if is_kinetic else "measurement"
                is_dosed = not is_derived and layout.arm_design.dose[arm, layout.local.index(name)] > 0
                owner = owner if len(layout.arms.each) > 1 and (is_derived or self._differs(name)) else None
                target = self._target(name, group, meaning)._replace(
                    arm=owner, slot=-1 if is_dosed else slot, arms=(arm,)
                )
                yield target, *self._sum(outcomes, {arm: 1.0}, meaning.unit)

    def _of_curves(self) -> Iterator[tuple[Target, float, Floats]]:
        slots, values = self._layout.slots, self.point.values
        for index in np.flatnonzero(slots.where("dose") & slots.free):
            declared, factor = slots[index].parameter, self._unit.in_hours(slots[index].parameter.unit)
            target = self._target(declared.name, "parameter", Meaning(declared.unit, "rate", declared.description))
            gradient = slots.slope(values) * (np.arange(len(slots)) == index)
            yield target._replace(arm=slots[index].owner, slot=int(index)), values[index] / factor, gradient / factor

    def _contrasts(self) -> Iterator[tuple[Target, float, Floats]]:
        """A ratio is held as its logarithm."""
        problem, layout = self.point.problem, self._layout
        is_hidden = np.array([slot.hidden for slot in layout.slots])[layout.arm_design.base].any(axis=0)
        differing = {
            name: quantity
            for name, quantity in self._parameters.items()
            if self._differs(name) and not is_hidden[layout.local.index(name)]
        }
        compared: list[tuple[str, float | None, Quantity]] = [
            (name, None, own) for name, own in (self._derived | differing).items()
        ]
        if comparisons(layout.arms):
            times = compared_times(problem, ())
            indices = division_indices(problem, self.courses.cells, self._hours, times)
            compared += [
                ("division_index", time, Quantity(indices[..., place], _DIVISION_INDEX))
                for place, time in enumerate(times)
            ]
        for name, time, (outcomes, meaning) in compared:
            is_ratio = meaning.kind == "positive"
            meaning = meaning._replace(unit="") if is_ratio else meaning
            for comparison in comparisons(layout.arms):
                value, gradient = self._sum(
                    np.log(outcomes) if is_ratio else outcomes, comparison.weights, meaning.unit
                )
                target = self._target(name, "contrast", meaning)._replace(
                    arm=comparison.condition,
                    reference=comparison.reference,
                    time=time,
                    is_ratio=is_ratio,
                    arms=tuple(comparison.weights),
                )
                if problem.setup.has_types and is_repeat(problem, name, comparison.condition, comparison.reference):
                    continue
                size = 1 if is_ratio else np.abs(outcomes[0]).max() / self._unit.in_hours(meaning.unit)
                if np.abs(gradient).max() > GRID_NOISE * size:  # otherwise the model holds the two equal
                    yield target, value, gradient

    def _target(self, name: str, group: Group, meaning: Meaning) -> Target:
        return Target(name, group, self._unit.label(meaning.unit), meaning.description, meaning.kind)


def course_forecast(targets: Targets) -> Forecast:
    point, errors = targets.point, standard_errors(targets.covariance, targets.gradients)
    problem, layout = point.problem, point.problem.layout
    open_slots = left_open(layout.slots, point.values, targets.covariance.errors) | problem.confounded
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

    has_cultures = any(row.culture.replicate for row in layout.rows)
    freedom = [freedom_of(point.design, target, len(layout.arms.each) * has_cultures) for target in targets.each]
    return Forecast(list(targets.each), targets.estimates, errors, np.array(opened), np.array(freedom))


def _is_too_wide(target: Target, estimate: float, margin: float) -> bool:
    """The interval of a share would hold all shares, or that of a time would be open in a fit's tables."""
    return bool(
        margin > (1 if target.kind == "share" else np.inf if target.kind == "real" else WIDEST_LOG_MARGIN * estimate)
    )
