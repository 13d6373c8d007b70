"""The posterior's modes, each with its curvature in NumPyro's coordinates."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from scipy.optimize import minimize

from fitting.base.arrays import Floats
from fitting.bayes.model import Numbers, Sites, constrain, energy, unconstrain
from fitting.design.slots import Slots
from fitting.inference.checks.misfit import TOLERATED_INFLATION
from fitting.inference.maximum.find import Maximum
from fitting.inference.maximum.optimiser import maximise
from fitting.inference.maximum.race import Search, race
from fitting.inference.maximum.scatter import estimate_scatter
from fitting.inference.maximum.starts import kinetic_slots, with_drawn_kinetics
from fitting.inference.uncertainty.covariance import unit_vectors
from fitting.objective.quadratic import Quadratic
from fitting.running.runtime import in_threads

SCATTER_SPREAD = 0.8  # the posterior SD that is first assumed for the logit of a scatter
_FLATTEST = 0.2  # the least curvature assumed: about that of a weak prior
_OFF_THE_BOUND = 0.02  # of the prior's mass
_HOPELESS = 40.0  # log units under the best, after allowing for overdispersion
_NEGLIGIBLE = 6.0  # log units of Laplace's weight
_SAME = 3.0  # standard deviations
_MOST_MODES = 6
_KINETIC_STARTS, _FURTHER_STARTS = 12, 48
_ELSEWHERE = 0.2  # in the optimiser's coordinates

_energy_and_gradient = jax.jit(jax.value_and_grad(energy, argnums=2), static_argnums=0)


class Mode(NamedTuple):
    position: Floats
    curvature: Floats  # of the data and the parameters' priors; the effects' own priors are left to the whitening
    log_weight: float  # by Laplace's approximation

    def distances(self, positions: Floats, compared: np.ndarray) -> Floats:
        """In standard deviations, over the `compared` coordinates alone."""
        gaps = (positions - self.position)[..., compared]
        return np.sqrt(np.sum(gaps * (gaps @ self.curvature[np.ix_(compared, compared)]), axis=-1))


class ModeFinder:
    """Climbs with the fit's own compiled information, on its merged bins where those hold every well."""

    def __init__(self, maximum: Maximum, slots: Slots, sites: Sites, numbers: Numbers) -> None:
        self._slots, self._sites, self._numbers = slots, sites, numbers
        whole, search = maximum.problem, maximum.searches[0]
        searched = search.problem
        is_whole = len(searched.layout.rows) == len(whole.layout.rows)
        is_alike = is_whole and searched.is_of_histograms and searched.structure == whole.structure
        merged = replace(whole, blocks=searched.blocks, first_bins=searched.first_bins) if is_alike else whole
        self._problem = replace(merged, with_priors=True)
        self._scatter = maximum.scatter.optimum.values
        overdispersion = self._scatter[whole.layout.slots.first("overdispersion")]
        self._inflation = self._problem.observed.histograms.inflation(overdispersion)
        self._starts = [self._scatter, *(_rivals(search, self._inflation.mean()) if is_whole else ())]
        # The fit only scales its likelihood down for overdispersion. Where that absorbs a gross misfit, the
        # posterior has another shape, and other modes.
        self._is_unlike_the_fit = sites.overdispersed and self._inflation.mean() > TOLERATED_INFLATION
        if self._is_unlike_the_fit:
            random = np.random.default_rng(0)
            self._starts += [
                with_drawn_kinetics(whole.layout.slots, self._scatter, number, random)
                for number in range(_FURTHER_STARTS)
            ]

    def from_the_search(self) -> list[Mode]:
        first = self._climbed(self._starts[0])  # compiles for all
        return self._distinct([first, *in_threads(self._climbed, self._starts[1:])])

    def with_those_near(self, known: list[Mode], positions: Floats) -> list[Mode]:
        """Also those that these places of the chains lead to."""
        own = self._problem.layout.slots
        starts = [own.adopt(self._slots, values) for values in constrain(self._sites, self._numbers, positions)]
        return self._distinct([*known, *in_threads(self._climbed, starts)])

    def _distinct(self, modes: Sequence[Mode | None]) -> list[Mode]:
        kept: list[Mode] = []
        finite = sorted(filter(None, modes), key=lambda mode: -mode.log_weight)
        compared = ~self._slots.where("scatter")[self._sites.slots]
        for mode in (mode for mode in finite if mode.log_weight > finite[0].log_weight - _NEGLIGIBLE):
            if all(self._apart(mode, other, compared) for other in kept):
                kept.append(mode)
        return kept[:_MOST_MODES]

    @staticmethod
    def _apart(first: Mode, second: Mode, compared: np.ndarray) -> bool:
        distances = first.distances(second.position, compared), second.distances(first.position, compared)
        return bool(max(distances) > _SAME)

    def _climbed(self, start: Floats) -> Mode | None:
        problem, slots = self._problem, self._problem.layout.slots
        inner = np.array([np.quantile(table, [_OFF_THE_BOUND, 1 - _OFF_THE_BOUND]) for table, _ in slots.priors]).T
        start = np.where(slots.where("scatter"), self._scatter, start)
        start = np.select([~slots.free, start <= slots.bounds[0], start >= slots.bounds[1]], [start, *inner], start)
        if self._is_unlike_the_fit:
            return self._climbed_exactly(start)
        point = maximise(problem, start, problem.varied, self._inflation, 100, 0.01).point
        if not math.isfinite(point.loss):
            return None
        # The priors may hold a parameter where the wells' effects have to make up for it.
        overdispersion = self._scatter[slots.first("overdispersion")]
        point = estimate_scatter(point, overdispersion).optimum.point
        position = unconstrain(self._sites, self._numbers, self._slots.adopt(slots, point.values), _OFF_THE_BOUND)
        curvature, volume = self._curvature(point, position)
        return Mode(position, curvature, -point.loss - volume / 2)

    def _climbed_exactly(self, start: Floats) -> Mode | None:
        """On the posterior itself, with the effects' scatter held, since it would shrink to nothing."""
        problem, slots, sites, numbers = self._problem, self._problem.layout.slots, self._sites, self._numbers
        position = unconstrain(sites, numbers, self._slots.adopt(slots, start), _OFF_THE_BOUND)
        moving = ~np.isin(sites.slots, sites.scatter)

        def height(moved: Floats) -> tuple[float, Floats]:
            position[moving] = moved
            value, gradient = jax.device_get(_energy_and_gradient(sites, numbers, position))
            return float(value) if np.isfinite(value) else math.inf, np.nan_to_num(gradient[moving])

        with np.errstate(all="ignore"):
            moved = minimize(height, position[moving], jac=True, options={"gtol": 0.01, "maxiter": 400}).x
        lowest = height(moved)[0]
        values = slots.adopt(self._slots, constrain(sites, numbers, position))
        inflation = problem.observed.histograms.inflation(values[slots.first("overdispersion")])
        point = maximise(problem, values, problem.varied, inflation, iterations=0).point
        if not math.isfinite(lowest + point.loss):
            return None
        curvature, volume = self._curvature(point, position)
        return Mode(position, curvature, -lowest - volume / 2)

    def _curvature(self, point: Quadratic, position: Floats) -> tuple[Floats, float]:
        """Also the log-determinant with the effects' priors, over that of those priors."""
        slots, sites, numbers = point.problem.layout.slots, self._sites, self._numbers
        index = {slot.name: number for number, slot in enumerate(slots)}
        own, size = np.array([index[self._slots[slot].name] for slot in sites.slots]), len(sites.parameters)
        lower, upper = numbers.prior[sites.slots[:size], 2:4].T
        by_logit = np.append((upper - lower) / (2 + 2 * np.cosh(position[:size])), np.ones(len(own) - size))
        slopes = by_logit * numbers.to_hours[sites.slots] / slots.slope(point.values)[own]
        wanted = np.isin(np.arange(len(slots)), own)
        fisher = (point.fisher @ unit_vectors(wanted))[own][:, np.cumsum(wanted)[own] - 1]
        curvature = fisher * np.outer(slopes, slopes)
        priors = np.maximum(point.problem.barrier.curvatures(point.position)[own] * slopes**2, _FLATTEST)
        inflation = float(point.inflation.mean())
        overdispersion_spread = float(np.clip(0.15 * inflation / max(inflation - 1, 1e-9), 0.15, 1.2))
        spreads = np.where(slots.named("overdispersion"), overdispersion_spread, SCATTER_SPREAD)[own]
        curvature[range(size), range(size)] += np.where(slots.where("scatter")[own], spreads**-2, priors)[:size]
        of_effects = (point.precision[own] * slopes**2)[size:]
        with_all = curvature + np.diag(np.append(np.zeros(size), of_effects))
        return curvature, float(np.linalg.slogdet(with_all)[1] - np.log(of_effects).sum())


def _rivals(search: Search, inflation: float) -> list[Floats]:
    """The other optima that may matter. The search wanted only the best, so more kinetics are tried from the priors."""
    problem, slots, random = search.problem, search.problem.layout.slots, np.random.default_rng(0)
    kinetic = kinetic_slots(slots)
    drawn = [with_drawn_kinetics(slots, search.best.values, 1, random) for _ in range(_KINETIC_STARTS)]
    kept = [search.best]
    for optimum in search.joined(race(problem, [*drawn, search.best.values])).optima:
        is_new = all(
            np.abs(optimum.point.position - own.point.position)[kinetic].max(initial=0) > _ELSEWHERE for own in kept
        )
        if is_new and search.best.height - optimum.height < _HOPELESS * max(
            inflation / optimum.point.inflation.mean(), 1
        ):
            kept.append(optimum)
    return [optimum.values for optimum in kept[1 : _MOST_MODES + 1]]
