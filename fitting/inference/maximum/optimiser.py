"""Bounded Fisher scoring with Levenberg-Marquardt damping.

The compiled code sees one block of wells at a time, and this loop joins the blocks through the arrow.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.objective.information import Information, information
from fitting.objective.problem import Problem
from fitting.objective.quadratic import Quadratic

_FIRST_DAMPING, _LEAST_DAMPING, _HOPELESS_DAMPING = 1e-2, 1e-12, 1e9
_GOOD_GAIN, _FAIR_GAIN = 0.6, 0.25  # shares of what the quadratic model expected of a step
_AFTER_GOOD_GAIN, _AFTER_POOR_GAIN, _AFTER_NO_GAIN = 0.2, 2.0, 6.0  # factors of the damping
_LONGEST_STEP = 1.5  # of any slot, in the optimiser's coordinates
_RIDGE_PER_ROOT_DAMPING = 30  # so that the ridge fades with the damping, once steps succeed
_LEAST_CURVATURE = 1e-9  # keeps the matrix regular where the data leave a direction flat
_CALM_STEPS = 4  # in a row, each gaining less than the tolerance
_WORTH_OF_A_ROUND = 10  # of optax, in steps of ours
_CALM_ROUND = 1e-3  # the gain in log-likelihood under which a round of optax is the last
_NEAR_ENOUGH = 1.0  # to the top: along weakly determined directions, the information promises more than a step gains


class Optimum(NamedTuple):
    point: Quadratic
    converged: bool
    iterations: int

    @property
    def values(self) -> Floats:
        return self.point.values

    @property
    def height(self) -> float:
        """What was maximised; -inf where the start was not finite."""
        return -self.point.loss


class _Step(NamedTuple):
    position: Floats
    expected_gain: float


@dataclass(frozen=True)
class _Task:
    """What stays the same throughout one climb."""

    problem: Problem
    start: Floats
    moving: Mask
    inflation: Floats
    iterations: int
    tolerance: float

    def evaluate(self, values: Floats, known: Information | None = None) -> Quadratic:
        values = np.where(self.moving, np.clip(values, *self.problem.layout.slots.bounds), self.start)
        return Quadratic(self.problem, values, self.inflation, information(self.problem, values, known))


def maximise(
    problem: Problem,
    start: Floats,
    moving: Mask,
    inflation: Floats | None = None,
    iterations: int = 400,
    tolerance: float = 1e-4,
    known: Information | None = None,
) -> Optimum:
    """Climb from `start` in the `moving` slots. A step to a non-finite value is taken back and shortened.

    `tolerance` is a gain in log-likelihood. `known` spares the blocks whose values it shares with the start.
    """
    if inflation is None:
        inflation = problem.first_inflation
    task = _Task(problem, start, moving & problem.varied, inflation, iterations, tolerance)
    with np.errstate(all="ignore"):
        first = task.evaluate(start, known)
        if problem.setup.optimiser != "fisher":
            return _in_rounds_of_optax(task, first)
        optimum = _until_calm(task, first, done=0)
        if optimum.converged or optimum.iterations >= iterations:
            return optimum
        # Heavy damping makes the steps calm too, so a climb that has stalled is taken up once more.
        return _until_calm(task, optimum.point, done=optimum.iterations)


def _until_calm(task: _Task, best: Quadratic, done: int) -> Optimum:
    slots, tolerance = task.problem.layout.slots, task.tolerance
    lower, upper = slots.free_bounds
    damping, calm_steps = _FIRST_DAMPING, 0
    while math.isfinite(best.loss) and done < task.iterations:
        step = _propose(best, damping, task.moving)
        is_on_bound = [step.position <= lower, step.position >= upper]
        trial = task.evaluate(np.select(is_on_bound, slots.bounds, slots.from_free(step.position)), best.information)
        done += 1
        gain = best.loss - trial.loss
        if gain > 0:
            best = trial
        is_calm = abs(gain) < tolerance and abs(step.expected_gain) < tolerance
        if is_calm and _left_to_gain(best, task.moving) < tolerance:
            return Optimum(best, converged=True, iterations=done)
        calm_steps = calm_steps + 1 if is_calm else 0
        damping = max(damping * _damping_factor(gain, step.expected_gain), _LEAST_DAMPING)
        if calm_steps >= _CALM_STEPS or damping >= _HOPELESS_DAMPING:
            break
    return Optimum(best, _is_at_the_top(best, task.moving, tolerance), done)


def _is_at_the_top(point: Quadratic, moving: Mask, tolerance: float) -> bool:
    return _left_to_gain(point, moving) < max(_NEAR_ENOUGH, _CALM_STEPS * tolerance)


def _left_to_gain(point: Quadratic, moving: Mask) -> float:
    """What an undamped step along the projected gradient would gain: ½ gᵀ (F + |g| / room)⁻¹ g.

    The room up to the bound that a slot moves towards, or 1, confines its step (Coleman and Li, 1996).
    """
    if not math.isfinite(point.loss):
        return math.inf
    lower, upper = point.problem.layout.slots.free_bounds
    gradient, position = point.gradient, point.position
    room = np.where(gradient > 0, position - lower, upper - position).clip(1e-12, 1)
    diagonal = point.precision + point.problem.barrier.curvatures(position) + np.abs(gradient) / room + _LEAST_CURVATURE
    return float(gradient @ point.fisher.factor(diagonal, moving).solve(gradient) / 2)


def _in_rounds_of_optax(task: _Task, best: Quadratic) -> Optimum:
    """The curvature takes no step here. It only says whether one would still gain anything."""
    from fitting.inference.maximum.with_optax import one_round  # optax is slow to import

    done, is_calm = 0, False
    while math.isfinite(best.loss) and done < task.iterations and not is_calm:
        trial = task.evaluate(one_round(best, task.moving, task.problem.setup.optimiser))
        done += _WORTH_OF_A_ROUND
        is_calm = not best.loss - trial.loss > max(task.tolerance, _CALM_ROUND)
        if trial.loss < best.loss:
            best = trial
    return Optimum(best, _is_at_the_top(best, task.moving, task.tolerance), done)


def _damping_factor(gain: float, expected_gain: float) -> float:
    if not gain > 0:  # or is NaN
        return _AFTER_NO_GAIN
    if gain > _GOOD_GAIN * expected_gain:
        return _AFTER_GOOD_GAIN
    if gain > _FAIR_GAIN * expected_gain:
        return 1.0
    return _AFTER_POOR_GAIN


def _propose(point: Quadratic, damping: float, moving: Mask) -> _Step:
    """step = -(F + damping · diag F + ridge)⁻¹ gradient, cut off at the bounds.

    The ridge grows with the gradient, which keeps a step near 1 or below in directions that the data
    leave flat, and it vanishes at the optimum.
    """
    gradient, position = point.gradient, point.position
    lower, upper = point.problem.layout.slots.free_bounds
    steepness = np.abs(gradient)
    ridge = np.minimum(steepness, _RIDGE_PER_ROOT_DAMPING * damping**0.5 * (1 + steepness)) + _LEAST_CURVATURE
    beside_the_data = point.precision + point.problem.barrier.curvatures(position)
    diagonal = beside_the_data + damping * (point.fisher.diagonal + beside_the_data) + ridge

    def leaves_bounds(direction: Floats) -> Mask:
        return ((position <= lower) & (direction < 0)) | ((position >= upper) & (direction > 0))

    movable = moving & ~leaves_bounds(-gradient)
    step = -point.fisher.factor(diagonal, movable).solve(gradient)
    blocked = leaves_bounds(step)
    if blocked.any():  # a bound would cut it at once, so it is planned again without those
        step = -point.fisher.factor(diagonal, movable & ~blocked).solve(gradient)
    target = np.where(moving, np.clip(position + step.clip(-_LONGEST_STEP, _LONGEST_STEP), lower, upper), position)
    step = target - position
    return _Step(target, float(-step @ (gradient + (point.fisher @ step + beside_the_data * step) / 2)))
