"""From the reading of the peaks to a start for the joint climb: which kinetics explain what the wells hold."""

from dataclasses import replace

import numpy as np

from fitting.base.arrays import Floats
from fitting.design.first_values import first_values
from fitting.inference.maximum.arms import Kinetics, group_rows, search_arms, search_group
from fitting.inference.maximum.evidence import CLEAR, criteria_of
from fitting.inference.maximum.lack_of_fit import lack_of_fit
from fitting.inference.maximum.merged_peaks import search_histograms
from fitting.inference.maximum.optimiser import maximise
from fitting.inference.maximum.race import Search
from fitting.inference.maximum.starts import within_bounds
from fitting.models.measurement import SHOULDER
from fitting.objective.gated import gated_problem
from fitting.objective.problem import Problem, coarse_problem
from fitting.peaks.reading import DOUBTFUL

_FEW = 12  # wells
_ALIKE = 2  # wells of one culture and harvest, in a search on histograms


def search_kinetics(whole: Problem, starts: int, seed: int) -> tuple[Problem, Kinetics]:
    """Also returns the problem, whose numbering, label components and optional parts are then settled."""
    setup, random = whole.setup, np.random.default_rng(seed)
    values, on_histograms = first_values(setup, whole.layout), None
    if setup.reading and not (setup.reading.is_clear and setup.model.label.components == 1):
        few = coarse_problem(whole).part(_few_wells(whole)).with_parts(())
        on_histograms = search_histograms(few.holding(~few.fitted), values, starts, random)
        whole, values = _with_its_label(whole, values, on_histograms)
    elif setup.reading:
        whole = _with_likeliest_numbering(whole, starts, random)
        values = first_values(whole.setup, whole.layout)

    gated = gated_problem(whole, values)
    is_searched = on_histograms is not None and len(on_histograms.problem.layout.rows) == len(whole.layout.rows)
    kinetics = search_arms(gated, values, starts, random, is_searched)
    if setup.model.likelihood.fit_wells and not setup.least_squares:
        kinetics = kinetics._replace(values=_all_donors(gated, kinetics))
        whole = replace(whole, lack_of_fit=lack_of_fit(gated, kinetics.values))
        if whole.lack_of_fit and setup.reading and setup.reading.is_clear:
            # What the kinetics miss must not bend the peaks' shape, nor pass for noise in their places.
            as_read = ["staining_scatter", *(part.name for part in SHOULDER)]
            whole = whole.holding(np.any([kinetics.slots.named(name) for name in as_read], axis=0))
    if on_histograms and is_searched:
        is_plain = np.array_equal(kinetics.slots.free, on_histograms.problem.layout.slots.free)
        kinetics = Kinetics([on_histograms], kinetics.slots, on_histograms.best.values) if is_plain else kinetics
    return whole.with_slots(kinetics.slots), kinetics


def _all_donors(gated: Problem, kinetics: Kinetics) -> Floats:
    """The searches' values, climbed on all wells together."""
    problem = gated.with_slots(kinetics.slots).holding(kinetics.slots.effects_of("well"))
    return maximise(problem, kinetics.values, problem.fitted, iterations=30, tolerance=0.1).values


def _few_wells(whole: Problem) -> list[int]:
    """The fullest group of arms, and others while they are few; without further replicates, and with the controls."""
    rows, alike = whole.layout.rows, dict[object, list[int]]()
    lead, *others = group_rows(whole)
    for group in others:
        if whole.observed.divides[lead + group].sum() <= _FEW:
            lead += group
    donors = {None, *(rows[row].culture.donor for row in lead)}
    controls = [index for index, row in enumerate(rows) if row.sample.role != "sample" and row.culture.donor in donors]
    for row in sorted({*lead, *controls}):
        sample, culture, _ = rows[row]
        if sample not in whole.left_out:
            alike.setdefault((sample.role, whole.setup.harvest(sample), culture[:2]), []).append(row)
    return sorted(row for own in alike.values() for row in own[:_ALIKE])


def _with_its_label(whole: Problem, values: Floats, found: Search) -> tuple[Problem, Floats]:
    """What the search did not see moves as far from the reading as the like of it that it saw."""
    whole = whole.with_components(found.problem.layout.slots.components)
    slots, seen, kinds = whole.layout.slots, found.problem.fitted, whole.layout.slots.kinds[1]
    change = slots.to_free(found.best.values) - slots.to_free(values)
    mean_change = np.bincount(kinds, change * seen) / np.bincount(kinds, seen).clip(1)
    moved = slots.from_free(slots.to_free(values) + mean_change[kinds] * slots.where("label"))
    return whole, within_bounds(slots, np.where(seen, found.best.values, moved))


def _with_likeliest_numbering(whole: Problem, starts: int, random: np.random.Generator) -> Problem:
    """Kinetics overrule the peaks only if they fit clearly better under a numbering that those leave in doubt."""
    assert whole.setup.reading is not None
    readings = whole.setup.reading.alternatives(least=-2 * DOUBTFUL)
    if len(readings) == 1:
        return whole
    problems = [replace(whole, setup=replace(whole.setup, reading=reading)) for _, reading in readings]
    values = [first_values(own.setup, own.layout) for own in problems]
    places = np.array([[reading.wells[row.sample].position for row in whole.layout.rows] for _, reading in readings])
    rows = max(group_rows(whole), key=lambda own: np.sum(places[:, own] != places[0, own]))  # the most in doubt
    optima = [
        search_group(gated_problem(problem.part(rows), own, values[0]), own, starts, random, []).search.best
        for problem, own in zip(problems, values)
    ]
    handicaps = [CLEAR * (rank > 0) - 2 * log_odds for rank, (log_odds, _) in enumerate(readings)]
    return problems[np.argmin(criteria_of(optima) + handicaps)]
