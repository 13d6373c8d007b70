"""The optional parts of a population model, such as a division destiny: an arm has those that its data support."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.inference.maximum.evidence import CLEAR, criteria_of
from fitting.inference.maximum.race import Search, confirmed, race
from fitting.inference.maximum.starts import with_drawn_kinetics, within_bounds
from fitting.objective.problem import Problem
from fitting.objective.quadratic import Quadratic
from fitting.observations import cell_total
from fitting.observations.generation_counts import USUAL_CORRELATION
from fitting.running.runtime import in_threads

_WHEN = (0.4, 0.7, 1.1)  # the starts of a clock, as shares of the time to the last harvest


class Parts(NamedTuple):
    names: frozenset[str]
    search: Search
    problem: Problem  # with all of them


def best_parts(problem: Problem, plain: Search, lent: list[Floats], fresh: int, random: np.random.Generator) -> Parts:
    """All are tried together, and then each is tried without."""
    optional, none = list(problem.setup.model.population.optional_parts()), Parts(frozenset(), plain, problem)
    if not optional or problem.loss_mimics_division or _room_to_gain(plain.best.point) < CLEAR:
        return none
    best = _with(frozenset(optional), none, random, fresh, lent)
    if best.search.best.height < plain.best.height + CLEAR / 2:
        return none
    for part in optional:
        fewer = _with(best.names - {part}, best, random) if best.names != {part} else best
        best = _preferred([fewer, best], CLEAR / 2)
    if _preferred([none, best], CLEAR) is none:
        return none
    return best._replace(
        search=confirmed(best.search, fresh, lambda: _with(best.names, none, random, 2 * fresh).search)
    )


def with_others_parts(found: list[Parts], random: np.random.Generator) -> list[Search]:
    """An arm takes on another's part if that helps at all. Otherwise two like arms could differ by a close call."""
    needed = frozenset().union(*(own.names for own in found))

    def with_needed(own: Parts) -> Search:
        for part in sorted(needed - own.names):
            larger = _with(own.names | {part}, own, random)  # which draws no fresh start
            added = larger.search.problem.fitted_parameters.sum() - own.search.problem.fitted_parameters.sum()
            own = larger if larger.search.best.height - own.search.best.height > added / 2 else own
        return own.search

    return in_threads(with_needed, found)


def _room_to_gain(point: Quadratic) -> float:
    """The log-likelihood that a perfect model would add, but for the cell counts' own noise."""
    observed = point.problem.observed
    shares = (observed.histograms.saturated_log_likelihood() - point.information.histogram_term) / point.inflation
    squares = cell_total.residuals(observed.totals, point.information.log_cells) ** 2 / point.count_variances
    return float(observed.weight @ shares + max(observed.weight @ (squares - observed.totals.counted), 0) / 2)


def _preferred(simpler_first: list[Parts], margin: float) -> Parts:
    """What a few wells share by chance must not pass for kinetics, so they count as no better than real ones."""
    least = 0.0 if simpler_first[0].problem.setup.least_squares else USUAL_CORRELATION
    simpler, richer = criteria_of([own.search.best for own in simpler_first], least)
    return simpler_first[int(richer + margin < simpler)]


def _with(
    names: frozenset[str], known: Parts, random: np.random.Generator, fresh: int = 0, lent: Sequence[Floats] = ()
) -> Parts:
    problem = known.problem.with_parts(names)
    slots, was_free = problem.layout.slots, known.search.problem.layout.slots.free
    adopted = np.where(was_free, known.search.best.values, slots.typical)
    is_clock = problem.fitted_parameters & ~was_free & np.array([slot.parameter.unit == "hour" for slot in slots])
    starts = (
        [np.where(is_clock, when * problem.observed.horizon, adopted) for when in _WHEN]
        if is_clock.any()
        else [adopted]
    )
    starts += [*lent, *(with_drawn_kinetics(slots, adopted, number, random) for number in range(fresh))]
    return Parts(names, race(problem, [within_bounds(slots, start) for start in starts]), known.problem)
