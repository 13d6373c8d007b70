"""Ranking models on one experiment."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitting.base.errors import InputError, Notice
from fitting.base.units import as_times
from fitting.design.setup import Setup
from fitting.inference.checks.misfit import sample_distances
from fitting.inference.fit import describe_maximum
from fitting.inference.maximum.evidence import CLEAR, evidence, marginal_log_likelihood
from fitting.inference.maximum.find import Maximum, find_maximum
from fitting.inference.maximum.optimiser import maximise
from fitting.inference.maximum.scatter import estimate_scatter
from fitting.inference.tables.record import criteria
from fitting.observations import cell_total
from fitting.results.result import Result
from fitting.running.progress import progress_bar

_PLAIN_CRITERIA = ("log_likelihood", "residual_sum_of_squares")  # the others are replaced by marginal ones
_WELL_TOLERANCE = 0.01  # of the climb in the effects of left-out wells


class _Noise(NamedTuple):
    correlation: float  # the overdispersion
    count_error: float


class _LeftOut(NamedTuple):
    """How well left-out wells are predicted. The fields are columns of the ranking."""

    left_out_log_likelihood: float = 0.0
    left_out_marginal_log_likelihood: float = 0.0
    left_out_deviance: float = 0.0


def compare_setups(setups: Sequence[Setup], starts: int, seed: int, leave_out: Sequence[float] | str) -> Result:
    """The best model's result, with the ranking as its table `comparison`."""
    _check_comparable(setups)
    times = _left_out_times(setups[0], leave_out)
    maxima, rows = [], []
    with progress_bar("Comparing models", len(setups) * (2 + len(times))) as advance:
        for setup in setups:
            maxima.append(find_maximum(setup, starts, seed))
            advance()
        # All models are judged on the same wells and against the same noise: those of the one that fits closest.
        closest = min(maxima, key=lambda maximum: maximum.scatter.inflation.mean())
        failed, noise = {sample.name for sample in closest.problem.left_out}, _noise_of(closest)
        for index, setup in enumerate(setups):
            maxima[index] = _without_just(failed, setup, maxima[index], starts, seed)
            row = _row(maxima[index], noise.correlation)
            if times:
                by_time = [_predicted(maxima[index], time, noise, starts, seed) for time in times]
                row |= _LeftOut(*np.sum(by_time, axis=0))._asdict()
            rows.append(row)
            advance(1 + len(times))
    table, loss = _ranking(rows, by_prediction=bool(times))
    best = describe_maximum(maxima[table.index[0]], starts, seed)
    warnings = best.record["warnings"] + [notice._asdict() for notice in _close_notices(table["model"], loss)]
    record = best.record | {"options": best.record["options"] | {"leave_out": times}, "warnings": warnings}
    return replace(best, record=record, tables=best.tables | {"comparison": table.reset_index(drop=True)})


def _noise_of(maximum: Maximum) -> _Noise:
    point = maximum.scatter.optimum.point
    return _Noise(float(point.values[maximum.problem.layout.slots.first("overdispersion")]), point.count_error)


def _without_just(failed: set[str], setup: Setup, maximum: Maximum, starts: int, seed: int) -> Maximum:
    """The fit that leaves out the wells of these names. Those that it had left out besides count as odd."""
    left_out = frozenset(sample for sample in setup.experiment.samples if sample.name in failed)
    if maximum.problem.left_out == left_out:
        return maximum
    odd = (maximum.odd_wells | maximum.problem.left_out) - left_out
    return replace(find_maximum(setup, starts, seed, left_out), odd_wells=odd)


def _ranking(rows: list[dict[str, Any]], by_prediction: bool) -> tuple[pd.DataFrame, pd.Series]:
    """The table and the loss that ranks it, the best first. Their index is each model's place among `rows`."""
    table = pd.DataFrame(rows)
    for criterion in ("aic", "bic"):
        table[f"delta_{criterion}"] = table[criterion] - table[criterion].min()
    loss = -2 * table["left_out_marginal_log_likelihood"] if by_prediction else table["bic"]
    loss = loss.sort_values(kind="stable")
    table = table.loc[loss.index]
    table.insert(0, "rank", np.arange(1, len(table) + 1))
    return table, loss


