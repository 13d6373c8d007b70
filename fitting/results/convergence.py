"""Rank-normalised R-hat and effective sample sizes (Vehtari et al., 2021), for draws (chain, draw, parameter).

They are ArviZ's statistics, on NumPyro's estimators, which take thousands of effects at once.
"""

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri
from scipy.stats import rankdata

from fitting.base.arrays import Floats


def rhat(draws: Floats) -> Floats:
    """The worse of the bulk's and the tails'."""
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(0, 1)))
    with np.errstate(all="ignore"):
        return np.maximum(gelman_rubin(_normal_scores(halves)), gelman_rubin(_normal_scores(folded)))


def bulk_ess(draws: Floats) -> Floats:
    return _ess(_normal_scores(_split(draws)))


def tail_ess(draws: Floats) -> Floats:
    ends = np.quantile(draws, [0.05, 0.95], axis=(0, 1))
    return np.min([_ess(_split(1.0 * (draws <= end))) for end in ends], axis=0)


def monte_carlo_error(draws: Floats) -> Floats:
    """Of the mean."""
    return draws.std(axis=(0, 1), ddof=1) / np.sqrt(_ess(_split(draws)))


def _split(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    ranks = rankdata(draws.reshape(-1, draws.shape[-1]).T, axis=1).T
    return ndtri((ranks - 3 / 8) / (len(ranks) + 1 / 4)).reshape(draws.shape)


def _ess(draws: Floats) -> Floats:
    """Chains that alternate would otherwise claim any number, or a negative one."""
    count = draws.shape[0] * draws.shape[1]
    with np.errstate(all="ignore"):
        return 1 / np.maximum(1 / effective_sample_size(draws), 1 / (count * np.log10(count)))


def worst(badness: Floats, parameters: int) -> float:
    """Of the parameters, which come first, and of 99 effects in 100: among thousands, some look bad by chance alone."""
    effects = np.sort(badness[parameters:])
    return float(np.append(badness[:parameters], effects[: len(effects) - len(effects) // 100]).max())


def least(goodness: Floats, parameters: int) -> float:
    """`worst`, for a statistic of which more is better."""
    return -worst(-goodness, parameters)
