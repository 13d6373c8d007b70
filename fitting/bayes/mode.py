"""The posterior's modes, each with its curvature in NumPyro's coordinates."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from fitting.base.arrays import Floats, Integers
from fitting.bayes.model import Numbers, Sites, constrain, unconstrain
from fitting.inference.maximum.optimiser import maximise
from fitting.inference.maximum.race import Search, race
from fitting.inference.maximum.scatter import estimate_scatter, log_mean_over_sizes, size_posteriors
from fitting.inference.maximum.starts import with_drawn_kinetics
from fitting.inference.uncertainty.covariance import unit_vectors
from fitting.objective.problem import Problem
from fitting.objective.quadratic import Quadratic
from fitting.running.runtime import in_threads

_SCATTER_SPREADS = (0.05, 0.8)  # the range of the posterior SD that is first assumed for the logit of a scatter
_FLATTEST = 0.2  # the least curvature assumed: about that of a weak prior
_OFF_THE_BOUND = 0.02  # of the prior's mass
_HOPELESS = 15.0  # log units under the best, before the wells' effects have made up for any
_NEGLIGIBLE = 6.0  # log units of Laplace's weight
_SAME = 3.0  # standard deviations
_MOST_MODES = 6
_KINETIC_STARTS = 12


class Mode(NamedTuple):
    position: Floats
    curvature: sparse.csr_array  # of the data and the parameters' priors, without those of the effects
    spread: Floats  # each parameter's standard deviation
    leading: Integers  # the parameters that are no scatter, and belong to no single well
    covariance: Floats  # of those
    log_weight: float  # by Laplace's approximation, with the sizes of the scatter integrated out

    def distance(self, other: "Mode") -> float:
        """In this one's standard deviations."""
        gaps = (other.position - self.position)[self.leading]
        return math.sqrt(gaps @ np.linalg.solve(self.covariance, gaps))


def climb_to_mode(estimate: Quadratic, problem: Problem, start: Floats) -> Quadratic:
    """On a `problem` with priors. The fit's `estimate` gives the overdispersion, and the first sizes of the scatter."""
    slots = problem.layout.slots
    start = _off_the_bounds(problem, np.where(slots.where("scatter") | problem.held, estimate.values, start))
    point = maximise(problem, start, problem.varied, estimate.inflation, 100, 0.01).point
    if not math.isfinite(point.loss):
        return point
    # The priors may hold a parameter where the wells' effects have to make up for it.
    return estimate_scatter(point, estimate.values[slots.first("overdispersion")]).optimum.point


def _off_the_bounds(problem: Problem, values: Floats) -> Floats:
    """On a bound, the posterior in logits is zero."""
    slots = problem.layout.slots
    lower, upper = slots.bounds
    values = values.copy()
    for slot in np.flatnonzero(problem.varied & ((values <= lower) | (values >= upper))):
        share = _OFF_THE_BOUND if values[slot] <= lower[slot] else 1 - _OFF_THE_BOUND
        values[slot] = np.quantile(slots.priors[slot][0], share)
    return values


