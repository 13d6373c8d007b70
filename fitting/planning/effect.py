"""The effect that an experiment is meant to find: a second condition, which differs from the first."""

import itertools
import math
import re
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError, suggest
from fitting.inference.tables.evaluation import course_hours, evaluate_courses
from fitting.inference.tables.quantities import DERIVED, derived_names
from fitting.models.parameter import ShapeDetail
from fitting.planning.assumptions import Assumptions, PlannedArm
from fitting.planning.planned import Planned
from fitting.planning.values import CONTROL, TREATED, is_treated

SUPPRESSION = "percent_suppression"
_NUDGE = 1e-3  # of a log factor, for slopes by finite differences
_LEAST_SLOPE = 0.05  # of a quantity's log by a parameter's; below it, the parameter is no means to move the quantity
_REACHED = 1e-3  # the miss in a log ratio that counts as none
_LEAST_QUANTITY = 1e-12  # keeps the logarithm finite
_FACTOR_RANGE = 1e-3, 1e3  # that is searched where a parameter's bounds allow more
_WIDEST_LOG_FACTOR = 7.0  # about the same, for a family whose values are all zero


def checked_effects(effects: Mapping[str, float] | None) -> dict[str, float]:
    if not isinstance(effects, Mapping | None):
        raise InputError(f'effect: give names with their ratios, such as {{"cycle_time": 1.25}}, not {effects!r}.')
    for name, size in (effects or {}).items():
        if not isinstance(size, Real) or not math.isfinite(size):
            raise InputError(f"effect: {name} needs a finite number, not {size!r}.")
        if name == SUPPRESSION and not (size == 0 or 1 <= size < 100):
            raise InputError(f"effect: {name} is in per cent, from 1 to under 100, and not {size:g}.")
        if name != SUPPRESSION and size <= 0:
            raise InputError(f"effect: {name} = {size:g} is a ratio of treated to control, and must be positive.")
    return {str(name): float(size) for name, size in (effects or {}).items()}


def with_treated_arm(assumptions: Assumptions) -> Assumptions:
    """A control and a treated arm, for each type of cell if there are several."""
    arms = []
    for fields in ({"condition": CONTROL}, {"condition": TREATED, "baseline": CONTROL}):
        for arm in assumptions.arms:
            name = f"{arm.name}, {fields['condition']}" if arm.name else fields["condition"]
            arms.append(PlannedArm(name, {**arm.fields, **fields}))
    return replace(assumptions, arms=tuple(arms), has_effect=True)


def factors_for(effects: Mapping[str, float], plan: Planned) -> dict[str, float]:
    """By parameter. A derived quantity is moved through the parameters that are most particular to it."""
    levers = _Levers(plan)
    known = [*levers.derived, *levers.families, *itertools.chain(*levers.families.values())]
    factors: dict[str, float] = {}
    for name, ratio in effects.items():
        lacks_counts = not plan.design.cell_counts and any(word in name for word in ("death", "lifespan", "survival"))
        if name not in known or (lacks_counts and plan.problem.setup.has_types):  # theirs is then only relative
            hint = "Death is measured only with cell counts." if lacks_counts else suggest(name, known)
            raise InputError(f"effect: conditions cannot differ in '{name}' under this model. {hint}")
        if name not in levers.derived:
            members = levers.families.get(name, [name])
            if not levers.values_of(members).any():
                raise InputError(f"effect: {name} is zero in these cells, and no ratio changes that.")
            factors |= dict.fromkeys(members, ratio)
    wanted = {name: ratio for name, ratio in effects.items() if name in levers.derived}
    return levers.reaching(wanted, factors) if wanted else factors


