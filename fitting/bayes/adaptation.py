"""Correcting the whitening and the step size with what the chains saw during warm-up."""

from typing import Any

import numpy as np
from scipy.special import ndtri

from fitting.base.arrays import Floats
from fitting.bayes.whitening import Affine, Whitening

_DRAWS_PER_COORDINATE = 4


def next_step_size(step_size: float, accepted: float, target: float, rounds: int) -> float:
    """In many dimensions the acceptance rate is about 2 Φ(-c · step²). Each later round of a stage weighs less."""
    wanted, seen = ndtri(np.clip([target, accepted], 0.02, 0.995) / 2)
    return step_size * float(np.clip(wanted / seen, 0.1, 6)) ** (0.5 / rounds**0.6)


def refined(whitening: Whitening, draws: Floats, gradients: Floats, positions: Floats) -> tuple[Whitening, Floats]:
    """Whitening corrected by warm-up draws (draw, dimension), and `positions` in the new coordinates.

    The geometric mean of the draws' covariance and the gradients' inverse covariance is exact for a
    normal distribution, however few and however correlated the draws are.
    """
    size, mean = draws.shape[1], draws.mean(axis=0)
    # Among more coordinates than that, the correlations that so few draws show are mostly noise.
    is_correlated = np.arange(size) < len(draws) / _DRAWS_PER_COORDINATE
    estimated = np.outer(is_correlated, is_correlated) | np.eye(size, dtype=bool)
    ridge = np.diag(estimated.sum(axis=1) / len(draws) / 4)
    spread, steepness = (estimated * np.cov(samples.T) + ridge for samples in (draws, gradients))
    half = _power(steepness, 0.5)
    root = np.linalg.cholesky(_within(half, _power(half @ spread @ half, 0.5)))
    # Where the two disagree the posterior is skewed, and its long side is what mixes slowly: lean towards it.
    root = root @ _power(_within(root, spread), 0.3)
    moved = whitening._replace(adapted=Affine(whitening.adapted(mean), whitening.adapted.stretch @ root))
    return moved, np.linalg.solve(root, (positions - mean).T).T


def _within(root: Any, covariance: Any) -> Any:
    """A covariance in the coordinates that `root` whitens."""
    return np.linalg.solve(root, np.linalg.solve(root, covariance).T)


def _power(matrix: Floats, exponent: float) -> Any:
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return (vectors * eigenvalues**exponent) @ vectors.T
