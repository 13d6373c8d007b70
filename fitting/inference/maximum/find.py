"""The maximum-likelihood solution of a setup: a start from the peaks and the kinetics, and one joint climb."""

from dataclasses import dataclass, replace

import numpy as np

from fitting.base.errors import InputError
from fitting.design.setup import Setup
from fitting.design.slots import Slots
from fitting.experiment import Sample
from fitting.inference.maximum.compile_ahead import later_compilations
from fitting.inference.maximum.evidence import criteria_of
from fitting.inference.maximum.failed_wells import Screening, screen_wells
from fitting.inference.maximum.joint_climb import climb_jointly
from fitting.inference.maximum.kinetics import find_start
from fitting.inference.maximum.optimiser import Optimum
from fitting.inference.maximum.race import Search
from fitting.inference.maximum.rival_model import rival_problem
from fitting.inference.maximum.scatter import Scatter, estimate_scatter
from fitting.models.model import Model
from fitting.objective.problem import Problem, build_problem
from fitting.running.progress import progress_bar
from fitting.running.runtime import meanwhile


@dataclass(frozen=True)
class Maximum:
    searches: list[Search]  # of each group of arms; none where the shares are free
    estimate: Optimum
    scatter: Scatter  # where wells are fitted, its optimum is the estimate
    odd_wells: frozenset[Sample] = frozenset()  # far from what the others predict, and kept

    @property
    def problem(self) -> Problem:
        return self.estimate.point.problem

    @property
    def setup(self) -> Setup:
        """The setup with the chosen label components and optional parts."""
        setup = self.problem.setup
        return replace(setup, model=_as_chosen(setup.model, self.problem.layout.slots))


def _as_chosen(model: Model, slots: Slots) -> Model:
    """The model that states what the fit has switched on and off in `slots`."""
    has_part, without = {}, dict(model.conditions.without)
    for part, off_values in model.population.optional_parts().items():
        switch = next(iter(off_values))  # a part's parameters are on or off together, so its first tells
        copies = [slot for slot in slots if slot.parameter.name == switch]
        has_part[part] = not all(slot.hidden for slot in copies)
        if has_part[part]:
            arms = [slot.owner for slot in copies if slot.hidden and slot.owner]
            without |= {arm: (*without.get(arm, ()), part) for arm in arms}
    return model.changed(
        label=model.label.changed(components=slots.components),
        population=model.population.changed(**has_part),
        conditions=model.conditions.changed(without=without),
    )


def find_maximum(setup: Setup, starts: int, seed: int, left_out: frozenset[Sample] | None = None) -> Maximum:
    """Failed wells are looked for and left out, unless `left_out` says which wells to do without."""
    if starts < 1 or seed < 0:
        raise InputError("`starts` must be at least 1, and `seed` zero or more.")
    whole = build_problem(setup).without(left_out or ())
    with meanwhile(later_compilations(whole)):
        start = find_start(whole, starts, seed)
        screening = screen_wells(start.problem, start.values) if left_out is None else Screening()
        if screening.failed:  # afresh, for they may have misled every choice so far
            start = find_start(whole.without(screening.failed), starts, seed)
        with progress_bar("Fitting all wells together"):
            climb = climb_jointly(start, starts, seed)
    if rival := rival_problem(climb.optimum):
        rival_climb = climb_jointly(find_start(rival, starts, seed), starts, seed)
        if np.argmin(criteria_of([climb.optimum, rival_climb.optimum])) == 1:
            climb = rival_climb
    with progress_bar("Estimating how wells and donors scatter"):
        scatter = estimate_scatter(climb.optimum.point)
    estimate = scatter.optimum if setup.model.likelihood.fit_wells else climb.optimum
    return Maximum(climb.searches, estimate, scatter, screening.odd)
