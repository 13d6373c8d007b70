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
from fitting.objective.arrow import Factor
from fitting.objective.problem import Problem
from fitting.objective.quadratic import Quadratic
from fitting.running.runtime import in_threads

_SCATTER_SPREADS = (0.05, 0.8)  # the range of the posterior SD that is first assumed for the logit of a scatter
_FLATTEST = 0.2  # the least curvature assumed: about that of a weak prior
OFF_THE_BOUND = 0.02  # of the prior's mass, by which a value on a bound is moved inside
_HOPELESS = 15.0  # log units under the best, before the wells' effects have made up for any
_NEGLIGIBLE = 6.0  # log units of Laplace's weight under the best, beyond which a mode is not sampled
_SAME = 3.0  # standard deviations within which two optima are one
_MOST_MODES = 6  # each costs a run of all chains
_KINETIC_STARTS = 12  # further starts from the priors, shared out among the searches
_MODE_ITERATIONS, _MODE_TOLERANCE = 100, 0.01  # rough, since `estimate_scatter` climbs on from there
_RIVAL_ITERATIONS, _RIVAL_TOLERANCE = 120, 0.02  # enough to tell optima apart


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
    point = maximise(
        problem, start, problem.varied, estimate.inflation, iterations=_MODE_ITERATIONS, tolerance=_MODE_TOLERANCE
    ).point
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
        share = OFF_THE_BOUND if values[slot] <= lower[slot] else 1 - OFF_THE_BOUND
        values[slot] = np.quantile(slots.priors[slot][0], share)
    return values