class _Levers:
    """The kinetic parameters that the treated arm has of its own. A family is `division_rate_0`, `_1` and so on."""

    def __init__(self, plan: Planned) -> None:
        self._problem, layout = plan.problem, plan.problem.layout
        self._local = layout.arm_design.values(plan.values)[0]
        self._hours = course_hours(float(plan.problem.observed.horizon))
        of_treated_arm = [
            slot.parameter
            for slot in layout.slots
            if is_treated(slot) and slot.stage == "population" and not slot.parameter.fixed
        ]
        self._declared = {parameter.name: parameter for parameter in of_treated_arm}
        self.families: dict[str, list[str]] = {}
        for name in self._declared:
            self.families.setdefault(re.sub(r"_\d+$", "", name), []).append(name)
        self.derived = derived_names(plan.problem, evaluate_courses(plan.problem, self._local[None, None], self._hours))
        self._control_logs = self._logs({})

    def values_of(self, names: list[str]) -> Floats:
        return self._local[[self._problem.layout.local.index(name) for name in names]]

    def _logs(self, factors: Mapping[str, float]) -> Floats:
        """The logarithms of the derived quantities, with the parameters moved by `factors`."""
        layout = self._problem.layout
        names = [layout.slots[slot].parameter.name for slot in layout.arm_design.base[-1]]  # a tied one has the other's
        local = self._local * [factors.get(name, 1.0) for name in names]
        derived = evaluate_courses(self._problem, local[None, None], self._hours, curves=False).derived
        return np.log([max(derived[name].item(), _LEAST_QUANTITY) for name in self.derived])

    def _suits(self, family: str, name: str) -> bool:
        """Times are moved by times and rates, not by shares, and only a spread by a spread."""
        parameter = self._declared[self.families[family][0]]
        if isinstance(parameter, ShapeDetail) or family.endswith(("_cv", "_sd")):
            return name.endswith("_sd")
        return DERIVED[name].kind == "share" or parameter.support != "share"

    def _best_for(self, name: str, taken: list[str]) -> list[str]:
        """The family that moves this quantity most, and the others least."""
        scores = {}
        for family, members in self.families.items():
            if not self._suits(family, name) or set(members) & set(taken):
                continue
            slopes = (self._control_logs - self._logs(dict.fromkeys(members, math.exp(-_NUDGE)))) / _NUDGE
            slope = abs(slopes[self.derived.index(name)])
            if slope > _LEAST_SLOPE:
                scores[family] = slope**2 / np.linalg.norm(np.nan_to_num(slopes))
        if not scores:
            raise InputError(f"effect: no parameter of the treated cells moves {name}. Name a parameter instead.")
        return self.families[max(scores, key=lambda family: scores[family])]

    def _limits(self, members: list[str]) -> tuple[float, float]:
        """The range of the log factor that keeps every member within its bounds."""
        values = self.values_of(members)
        bounds = np.array([[self._declared[name].lower, self._declared[name].upper] for name in members])
        ratios = np.log((bounds / np.where(values > 0, values, np.nan)[:, None]).clip(*_FACTOR_RANGE))
        lowest = np.fmax.reduce(ratios[:, 0], initial=-_WIDEST_LOG_FACTOR)
        highest = np.fmin.reduce(ratios[:, 1], initial=_WIDEST_LOG_FACTOR)
        return lowest, highest

    def reaching(self, wanted: Mapping[str, float], given: dict[str, float]) -> dict[str, float]:
        """The `given` factors, and those that bring each derived quantity to its `wanted` ratio."""
        from scipy.optimize import least_squares

        chosen: list[list[str]] = []
        for name in wanted:
            chosen.append(self._best_for(name, taken=[*given, *itertools.chain(*chosen)]))

        def factors(logs: Floats) -> dict[str, float]:
            return given | {name: math.exp(log) for members, log in zip(chosen, logs) for name in members}

        def misses(logs: Floats) -> Floats:
            moved = (self._logs(factors(logs)) - self._control_logs)[[self.derived.index(name) for name in wanted]]
            return moved - np.log(list(wanted.values()))

        solution = least_squares(misses, np.zeros(len(chosen)), bounds=np.transpose(list(map(self._limits, chosen))))
        for (name, ratio), members, miss in zip(wanted.items(), chosen, solution.fun):
            if abs(miss) > _REACHED:
                raise InputError(
                    f"effect: {name} cannot change by {ratio:g} within these times. Through {members[0]} it reaches "
                    f"{ratio * math.exp(miss):.3g}."
                )
        return factors(solution.x)
