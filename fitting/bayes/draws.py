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
from fitting.bayes.weights import Regions, log_mass, own_draws, pooled
from fitting.bayes.whitening import Whitening, covariance_at, whitening_at
from fitting.inference.maximum.find import Maximum
from fitting.objective.problem import MERGED_BINS, Problem, build_problem
from fitting.results.arviz_compat import convergence
from fitting.running.runtime import code_digest

_MORE_DRAWS, _MOST_DRAWS = 100, 3000
_APART = 1.05  # an R-hat at which the chains may have found further modes
_LEAST_WEIGHT = 0.005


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
    problem, _ = sampled_problem(maximum)
    sites, numbers = model_arguments(problem)
    finder, checkpoints = ModeFinder(maximum, problem.layout.slots, sites, numbers), list[Path]()
    identity = numbers, problem.setup.model.identity(), seed, chains, draws, code_digest()

    def run(modes: list[Mode], index: int, may_give_up: bool) -> tuple[Draws, Whitening]:
        checkpoint = directory and checkpoint_path(directory, identity, len(modes), index)
        checkpoints.extend(filter(None, [checkpoint]))
        share = max(softmax([mode.log_weight for mode in modes])[index], 0.25)

        def more_wanted(so_far: Draws) -> int:
            done = so_far.lp.shape[1]
            if done < FIRST_DRAWS:
                return min(draws or FIRST_DRAWS, FIRST_DRAWS) - done
            if draws is not None:
                return draws - done
            if (done - FIRST_DRAWS) % _MORE_DRAWS:  # resumed between two checks
                return (FIRST_DRAWS - done) % _MORE_DRAWS
            if len(modes) > 1:
                so_far = own_draws(so_far, _regions(sites, numbers, modes).of(so_far.position) == index)
            if so_far.lp.shape[1] < done / 10:  # the chains have left it for another
                return 0
            found = convergence(so_far.position, ("rhat", "ess_bulk"))
            is_good = found["rhat"].max() <= GOOD_RHAT and found["ess_bulk"].min() >= GOOD_ESS * share
            is_stuck = may_give_up and done >= 2 * FIRST_DRAWS and found["rhat"].max() > _APART
            return 0 if is_good or is_stuck or done >= _MOST_DRAWS else _MORE_DRAWS

        whitening = whitening_at(sites, numbers, modes[index].position, modes[index].curvature)
        made, whitening = run_chains(
            sites, numbers, whitening, seed + index, chains, more_wanted, checkpoint, vectorised
        )
        return Draws(*(part[:, :draws] for part in made)), whitening

    modes = finder.from_the_search()
    if not modes:
        raise InputError("the posterior is not finite at the fit's estimate. Check the priors against its values.")
    runs = [run(modes, index, may_give_up=True) for index in range(len(modes))]
    unsettled = [own for own, _ in runs if convergence(own.position, ("rhat",))["rhat"].max() > _APART]
    if unsettled:
        places = np.vstack([own.position[:, [own.lp.shape[1] // 2, -1]].reshape(2 * chains, -1) for own in unsettled])
        further = finder.with_those_near(modes, places)
        if len(further) > len(modes) or draws is None:
            modes = further if len(further) > len(modes) else modes
            runs = [run(modes, index, may_give_up=False) for index in range(len(modes))]

    made, each, weights = runs[0][0], [runs[0][0]], np.ones(1)
    if len(modes) > 1:
        regions = _regions(sites, numbers, modes)
        masses = np.array([log_mass(sites, numbers, own, regions, index, seed) for index, own in enumerate(runs)])
        if np.isfinite(masses).any():  # otherwise too few draws were asked for, and the heaviest mode stands alone
            kept = [index for index in np.argsort(-masses).tolist() if softmax(masses)[index] >= _LEAST_WEIGHT]
            each = [own_draws(runs[index][0], regions.of(runs[index][0].position) == index) for index in kept]
            weights = softmax(masses[kept])
            made = pooled(each, weights, draws or int(min(own.lp.shape[1] / w for own, w in zip(each, weights))), seed)[
                0
            ]
    sampled = [SampledMode(float(w), constrain(sites, numbers, own.position)) for w, own in zip(weights, each)]
    return Posterior(problem, sites, numbers, made, constrain(sites, numbers, made.position), sampled, checkpoints)


def _regions(sites: Sites, numbers: Numbers, modes: list[Mode]) -> Regions:
    size = len(sites.parameters)
    covariances = [covariance_at(sites, numbers, mode.position, mode.curvature)[:size, :size] for mode in modes]
    return Regions(np.array([mode.position[:size] for mode in modes]), np.array(covariances))
