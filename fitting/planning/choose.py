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
from fitting.planning.outlook import Target
from fitting.planning.planned import Planned, planned
from fitting.planning.traits import HARDLY_ANY, divided_share

Times = tuple[float, ...]
Score = Callable[[Times], float]  # the lower, the better

_MOST_TRIED_ALL = 1000  # choices
_SHORTLIST = 20


def ranked_choices(
    assumed: Sequence[Assumptions], design: PlannedDesign, size: int, wanted: str | None
) -> pd.DataFrame:
    """The best first. The leaders at the assumed values are ranked again over a pilot's draws, which follow those."""
    if isinstance(size, bool) or not isinstance(size, int) or not 1 <= size <= len(design.times):
        raise InputError(
            f"choose: give a number from 1 to the {len(design.times)} times that are on offer, not {size!r}."
        )
    scores: dict[Times, float]
    if size == 1:
        scores = {
            (time,): _of_one_harvest(assumed[0], replace(design, times=(time,)), wanted) for time in design.harvests
        }
        return _table({times: score for times, score in scores.items() if np.isfinite(score)}, {})
    if design.is_endpoint:
        raise InputError("choose: rates need two times after the origin.")
    plan = _with_all_times(assumed[0], design, size)
    score, *of_draws = (_scorer(own, at_values(own, plan), wanted) for own in assumed)

    # No error shows what is lost without undivided cells: the numbering of the generations.
    keeps_origin = design.origin in design.times and size > 2 and not (design.counts or design.control)

    @functools.cache
    def allowed_score(times: Times) -> float:
        has_rates = sum(time > design.origin for time in times) > 1
        return score(times) if has_rates and (design.origin in times or not keeps_origin) else np.inf

    if math.comb(len(design.times), size) <= _MOST_TRIED_ALL:
        tried = list(itertools.combinations(design.times, size))
    else:
        tried = _by_exchange(allowed_score, design.times, size)
    scores = {times: allowed_score(times) for times in tried if np.isfinite(allowed_score(times))}
    leaders = sorted(scores, key=lambda times: scores[times])[: _SHORTLIST * bool(of_draws)]
    return _table(scores, {times: float(np.mean([own(times) for own in of_draws])) for times in leaders})


def _table(scores: dict[Times, float], over_draws: dict[Times, float]) -> pd.DataFrame:
    if not scores:
        raise InputError("choose: no choice among these times determines what is wanted. Offer others, or choose more.")
    table = pd.DataFrame({"times": list(scores), "error": list(scores.values())})
    table["error_over_draws"] = [over_draws.get(times, np.nan) for times in scores]
    return table.sort_values(["error_over_draws", "error"], kind="stable", ignore_index=True)


def _with_all_times(assumptions: Assumptions, design: PlannedDesign, size: int) -> Planned:
    """Under the automatic choices that a fit of so few harvests would make."""
    few = planned(assumptions, replace(design, times=design.times[-size:])).problem.setup.model
    model = assumptions.model
    model = model.changed(
        label=model.label.changed(loss=few.label.loss),
        likelihood=model.likelihood.changed(fit_wells=few.likelihood.fit_wells),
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
        covariance = expected_covariance(replace(point, measured=np.isin(row_times, times)))
        return float(standard_errors(covariance, gradients).mean())

    return score


def _named(targets: Sequence[Target], wanted: str) -> list[int]:
    """Its contrasts, if conditions are compared."""
    own = [index for index, target in enumerate(targets) if target.name == wanted]
    if not own:
        raise InputError(f"for: this design has no quantity '{wanted}'. {suggest(wanted, [t.name for t in targets])}")
    return [index for index in own if targets[index].group == "contrast"] or own


def _of_one_harvest(assumptions: Assumptions, design: PlannedDesign, wanted: str | None) -> float:
    """Relative, since the statistics and their differences grow with the time."""
    (own,) = at_one_harvest([assumptions], design)
    if own.assay is None or max(map(divided_share, own.assay.shares.values())) < HARDLY_ANY:
        return np.inf
    found = forecast(own, planned(own, design))
    columns = _named(found.targets, wanted or (SUPPRESSION if own.suppression else "division_index"))
    return float(np.mean(found.errors[columns] / np.maximum(np.abs(found.estimates[columns]), 1e-9)))


def _by_exchange(score: Score, offered: Times, size: int) -> list[Times]:
    """Drops the least useful time until few enough are left, then swaps times while that helps. Gives all tried."""
    best = offered
    while len(best) > size:
        best = min(itertools.combinations(best, len(best) - 1), key=score)
    tried = {best}
    while True:
        swaps = {tuple(sorted({*best, new} - {old})) for old in best for new in offered if new not in best}
        tried |= swaps
        if not score(better := min(sorted(swaps), key=score)) < score(best):
            return sorted(tried)
        best = better
