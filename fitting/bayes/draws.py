"""From a maximum to posterior draws that have converged, or that say they have not."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.base.limits import GOOD_ESS, GOOD_RHAT
from fitting.bayes.chains import FIRST_DRAWS, Draws, run_chains
from fitting.bayes.checkpoint import checkpoint_path
from fitting.bayes.mode import Mode, ModeFinder
from fitting.bayes.model import Numbers, Sites, constrain, model_arguments
from fitting.bayes.regions import region_of
from fitting.bayes.weights import log_mass, pooled
from fitting.bayes.whitening import Whitening, whitening_at
from fitting.inference.maximum.find import Maximum
from fitting.objective.problem import MERGED_BINS, Problem, build_problem
from fitting.results.arviz_compat import convergence
from fitting.running.runtime import code_digest

_MORE_DRAWS, _MOST_DRAWS = 100, 3000
_APART = 1.05  # an R-hat at which the chains may have found further modes
_LOOKS_FOR_MODES = (450, 950)  # draws
_LEAST_WEIGHT = 0.005
NOTICEABLE = 0.025  # a mode this heavy moves the end of a 95% interval; a lighter one gets only the first draws


class SampledMode(NamedTuple):
    weight: float
    values: Floats  # (chain, draw, slot), of its own chains


@dataclass(frozen=True)
class Posterior:
    problem: Problem
    sites: Sites
    numbers: Numbers
    draws: Draws
    values: Floats  # (chain, draw, slot)
    modes: list[SampledMode]  # the heaviest first
    checkpoints: list[Path]


def sampled_problem(maximum: Maximum) -> tuple[Problem, Floats]:
    """The problem without spare label components or parts, and a start in its slots.

    Merging bins is exact for the Dirichlet-multinomial, and lets it see errors that neighbouring bins share.
    """
    problem = build_problem(maximum.setup, MERGED_BINS).without(maximum.problem.left_out)
    return problem, problem.layout.slots.adopt(maximum.problem.layout.slots, maximum.scatter.optimum.values)


def check_run(chains: int, draws: int | None) -> None:
    if not 2 <= chains <= 64 or not (draws is None or 10 <= draws <= 10**6):
        raise InputError("give 2 to 64 chains, and 10 to 1,000,000 draws.")


def draw_posterior(
    maximum: Maximum,
    seed: int,
    chains: int = 4,
    draws: int | None = None,
    directory: Path | None = None,
    vectorised: bool | None = None,
) -> Posterior:
    """Without `draws`, the chains go on until R-hat and ESS are good, within a limit."""
    sampler = _Sampler(maximum, seed, chains, draws, directory, vectorised)
    modes = sampler.finder.from_the_search()
    if not modes:
        raise InputError("the posterior is not finite at the fit's estimate. Check the priors against its values.")
    runs: list[tuple[Draws, Whitening]] = []
    may_grow = True
    while len(runs) < len(modes):
        guessed = softmax([mode.log_weight for mode in modes])
        runs.append(sampler.run(modes, len(runs), guessed[len(runs)], may_grow))
        if may_grow and len(further := sampler.with_further_modes(modes, runs[-1][0])) > len(modes):
            modes, runs, may_grow = further, [], False  # every region has changed

    weights = sampler.weights(modes, runs)
    for index in np.flatnonzero((guessed < NOTICEABLE) & (weights >= NOTICEABLE)).tolist():
        runs[index] = sampler.run(modes, index, weights[index], may_give_up=False)
    kept = [index for index in np.argsort(-weights).tolist() if weights[index] >= _LEAST_WEIGHT]
    weights, each = weights[kept] / weights[kept].sum(), [runs[index][0] for index in kept]
    length = draws or int(min(own.lp.shape[1] / weight for own, weight in zip(each, weights)))
    made = pooled(each, weights, length, seed)

    sites, numbers = sampler.sites, sampler.numbers
    sampled = [SampledMode(float(w), constrain(sites, numbers, own.position)) for w, own in zip(weights, each)]
    values = constrain(sites, numbers, made.position)
    return Posterior(sampler.problem, sites, numbers, made, values, sampled, sampler.checkpoints)


class _Sampler:
    def __init__(
        self, maximum: Maximum, seed: int, chains: int, draws: int | None, folder: Path | None, vectorised: bool | None
    ) -> None:
        self._seed, self._chains, self._draws, self._folder, self._vectorised = seed, chains, draws, folder, vectorised
        self.problem, _ = sampled_problem(maximum)
        self.sites, self.numbers = model_arguments(self.problem)
        self.finder = ModeFinder(maximum, self.problem.layout.slots, self.sites, self.numbers)
        self.checkpoints: list[Path] = []

    def run(self, modes: list[Mode], index: int, weight: float, may_give_up: bool) -> tuple[Draws, Whitening]:
        """The chains of one mode. They may give up once they lead to a mode that is not known."""
        model = self.problem.setup.model.identity()
        identity = self.numbers, model, self._seed, self._chains, self._draws, code_digest(), len(modes), index
        checkpoint = self._folder and checkpoint_path(self._folder, identity)
        self.checkpoints += filter(None, [checkpoint])

        def more_wanted(so_far: Draws) -> int:
            is_time_to_look = may_give_up and self._draws is None and so_far.lp.shape[1] in _LOOKS_FOR_MODES
            if is_time_to_look and len(self.with_further_modes(modes, so_far)) > len(modes):
                return 0
            return self._more_wanted(so_far, weight)

        whitening = whitening_at(self.sites, self.numbers, modes[index].position, modes[index].curvature)
        region = region_of(self.sites, self.numbers, modes, index)
        chains = self._seed + index, self._chains, more_wanted, checkpoint, self._vectorised
        made, whitening = run_chains(self.sites, self.numbers, region, whitening, *chains)
        return Draws(*(part[:, : self._draws] for part in made)), whitening

    def _more_wanted(self, so_far: Draws, weight: float) -> int:
        done = so_far.lp.shape[1]
        if done < FIRST_DRAWS:
            return min(self._draws or FIRST_DRAWS, FIRST_DRAWS) - done
        if self._draws is not None:
            return self._draws - done
        if (done - FIRST_DRAWS) % _MORE_DRAWS:  # resumed between two checks
            return (FIRST_DRAWS - done) % _MORE_DRAWS
        if weight < NOTICEABLE:
            return 0
        # Of the values that the result reports: the folded R-hat depends on the scale.
        values = constrain(self.sites, self.numbers, so_far.position)[..., self.sites.slots]
        mixing = convergence(values, ("rhat", "ess_bulk"))
        is_good = mixing["rhat"].max() <= GOOD_RHAT and mixing["ess_bulk"].min() >= GOOD_ESS * weight
        return 0 if is_good or done >= _MOST_DRAWS else _MORE_DRAWS

    def with_further_modes(self, modes: list[Mode], made: Draws) -> list[Mode]:
        """Chains that stay apart may have found some."""
        if not convergence(made.position, ("rhat",))["rhat"].max() > _APART:
            return modes
        return self.finder.with_those_near(modes, np.vstack(made.position[:, [made.lp.shape[1] // 2, -1]]))

    def weights(self, modes: list[Mode], runs: list[tuple[Draws, Whitening]]) -> Floats:
        regions = (region_of(self.sites, self.numbers, modes, index) for index in range(len(modes)))
        masses = [
            log_mass(self.sites, self.numbers, *run, region, self._seed) if region else 0.0
            for run, region in zip(runs, regions)
        ]
        return softmax(masses)
