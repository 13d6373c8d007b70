"""The kinetics of every arm, searched on its gated events. Arms that share none have their own optima."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fitting.base.arrays import Floats
from fitting.design.slots import Slots
from fitting.inference.maximum.parts import Parts, best_parts, with_others_parts
from fitting.inference.maximum.race import Search, confirmed, race
from fitting.inference.maximum.starts import kinetic_slots, with_drawn_kinetics, within_bounds
from fitting.objective.problem import Problem
from fitting.running.progress import progress_bar
from fitting.running.runtime import in_batches, in_threads

_SEARCHED_DONORS = 4
_LENDERS = 2  # arms, whose optima the next one starts from


class Kinetics(NamedTuple):
    searches: list[Search]  # one for each group of arms
    slots: Slots  # without the optional parts that an arm has no use for
    values: Floats


def group_rows(problem: Problem) -> list[list[int]]:
    """The rows of each group of arms that share kinetics; of its donors, those with most wells. The fullest first."""
    slots, rows = problem.layout.slots, problem.layout.rows
    terms = problem.layout.design.terms.reshape(len(rows), -1)
    readers, entries = np.nonzero((slots.free & kinetic_slots(slots) & ~slots.named("founders"))[terms])
    reads = sparse.csr_array((np.ones(len(readers)), (readers, terms[readers, entries])), (len(rows), len(slots)))
    labels = connected_components(sparse.block_array([[None, reads], [reads.T, None]]))[1][: len(rows)]
    groups = []
    for label in np.unique(labels[problem.observed.divides]):
        own = np.flatnonzero(labels == label if len(readers) else labels >= 0)
        harvests = {(rows[row].culture.donor, problem.setup.harvest(rows[row].sample)) for row in own}
        is_seen_once = len(dict(harvests)) == len(harvests)  # then only all of them together show a course
        donors = Counter(rows[row].culture.donor for row in own).most_common(None if is_seen_once else _SEARCHED_DONORS)
        groups.append([row for row in own.tolist() if rows[row].culture.donor in {None, *dict(donors)}])
    return sorted(groups if len(readers) else groups[:1], key=lambda own: -len(own))


def search_group(part: Problem, values: Floats, starts: int, random: np.random.Generator, lent: list[Floats]) -> Parts:
    """Wells have no effects here, so that none can make up for a wrong optimum."""
    slots = part.layout.slots
    part = part.holding(slots.effects_of("well"))
    plain = part.with_parts(())

    def drawn(numbers: range) -> list[Floats]:
        return [with_drawn_kinetics(plain.layout.slots, values, number, random) for number in numbers]

    found = race(
        plain, [within_bounds(plain.layout.slots, start) for start in (values, *lent)] + drawn(range(1, starts))
    )
    found = confirmed(found, starts, lambda: race(plain, drawn(range(starts, 2 * starts))))
    return best_parts(part, found, lent, starts // 2, random)


def search_arms(gated: Problem, values: Floats, starts: int, random: np.random.Generator) -> Kinetics:
    """A group draws fewer starts if it has the optima of other groups to start from.

    On an accelerator all groups but the first are searched together.
    """
    slots, groups, found = gated.layout.slots, group_rows(gated), list[Parts]()

    def search(job: tuple[list[int], np.random.Generator]) -> Parts:
        part = gated.part(job[0])
        lent = [_as_in(known.search, part, values) for known in found[-_LENDERS:]]
        return search_group(part, values, max(starts // 2, 1) if lent else starts, job[1], lent)

    with progress_bar("Fitting each condition", len(groups)) as advance:
        for wave in (groups[:1], groups[1:]) if in_batches() else ([rows] for rows in groups):
            found += in_threads(search, zip(wave, random.spawn(len(wave)) if len(wave) > 1 else [random]))
            advance(len(wave))
    with progress_bar("Trying each condition with the others' parts"):
        searches = with_others_parts(found, random)

    # What several groups have moved, such as founders in common, starts at their mean.
    moved = np.array([search.problem.fitted for search in searches])
    sums = np.sum([search.best.values for search in searches] * moved, axis=0)
    is_off = np.any([search.problem.layout.in_rows & ~search.problem.layout.slots.free for search in searches], axis=0)
    is_off &= slots.free & slots.where("population")
    chosen = slots.switched_off(gated.setup.model.population.off_values(), among=is_off)
    joined = np.where(moved.any(axis=0), sums / moved.sum(axis=0).clip(1), values)
    return Kinetics(searches, chosen, within_bounds(chosen, joined))


def _as_in(known: Search, part: Problem, values: Floats) -> Floats:
    """A start for the arms of `part`, with another group's kinetics."""
    layout, start = part.layout, values.copy()
    theirs = known.problem.layout.design.base[known.problem.observed.divides.argmax()]
    start[layout.design.base] = np.where(known.problem.fitted, known.best.values, layout.slots.typical)[theirs]
    return np.where(kinetic_slots(layout.slots) & ~layout.slots.named("founders"), start, values)