class ModeFinder:
    """Climbs with the fit's own compiled information. `top` is the mode that the fit's estimate leads to."""

    def __init__(self, top: Quadratic, sites: Sites, numbers: Numbers) -> None:
        self._top, self._sites, self._numbers = top, sites, numbers

    def from_the_searches(self, searches: Sequence[Search]) -> list[Mode]:
        """Each group of arms tries its other optima, while the rest keep their best."""
        starts = [
            np.where(search.problem.fitted, rival, self._top.values)
            for search in searches
            for rival in _rivals(search, self._top, _KINETIC_STARTS // len(searches))
        ]
        return _distinct([self._mode_at(self._top), *in_threads(self._climbed, starts)])

    def with_those_near(self, known: list[Mode], positions: Floats) -> list[Mode]:
        """Also those that these places of the chains lead to."""
        return _distinct([*known, *in_threads(self._climbed, constrain(self._sites, self._numbers, positions))])

    def _climbed(self, start: Floats) -> Mode | None:
        point = climb_to_mode(self._top, self._top.problem, start)
        return self._mode_at(point) if math.isfinite(point.loss) else None

    def _mode_at(self, point: Quadratic) -> Mode:
        slots, sites, numbers = point.problem.layout.slots, self._sites, self._numbers
        sampled, size = np.array(sites.slots), len(sites.parameters)
        position = unconstrain(sites, numbers, point.values, _OFF_THE_BOUND)
        lower, upper = numbers.prior[sampled[:size], 2:4].T
        by_logit = np.append((upper - lower) / (2 + 2 * np.cosh(position[:size])), np.ones(len(sampled) - size))
        slopes = by_logit * (numbers.to_hours / slots.slope(point.values))[sampled]  # of the optimiser's coordinates

        priors = np.zeros(len(slots))
        priors[sampled[:size]] = _FLATTEST / slopes[:size] ** 2
        priors = np.maximum(priors, point.problem.barrier.curvatures(point.position))
        factor = point.fisher.factor(priors + point.precision, np.isin(np.arange(len(slots)), sampled))
        stretch = sparse.diags_array(slopes)
        curvature = stretch @ (point.fisher.among(sampled) + sparse.diags_array(priors[sampled])) @ stretch

        # Nothing ties a scatter, or a parameter that no well reads, to anything else.
        is_read = point.problem.varied[sampled]
        variances = np.where(is_read, factor.variances[sampled], 1 / np.maximum(priors[sampled], 1e-300)) / slopes**2
        spread = np.where(slots.where("scatter")[sampled[:size]], _SCATTER_SPREADS[1], np.sqrt(variances[:size]))
        for slot, (sizes, logs) in size_posteriors(point).items():
            error = np.sqrt(np.cov(np.log(sizes), aweights=np.exp(logs - logs.max()), ddof=0))
            spread[sampled[:size] == slot] = np.clip(error, *_SCATTER_SPREADS)
        of_wells = np.array([slots[slot].stage == "unlabelled" and bool(slots[slot].owner) for slot in sampled[:size]])
        leading = np.flatnonzero(~(slots.where("scatter")[sampled[:size]] | of_wells))
        covariance = factor.solve(unit_vectors(np.isin(np.arange(len(slots)), sampled[leading])))[sampled[leading]]
        covariance = covariance / np.outer(slopes[leading], slopes[leading])
        covariance = covariance + np.diag(variances[leading] * ~is_read[leading])
        volume = factor.log_determinant + np.log(slopes[:size][is_read[:size]] ** 2).sum()
        volume -= np.log(point.precision[sampled[size:]]).sum()
        log_weight = -point.loss - volume / 2 + log_mean_over_sizes(point)
        return Mode(position, curvature.tocsr(), spread, leading, covariance, log_weight)


def _distinct(modes: Sequence[Mode | None]) -> list[Mode]:
    kept: list[Mode] = []
    finite = sorted(filter(None, modes), key=lambda mode: -mode.log_weight)
    for mode in (mode for mode in finite if mode.log_weight > finite[0].log_weight - _NEGLIGIBLE):
        if all(max(mode.distance(other), other.distance(mode)) > _SAME for other in kept):
            kept.append(mode)
    return kept[:_MOST_MODES]


def _rivals(search: Search, top: Quadratic, starts: int) -> list[Floats]:
    """The optima that may matter, on the search's own cheap problem. It wanted only the best, so more are tried."""
    problem, slots, random = (
        replace(search.problem, with_priors=True),
        search.problem.layout.slots,
        np.random.default_rng(0),
    )
    drawn = [with_drawn_kinetics(slots, search.best.values, 1, random) for _ in range(starts)]
    overdispersion = top.values[slots.first("overdispersion")]
    problem = replace(problem, lack_of_fit=max(problem.lack_of_fit, overdispersion))
    inside = [_off_the_bounds(problem, own) for own in (*(optimum.values for optimum in search.optima), *drawn)]
    found, kept = race(problem, inside), list[Quadratic]()
    for point in (optimum.point for optimum in found.optima if optimum.converged):
        is_new = all(_separation(own, point) > _SAME for own in kept)
        if is_new and point.loss < found.best.point.loss + _HOPELESS:
            kept.append(point)
    best = maximise(problem, inside[0], problem.fitted, iterations=120, tolerance=0.02).point  # where the fit's leads
    return [point.values for point in kept if _separation(best, point) > _SAME][:_MOST_MODES]


def _separation(point: Quadratic, other: Quadratic) -> float:
    """In standard deviations of the first."""
    gaps = (other.position - point.position) * point.problem.fitted
    priors = point.precision + point.problem.barrier.curvatures(point.position)
    return math.sqrt(max(gaps @ (point.fisher @ gaps + priors * gaps), 0))
