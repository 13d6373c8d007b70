"""The best few of many harvest times."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from fitting.base.errors import InputError, suggest
from fitting.inference.uncertainty.intervals import surely_small
from fitting.models.parameter import ShapeDetail
from fitting.planning.assumptions import Assumptions
from fitting.planning.course import Targets
from fitting.planning.design import PlannedDesign
from fitting.planning.effect import SUPPRESSION
from fitting.planning.expected import expected_covariance, expected_point, standard_errors
from fitting.planning.forecast import at_one_harvest, at_values, forecast
from fitting.planning.outlook import PlannedQuantity
from fitting.planning.planned import Planned, planned
from fitting.planning.traits import HARDLY_ANY, divided_share

Times = tuple[float, ...]
Score = Callable[[Times], float]  # the lower, the better

_MOST_TRIED_ALL = 1000  # choices; among more, a search by exchange saves time
_SHORTLIST = 20  # the leading choices, which are scored again under each of a pilot's draws
_LEAST_SIZE = 1e-9  # keeps the relative error finite where a statistic is zero


def ranked_choices(
    assumed: Sequence[Assumptions], design: PlannedDesign, size: int, wanted: str | None
) -> pd.DataFrame:
    """The best first. The leaders under the first of `assumed` are ranked again over the rest, a pilot's draws."""
    if isinstance(size, bool) or not isinstance(size, int) or not 1 <= size <= len(design.times):
        raise InputError(
            f"choose: give a number from 1 to the {len(design.times)} times that are on offer, not {size!r}."
        )
    if size == 1:
        return _ranked_harvests(assumed[0], design, wanted)
    if design.is_endpoint:
        raise InputError("choose: rates need two times after the origin.")
    return _ranked_courses(assumed, design, size, wanted)


def _ranked_harvests(assumptions: Assumptions, design: PlannedDesign, wanted: str | None) -> pd.DataFrame:
    scores: dict[Times, float] = {}
    for time in design.harvests:
        score = _of_one_harvest(assumptions, replace(design, times=(time,)), wanted)
        if np.isfinite(score):
            scores[time,] = score
    return _table(scores, over_draws={})


def _ranked_courses(
    assumed: Sequence[Assumptions], design: PlannedDesign, size: int, wanted: str | None
) -> pd.DataFrame:
    plan = _with_all_times(assumed[0], design, size)
    score, *of_draws = (_scorer(assumptions, at_values(assumptions, plan), wanted) for assumptions in assumed)

    # No error shows what is lost without undivided cells: the numbering of the generations.
    keeps_origin = design.origin in design.times and size > 2 and not (design.counts or design.control)

    @functools.cache
    def allowed_score(times: Times) -> float:
        has_rates = sum(time > design.origin for time in times) > 1
        if not has_rates or (keeps_origin and design.origin not in times):
            return np.inf
        return score(times)

    if math.comb(len(design.times), size) <= _MOST_TRIED_ALL:
        tried = list(itertools.combinations(design.times, size))
    else:
        tried = _by_exchange(allowed_score, design.times, size)
    scores = {times: allowed_score(times) for times in tried if np.isfinite(allowed_score(times))}
    over_draws = {}
    if of_draws:
        for times in sorted(scores, key=lambda times: scores[times])[:_SHORTLIST]:
            over_draws[times] = float(np.mean([of_draw(times) for of_draw in of_draws]))
    return _table(scores, over_draws)


def _table(scores: dict[Times, float], over_draws: dict[Times, float]) -> pd.DataFrame:
    if not scores:
        raise InputError("choose: no choice among these times determines what is wanted. Offer others, or choose more.")
    table = pd.DataFrame({"times": list(scores), "error": list(scores.values())})
    table["error_over_draws"] = [over_draws.get(times, np.nan) for times in scores]
    return table.sort_values(["error_over_draws", "error"], kind="stable", ignore_index=True)


def _with_all_times(assumptions: Assumptions, design: PlannedDesign, size: int) -> Planned:
    """Under the automatic choices that a fit of so few harvests would make."""
    of_few_times = planned(assumptions, replace(design, times=design.times[-size:])).problem.setup.model
    model = assumptions.model
    model = model.changed(
        label=model.label.changed(loss=of_few_times.label.loss),
        likelihood=model.likelihood.changed(fit_wells=of_few_times.likelihood.fit_wells),
    )
    return planned(replace(assumptions, model=model), design)


def _scorer(assumptions: Assumptions, plan: Planned, wanted: str | None) -> Score:
    """The mean error of the wanted quantity or else, in the optimiser's coordinates, of the kinetic parameters."""
    point, layout = expected_point(plan, assumptions.founders_are_cells), plan.problem.layout
    row_times = np.array([row.sample.time for row in layout.rows])
    if wanted is None:
        is_detail = np.array([isinstance(slot.parameter, ShapeDetail) for slot in layout.slots])
        is_kinetic = layout.slots.where("population", "dose") & ~layout.slots.named("founders")
        # A rate near zero has a huge error in its logarithm, which no one needs to narrow.
        sizes = np.where(layout.slots.is_log, np.minimum(plan.values / surely_small(layout.slots), 1), 1)
        gradients = np.diag(sizes)[:, is_kinetic & ~is_detail & plan.problem.fitted_parameters]
    else:
        targets = Targets(point)
        gradients = targets.gradients[:, _named(targets.each, wanted)]

    def score(times: Times) -> float:
        if not gradients.size:  # every kinetic parameter is fixed
            return np.inf
        covariance = expected_covariance(replace(point, measured=np.isin(row_times, times)))
        return float(standard_errors(covariance, gradients).mean())

    return score


def _named(targets: Sequence[PlannedQuantity], wanted: str) -> list[int]:
    """The places of the wanted quantity: those of its contrasts, if conditions are compared."""
    columns = [index for index, target in enumerate(targets) if target.name == wanted]
    if not columns:
        raise InputError(f"for: this design has no quantity '{wanted}'. {suggest(wanted, [t.name for t in targets])}")
    return [index for index in columns if targets[index].group == "contrast"] or columns


def _of_one_harvest(assumptions: Assumptions, design: PlannedDesign, wanted: str | None) -> float:
    """The wanted statistic's error. It is relative, since the statistics and their differences grow with the time."""
    (at_harvest,) = at_one_harvest([assumptions], design)
    if at_harvest.assay is None or max(map(divided_share, at_harvest.assay.shares.values())) < HARDLY_ANY:
        return np.inf
    expected = forecast(at_harvest, planned(at_harvest, design))
    columns = _named(expected.targets, wanted or (SUPPRESSION if at_harvest.suppression else "division_index"))
    return float(np.mean(expected.errors[columns] / np.maximum(np.abs(expected.estimates[columns]), _LEAST_SIZE)))


def _by_exchange(score: Score, offered: Times, size: int) -> list[Times]:
    """Drops the least useful time until few enough are left, then swaps times while that helps. Gives all tried."""
    best = offered
    while len(best) > size:
        best = min(itertools.combinations(best, len(best) - 1), key=score)
    tried = {best}
    while True:
        swaps = {tuple(sorted({*best, new} - {old})) for old in best for new in offered if new not in best}
        tried |= swaps
        best_swap = min(sorted(swaps), key=score)
        if not score(best_swap) < score(best):
            return sorted(tried)
        best = best_swap