def _row(maximum: Maximum, correlation: float) -> dict[str, Any]:
    point = maximum.estimate.point
    weighed = evidence(estimate_scatter(maximum.scatter.optimum.point, correlation).optimum.point)
    distances = sample_distances(point.problem, point.information.probabilities)
    return {
        "model": maximum.setup.model.name,
        **{key: value for key, value in criteria(maximum).items() if key in _PLAIN_CRITERIA},
        "n_parameters": weighed.parameters,
        "aic": weighed.aic,
        "bic": weighed.bic,
        "max_cdf_distance": max(far for sample, far in distances.items() if sample not in point.problem.left_out),
        "converged": maximum.estimate.converged,
        "marginal_log_likelihood": weighed.marginal_log_likelihood,
    }


def _close_notices(models: pd.Series, loss: pd.Series) -> list[Notice]:
    close = models[loss < loss.iloc[0] + CLEAR].tolist()
    if len(close) < 2:
        return []
    message = f"The data hardly prefer '{close[0]}' to {', '.join(map(repr, close[1:]))}."
    return [Notice("close_ranking", message)]


def _check_comparable(setups: Sequence[Setup]) -> None:
    names = [setup.model.name for setup in setups]
    if len(names) < 2 or len(set(names)) < len(names):
        raise InputError("a comparison needs two or more models with different names.")
    for setup in setups[1:]:
        if _observations(setup) != _observations(setups[0]):
            raise InputError(
                f"the models '{names[0]}' and '{setup.model.name}' see different data, so their likelihoods do not "
                "compare. Give them the same origin, [data] section, noise and use of cell counts."
            )


def _observations(setup: Setup) -> list[Any]:
    return [setup.least_squares, *((s.name, s.counts.tobytes(), setup.cell_count(s)) for s in setup.experiment.samples)]


def _left_out_times(setup: Setup, leave_out: Sequence[float] | str) -> list[float]:
    times = sorted({float(s.time) for s in setup.experiment.samples if s.role == "sample" and s.time is not None})
    if isinstance(leave_out, str):
        if leave_out != "all":
            raise InputError(f"leave out: give times, or 'all', not '{leave_out}'.")
        return times[1:]  # the first sample anchors the label
    wanted = as_times(leave_out, "leave out")
    for time in wanted:
        if not any(math.isclose(time, known) for known in times):
            raise InputError(
                f"leave out: no sample has the time {time:g}. The times are {', '.join(f'{t:g}' for t in times)}."
            )
    return wanted


def _predicted(maximum: Maximum, time: float, noise: _Noise, starts: int, seed: int) -> _LeftOut:
    """Of the wells of one time, under a fit to the rest.

    The search starts afresh: from the full fit, a parameter that only this time determines would keep its value.
    """
    setup, failed = maximum.setup, maximum.problem.left_out
    hidden = {s for s in setup.experiment.samples if s.time is not None and math.isclose(s.time, time)} - failed
    others = find_maximum(setup, starts, seed, failed | hidden)
    rows = [index for index, row in enumerate(others.problem.layout.rows) if row.sample in hidden]
    if not rows:
        return _LeftOut()
    problem = others.problem.without(()).part(rows)
    observed, predicted = problem.observed, others.estimate.point.information
    inflation, plain = observed.histograms.inflation(noise.correlation), predicted.histogram_term[rows]
    deviance = 2 * (observed.histograms.saturated_log_likelihood() - plain) / inflation
    count_residuals = cell_total.residuals(observed.totals, predicted.log_cells[rows])
    deviance += count_residuals**2 / cell_total.variances(observed.totals, noise.count_error)
    slots = problem.layout.slots
    values = np.where(slots.where("scatter"), others.scatter.optimum.values, others.estimate.values)
    wells = problem.varied & slots.effects_of("well")
    best = maximise(problem, values, wells, inflation=inflation, tolerance=_WELL_TOLERANCE)
    return _LeftOut(observed.weight @ plain, marginal_log_likelihood(best.point, wells), observed.weight @ deviance)
