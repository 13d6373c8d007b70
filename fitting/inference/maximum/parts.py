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

_CLOCK_STARTS = (0.4, 0.7, 1.1)  # of a part's times, as shares of the time to the last harvest


class Parts(NamedTuple):
    names: frozenset[str]
    search: Search
    problem: Problem  # with every optional part, used or not


def best_parts(problem: Problem, plain: Search, lent: list[Floats], fresh: int, random: np.random.Generator) -> Parts:
    """All are tried together, and then each is tried without. `plain` has none, and `fresh` starts are drawn."""
    optional = list(problem.setup.model.population.optional_parts())
    no_parts = Parts(frozenset(), plain, problem)
    if not optional or problem.loss_mimics_division or _room_to_gain(plain.best.point) < CLEAR:
        return no_parts
    best = _search_with(frozenset(optional), no_parts, random, fresh, lent)
    if best.search.best.height < plain.best.height + CLEAR / 2:
        return no_parts
    for part in optional:
        if best.names != {part}:
            fewer = _search_with(best.names - {part}, best, random)
            if not _is_worth_it(best, simpler=fewer, margin=CLEAR / 2):
                best = fewer
    if not _is_worth_it(best, simpler=no_parts, margin=CLEAR):
        return no_parts
    search = confirmed(best.search, fresh, lambda: _search_with(best.names, no_parts, random, fresh=2 * fresh).search)
    return best._replace(search=search)


def with_others_parts(of_groups: list[Parts], random: np.random.Generator) -> list[Search]:
    """An arm takes on another's part if that helps at all. Otherwise two like arms could differ by a close call."""
    needed = frozenset().union(*(parts.names for parts in of_groups))

    def with_needed(parts: Parts) -> Search:
        for part in sorted(needed - parts.names):
            larger = _search_with(parts.names | {part}, parts, random)  # which draws no fresh start
            added = larger.search.problem.fitted_parameters.sum() - parts.search.problem.fitted_parameters.sum()
            if larger.search.best.height - parts.search.best.height > added / 2:
                parts = larger
        return parts.search

    return in_threads(with_needed, of_groups)


def _room_to_gain(point: Quadratic) -> float:
    """The log-likelihood that a perfect model would add, but for the cell counts' own noise."""
    observed = point.problem.observed
    shares = (observed.histograms.saturated_log_likelihood() - point.information.histogram_term) / point.inflation
    squares = cell_total.residuals(observed.totals, point.information.log_cells) ** 2 / point.count_variances
    return float(observed.weight @ shares + max(observed.weight @ (squares - observed.totals.counted), 0) / 2)


def _is_worth_it(richer: Parts, simpler: Parts, margin: float) -> bool:
    """Whether the richer model's BIC is lower by `margin`.

    What a few wells share by chance must not pass for kinetics, so they count as no better than real wells are.
    """
    least_correlation = 0.0 if simpler.problem.setup.least_squares else USUAL_CORRELATION
    of_simpler, of_richer = criteria_of([simpler.search.best, richer.search.best], least_correlation)
    return bool(of_richer + margin < of_simpler)


def _search_with(
    names: frozenset[str], known: Parts, random: np.random.Generator, fresh: int = 0, lent: Sequence[Floats] = ()
) -> Parts:
    """The search with just these parts: from the optimum of `known`, from `lent`, and from `fresh` drawn starts."""
    problem = known.problem.with_parts(names)
    slots, was_free = problem.layout.slots, known.search.problem.layout.slots.free
    adopted = np.where(was_free, known.search.best.values, slots.typical)
    is_clock = problem.fitted_parameters & ~was_free & np.array([slot.parameter.unit == "hour" for slot in slots])
    if is_clock.any():
        starts = [np.where(is_clock, share * problem.observed.horizon, adopted) for share in _CLOCK_STARTS]
    else:
        starts = [adopted]
    starts += lent
    starts += [with_drawn_kinetics(slots, adopted, number, random) for number in range(fresh)]
    return Parts(names, race(problem, [within_bounds(slots, start) for start in starts]), known.problem)
