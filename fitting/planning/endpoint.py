"""A single harvest, as `dlsp generations` reads it: the errors of its statistics and of percent suppression."""

from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.design.comparisons import comparisons
from fitting.inference.tables.statistics import assay_statistics
from fitting.objective.wells import describe_wells, peak_templates
from fitting.planning.assumptions import Assumptions
from fitting.planning.design import PlannedDesign
from fitting.planning.effect import SUPPRESSION
from fitting.planning.outlook import Forecast, PlannedQuantity, freedom_of
from fitting.planning.planned import Planned
from fitting.planning.traits import Assay, traits_of, with_traits
from fitting.results.quantity_names import plain_name

_NUDGE = 1e-4  # for slopes by finite differences
_EMPTY_BIN = 1e-30  # keeps a bin that holds nothing from dividing by zero
# The level of an assay's scatter that each level of effects adds to.
_LEVELS = {"donor": "donor", "response": "response", "replicate": "well", "well": "well"}


class _Statistics(NamedTuple):
    """Those of each arm's typical well."""

    names: list[str]
    values: Floats  # (arm, statistic)
    by_traits: Floats  # (arm, statistic, trait): the slopes as each trait falls
    counting: Floats  # (arm, statistic): the variance that counting one well's events adds


class _Entry(NamedTuple):
    target: PlannedQuantity
    estimate: float
    error: float


def harvested_rows(plan: Planned) -> list[int]:
    """Each arm's first well after the origin."""
    first_rows: dict[int, int] = {}
    for index, row in enumerate(plan.problem.layout.rows):
        if row.sample.role == "sample" and row.sample.time == plan.design.times[-1]:
            first_rows.setdefault(row.culture.arm, index)
    return [first_rows[arm] for arm in sorted(first_rows)]


def _shares(plan: Planned, values: Floats, rows: list[int]) -> Floats:
    part = plan.problem.part(rows)
    cells = describe_wells(part, part.layout.design.values(values)).cells[:, : part.structure.generations]
    return cells / cells.sum(axis=1, keepdims=True)


def kinetic_shares(plan: Planned) -> dict[str | None, Floats]:
    return dict(zip(plan.problem.layout.arms.names, _shares(plan, plan.values, harvested_rows(plan))))


def kinetic_assay(plan: Planned) -> Assay:
    """The traits scatter as the effects on the reference's kinetics make them. `plan` has donors, which are paired."""
    slots, rows = plan.problem.layout.slots, harvested_rows(plan)[:1]
    (typical,) = _shares(plan, plan.values, rows)
    scatter = {level: np.zeros((2, 2)) for level in _LEVELS.values()}
    for slot in np.unique(plan.problem.layout.design.terms[rows]):
        if slots.scatter_of[slot] >= 0 and slots[slot].level in _LEVELS:
            nudged = plan.values + _NUDGE * plan.values[slots.scatter_of[slot]] * (np.arange(len(slots)) == slot)
            moved = traits_of(_shares(plan, nudged, rows)[0], typical) / _NUDGE
            scatter[_LEVELS[str(slots[slot].level)]] += np.outer(moved, moved)
    return Assay(kinetic_shares(plan), scatter, freedom={})


def endpoint_forecast(assumptions: Assumptions, plan: Planned) -> Forecast:
    assay = assumptions.assay
    assert assay is not None
    statistics = _of_arms(assay, plan, assumptions.model.assay.precursors_from)
    entries = [*_suppressions(statistics, assay, plan), *_statistics_and_differences(statistics, assay, plan)]
    targets, estimates, errors = zip(*(entry for entry in entries if np.isfinite([entry.estimate, entry.error]).all()))
    freedom = [freedom_of(plan.design, target, groups_of_wells=2 if target.reference else 1) for target in targets]
    is_open = np.zeros(len(targets), bool)
    return Forecast(list(targets), np.array(estimates), np.array(errors), is_open, np.array(freedom))


