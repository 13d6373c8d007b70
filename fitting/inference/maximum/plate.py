"""From a few wells to a whole plate, so that the many starts of a search do not multiply the plate's cost.

The *pilot* wells settle what all wells share: the label, the background and the kind of model. Each
arm's kinetics then get a search of their own, and one climb joins everything.
"""

from collections import Counter
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fitting.base.arrays import Floats, Mask
from fitting.design.layout import Culture
from fitting.design.survey import quantiles
from fitting.design.unlabelled import share_below
from fitting.experiment import Sample
from fitting.inference.maximum.optimiser import Optimum, maximise
from fitting.inference.maximum.race import race
from fitting.inference.maximum.search import Search
from fitting.inference.maximum.starts import draw_start, kinetic_slots
from fitting.objective.problem import Problem
from fitting.running.progress import progress_bar

_PILOT_WELLS = 12  # up to this many, the pilot is the whole experiment
_PILOT_SINGLE_WELLS = 4  # where each well is a culture of its own
_SEARCHED_DONORS = 4
_ALIKE = 2  # wells of one culture and harvest, or controls of one kind


def pilot_rows(problem: Problem) -> list[int]:
    """Cultures from the brightest to the dimmest, which show the most generations, with their donors' controls."""
    rows = problem.layout.rows
    usable = [index for index, row in enumerate(rows) if row.sample not in problem.left_out]
    if len(usable) <= _PILOT_WELLS:
        return usable
    populations: list[Any] = problem.setup.experiment.populations
    if len(populations) < 2:
        return _pilot_among(problem, usable, 2)
    each = ([i for i in usable if rows[i].sample.population in (None, population)] for population in populations)
    return sorted({index for own in each for index in _pilot_among(problem, own, 1)})


def _pilot_among(problem: Problem, usable: list[int], most_series: int) -> list[int]:
    setup, rows = problem.setup, problem.layout.rows
    cultures: dict[Culture, list[int]] = {}
    for index in usable:
        if rows[index].sample.role == "sample":
            cultures.setdefault(rows[index].culture, []).append(index)
    longest = max(map(len, cultures.values()))
    whole = [culture for culture, own in cultures.items() if 2 * len(own) > longest]
    whole.sort(key=lambda culture: min(_dim_quarter(rows[index].sample, problem) for index in cultures[culture]))
    # The very ends are where failed wells lie.
    places = np.linspace(0.05, 0.8, _PILOT_SINGLE_WELLS if longest == 1 else most_series)
    chosen = {whole[round(place * (len(whole) - 1))] for place in places}
    if unlabelled := setup.scales.unlabelled:
        chosen.add(
            max(whole, key=lambda culture: float(share_below(rows[cultures[culture][0]].sample, unlabelled.limit)))
        )
    donors = {None, *(culture.donor for culture in chosen)}

    pilot, taken = [], Counter[object]()
    for index in usable:
        sample, culture, _ = rows[index]
        is_control = sample.role != "sample" or (setup.kinetic and setup.is_undivided(sample))
        if culture in chosen or (is_control and culture.donor in donors):
            kind = sample.role, setup.harvest(sample), culture if culture in chosen else culture.donor
            taken[kind] += 1
            pilot += [index] * (taken[kind] <= _ALIKE)
    return pilot


def _dim_quarter(sample: Sample, problem: Problem) -> float:
    """The fluorescence that a quarter of the labelled cells are below."""
    unlabelled = problem.setup.scales.unlabelled
    skipped = float(share_below(sample, unlabelled.limit)) if unlabelled else 0.0
    return quantiles(sample, [skipped + 0.25 * (1 - skipped)])[0]


def climb_whole(pilot: Search, whole: Problem, starts: int, seed: int) -> Optimum:
    if len(pilot.problem.layout.rows) == len(whole.layout.rows):
        is_merged = pilot.problem.observed.histograms.counts.shape != whole.observed.histograms.counts.shape
        return maximise(whole, pilot.best.values, whole.fitted, tolerance=1e-3) if is_merged else pilot.best
    is_new = ~pilot.problem.fitted_parameters
    values, blocks = _spread_out(pilot, whole), len(whole.observed.block_rows)
    if whole.setup.kinetic:
        values = _search_each_arm(pilot, whole, values, starts, seed)
    values = maximise(whole, values, whole.fitted & is_new, None, 15, 0.1 * blocks).values
    # With fitted wells, the estimate of the scatter climbs the rest of the way.
    tolerance = 0.05 if whole.setup.model.likelihood.fit_wells else 1e-4
    return maximise(whole, values, whole.fitted, tolerance=tolerance * blocks, iterations=100)


