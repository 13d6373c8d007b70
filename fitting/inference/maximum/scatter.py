"""How much donors, wells, cell counts and bins really scatter, by restricted maximum likelihood.

A handful of wells says little about their scatter, and the maximum would often claim none. So each size
is its posterior root mean square. With that, normal intervals are as wide as Student's t would make them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from fitting.base.arrays import Floats, Mask
from fitting.inference.maximum.optimiser import Optimum, maximise
from fitting.models.priors import log_kernel
from fitting.objective.arrow import Factor
from fitting.objective.quadratic import Quadratic
from fitting.observations import cell_total

_MOST_ROUNDS = 6  # of climbing
_MOST_UPDATES = 8  # of the sizes between two climbs
_ROUND_STEPS, _ROUND_TOLERANCE_PER_BLOCK = 12, 0.05  # rough, while the sizes still change
_LAST_STEPS, _LAST_TOLERANCE_PER_BLOCK = 200, 1e-3
_SETTLED = 0.05  # the change of a log size
_HELD_BACK = 0.3  # of each update: sizes that compete for the same scatter would overshoot together
_FLAT = 1e-3  # the curvature that a direction keeps where the data give none
_CANDIDATES = 256  # sizes, on which a posterior is summed
_LEAST_CANDIDATE = 1e-5  # of the upper bound, since geometric steps cannot start at zero
_FAR_TAIL = 6.0  # log units under the prior's peak: real wells can differ more than a prior expects


class Scatter(NamedTuple):
    optimum: Optimum  # with an effect for every well, and with the sizes among its values
    effective_effects: float  # how many free parameters the effects are worth

    @property
    def inflation(self) -> Floats:
        return self.optimum.point.inflation


class _Evidence(NamedTuple):
    """What the data say about one size, in units of its present value."""

    squares: float  # of the estimated effects
    freedom: float  # Σ (1 - variance): what the effects have learnt from the data
    reliability: float  # the part of a typical effect that the data determine


class _Sums(NamedTuple):
    """Over the effects that share one size, or over the residuals of the cell counts."""

    squares: float
    freedom: float
    number: float
    pull: Floats  # (slot,) how they pull on each slot


def estimate_scatter(start: Quadratic, correlation: float | None = None) -> Scatter:
    """Climbs and sizes in turn. `correlation` holds the overdispersion, where models are compared."""
    problem, point = start.problem, start
    slots, blocks = problem.layout.slots, len(problem.observed.block_rows)
    overdispersion = slots.first("overdispersion")
    sizes = slots.where("scatter") & slots.free & ~slots.named("overdispersion")
    effective_effects = 0.0
    for done in range(_MOST_ROUNDS):
        values = point.values.copy()
        if correlation is not None:
            values[overdispersion] = correlation
        elif slots.free[overdispersion]:
            values[overdispersion] = _overdispersion(point, effective_effects)
        inflation = problem.observed.histograms.inflation(values[overdispersion])
        values, effective_effects = _updated_sizes(replace(point, values=values, inflation=inflation))
        change = np.abs(np.log(np.append(values[sizes] / point.values[sizes], inflation / point.inflation))).max()
        is_last = done == _MOST_ROUNDS - 1 or (done > 0 and change < 2 * _SETTLED)
        optimum = maximise(
            problem,
            values,
            problem.varied,
            inflation=inflation,
            iterations=_LAST_STEPS if is_last else _ROUND_STEPS,
            tolerance=(_LAST_TOLERANCE_PER_BLOCK if is_last else _ROUND_TOLERANCE_PER_BLOCK) * blocks,
            known=point.information,
        )
        point = optimum.point
        if is_last:
            break
    return Scatter(optimum, effective_effects)


def _overdispersion(point: Quadratic, effective_effects: float) -> float:
    observed = point.problem.observed
    fitted = (point.problem.fitted_parameters & ~point.on_bounds).sum() + effective_effects
    correlation = observed.histograms.overdispersion(point.information.probabilities, observed.weight, fitted)
    return max(correlation, point.problem.lack_of_fit, 1e-9)


def _updated_sizes(point: Quadratic) -> tuple[Floats, float]:
    """On the quadratic model around `point`, with all other slots integrated out. Also the effective effects."""
    for _ in range(_MOST_UPDATES):
        evidence, effective_effects = _weigh(point)
        values = point.values.copy()
        for slot in evidence:
            sizes, logs = _posterior(point, slot, evidence[slot])
            values[slot] = np.sqrt(np.average(sizes**2, weights=np.exp(logs - logs.max())))
        changes = np.log([values[slot] / point.values[slot] for slot in evidence])
        values[list(evidence)] /= np.exp(_HELD_BACK * changes)
        point = replace(point, values=values)
        if np.abs(changes).max(initial=0) < _SETTLED:
            break
    return point.values, effective_effects


def _weigh(point: Quadratic) -> tuple[dict[int, _Evidence], float]:
    """The evidence on each free size, by its slot; and how many free parameters the effects are worth."""
    problem, precision, slots = point.problem, point.precision, point.problem.layout.slots
    moving = problem.varied & ~point.on_bounds  # a slot that rests on a bound cannot follow its score
    factor = point.fisher.factor(precision + point.bound_curvature + _FLAT * (precision == 0), moving)
    step = -factor.solve(point.gradient)
    learnt = (1 - precision * factor.variances) * moving * (precision > 0)

    sums = _sums_of_effects(point, moving, step, learnt)
    counted = problem.observed.weight * problem.observed.totals.counted
    if slots.free[slots.first("count_error")] and counted.any():
        sums[slots.first("count_error")] = _sums_of_cell_counts(point, counted, step, factor)

    evidence = {}
    for size, (squares, freedom, number, pull) in sums.items():
        reliability = 1 - pull @ factor.solve(pull) / max(squares, 1e-300)
        freedom = max(freedom, 1e-9)
        evidence[size] = _Evidence(squares, freedom, float(np.clip(reliability, freedom / number, 1)))
    return evidence, float(learnt.sum())


def _sums_of_effects(point: Quadratic, moving: Mask, step: Floats, learnt: Floats) -> dict[int, _Sums]:
    """By the slot of each free size, for the effects as they would be after the Newton `step`."""
    problem, precision, slots = point.problem, point.precision, point.problem.layout.slots
    effects = (point.position + step) * moving
    is_estimated = slots.free & ~problem.held
    sums = {}
    for size in np.unique(slots.scatter_of[moving & (precision > 0)]).tolist():
        if is_estimated[size]:
            of_size = (slots.scatter_of == size) & moving
            sums[size] = _Sums(
                squares=float(precision[of_size] @ effects[of_size] ** 2),
                freedom=learnt[of_size].sum(),
                number=of_size.sum(),
                pull=of_size * precision * effects,
            )
    return sums


def _sums_of_cell_counts(point: Quadratic, counted: Floats, step: Floats, factor: Factor) -> _Sums:
    """For their residuals as they would be after the Newton `step`. `counted` is each row's weight, if it has one."""
    arrow, slope = point.problem.arrow, point.information.log_cells_slope
    weight = counted / point.count_variances
    share = point.count_error**2 / point.count_variances  # of the variance; the rest is that of counting events
    moved, *errors = arrow.along_rows(point.slopes, slope, np.column_stack([step, factor.root])).T
    residuals = cell_total.residuals(point.problem.observed.totals, point.information.log_cells) - moved
    return _Sums(
        squares=(weight * share) @ residuals**2,
        freedom=share @ (counted - weight * np.sum(np.square(errors), axis=0)),
        number=counted.sum(),
        pull=arrow.vector(point.slopes, (weight * share * residuals)[:, None] * slope),
    )


