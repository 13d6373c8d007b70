"""How much donors, wells, cell counts and bins really scatter, by restricted maximum likelihood.

A handful of wells says little about their scatter, and the maximum would often claim none. So each size
is its posterior root mean square. With that, normal intervals are as wide as Student's t would make them.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from fitting.base.arrays import Floats
from fitting.inference.maximum.optimiser import Optimum, maximise
from fitting.models.priors import log_kernel
from fitting.objective.quadratic import Quadratic
from fitting.observations import cell_total

_MOST_ROUNDS = 6  # of climbing
_MOST_UPDATES = 8  # of the sizes between two climbs
_SETTLED = 0.05  # the change of a log size
_FLAT = 1e-3  # the curvature that a direction keeps where the data give none
_CANDIDATES = 256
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


def estimate_scatter(start: Quadratic, correlation: float | None = None) -> Scatter:
    """Climbs and sizes in turn. `correlation` holds the overdispersion, where models are compared."""
    problem, point = start.problem, start
    slots, blocks = problem.layout.slots, len(problem.observed.block_rows)
    effective_effects = 0.0
    for done in range(_MOST_ROUNDS):
        values = point.values.copy()
        if correlation is not None or slots.free[slots.first("overdispersion")]:
            values[slots.first("overdispersion")] = (
                _overdispersion(point, effective_effects) if correlation is None else correlation
            )
        inflation = problem.observed.histograms.inflation(values[slots.first("overdispersion")])
        values, effective_effects = _updated_sizes(replace(point, values=values, inflation=inflation))
        sizes = slots.where("scatter") & slots.free & ~slots.named("overdispersion")
        change = np.abs(np.log(np.append(values[sizes] / point.values[sizes], inflation / point.inflation))).max()
        is_last = done == _MOST_ROUNDS - 1 or (done > 0 and change < 2 * _SETTLED)
        iterations, tolerance = (200, 1e-3) if is_last else (12, 0.05)
        optimum = maximise(
            problem, values, problem.varied, inflation, iterations, tolerance * blocks, point.information
        )
        point = optimum.point
        if is_last:
            break
    return Scatter(optimum, effective_effects)


def _overdispersion(point: Quadratic, effective_effects: float) -> float:
    observed = point.problem.observed
    fitted = (point.problem.fitted_parameters & ~point.on_bounds).sum() + effective_effects
    own = observed.histograms.overdispersion(point.information.probabilities, observed.weight, fitted)
    return max(own, point.problem.lack_of_fit, 1e-9)


def _updated_sizes(point: Quadratic) -> tuple[Floats, float]:
    """On the quadratic model around `point`, with all other slots integrated out. Also the effective effects."""
    for _ in range(_MOST_UPDATES):
        evidence, effective_effects = _weigh(point)
        values = point.values.copy()
        for slot, own in evidence.items():
            sizes, logs = _posterior(point, slot, own)
            values[slot] = np.sqrt(np.average(sizes**2, weights=np.exp(logs - logs.max())))
        # Sizes that compete for the same scatter would overshoot together.
        changes = np.log([values[slot] / point.values[slot] for slot in evidence])
        values[list(evidence)] /= np.exp(0.3 * changes)
        point = replace(point, values=values)
        if np.abs(changes).max(initial=0) < _SETTLED:
            break
    return point.values, effective_effects


def _weigh(point: Quadratic) -> tuple[dict[int, _Evidence], float]:
    problem, precision = point.problem, point.precision
    slots, observed = problem.layout.slots, problem.observed
    moving = problem.varied & ~point.on_bounds  # a slot that rests on a bound cannot follow its score
    factor = point.fisher.factor(precision + point.confinement + _FLAT * (precision == 0), moving)
    step = -factor.solve(point.gradient)
    effects = (point.position + step) * moving
    learnt = (1 - precision * factor.variances) * moving * (precision > 0)

    # For each size: its effects' squares, their freedom, their number, and their pull on the slots.
    sums: dict[int, tuple[float, float, float, Floats]] = {}
    for size in np.unique(slots.scatter_of[moving & (precision > 0)]).tolist():
        own = (slots.scatter_of == size) & moving
        if (slots.free & ~problem.held)[size]:
            sums[size] = (
                float(precision[own] @ effects[own] ** 2),
                learnt[own].sum(),
                own.sum(),
                own * precision * effects,
            )
    counted = observed.weight * observed.totals.counted
    if slots.free[slots.first("count_error")] and counted.any():
        slope, weight = point.information.log_cells_slope, counted / point.count_variances
        own_part = point.count_error**2 / point.count_variances  # the rest is that of counting events
        moved, *errors = problem.arrow.along_rows(point.slopes, slope, np.column_stack([step, factor.root])).T
        residuals = cell_total.residuals(observed.totals, point.information.log_cells) - moved
        pull = problem.arrow.vector(point.slopes, (weight * own_part * residuals)[:, None] * slope)
        freedom = own_part @ (counted - weight * np.sum(np.square(errors), axis=0))
        sums[slots.first("count_error")] = (weight * own_part) @ residuals**2, freedom, counted.sum(), pull

    evidence = {}
    for size, (squares, freedom, number, pull) in sums.items():
        reliability = 1 - pull @ factor.solve(pull) / max(squares, 1e-300)
        freedom = max(freedom, 1e-9)
        evidence[size] = _Evidence(squares, freedom, float(np.clip(reliability, freedom / number, 1)))
    return evidence, float(learnt.sum())


def log_mean_over_sizes(point: Quadratic) -> float:
    """log E[L(sizes) / L(present sizes)] under the priors: what it costs a model to need such scatter."""
    return float(sum(logsumexp(logs) for _, logs in size_posteriors(point).values()))


def size_posteriors(point: Quadratic) -> dict[int, tuple[Floats, Floats]]:
    """By slot: candidate sizes in geometric steps, and the log of each one's mass, up to a constant."""
    return {slot: _posterior(point, slot, own) for slot, own in _weigh(point)[0].items()}


def _posterior(point: Quadratic, slot: int, evidence: _Evidence) -> tuple[Floats, Floats]:
    """Candidate sizes, and the log of their prior mass times L(size) / L(present).

    log L = -ν/2 · log t - S / (2 w t), where t = 1 + w (size² / present² - 1) and ν = freedom / w. That is
    the restricted likelihood of a balanced design, and has its slope at the present size in any.
    """
    declared, present = point.problem.layout.slots[slot].parameter, point.values[slot]
    squares, freedom, reliability = evidence
    sizes = np.geomspace(max(declared.lower, 1e-5 * declared.upper), declared.upper * (1 - 1e-9), _CANDIDATES)
    log_prior = log_kernel(*declared.effective_prior, sizes) + np.log(sizes)
    if not point.problem.with_priors:  # a posterior's mode must lie where its chains, which take the prior as it is, go
        is_tail = np.arange(_CANDIDATES) > log_prior.argmax()
        log_prior = np.where(is_tail, np.maximum(log_prior, log_prior.max() - _FAR_TAIL), log_prior)
    variance = 1 + reliability * ((sizes / present) ** 2 - 1)
    log_likelihood = -(freedom * np.log(variance) + squares / variance - squares) / (2 * reliability)
    return sizes, log_prior - logsumexp(log_prior) + log_likelihood