class ModeFinder:
    """Climbs with the fit's own compiled information. `top` is the mode that the fit's estimate leads to."""

    def __init__(self, top: Quadratic, sites: Sites, numbers: Numbers) -> None:
        self._top, self._sites, self._numbers = top, sites, numbers

    def from_the_searches(self, searches: Sequence[Search]) -> list[Mode]:
        """Each group of arms tries its other optima, while the rest keep their best."""
        starts = []
        for search in searches:
            for rival in _rivals(search, self._top, _KINETIC_STARTS // len(searches)):
                starts.append(np.where(search.problem.fitted, rival, self._top.values))
        return _distinct([self._mode_at(self._top), *in_threads(self._climbed, starts)])

    def with_those_near(self, known: list[Mode], positions: Floats) -> list[Mode]:
        """Also those that these places of the chains lead to."""
        return _distinct([*known, *in_threads(self._climbed, constrain(self._sites, self._numbers, positions))])

    def _climbed(self, start: Floats) -> Mode | None:
        point = climb_to_mode(self._top, self._top.problem, start)
        return self._mode_at(point) if math.isfinite(point.loss) else None

    def _mode_at(self, point: Quadratic) -> Mode:
        position = unconstrain(self._sites, self._numbers, point.values, OFF_THE_BOUND)
        normal = _normal_at(point, self._sites, self._numbers, position)
        slots, parameters = point.problem.layout.slots, normal.parameters
        is_scatter = slots.where("scatter")[parameters]
        of_wells = np.array([slots[slot].stage == "unlabelled" and bool(slots[slot].owner) for slot in parameters])
        leading = np.flatnonzero(~(is_scatter | of_wells))

        spread = np.where(is_scatter, _SCATTER_SPREADS[1], np.sqrt(normal.variances()[: len(parameters)]))
        scatter_posteriors = size_posteriors(point)
        for slot, (sizes, logs) in scatter_posteriors.items():
            error = np.sqrt(np.cov(np.log(sizes), aweights=np.exp(logs - logs.max()), ddof=0))
            spread[parameters == slot] = np.clip(error, *_SCATTER_SPREADS)

        log_weight = -point.loss - normal.log_determinant() / 2 + log_mean_over_sizes(scatter_posteriors)
        return Mode(position, normal.curvature(), spread, leading, normal.covariance(leading), log_weight)


class _Normal(NamedTuple):
    """The optimiser's normal approximation at a point. The methods give it in NumPyro's coordinates."""

    point: Quadratic
    sampled: Integers  # the slots of the parameters, and then of the effects
    parameters: Integers  # the first of those
    slopes: Floats  # of the optimiser's coordinates in NumPyro's
    priors: Floats  # by slot: the curvature of the parameters' priors
    factor: Factor

    def curvature(self) -> sparse.csr_array:
        stretch = sparse.diags_array(self.slopes)
        unstretched = self.point.fisher.among(self.sampled) + sparse.diags_array(self.priors[self.sampled])
        return (stretch @ unstretched @ stretch).tocsr()

    def variances(self) -> Floats:
        """The factor leaves out the scatter, and parameters that no well reads. Those have their prior's variance."""
        is_read = self.point.problem.varied[self.sampled]
        of_priors = 1 / np.maximum(self.priors[self.sampled], 1e-300)
        return np.where(is_read, self.factor.variances[self.sampled], of_priors) / self.slopes**2

    def covariance(self, places: Integers) -> Floats:
        """Among these places of `sampled`."""
        slots, slopes = self.sampled[places], self.slopes[places]
        columns = self.factor.solve(unit_vectors(np.isin(np.arange(len(self.priors)), slots)))
        of_unread = np.diag(self.variances()[places] * ~self.point.problem.varied[slots])
        return columns[slots] / np.outer(slopes, slopes) + of_unread

    def log_determinant(self) -> float:
        """Of the whole curvature, over that of the effects' priors."""
        size, is_read = len(self.parameters), self.point.problem.varied[self.parameters]
        whole = self.factor.log_determinant + np.log(self.slopes[:size][is_read] ** 2).sum()
        return whole - np.log(self.point.precision[self.sampled[size:]]).sum()


def _normal_at(point: Quadratic, sites: Sites, numbers: Numbers, position: Floats) -> _Normal:
    slots = point.problem.layout.slots
    sampled, size = np.array(sites.slots), len(sites.parameters)
    parameters = sampled[:size]
    lower, upper = numbers.bounds(parameters)
    by_logit = np.append((upper - lower) / (2 + 2 * np.cosh(position[:size])), np.ones(len(sampled) - size))
    slopes = by_logit * (numbers.to_hours / slots.slope(point.values))[sampled]

    priors = np.zeros(len(slots))
    priors[parameters] = _FLATTEST / slopes[:size] ** 2
    priors = np.maximum(priors, point.problem.barrier.curvatures(point.position))
    factor = point.fisher.factor(priors + point.precision, np.isin(np.arange(len(slots)), sampled))
    return _Normal(point, sampled, parameters, slopes, priors, factor)


def _distinct(modes: Sequence[Mode | None]) -> list[Mode]:
    """The heaviest first, without those that are negligible or lie within a heavier one."""
    by_weight = sorted((mode for mode in modes if mode is not None), key=lambda mode: -mode.log_weight)
    weighty = [mode for mode in by_weight if mode.log_weight > by_weight[0].log_weight - _NEGLIGIBLE]
    distinct: list[Mode] = []
    for mode in weighty:
        if all(max(mode.distance(heavier), heavier.distance(mode)) > _SAME for heavier in distinct):
            distinct.append(mode)
    return distinct[:_MOST_MODES]


def _rivals(search: Search, top: Quadratic, starts: int) -> list[Floats]:
    """The optima that may matter, on the search's cheap problem. The fit wanted only the best, so more are tried."""
    slots, random = search.problem.layout.slots, np.random.default_rng(0)
    overdispersion = top.values[slots.first("overdispersion")]
    problem = replace(search.problem, with_priors=True, lack_of_fit=max(search.problem.lack_of_fit, overdispersion))
    known = [optimum.values for optimum in search.optima]
    drawn = [with_drawn_kinetics(slots, search.best.values, number=1, random=random) for _ in range(starts)]
    inside = [_off_the_bounds(problem, values) for values in known + drawn]

    raced = race(problem, inside)
    distinct: list[Quadratic] = []
    for optimum in raced.optima:
        is_hopeful = optimum.converged and optimum.point.loss < raced.best.point.loss + _HOPELESS
        if is_hopeful and all(_separation(earlier, optimum.point) > _SAME for earlier in distinct):
            distinct.append(optimum.point)
    # The optimum that the fit's best leads to is `top` itself, and no rival.
    best = maximise(problem, inside[0], problem.fitted, iterations=_RIVAL_ITERATIONS, tolerance=_RIVAL_TOLERANCE).point
    return [point.values for point in distinct if _separation(best, point) > _SAME][:_MOST_MODES]


def _separation(point: Quadratic, other: Quadratic) -> float:
    """In standard deviations of the first."""
    gaps = (other.position - point.position) * point.problem.fitted
    priors = point.precision + point.problem.barrier.curvatures(point.position)
    return math.sqrt(max(gaps @ (point.fisher @ gaps + priors * gaps), 0))