def _spread_out(pilot: Search, whole: Problem) -> Floats:
    """The pilot's values. What it did not see starts as far from its typical value as the like of it that it saw."""
    slots, values, seen = whole.layout.slots, pilot.best.values.copy(), pilot.problem.fitted
    kinds, change = slots.kinds[1], slots.to_free(values) - slots.to_free(slots.typical)
    # Free shares start even: one that a pilot well has at zero would hide all later generations.
    follows = (slots.effects_of("donor") | ~slots.where("effect", "unlabelled")) & (
        whole.setup.kinetic | ~slots.where("population")
    )
    mean_change = np.bincount(kinds, change * seen) / np.maximum(np.bincount(kinds, seen), 1)
    moved = np.clip(slots.from_free(slots.to_free(slots.typical) + mean_change[kinds]), *slots.bounds)
    return np.where(whole.fitted & ~seen & follows, moved, values)


def _search_each_arm(pilot: Search, whole: Problem, values: Floats, starts: int, seed: int) -> Floats:
    """Arms that share no kinetic parameter have their own optima, which one search for all would mix up."""
    slots, rows, random = whole.layout.slots, whole.layout.rows, np.random.default_rng(seed)
    kinetics = whole.fitted & kinetic_slots(slots)
    readers = _readers(whole, kinetics)
    _, labels = connected_components(sparse.block_array([[None, readers], [readers.T, None]]))
    moving = kinetics | (whole.fitted & (slots.where("effect") | slots.named("unlabelled_share")))
    parts = [np.flatnonzero(labels[: len(rows)] == label).tolist() for label in np.unique(labels[: len(rows)])]
    values = values.copy()
    with progress_bar("Fitting each condition", len(parts)) as advance:
        for own_rows in parts:
            part = whole.part(_few_of(whole, own_rows))
            own_kinetics, brightness = kinetics & part.fitted, _own_brightness(whole, part)
            drawn = [draw_start(part, number, random) for number in range(starts if brightness.any() else starts // 2)]
            fresh = [np.where(own_kinetics | brightness, start, values) for start in drawn]
            informed = [values, *_like_the_pilots(pilot, part, values, own_kinetics)]
            values = race(part, (moving & part.fitted) | brightness, fresh, informed)[0].values
            # The first arm has a donor's controls. In a later one, a generation could pass for dimmer staining.
            moving &= ~(part.varied & slots.named("staining_by_donor"))
            advance()
    return values


def _few_of(whole: Problem, rows: list[int]) -> list[int]:
    """The donors with most wells, and a few wells of each of their harvests. One climb takes in the rest."""
    layout, taken, kept = whole.layout, Counter[object](), []
    donors = Counter(layout.rows[row].culture.donor for row in rows)
    chosen = {None, *(donor for donor, _ in donors.most_common(_SEARCHED_DONORS))}
    for row in rows:
        sample, culture, _ = layout.rows[row]
        kind = sample.role, whole.setup.harvest(sample), culture
        taken[kind] += sample not in whole.left_out
        kept += [row] * (culture.donor in chosen and taken[kind] <= _ALIKE)
    return kept


def _like_the_pilots(pilot: Search, part: Problem, values: Floats, kinetics: Mask) -> list[Floats]:
    """Starts with the kinetics of each of the pilot's arms."""
    layout, starts = part.layout, []
    for arm in dict.fromkeys(row.culture.arm for row in pilot.problem.layout.rows if row.sample.role == "sample"):
        start = values.copy()
        start[layout.design.base] = pilot.best.values[layout.arm_design.base[arm]]
        starts.append(np.where(kinetics, np.clip(start, *layout.slots.bounds), values))
    return [start for start in starts if (start != values).any()]


def _own_brightness(whole: Problem, part: Problem) -> Mask:
    """The label medians of arms that were stained apart."""
    slots = whole.layout.slots
    return part.fitted & slots.named("label_median") & (slots.named("label_median_1").sum() > 1)


def _readers(problem: Problem, wanted: Mask) -> sparse.csr_array:
    """(row, slot): true where a row reads one of the wanted slots."""
    terms = problem.layout.design.terms.reshape(len(problem.layout.rows), -1)
    rows, entries = np.nonzero(wanted[terms])
    return sparse.csr_array((np.ones(len(rows), bool), (rows, terms[rows, entries])), (len(terms), len(wanted)))