def log_mean_over_sizes(posteriors: dict[int, tuple[Floats, Floats]]) -> float:
    """log E[L(sizes) / L(present sizes)] under the priors: what it costs a model to need such scatter."""
    return float(sum(logsumexp(logs) for _, logs in posteriors.values()))


def size_posteriors(point: Quadratic) -> dict[int, tuple[Floats, Floats]]:
    """By slot: candidate sizes in geometric steps, and the log of each one's mass, up to a constant."""
    evidence, _ = _weigh(point)
    return {slot: _posterior(point, slot, evidence[slot]) for slot in evidence}


def _posterior(point: Quadratic, slot: int, evidence: _Evidence) -> tuple[Floats, Floats]:
    """Candidate sizes, and the log of their prior mass times L(size) / L(present).

    log L = -ν/2 · log t - S / (2 w t), where t = 1 + w (size² / present² - 1) and ν = freedom / w. That is
    the restricted likelihood of a balanced design, and has its slope at the present size in any.
    """
    declared, present = point.problem.layout.slots[slot].parameter, point.values[slot]
    squares, freedom, reliability = evidence
    least = max(declared.lower, _LEAST_CANDIDATE * declared.upper)
    sizes = np.geomspace(least, declared.upper * (1 - 1e-9), _CANDIDATES)
    log_prior = log_kernel(*declared.effective_prior, sizes) + np.log(sizes)
    if not point.problem.with_priors:  # a posterior's mode must lie where its chains, which take the prior as it is, go
        is_tail = np.arange(_CANDIDATES) > log_prior.argmax()
        log_prior = np.where(is_tail, np.maximum(log_prior, log_prior.max() - _FAR_TAIL), log_prior)
    variance = 1 + reliability * ((sizes / present) ** 2 - 1)
    log_likelihood = -(freedom * np.log(variance) + squares / variance - squares) / (2 * reliability)
    return sizes, log_prior - logsumexp(log_prior) + log_likelihood
