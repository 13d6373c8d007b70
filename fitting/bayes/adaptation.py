"""Correcting the whitening and the step size with what the chains saw during warm-up."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from scipy.special import ndtri

from fitting.base.arrays import Floats

_DRAWS_PER_COORDINATE = 4  # with fewer, the correlations that the draws show are mostly noise
_MOST_CORRELATED = 96  # coordinates, of which the parameters come first; warm-up is too short to show more
_LEAN = 0.3  # how far the correction leans towards the draws: at 0.5 it would follow them alone
_ACCEPTANCE_RANGE = (0.02, 0.995)  # rates of 0 and 1 would ask for a step of no length, and for an endless one
_ERROR_RATIO_RANGE = (0.1, 6)  # so that one odd chunk cannot throw the step size far off
_DAMPING = 0.6  # the power of the number of rounds by which a round's weight falls


class Correction(NamedTuple):
    """shift + stretch · x, where the stretch is a small dense corner and then diagonal."""

    shift: Any
    corner: Any
    diagonal: Any

    def __call__(self, white: Any, xp: Any = jnp) -> Any:
        first, rest = white[: len(self.corner)], white[len(self.corner) :]
        return self.shift + xp.concatenate([self.corner @ first, self.diagonal * rest])

    @property
    def log_determinant(self) -> float:
        return float(np.linalg.slogdet(self.corner)[1] + np.log(self.diagonal).sum())


def no_correction(size: int) -> Correction:
    corner = min(size, _MOST_CORRELATED)
    return Correction(np.zeros(size), np.eye(corner), np.ones(size - corner))


def next_step_size(step_size: float, accepted: float, target: float, rounds: int) -> float:
    """In many dimensions the acceptance rate is about 2 Φ(-c · step²). Each later round of a stage weighs less."""
    wanted, seen = ndtri(np.clip([target, accepted], *_ACCEPTANCE_RANGE) / 2)
    return step_size * float(np.clip(wanted / seen, *_ERROR_RATIO_RANGE)) ** (0.5 / rounds**_DAMPING)


def refined(old: Correction, draws: Floats, gradients: Floats, positions: Floats) -> tuple[Correction, Floats]:
    """A correction by warm-up draws (draw, dimension), and `positions` in its coordinates.

    The geometric mean of the draws' covariance and the gradients' inverse covariance is exact for a normal
    distribution, however few and however correlated the draws are. Where the two disagree the posterior is skewed,
    and its long side is what mixes slowly, so the correction leans towards the draws.
    """
    size, mean = len(old.corner), draws.mean(axis=0)
    corner = _dense_stretch(draws[:, :size], gradients[:, :size])
    diagonal = _diagonal_stretch(draws[:, size:], gradients[:, size:])
    first, rest = np.hsplit(positions - mean, [size])
    moved = np.hstack([np.linalg.solve(corner, first.T).T, rest / diagonal])
    return Correction(old(mean, np), old.corner @ corner, old.diagonal * diagonal), moved


def _dense_stretch(draws: Floats, gradients: Floats) -> Floats:
    count, size = draws.shape
    is_correlated = np.arange(size) < count / _DRAWS_PER_COORDINATE
    is_estimated = np.outer(is_correlated, is_correlated) | np.eye(size, dtype=bool)
    ridge = np.diag(is_estimated.sum(axis=1) / count / 4)  # keeps both covariances positive definite
    spread = is_estimated * np.cov(draws.T) + ridge
    steepness = is_estimated * np.cov(gradients.T) + ridge
    half = _power(steepness, 0.5)
    root = np.linalg.cholesky(_within(half, _power(half @ spread @ half, 0.5)))  # of the geometric mean
    return root @ _power(_within(root, spread), _LEAN)


def _diagonal_stretch(draws: Floats, gradients: Floats) -> Floats:
    """The same for each coordinate alone."""
    spread = draws.var(axis=0) + 1 / len(draws)
    steepness = gradients.var(axis=0) + 1 / len(draws)
    return (spread / steepness) ** 0.25 * (spread * steepness) ** (_LEAN / 2)


def _within(root: Any, covariance: Any) -> Any:
    """A covariance in the coordinates that `root` whitens."""
    return np.linalg.solve(root, np.linalg.solve(root, covariance).T)


def _power(matrix: Floats, exponent: float) -> Any:
    eigenvalues, vectors = np.linalg.eigh(matrix)
    return (vectors * eigenvalues**exponent) @ vectors.T
