"""The effect that an experiment is meant to find: a second condition, which differs from the first."""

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
_NUDGE = 1e-3
_FELT = 0.05  # the least change of a quantity's log, by that of a parameter which can stand for it
_REACHED = 1e-3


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
    """One for each type of cell, if there are several."""
    arms = [
        PlannedArm(", ".join(filter(None, [arm.name, condition])), {**arm.fields, "condition": condition} | more)
        for condition, more in ((CONTROL, {}), (TREATED, {"baseline": CONTROL}))
        for arm in assumptions.arms
    ]
    return replace(assumptions, arms=tuple(arms), has_effect=True)


def factors_for(effects: Mapping[str, float], plan: Planned) -> dict[str, float]:
    """By parameter. A derived quantity is moved through the parameters that are most particular to it."""
    levers = _Levers(plan)
    known = [*levers.derived, *levers.families, *(name for own in levers.families.values() for name in own)]
    factors: dict[str, float] = {}
    for name, ratio in effects.items():
        lacks_counts = not plan.design.cell_counts and any(word in name for word in ("death", "lifespan", "survival"))
        if name not in known or (lacks_counts and plan.problem.setup.has_types):  # theirs is then only relative
            hint = "Death is measured only with cell counts." if lacks_counts else suggest(name, known)
            raise InputError(f"effect: conditions cannot differ in '{name}' under this model. {hint}")
        if name not in levers.derived:
            if not levers.values_of(levers.families.get(name, [name])).any():
                raise InputError(f"effect: {name} is zero in these cells, and no ratio changes that.")
            factors |= dict.fromkeys(levers.families.get(name, [name]), ratio)
    wanted = {name: ratio for name, ratio in effects.items() if name in levers.derived}
    return levers.reaching(wanted, factors) if wanted else factors


class _Levers:
    """The kinetic parameters that the treated arm has of its own. A family is `division_rate_0`, `_1` and so on."""

    def __init__(self, plan: Planned) -> None:
        self._problem, layout = plan.problem, plan.problem.layout
        self._local = layout.arm_design.values(plan.values)[0]
        self._hours = course_hours(float(plan.problem.observed.horizon))
        own = [
            slot.parameter
            for slot in layout.slots
            if is_treated(slot) and slot.stage == "population" and not slot.parameter.fixed
        ]
        self._declared = {parameter.name: parameter for parameter in own}
        self.families: dict[str, list[str]] = {}
        for name in self._declared:
            self.families.setdefault(re.sub(r"_\d+$", "", name), []).append(name)
        self.derived = derived_names(plan.problem, evaluate_courses(plan.problem, self._local[None, None], self._hours))
        self._usual = self._logs({})

    def values_of(self, names: list[str]) -> Floats:
        return self._local[[self._problem.layout.local.index(name) for name in names]]

    def _logs(self, factors: Mapping[str, float]) -> Floats:
        """Of the derived quantities."""
        layout = self._problem.layout
        names = [layout.slots[slot].parameter.name for slot in layout.arm_design.base[-1]]  # a tied one has the other's
        local = self._local * [factors.get(name, 1.0) for name in names]
        derived = evaluate_courses(self._problem, local[None, None], self._hours, curves=False).derived
        return np.log([max(derived[name].item(), 1e-12) for name in self.derived])

    def _best_for(self, name: str, taken: list[str]) -> list[str]:
        """Times are moved by times and rates, not by shares, and only a spread by a spread."""
        scores = {}
        for family, members in self.families.items():
            is_share = self._declared[members[0]].support == "share"
            is_shape = isinstance(self._declared[members[0]], ShapeDetail) or family.endswith(("_cv", "_sd"))
            suits = name.endswith("_sd") if is_shape else DERIVED[name].kind == "share" or not is_share
            if suits and not set(members) & set(taken):
                slopes = (self._usual - self._logs(dict.fromkeys(members, math.exp(-_NUDGE)))) / _NUDGE
                if (felt := abs(slopes[self.derived.index(name)])) > _FELT:
                    scores[family] = felt**2 / np.linalg.norm(np.nan_to_num(slopes))
        if not scores:
            raise InputError(f"effect: no parameter of the treated cells moves {name}. Name a parameter instead.")
        return self.families[max(scores, key=lambda family: scores[family])]

    def _limits(self, members: list[str]) -> tuple[float, float]:
        """Of the log factor."""
        values = self.values_of(members)
        bounds = np.array([[self._declared[name].lower, self._declared[name].upper] for name in members])
        ratios = np.log((bounds / np.where(values > 0, values, np.nan)[:, None]).clip(1e-3, 1e3))
        return np.fmax.reduce(ratios[:, 0], initial=-7.0), np.fmin.reduce(ratios[:, 1], initial=7.0)

    def reaching(self, wanted: Mapping[str, float], given: dict[str, float]) -> dict[str, float]:
        from scipy.optimize import least_squares

        chosen: list[list[str]] = []
        for name in wanted:
            chosen.append(self._best_for(name, [*given, *(member for own in chosen for member in own)]))

        def factors(logs: Floats) -> dict[str, float]:
            return given | {name: math.exp(log) for members, log in zip(chosen, logs) for name in members}

        def misses(logs: Floats) -> Floats:
            moved = (self._logs(factors(logs)) - self._usual)[[self.derived.index(name) for name in wanted]]
            return moved - np.log(list(wanted.values()))

        found = least_squares(misses, np.zeros(len(chosen)), bounds=np.transpose(list(map(self._limits, chosen))))
        for (name, ratio), members, miss in zip(wanted.items(), chosen, found.fun):
            if abs(miss) > _REACHED:
                raise InputError(
                    f"effect: {name} cannot change by {ratio:g} within these times. Through {members[0]} it reaches "
                    f"{ratio * math.exp(miss):.3g}."
                )
        return factors(found.x)
