"""From the reading of the peaks to a start for the joint climb: which kinetics explain what the wells hold."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.design.first_values import first_values
from fitting.inference.maximum.arms import group_rows, search_arms, search_group
from fitting.inference.maximum.evidence import CLEAR, criteria_of
from fitting.inference.maximum.lack_of_fit import lack_of_fit
from fitting.inference.maximum.merged_peaks import search_label
from fitting.inference.maximum.optimiser import maximise
from fitting.inference.maximum.race import Search
from fitting.inference.maximum.starts import with_component
from fitting.models.measurement import SHOULDER
from fitting.objective.gated import gated_problem
from fitting.objective.problem import Problem
from fitting.peaks.reading import DOUBTFUL
from fitting.running.progress import progress_bar

_ROUGH_STEPS, _ROUGH_TOLERANCE = 30, 0.1  # of the fit of all donors, which need only show the lack of fit


class KineticStart(NamedTuple):
    problem: Problem  # with its numbering, label components and optional parts settled
    searches: list[Search]  # one for each group of arms
    values: Floats


def find_start(whole: Problem, starts: int, seed: int) -> KineticStart:
    """Free shares need no search: the reading is their start."""
    if whole.setup.kinetic:
        return search_kinetics(whole, starts, seed)
    values, slots = first_values(whole.setup, whole.layout), whole.layout.slots
    for component in range(2, slots.components + 1):
        values = with_component(slots, values, component, number=-1, random=np.random.default_rng(seed))
    return KineticStart(whole, searches=[], values=values)


def search_kinetics(whole: Problem, starts: int, seed: int) -> KineticStart:
    reading, random = whole.setup.reading, np.random.default_rng(seed)
    if reading is None or (reading.is_clear and whole.setup.model.label.components == 1):
        with progress_bar("Numbering the generations"):
            whole = _with_likeliest_numbering(whole, starts, random)
        return _on_gated_events(whole, first_values(whole.setup, whole.layout), starts, random)

    with progress_bar("Searching for the label under merged peaks"):
        whole, values, search = search_label(whole, starts, random)
    saw_all = len(search.problem.layout.rows) == len(whole.layout.rows)
    start = _on_gated_events(whole, values, max(starts // 2, 1) if saw_all else starts, random)
    # Merged histograms say more than their gated events, so their optimum stands unless the model has gained a part.
    if saw_all and np.array_equal(start.problem.layout.slots.free, search.problem.layout.slots.free):
        return KineticStart(start.problem, [search], search.best.values)
    return start


def _on_gated_events(whole: Problem, values: Floats, starts: int, random: np.random.Generator) -> KineticStart:
    setup, gated = whole.setup, gated_problem(whole, values)
    searches, slots, values = search_arms(gated, values, starts, random)
    whole = whole.with_slots(slots)
    if setup.least_squares or not setup.model.likelihood.fit_wells:
        return KineticStart(whole, searches, values)

    all_donors = gated.with_slots(slots).holding(slots.effects_of("well"))
    values = maximise(all_donors, values, all_donors.fitted, iterations=_ROUGH_STEPS, tolerance=_ROUGH_TOLERANCE).values
    whole = replace(whole, lack_of_fit=lack_of_fit(gated, values))
    if whole.lack_of_fit and setup.reading and setup.reading.is_clear:
        # What the kinetics miss must not bend the peaks' shape, nor pass for noise in their places.
        as_read = ["staining_scatter", *(part.name for part in SHOULDER)]
        whole = whole.holding(np.any([slots.named(name) for name in as_read], axis=0))
    return KineticStart(whole, searches, values)


def _with_likeliest_numbering(whole: Problem, starts: int, random: np.random.Generator) -> Problem:
    """Kinetics overrule the peaks only if they fit clearly better under a numbering that those leave in doubt."""
    readings = whole.setup.reading.alternatives(least=-2 * DOUBTFUL) if whole.setup.reading else []
    if len(readings) < 2:
        return whole
    problems = [replace(whole, setup=replace(whole.setup, reading=reading)) for _, reading in readings]
    places = np.array([[reading.wells[row.sample].position for row in whole.layout.rows] for _, reading in readings])
    most_in_doubt = max(group_rows(whole), key=lambda rows: np.sum(places[:, rows] != places[0, rows]))
    values_of_each = [first_values(problem.setup, problem.layout) for problem in problems]
    optima = []
    for problem, values in zip(problems, values_of_each):
        gated = gated_problem(problem.part(most_in_doubt), values, gated_at=values_of_each[0])
        optima.append(search_group(gated, values, starts, random, lent=[]).search.best)
    handicaps = np.array([-2.0 * log_odds for log_odds, _ in readings])
    handicaps[1:] += CLEAR
    return problems[np.argmin(criteria_of(optima) + handicaps)]
