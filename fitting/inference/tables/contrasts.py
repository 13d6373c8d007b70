"""The contrasts between the arms of a kinetic model."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.design.comparisons import Comparison, comparisons
from fitting.inference.tables.entries import Entry, contrast_entry
from fitting.inference.tables.quantities import Quantity
from fitting.inference.tables.statistics import flowjo_statistics
from fitting.inference.uncertainty.delta import WIDEST_LOG_MARGIN
from fitting.inference.uncertainty.ensemble import Cloud, Tested
from fitting.objective.problem import Problem

_MOST_TIMES = 9  # at which the arms are compared, since donors may each have harvests of their own
GRID_NOISE = 1e-3  # the part of a quantity by which the time grid alone may move it


def quantity_contrasts(problem: Problem, cloud: Cloud, quantities: dict[str, Quantity]) -> list[Entry]:
    """Ratios for times and rates, and differences for shares and trends."""
    compared = comparisons(problem.layout.arms)
    if not (compared and quantities):
        return []
    is_ratio = np.array([quantity.meaning.kind == "positive" for quantity in quantities.values()])
    outcomes = np.stack([quantity.outcomes for quantity in quantities.values()], axis=-1)
    tests = [_tested(cloud, outcomes, comparison, is_ratio) for comparison in compared]
    return [
        contrast_entry(name, comparison, tested.at(index), is_ratio[index], quantity.meaning.unit, problem.setup.unit)
        for index, (name, quantity) in enumerate(quantities.items())
        for comparison, tested in zip(compared, tests)
    ]


def division_contrasts(
    problem: Problem, cloud: Cloud, cells: Floats, hours: Floats, predict: Sequence[float]
) -> list[Entry]:
    """Differences of the division index, at the harvests and at the `predict` times before the last."""
    setup, arms, times = problem.setup, problem.layout.arms, compared_times(problem, predict)
    outcomes = division_indices(problem, cells, hours, times)
    entries = []
    for comparison in comparisons(arms):
        tested = _tested(cloud, outcomes, comparison, is_ratio=np.zeros(len(times), bool))
        for index, time in enumerate(times):
            if _have_parted(problem, comparison, time):
                entry = contrast_entry(
                    "division_index", comparison, tested.at(index), is_ratio=False, unit="", time_unit=setup.unit
                )
                entries.append(entry | {"time": time})
    return entries


def compared_times(problem: Problem, predict: Sequence[float]) -> list[float]:
    cultures = [sample for sample in problem.layout.rows_of if sample.role == "sample"]
    measured = np.unique([sample.time for sample in cultures if not problem.setup.is_undivided(sample)])
    if len(measured) > _MOST_TIMES:
        measured = np.unique(np.quantile(measured, np.linspace(0, 1, _MOST_TIMES), method="nearest"))
    return sorted({*measured.tolist(), *(time for time in predict if time <= measured.max())})


def division_indices(problem: Problem, cells: Floats, hours: Floats, times: Sequence[float]) -> Floats:
    """(..., time), from the `cells` of courses."""
    wanted = list(map(problem.setup.hours, times))
    interpolation = np.array([np.interp(wanted, hours, unit_vector) for unit_vector in np.eye(len(hours))])
    return flowjo_statistics(cells)["division_index"] @ interpolation


def _have_parted(problem: Problem, comparison: Comparison, time: float) -> bool:
    """Until some donor's treatment begins, an arm is its baseline, and the weights of the two cancel."""
    arms, weights = problem.layout.arms, Counter[int | None]()
    for arm, weight in comparison.weights.items():
        is_waiting = problem.setup.is_treated and time <= min(arms.treatment_times(arm).values(), default=-np.inf)
        weights[arms.baselines[arm] if is_waiting else arm] += np.sign(weight)
    return any(weights.values())


def _tested(cloud: Cloud, outcomes: Floats, comparison: Comparison, is_ratio: Mask) -> Tested:
    """What the model holds equal in these arms differs by the time grid's noise alone, and is no test."""
    with np.errstate(all="ignore"):
        on_scale = np.where(is_ratio, np.log(outcomes), outcomes)
        estimate, lower, upper, p_value = cloud.combined(on_scale, comparison.weights)
        size = np.where(is_ratio, 1, np.abs(outcomes[0, list(comparison.weights)]).max(axis=0))
        is_open = is_ratio & ~(upper - lower <= 2 * WIDEST_LOG_MARGIN)
        is_noise = np.maximum(np.abs(lower), np.abs(upper)) < GRID_NOISE * size
        ends = np.array([estimate, *np.where(is_open, np.nan, [lower, upper])])
        estimate, lower, upper = np.where(is_ratio, np.exp(ends), ends)
    return Tested(estimate, lower, upper, np.where(is_open | is_noise, np.nan, p_value))
