"""One iteration of NumPyro's NUTS, with leapfrog steps that are split where the posterior is stiff.

A posterior with scatter has narrow tails, and one step size that is safe there would waste most of the time spent in
its bulk. So a step whose energy error is large is taken again as 2, 4, 8 or 16 short ones. The way back must split
it equally, or the trajectory ends there, which keeps the draws exact (as in Bou-Rabee and others' WALNUTS).
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.infer.hmc_util import IntegratorState, build_tree, euclidean_kinetic_energy

UNKNOWN_ENERGY = 1e12  # of a point that has yet to be evaluated
_TOLERATED_ERROR = 1.5
_MOST_HALVINGS = 4
MOST_DEPTH = 9
_DIVERGENCE = 1000.0  # NumPyro's

Energy = Callable[[Array], Array]
Allowed = Callable[[Array], Any]


class Point(NamedTuple):
    position: Any
    energy: Any
    gradient: Any


class Statistics(NamedTuple):
    """By ArviZ's names."""

    energy: Any
    diverging: Any
    n_steps: Any  # gradients
    acceptance_rate: Any  # of the steps before they were split


class _Phase(NamedTuple):
    point: Point
    momentum: Array

    @property
    def total(self) -> Array:
        return self.point.energy + self.momentum @ self.momentum / 2


class _Leaf(NamedTuple):
    """What NumPyro carries along each end of a trajectory, in place of the gradient."""

    point: Point
    gradients: Any = 0
    smoothness: Any = 0.0  # summed over the steps
    has_diverged: Any = False


class _Trial(NamedTuple):
    end: _Phase
    halvings: Any = 0
    is_way_back: Any = False
    is_one_way: Any = False
    gradients: Any = 0
    first_error: Any = 0.0


def transition(
    energy: Energy, point: Point, step_size: Array, depth: Array, key: Array, is_allowed: Allowed = lambda _: True
) -> tuple[Point, Statistics]:
    """A trajectory ends at a position that is not allowed.

    From a point of `UNKNOWN_ENERGY` it only evaluates that point, which spares a compilation of the model.
    """
    is_known, (momentum_key, tree_key) = point.energy != UNKNOWN_ENERGY, jax.random.split(key)
    momentum = jax.random.normal(momentum_key, point.position.shape)
    tree = build_tree(
        functools.partial(_split_step, energy, is_allowed),
        euclidean_kinetic_energy,
        IntegratorState(point.position, momentum, point.energy, jax.tree.map(jnp.asarray, _Leaf(point))),
        jnp.ones_like(momentum),
        step_size * is_known,
        tree_key,
        _DIVERGENCE,
        (jnp.where(is_known, depth, 1), MOST_DEPTH),
    )
    left, right = tree.z_left_grad, tree.z_right_grad
    acceptance = (left.smoothness + right.smoothness) / tree.num_proposals
    statistics = left.has_diverged | right.has_diverged, left.gradients + right.gradients, acceptance
    return tree.z_proposal_grad.point, Statistics(tree.z_proposal_energy, *statistics)


def _split_step(
    energy: Energy, is_allowed: Allowed, step_size: Array, _: Array, state: tuple[Any, ...]
) -> IntegratorState:
    """One loop finds the split and then checks the way back, so that the model is compiled once."""
    _, momentum, first_total, leaf = state
    start = _Phase(leaf.point, momentum)

    def try_next(trial: _Trial) -> _Trial:
        origin = _either(trial.is_way_back, trial.end, start)
        reached = _leapfrog(energy, origin, jnp.where(trial.is_way_back, -step_size, step_size), 2**trial.halvings)
        error = jnp.nan_to_num(jnp.abs(reached.total - origin.total), nan=jnp.inf) * (step_size != 0)
        is_smooth = error <= _TOLERATED_ERROR
        is_way_back = trial.is_way_back | is_smooth | (trial.halvings == _MOST_HALVINGS)
        return _Trial(
            _either(trial.is_way_back, trial.end, reached),
            trial.halvings + jnp.where(is_way_back, -1, 1),
            is_way_back,
            trial.is_way_back & is_smooth,
            trial.gradients + 2**trial.halvings,
            jnp.where(trial.gradients == 0, error, trial.first_error),
        )

    def is_open(trial: _Trial) -> Array:
        return (trial.halvings >= 0) & ~trial.is_one_way & (jnp.isfinite(trial.end.total) | ~trial.is_way_back)

    trial = jax.lax.while_loop(is_open, try_next, jax.tree.map(jnp.asarray, _Trial(start)))
    (point, momentum), has_diverged = trial.end, ~(trial.end.total - first_total <= _DIVERGENCE)
    leaf = _Leaf(point, leaf.gradients + trial.gradients, leaf.smoothness + jnp.exp(-trial.first_error), has_diverged)
    goes_on = ~trial.is_one_way & (is_allowed(point.position) | (step_size == 0))
    return IntegratorState(point.position, momentum, jnp.where(goes_on, point.energy, jnp.inf), leaf)


def _leapfrog(energy: Energy, start: _Phase, length: Array, steps: Array) -> _Phase:
    def step(_: int, phase: _Phase) -> _Phase:
        midway = phase.momentum - length / steps / 2 * phase.point.gradient
        position = phase.point.position + length / steps * midway
        point = Point(position, *jax.value_and_grad(energy)(position))
        return _Phase(point, midway - length / steps / 2 * point.gradient)

    return jax.lax.fori_loop(0, steps, step, start)


def _either(condition: Array, first: _Phase, second: _Phase) -> _Phase:
    return jax.tree.map(lambda own, other: jnp.where(condition, own, other), first, second)
