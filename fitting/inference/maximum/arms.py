"""The kinetics of every arm, searched on its gated events. Arms that share none have their own optima."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fitting.base.arrays import Floats, Integers, Mask
from fitting.design.slots import Slots
from fitting.inference.maximum.parts import Parts, best_parts, with_others_parts
from fitting.inference.maximum.race import Search, confirmed, race
from fitting.inference.maximum.starts import searched_kinetics, with_drawn_kinetics, within_bounds
from fitting.objective.problem import Problem
from fitting.running.progress import progress_bar
from fitting.running.runtime import in_batches, in_threads

_SEARCHED_DONORS = 4  # enough to find the optimum; the joint climb adds the rest
_LENDERS = 2  # arms, whose optima the next one starts from


class Kinetics(NamedTuple):
    searches: list[Search]  # one for each group of arms
    slots: Slots  # without the optional parts that an arm has no use for
    values: Floats


def group_rows(problem: Problem) -> list[list[int]]:
    """The rows of each group of arms that share kinetics; of its donors, those with most wells. The fullest first."""
    labels = _group_labels(problem)
    groups = []
    for label in np.unique(labels[problem.observed.divides]):
        groups.append(_of_searched_donors(problem, np.flatnonzero(labels == label).tolist()))
    return sorted(groups, key=len, reverse=True)


def _group_labels(problem: Problem) -> Integers:
    """Rows that free kinetics link have one label. Where no kinetics are free, all rows have."""
    slots, row_count = problem.layout.slots, len(problem.layout.rows)
    terms = problem.layout.design.terms.reshape(row_count, -1)
    readers, entries = np.nonzero((slots.free & searched_kinetics(slots))[terms])
    if not len(readers):
        return np.zeros(row_count, int)
    reads = sparse.csr_array((np.ones(len(readers)), (readers, terms[readers, entries])), (row_count, len(slots)))
    _, labels = connected_components(sparse.block_array([[None, reads], [reads.T, None]]))
    return labels[:row_count]


def _of_searched_donors(problem: Problem, group: list[int]) -> list[int]:
    rows = problem.layout.rows
    wells_of_donor = Counter(rows[row].culture.donor for row in group)
    harvests = {(rows[row].culture.donor, problem.setup.harvest(rows[row].sample)) for row in group}
    if len(harvests) == len(wells_of_donor):  # each donor is seen once, so only all of them together show a course
        return group
    searched = {donor for donor, _ in wells_of_donor.most_common(_SEARCHED_DONORS)}
    return [row for row in group if rows[row].culture.donor in {None, *searched}]


def search_group(part: Problem, values: Floats, starts: int, random: np.random.Generator, lent: list[Floats]) -> Parts:
    """`lent` are further starts. Wells have no effects here, so that none can make up for a wrong optimum."""
    part = part.holding(part.layout.slots.effects_of("well"))
    plain = part.with_parts(())

    def drawn(numbers: range) -> list[Floats]:
        return [with_drawn_kinetics(plain.layout.slots, values, number, random) for number in numbers]

    given = [within_bounds(plain.layout.slots, start) for start in (values, *lent)]
    search = race(plain, given + drawn(range(1, starts)))
    search = confirmed(search, starts, lambda: race(plain, drawn(range(starts, 2 * starts))))
    return best_parts(part, search, lent, fresh=starts // 2, random=random)


def search_arms(gated: Problem, values: Floats, starts: int, random: np.random.Generator) -> Kinetics:
    """A group draws fewer starts if it has the optima of other groups to start from."""
    groups = group_rows(gated)
    searched: list[Parts] = []

    def search(job: tuple[list[int], np.random.Generator]) -> Parts:
        rows, generator = job
        part = gated.part(rows)
        lent = [_lent_start(lender.search, part, values) for lender in searched[-_LENDERS:]]
        return search_group(part, values, max(starts // 2, 1) if lent else starts, generator, lent)

    with progress_bar("Fitting each condition", len(groups)) as advance:
        for wave in _waves(groups):
            generators = random.spawn(len(wave)) if len(wave) > 1 else [random]
            searched += in_threads(search, zip(wave, generators))
            advance(len(wave))
    with progress_bar("Trying each condition with the others' parts"):
        searches = with_others_parts(searched, random)

    slots = gated.layout.slots
    is_off = _switched_off(searches) & slots.free & slots.where("population")
    chosen = slots.switched_off(gated.setup.model.population.off_values(), among=is_off)
    return Kinetics(searches, chosen, within_bounds(chosen, _joined_values(searches, values)))


def _waves(groups: list[list[int]]) -> list[list[list[int]]]:
    """The groups that are searched at once: one by one, or on an accelerator all but the first together."""
    if in_batches():
        return [groups[:1], groups[1:]]
    return [[rows] for rows in groups]


def _switched_off(searches: list[Search]) -> Mask:
    """The slots that some group reads and does not vary."""
    layouts = [search.problem.layout for search in searches]
    return np.any([layout.in_rows & ~layout.slots.free for layout in layouts], axis=0)


def _joined_values(searches: list[Search], values: Floats) -> Floats:
    """What several groups have moved, such as founders in common, starts at their mean."""
    moved = np.array([search.problem.fitted for search in searches])
    sums = np.sum([search.best.values for search in searches] * moved, axis=0)
    return np.where(moved.any(axis=0), sums / moved.sum(axis=0).clip(1), values)


def _lent_start(lender: Search, part: Problem, values: Floats) -> Floats:
    """A start for the arms of `part`, with another group's kinetics."""
    layout, start = part.layout, values.copy()
    lender_slots = lender.problem.layout.design.base[lender.problem.observed.divides.argmax()]
    start[layout.design.base] = np.where(lender.problem.fitted, lender.best.values, layout.slots.typical)[lender_slots]
    return np.where(searched_kinetics(layout.slots), start, values)