def _statistics_and_differences(statistics: _Statistics, assay: Assay, plan: Planned) -> list[_Entry]:
    arms = plan.problem.layout.arms
    entries = []
    for column, name in enumerate(statistics.names):
        target = PlannedQuantity(name, "statistic", unit="", description=plain_name(name))
        values = statistics.values[:, column]
        for arm, owner in enumerate(arms.names):
            error = _error(statistics, column, {arm: 1.0}, assay, plan.design)
            entries.append(_Entry(target._replace(arm=owner if len(arms.each) > 1 else None), values[arm], error))
        for comparison in comparisons(arms):
            contrast = target._replace(group="contrast", arm=comparison.condition, reference=comparison.reference)
            difference = sum(weight * values[arm] for arm, weight in comparison.weights.items())
            error = _error(statistics, column, comparison.weights, assay, plan.design)
            entries.append(_Entry(contrast, difference, error))
    return entries


def _suppressions(statistics: _Statistics, assay: Assay, plan: Planned) -> list[_Entry]:
    """Of each arm that has a baseline, the last arm first."""
    arms, column = plan.problem.layout.arms, statistics.names.index("division_index")
    indices = statistics.values[:, column]
    target = PlannedQuantity(SUPPRESSION, "contrast", unit="", description=plain_name(SUPPRESSION))
    entries = []
    for arm, baseline in enumerate(arms.baselines):
        if baseline is None or baseline == arm:
            continue
        ratio, per_cent = indices[arm] / indices[baseline], 100 / indices[baseline]
        # Without pairs, no donor has a ratio of its own, and the test is that of the difference.
        weights = {arm: -per_cent, baseline: per_cent * ratio if plan.design.paired else per_cent}
        contrast = target._replace(arm=arms.names[arm], reference=arms.names[baseline])
        entries.append(_Entry(contrast, 100 * (1 - ratio), _error(statistics, column, weights, assay, plan.design)))
    return entries[::-1]


def _error(
    statistics: _Statistics, column: int, weights: dict[int, float], assay: Assay, design: PlannedDesign
) -> float:
    """Of a weighted sum of one statistic over arms."""
    slopes = np.array([weight * statistics.by_traits[arm, column] for arm, weight in weights.items()])

    def variance(slopes: Floats, level: str) -> float:
        return np.sum(slopes @ assay.scatter[level] * slopes)

    between_donors = 0.0
    if design.donors > 1:
        by_donor = slopes.sum(axis=0, keepdims=True) if design.paired else slopes  # a paired donor's traits cancel
        between_donors = variance(by_donor, "donor") + variance(slopes, "response")
    counting = sum(weight**2 * statistics.counting[arm, column] for arm, weight in weights.items())
    between_wells = variance(slopes, "well") + counting
    return np.sqrt(between_donors / design.donors + between_wells / design.copies)


def _of_arms(assay: Assay, plan: Planned, precursors_from: int) -> _Statistics:
    part = plan.problem.part(harvested_rows(plan))
    templates = peak_templates(part, part.layout.design.values(plan.values))
    events = plan.design.events
    worth = events / (1 + (events - 1) * plan.values[part.layout.slots.first("overdispersion")])

    def statistics(shares: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.stack(list(assay_statistics(shares, precursors_from).values()), axis=-1)

    values, by_traits, counting = [], [], []
    for name, peaks, others in zip(part.layout.arms.names, *templates):
        shares = assay.shares[name]
        typical = statistics(shares)
        nudged = np.array([with_traits(shares, -_NUDGE * step) for step in np.eye(2)])
        by_logs = (statistics(shares * np.exp(_NUDGE * np.eye(len(shares)))) - typical) / _NUDGE
        values.append(typical)
        by_traits.append((statistics(nudged) - typical).T / _NUDGE)
        counting.append(np.sum(by_logs * _log_share_covariance(shares, peaks, others, worth).dot(by_logs), axis=0))
    names = list(assay_statistics(shares, precursors_from))
    return _Statistics(names, np.array(values), np.array(by_traits), np.array(counting))


def _log_share_covariance(shares: Floats, peaks: Floats, others: Floats, events: float) -> Floats:
    """Of one well. Where peaks merge, the data say little, and a share is still known to within its own size."""
    parts = (1 - others.sum()) * shares[:, None] * peaks[: len(shares)]
    slopes = parts - shares[:, None] * parts.sum(axis=0)
    information = events * (slopes / (parts.sum(axis=0) + others + _EMPTY_BIN)) @ slopes.T
    return np.linalg.inv(information + np.eye(len(shares)))
