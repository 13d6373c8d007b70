"""Several modes: each has chains of its own, and bridge sampling says how much of the posterior each holds.

A point belongs to the mode that is nearest in that mode's standard deviations. A mode's chains speak only
for its own points, so nothing counts twice where they cross over.
"""

from typing import NamedTuple

import jax
import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit

from fitting.base.arrays import Floats, Integers, Mask
from fitting.bayes.chains import Draws
from fitting.bayes.model import Numbers, Sites, energy
from fitting.bayes.whitening import Whitening, unwhiten
from fitting.running.runtime import in_threads

_PROPOSALS = 4000
_LEAST_DRAWS = 40


class Regions(NamedTuple):
    """By the parameters' normal approximation around each mode."""

    centres: Floats  # (mode, parameter)
    covariances: Floats

    def of(self, positions: Floats) -> Integers:
        size = self.centres.shape[1]
        gaps = [positions[..., :size] - centre for centre in self.centres]
        each = zip(gaps, self.covariances)
        return np.argmin(
            [np.sum(gap * (gap @ np.linalg.inv(own)), axis=-1) + np.linalg.slogdet(own)[1] for gap, own in each], axis=0
        )


def _evaluated(sites: Sites, numbers: Numbers, whitening: Whitening, white: jax.Array) -> tuple[jax.Array, jax.Array]:
    position, log_determinant = unwhiten(sites, numbers, whitening, white)
    return position, energy(sites, numbers, position) - log_determinant


_evaluate = jax.jit(_evaluated, static_argnums=0)


def log_mass(
    sites: Sites, numbers: Numbers, run: tuple[Draws, Whitening], regions: Regions, mode: int, seed: int
) -> float:
    """Of one mode's region. Half of its draws shape a normal proposal, and the other half meet it in the bridge."""
    draws, whitening = run
    is_own = regions.of(draws.position) == mode
    is_early = np.arange(is_own.shape[1]) < is_own.shape[1] // 2
    shaping, held = is_own & is_early, is_own & ~is_early
    if min(shaping.sum(), held.sum()) < _LEAST_DRAWS:
        return -np.inf
    white = draws.white[shaping]
    trust = len(white) / (len(white) + 4 * white.shape[1])  # few draws show little of many correlations
    covariance = trust * np.cov(white.T) + (1 - trust) * np.diag(white.var(axis=0))
    proposal = stats.multivariate_normal(white.mean(axis=0), covariance, allow_singular=True)
    proposed = proposal.rvs(_PROPOSALS, np.random.default_rng(seed)).reshape(_PROPOSALS, -1)
    arguments = sites, *jax.device_put((numbers, whitening))
    _evaluate(*arguments, proposed[0])  # compiles for all threads
    positions, energies = map(
        np.array, zip(*in_threads(lambda own: jax.device_get(_evaluate(*arguments, own)), proposed))
    )
    with np.errstate(invalid="ignore"):
        is_inside = np.isfinite(energies) & (regions.of(positions) == mode)
    at_proposed = np.where(is_inside, -energies - proposal.logpdf(proposed), -np.inf)
    at_held = -draws.white_energy[held] - proposal.logpdf(draws.white[held])
    return _bridge(at_held, at_proposed) + float(np.linalg.slogdet(whitening.adapted.stretch)[1])


def _bridge(at_held: Floats, at_proposed: Floats) -> float:
    """Meng and Wong's estimate of log Z, from log(target / proposal) at draws from each."""
    odds = np.log(len(at_held) / len(at_proposed))

    def imbalance(log_z: float) -> float:
        return float(expit(at_proposed + odds - log_z).sum() - expit(log_z - odds - at_held).sum())

    return (
        float(brentq(imbalance, at_held.min() - 500, at_held.max() + 500))
        if np.isfinite(at_proposed).any()
        else -np.inf
    )


def own_draws(draws: Draws, is_own: Mask) -> Draws:
    """Those in the mode's region, in their order, as equally long chains."""
    chains = len(is_own)
    length = int(is_own.sum()) // chains
    return Draws(*(part[is_own][: chains * length].reshape(chains, length, *part.shape[2:]) for part in draws))


def pooled(each: list[Draws], weights: Floats, length: int, seed: int) -> Draws:
    """Chains that visit each mode in proportion to its weight."""
    ends = np.round(np.cumsum(weights) * length).astype(int)
    which = np.random.default_rng(seed).permutation(np.repeat(np.arange(len(each)), np.diff(ends, prepend=0)))
    parts = [np.empty((len(part), length, *part.shape[2:]), part.dtype) for part in each[0]]
    for mode, draws in enumerate(each):
        taken = np.linspace(0, draws.lp.shape[1] - 1, int((which == mode).sum())).round().astype(int)
        for part, own in zip(parts, draws):
            part[:, which == mode] = own[:, taken]
    return Draws(*parts)
