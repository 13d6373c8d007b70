"""From a maximum to posterior draws that have converged, or that say they have not."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.base.limits import GOOD_ESS, GOOD_RHAT
from fitting.bayes.adaptation import Correction
from fitting.bayes.chains import FIRST_DRAWS, ChainDraws, run_chains
from fitting.bayes.checkpoint import checkpoint_path
from fitting.bayes.mode import Mode, ModeFinder
from fitting.bayes.model import constrain
from fitting.bayes.regions import region_of
from fitting.bayes.sampled import Sampled, sampled_of
from fitting.bayes.target import Target
from fitting.bayes.weights import LogMass, log_mass, pooled, weights_of
from fitting.bayes.whitening import whitening_at
from fitting.inference.maximum.find import Maximum
from fitting.objective.problem import Problem
from fitting.results.convergence import bulk_ess, least, rhat, worst
from fitting.running.progress import progress_bar
from fitting.running.runtime import code_digest

_MORE_DRAWS = 100  # of each chain, between two checks of convergence
_MOST_DRAWS = 3000  # of each chain, after which the result says that they have not converged
_APART = 1.05  # an R-hat at which the chains may have found further modes
_LOOKS_FOR_MODES = (450, 950)  # draws after which chains that are still apart are searched for them
_MARGIN = 1.05  # other estimators of the ESS differ by a little
_LEAST_WEIGHT = 0.005  # a lighter mode would get only a draw or two, and is left out
NOTICEABLE = 0.025  # a mode this heavy moves the end of a 95% interval; a lighter one gets only the first draws


class SampledMode(NamedTuple):
    weight: float
    weight_error: float  # of Monte Carlo
    values: Floats  # (chain, draw, slot), of its own chains


@dataclass(frozen=True)
class Posterior:
    sampled: Sampled
    draws: ChainDraws
    of_the_chains: Floats  # (chain, draw, slot). Held peaks are at their estimate, where they fit the histograms
    values: Floats  # the same with draws of those too, which are only approximate
    modes: list[SampledMode]  # the heaviest first
    checkpoints: list[Path]

    @property
    def problem(self) -> Problem:
        return self.sampled.maximum.problem


class _Run(NamedTuple):
    """The chains of one mode."""

    target: Target
    correction: Correction
    draws: ChainDraws


def check_run(chains: int, draws: int | None) -> None:
    if not 2 <= chains <= 64 or not (draws is None or 10 <= draws <= 10**6):
        raise InputError("give 2 to 64 chains, and 10 to 1,000,000 draws.")


def draw_posterior(
    maximum: Maximum,
    seed: int,
    chains: int = 4,
    draws: int | None = None,
    directory: Path | None = None,
    may_stand_in: bool = True,
) -> Posterior:
    """Without `draws`, the chains go on until R-hat and ESS are good, within a limit."""
    with progress_bar("Looking for the posterior's modes"):
        sampled = sampled_of(maximum, may_stand_in)
        sampler = _Sampler(sampled, seed, chains, draws, directory)
        modes = sampler.finder.from_the_searches(maximum.searches)
    runs, weights, errors = sampler.run_and_weigh(modes)

    heaviest = [index for index in np.argsort(-weights).tolist() if weights[index] >= _LEAST_WEIGHT]
    weights, errors = weights[heaviest] / weights[heaviest].sum(), errors[heaviest]
    draws_by_mode = [runs[index].draws for index in heaviest]
    # As many as there can be without using any draw twice.
    length = draws or int(min(mode_draws.lp.shape[1] / weight for mode_draws, weight in zip(draws_by_mode, weights)))
    all_draws = pooled(draws_by_mode, weights, length, seed)

    def values_of(draws: ChainDraws) -> Floats:
        return constrain(sampled.sites, sampled.numbers, draws.position)

    sampled_modes = [
        SampledMode(float(weight), float(error), values_of(mode_draws))
        for weight, error, mode_draws in zip(weights, errors, draws_by_mode)
    ]
    random = np.random.default_rng(seed)
    values = sampled.with_overdispersion(values_of(all_draws), random)
    return Posterior(sampled, all_draws, values, sampled.with_peaks(values, random), sampled_modes, sampler.checkpoints)


class _Sampler:
    def __init__(self, sampled: Sampled, seed: int, chains: int, draws: int | None, folder: Path | None) -> None:
        self._seed, self._chains, self._draws, self._folder = seed, chains, draws, folder
        self._problem, self._sites, self._numbers = sampled.maximum.problem, sampled.sites, sampled.numbers
        self.finder = ModeFinder(sampled.top, self._sites, self._numbers)
        self.checkpoints: list[Path] = []

    def run_and_weigh(self, modes: list[Mode]) -> tuple[list[_Run], Floats, Floats]:
        """Each mode's chains, the modes' weights, and the errors of those. The chains may add to the modes, once."""
        runs: list[_Run] = []
        may_grow = True
        while len(runs) < len(modes):
            index = len(runs)
            runs.append(self._run(modes, index, _laplace_weights(modes)[index], may_give_up=may_grow))
            if may_grow:
                further = self._with_further_modes(modes, runs[-1].draws)
                if len(further) > len(modes):
                    modes, runs, may_grow = further, [], False  # every region has changed

        masses = [LogMass(estimate=0, error=0)]
        if len(runs) > 1:
            masses = [log_mass(self._sites, run.target, run.correction, run.draws, self._seed) for run in runs]
        weights, errors = weights_of(masses)
        is_underrated = (_laplace_weights(modes) < NOTICEABLE) & (weights >= NOTICEABLE)
        for index in np.flatnonzero(is_underrated).tolist():
            runs[index] = self._run(modes, index, weights[index], may_give_up=False)
        return runs, weights, errors

    def _run(self, modes: list[Mode], index: int, weight: float, may_give_up: bool) -> _Run:
        """The chains of one mode. They may give up once they lead to a mode that is not known."""
        model = self._problem.setup.model.identity()
        identity = self._numbers, model, self._seed, self._chains, self._draws, code_digest(), len(modes), index
        checkpoint = None
        if self._folder is not None:
            checkpoint = checkpoint_path(self._folder, identity)
            self.checkpoints.append(checkpoint)

        def more_wanted(so_far: ChainDraws) -> int:
            is_time_to_look = may_give_up and self._draws is None and so_far.lp.shape[1] in _LOOKS_FOR_MODES
            if is_time_to_look and len(self._with_further_modes(modes, so_far)) > len(modes):
                return 0
            return self._more_wanted(so_far, weight)

        whitening = whitening_at(self._problem.layout.slots, self._sites, self._numbers, modes[index])
        target = Target(self._numbers, whitening, region_of(modes, index))
        draws, correction = run_chains(self._sites, target, self._seed + index, self._chains, more_wanted, checkpoint)
        return _Run(target, correction, ChainDraws(*(part[:, : self._draws] for part in draws)))

    def _more_wanted(self, so_far: ChainDraws, weight: float) -> int:
        done = so_far.lp.shape[1]
        if done < FIRST_DRAWS:
            return min(self._draws or FIRST_DRAWS, FIRST_DRAWS) - done
        if self._draws is not None:
            return self._draws - done
        if (done - FIRST_DRAWS) % _MORE_DRAWS:  # resumed between two checks
            return (FIRST_DRAWS - done) % _MORE_DRAWS
        if weight < NOTICEABLE or done >= _MOST_DRAWS or self._has_converged(so_far, weight):
            return 0
        return _MORE_DRAWS

    def _has_converged(self, draws: ChainDraws, weight: float) -> bool:
        """In the values that the result reports, since the folded R-hat depends on the scale."""
        values = constrain(self._sites, self._numbers, draws.position)[..., self._sites.slots]
        size = len(self._sites.parameters)
        return worst(rhat(values), size) <= GOOD_RHAT and least(bulk_ess(values), size) >= _MARGIN * GOOD_ESS * weight

    def _with_further_modes(self, modes: list[Mode], draws: ChainDraws) -> list[Mode]:
        """Chains that stay apart may have found some."""
        are_apart = rhat(draws.position[..., modes[0].leading]).max(initial=1) > _APART
        if not are_apart:
            return modes
        middles_and_ends = draws.position[:, [draws.lp.shape[1] // 2, -1]]
        return self.finder.with_those_near(modes, np.vstack(middles_and_ends))


def _laplace_weights(modes: list[Mode]) -> Floats:
    return softmax([mode.log_weight for mode in modes])
