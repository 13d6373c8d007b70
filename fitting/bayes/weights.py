"""Several modes: bridge sampling says how much of the posterior each one's region holds."""

import jax
import numpy as np
from scipy import stats
from scipy.optimize import brentq
from scipy.special import expit

from fitting.base.arrays import Floats
from fitting.bayes.chains import Draws
from fitting.bayes.model import Numbers, Sites, energy
from fitting.bayes.regions import Region
from fitting.bayes.whitening import Whitening, unwhiten
from fitting.running.runtime import in_threads

_PROPOSALS = 4000


def _evaluated(sites: Sites, numbers: Numbers, whitening: Whitening, white: jax.Array) -> tuple[jax.Array, jax.Array]:
    position, log_determinant = unwhiten(sites, numbers, whitening, white)
    return position, energy(sites, numbers, position) - log_determinant


_evaluate = jax.jit(_evaluated, static_argnums=0)


def log_mass(sites: Sites, numbers: Numbers, draws: Draws, whitening: Whitening, region: Region, seed: int) -> float:
    """Half of the region's draws shape a normal proposal, and the other half meet it in the bridge."""
    held = np.broadcast_to(np.arange(draws.lp.shape[1]) >= draws.lp.shape[1] // 2, draws.lp.shape)
    white = draws.white[~held]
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
        is_inside = np.isfinite(energies) & np.array(list(map(region.holds, positions)))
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
