"""A single harvest, as `dlsp generations` reads it: the errors of its statistics and of percent suppression."""

import numpy as np

from fitting.base.arrays import Floats
from fitting.design.comparisons import comparisons
from fitting.inference.tables.statistics import assay_statistics
from fitting.objective.wells import describe_wells, peak_templates
from fitting.planning.assumptions import Assumptions
from fitting.planning.effect import SUPPRESSION
from fitting.planning.outlook import Forecast, Target, freedom_of
from fitting.planning.planned import Planned
from fitting.planning.traits import Assay, traits_of, with_traits
from fitting.results.summary import plain_name

_NUDGE = 1e-4
_LEVELS = {"donor": "donor", "response": "response", "replicate": "well", "well": "well"}


def harvested_rows(plan: Planned) -> list[int]:
    """Each arm's first well after the origin."""
    rows, last = plan.problem.layout.rows, plan.design.times[-1]
    wells = [
        (row.culture.arm, index)
        for index, row in enumerate(rows)
        if row.sample.role == "sample" and row.sample.time == last
    ]
    return [index for _, index in sorted(dict(reversed(wells)).items())]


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
    return Assay(kinetic_shares(plan), scatter, {})


def endpoint_forecast(assumptions: Assumptions, plan: Planned) -> Forecast:
    assert assumptions.assay is not None
    design, arms, scatter = plan.design, plan.problem.layout.arms, assumptions.assay.scatter
    names, values, by_traits, counting = _of_arms(assumptions, plan)

    def error(weights: dict[int, float], column: int) -> float:
        own = np.array([weight * by_traits[arm, column] for arm, weight in weights.items()])
        of_donors = own.sum(axis=0, keepdims=True) if design.paired else own  # a paired donor's own traits cancel
        between = np.sum(of_donors @ scatter["donor"] * of_donors) + np.sum(own @ scatter["response"] * own)
        within = np.sum(own @ scatter["well"] * own) + sum(w**2 * counting[arm, column] for arm, w in weights.items())
        return np.sqrt((design.donors > 1) * between / design.donors + within / design.copies)

    listed = []
    for column, name in enumerate(names):
        target = Target(name, "statistic", "", plain_name(name))
        for arm, owner in enumerate(arms.names):
            own = target._replace(arm=owner if len(arms.each) > 1 else None)
            listed.append((own, values[arm, column], error({arm: 1.0}, column)))
        for comparison in comparisons(arms):
            own = target._replace(group="contrast", arm=comparison.condition, reference=comparison.reference)
            difference = sum(weight * values[arm, column] for arm, weight in comparison.weights.items())
            listed.append((own, difference, error(comparison.weights, column)))

    column = names.index("division_index")
    for arm, baseline in enumerate(arms.baselines):
        if baseline not in (None, arm):
            ratio, per_cent = values[arm, column] / values[baseline, column], 100 / values[baseline, column]
            # Without pairs, no donor has a ratio of its own, and the test is that of the difference.
            weights = {arm: -per_cent, baseline: per_cent * (ratio if design.paired else 1)}
            own = Target(
                SUPPRESSION, "contrast", "", plain_name(SUPPRESSION), "real", arms.names[arm], arms.names[baseline]
            )
            listed.insert(0, (own, 100 * (1 - ratio), error(weights, column)))
    targets, estimates, errors = zip(*(own for own in listed if np.isfinite(own[1:]).all()))
    freedom = [freedom_of(design, target, 2 if target.reference else 1) for target in targets]
    return Forecast(
        list(targets), np.array(estimates), np.array(errors), np.zeros(len(targets), bool), np.array(freedom)
    )


def _of_arms(assumptions: Assumptions, plan: Planned) -> tuple[list[str], Floats, Floats, Floats]:
    """The statistics' names; their values (arm, statistic), slopes by the traits, and variances of counting."""
    assert assumptions.assay is not None
    precursors_from, part = assumptions.model.assay.precursors_from, plan.problem.part(harvested_rows(plan))
    templates = peak_templates(part, part.layout.design.values(plan.values))
    events = plan.design.events
    worth = events / (1 + (events - 1) * plan.values[part.layout.slots.first("overdispersion")])

    def statistics(shares: Floats) -> Floats:
        with np.errstate(all="ignore"):
            return np.stack(list(assay_statistics(shares, precursors_from).values()), axis=-1)

    values, by_traits, counting = [], [], []
    for name, peaks, others in zip(part.layout.arms.names, *templates):
        shares = assumptions.assay.shares[name]
        values.append(statistics(shares))
        by_traits.append(
            (statistics(np.array([with_traits(shares, -_NUDGE * own) for own in np.eye(2)])) - values[-1]).T / _NUDGE
        )
        by_logs = (statistics(shares * np.exp(_NUDGE * np.eye(len(shares)))) - values[-1]) / _NUDGE
        counting.append(np.sum(by_logs * _log_share_covariance(shares, peaks, others, worth).dot(by_logs), axis=0))
    return list(assay_statistics(shares, precursors_from)), np.array(values), np.array(by_traits), np.array(counting)


def _log_share_covariance(shares: Floats, peaks: Floats, others: Floats, events: float) -> Floats:
    """Of one well. Where peaks merge, the data say little, and a share is still known to within its own size."""
    parts = (1 - others.sum()) * shares[:, None] * peaks[: len(shares)]
    slopes = parts - shares[:, None] * parts.sum(axis=0)
    return np.linalg.inv(events * (slopes / (parts.sum(axis=0) + others + 1e-30)) @ slopes.T + np.eye(len(shares)))
