"""The maximum-likelihood solution of a setup: on enough generations, a fine enough grid, and the wells that worked."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from fitting.base.errors import InputError
from fitting.base.limits import TRUNCATION_TOLERANCE
from fitting.design.setup import Setup
from fitting.experiment import Sample
from fitting.inference.maximum.failed_wells import find_failed_wells
from fitting.inference.maximum.optimiser import Optimum, maximise
from fitting.inference.maximum.parts import with_supported_parts
from fitting.inference.maximum.plate import climb_whole, pilot_rows
from fitting.inference.maximum.scatter import Scatter, estimate_scatter
from fitting.inference.maximum.search import Search, carry_over, is_worth_it, search
from fitting.objective.information import information
from fitting.objective.problem import Problem, build_problem, coarse_problem, shown_problem
from fitting.objective.wells import describe_wells, fenton_errors, lost_shares
from fitting.running.runtime import meanwhile

_MOST_GENERATIONS = 48
_MISLEADING_LOSS = 0.1
_MANY_BLOCKS = 32  # among which a few wells mislead no search


@dataclass(frozen=True)
class Maximum:
    search: Search  # of the pilot wells
    estimate: Optimum
    scatter: Scatter  # where wells are fitted, its optimum is the estimate

    @property
    def problem(self) -> Problem:
        return self.estimate.point.problem

    @property
    def setup(self) -> Setup:
        """The setup with the chosen label components and optional parts."""
        model = self.problem.setup.model
        parts = {part: part in self.search.parts for part in model.population.optional_parts()}
        label = model.label.changed(components=self.search.components)
        return replace(
            self.problem.setup, model=model.changed(label=label, population=model.population.changed(**parts))
        )


def find_maximum(setup: Setup, starts: int, seed: int, left_out: frozenset[Sample] | None = None) -> Maximum:
    """Failed wells are looked for and left out, unless `left_out` says which wells to do without."""
    if starts < 1 or seed < 0:
        raise InputError("`starts` must be at least 1, and `seed` zero or more.")
    whole = build_problem(setup).without(left_out or ())
    with meanwhile(_later_compilations(whole)):
        return _maximum_of(whole, starts, seed, looks_for_failures=left_out is None)


def _later_compilations(whole: Problem) -> list[Callable[[], object]]:
    """Calls of what follows the search."""
    few = whole.part(pilot_rows(whole))
    shown, typical = shown_problem(few), few.layout.slots.typical
    local, shares = few.layout.design.values(typical), np.ones((len(few.layout.rows), few.structure.generations))
    calls = [lambda: describe_wells(shown, local), lambda: information(few, typical)]
    is_fenton = whole.setup.has_label and whole.setup.model.measurement.convolution == "fenton"
    return [*calls, *[lambda: fenton_errors(shown, local, shares)] * is_fenton]


def _maximum_of(whole: Problem, starts: int, seed: int, looks_for_failures: bool) -> Maximum:
    setup = whole.setup
    pilot = _searched(_pilot_of(whole), starts, seed)
    while (finer := _refined(pilot.best)) is not None:
        problem, is_misleading = finer
        # A fit that loses many cells may have used the loss as a kind of death, so its optima mean little.
        part = _pilot_of(problem.without(whole.left_out))
        pilot = _searched(part, starts, seed) if is_misleading else carry_over(pilot, part)

    if pilot.problem.setup is not setup:
        whole = build_problem(pilot.problem.setup).without(whole.left_out)
    best = climb_whole(pilot, whole.with_slots(pilot.problem.layout.slots), starts, seed)
    while best is not pilot.best and (finer := _refined(best)) is not None:
        problem = finer[0].with_slots(pilot.problem.layout.slots).without(whole.left_out)
        best = maximise(problem, best.values, problem.fitted, tolerance=1e-3 * len(problem.observed.block_rows))

    fits_wells = setup.model.likelihood.fit_wells
    looks_for_failures &= setup.kinetic and setup.model.likelihood.failed_wells == "leave_out"
    if looks_for_failures and fits_wells and not setup.least_squares and (failed := find_failed_wells(best.point)):
        if len(whole.observed.block_rows) < _MANY_BLOCKS or failed & set(pilot.problem.layout.rows_of):
            return find_maximum(setup, starts, seed, failed)  # afresh, for they may have misled every choice so far
        best = best._replace(point=replace(best.point, problem=best.point.problem.without(failed)))
    scatter = estimate_scatter(best.point)
    return Maximum(pilot, scatter.optimum if fits_wells else best, scatter)


def _pilot_of(whole: Problem) -> Problem:
    return coarse_problem(whole).part(pilot_rows(whole))


def _searched(problem: Problem, starts: int, seed: int) -> Search:
    return _against_rival(with_supported_parts(search(problem, starts, seed), problem, starts, seed), starts, seed)


def _against_rival(pilot: Search, starts: int, seed: int) -> Search:
    """A population model may suggest a simpler one, unless the model file names parameters that this lacks."""
    problem, setup = pilot.problem, pilot.problem.setup
    cultures = problem.observed.divides
    rivals = {
        setup.model.population.rival(problem.structure.named(own))
        for own in pilot.best.point.information.local[cultures]
    }
    # Merged peaks hardly tell two models apart, so the rival is then worth its time only to find generation 0.
    if None in rivals or pilot.parts or (problem.loss_mimics_division and setup.is_anchored):
        return pilot
    try:
        simpler = build_problem(replace(setup, model=setup.model.changed(population=rivals.pop())))
    except InputError:
        return pilot
    simpler = simpler.without(problem.left_out)
    rival = search(_pilot_of(simpler), starts, seed, related=pilot)
    return pilot if is_worth_it(pilot, rival) else rival


def _refined(best: Optimum) -> tuple[Problem, bool] | None:
    """The whole problem with more generations or a finer grid, if it needs them; and whether `best` may mislead."""
    problem = best.point.problem
    setup, generations = problem.setup, problem.structure.generations
    model = setup.model
    if not setup.grows and model.population.finer() == model.population:
        return None
    wells = describe_wells(shown_problem(problem), best.point.information.local, checks_grid=True)
    lost_share = lost_shares(wells.cells, generations).max()
    if setup.grows and lost_share > TRUNCATION_TOLERANCE and generations < _MOST_GENERATIONS:
        model = model.changed(generations=min(generations + max(6, generations // 2), _MOST_GENERATIONS))
    if np.max(wells.grid_error) > setup.grid_tolerance:
        model = model.changed(population=model.population.finer())
    if model == setup.model:
        return None
    return build_problem(replace(setup, model=model)), bool(lost_share > _MISLEADING_LOSS)
