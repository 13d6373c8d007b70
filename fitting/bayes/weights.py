"""Several modes: bridge sampling says how much of the posterior each one's region holds."""

import math
from typing import NamedTuple

import jax
import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit, softmax

from fitting.base.arrays import Floats
from fitting.bayes.adaptation import Correction
from fitting.bayes.chains import ChainDraws
from fitting.bayes.model import Sites
from fitting.bayes.target import Target
from fitting.results.convergence import monte_carlo_error
from fitting.running.runtime import in_threads, quick_jit

_PROPOSALS = 2000  # of the order of the chains' draws that they meet
_AT_ONCE = 50  # proposals in one compiled call, so that all cores get some
_BRACKET = 500  # log units beyond the draws' ratios, within which the estimate is sought


class LogMass(NamedTuple):
    estimate: float
    error: float  # of Monte Carlo


@quick_jit
def _energies(sites: Sites, target: Target, correction: Correction, white: jax.Array) -> jax.Array:
    return jax.lax.map(lambda point: target.energy(sites, correction, point), white)


def log_mass(sites: Sites, target: Target, correction: Correction, draws: ChainDraws, seed: int) -> LogMass:
    """Half of the region's draws shape a normal proposal, and the other half meet it in the bridge."""
    half = draws.lp.shape[1] // 2
    shaping = np.concatenate(draws.white[:, :half])
    proposal = stats.norm(shaping.mean(axis=0), shaping.std(axis=0))
    proposed = proposal.rvs((_PROPOSALS, shaping.shape[1]), np.random.default_rng(seed))
    arguments = sites, *jax.device_put((target, correction))
    batches = np.split(proposed, _PROPOSALS // _AT_ONCE)
    energies = in_threads(lambda batch: np.asarray(_energies(*arguments, batch)), batches)
    at_proposed = np.nan_to_num(-np.concatenate(energies), nan=-np.inf) - proposal.logpdf(proposed).sum(axis=1)
    at_held = -draws.white_energy[:, half:] - proposal.logpdf(draws.white[:, half:]).sum(axis=2)
    estimate, error = bridge(at_held, at_proposed)
    scatter_spread = target.whitening.scatter_spread
    # The parts of the whitening's log-determinant that the energy leaves out, and that differ between modes.
    constant = correction.log_determinant + np.log(scatter_spread[scatter_spread > 0]).sum()
    return LogMass(estimate + float(constant), error)


def bridge(at_held: Floats, at_proposed: Floats) -> LogMass:
    """Meng and Wong's estimate of log Z, from log(target / proposal) at chains (chain, draw) and at proposals.

    Its error is Frühwirth-Schnatter's (2004), and allows for the chains' autocorrelation.
    """
    odds = np.log(at_held.size / at_proposed.size)

    def overlaps(log_z: float) -> tuple[Floats, Floats]:
        return expit(log_z - odds - at_held), expit(at_proposed + odds - log_z)

    def imbalance(log_z: float) -> float:
        held, proposed = overlaps(log_z)
        return float(proposed.sum() - held.sum())

    log_z = brentq(imbalance, at_held.min() - _BRACKET, at_held.max() + _BRACKET)
    held, proposed = overlaps(log_z)
    relative = monte_carlo_error(held[..., None])[0] / held.mean(), stats.sem(proposed) / proposed.mean()
    return LogMass(float(log_z), math.hypot(*relative))


def weights_of(masses: list[LogMass]) -> tuple[Floats, Floats]:
    """Each mode's weight, and its Monte Carlo error."""
    estimates, errors = np.array(masses).T
    weights = softmax(estimates)
    return weights, np.linalg.norm((np.diag(weights) - np.outer(weights, weights)) * errors, axis=1)


def pooled(draws_by_mode: list[ChainDraws], weights: Floats, length: int, seed: int) -> ChainDraws:
    """Chains that visit each mode in proportion to its weight."""
    visits = np.diff(np.round(np.cumsum(weights) * length).astype(int), prepend=0)
    mode_of_draw = np.random.default_rng(seed).permutation(np.repeat(np.arange(len(draws_by_mode)), visits))
    parts = [np.empty((len(part), length, *part.shape[2:]), part.dtype) for part in draws_by_mode[0]]
    for mode, draws in enumerate(draws_by_mode):
        taken = np.linspace(0, draws.lp.shape[1] - 1, visits[mode]).round().astype(int)
        for part, mode_part in zip(parts, draws):
            part[:, mode_of_draw == mode] = mode_part[:, taken]
    return ChainDraws(*parts)
