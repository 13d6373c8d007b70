"""Bounded Fisher scoring with Levenberg-Marquardt damping.

The compiled code sees one block of wells at a time, and this loop joins the blocks through the arrow.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.objective.information import Information, information
from fitting.objective.problem import Problem
from fitting.objective.quadratic import Quadratic

_FIRST_DAMPING, _HOPELESS_DAMPING = 1e-2, 1e9
_LONGEST_STEP = 1.5
_CALM_STEPS = 4  # in a row, each gaining less than the tolerance
_WORTH_OF_A_ROUND = 10  # of optax, in steps of ours
_CALM_ROUND = 1e-3  # log-likelihood units
_NEAR_ENOUGH = 1.0  # likewise; along weakly determined directions, the information promises more than a step gains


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


def maximise(
    problem: Problem,
    start: Floats,
    moving: Mask,
    inflation: Floats | None = None,
    iterations: int = 400,
    tolerance: float = 1e-4,
    known: Information | None = None,
) -> Optimum:
    """Climb from `start` in the `moving` slots. A step to a non-finite value is taken back and shortened."""
    slots, moving = problem.layout.slots, moving & problem.varied
    inflation = problem.first_inflation if inflation is None else inflation
    lower, upper = slots.free_bounds

    def evaluate(values: Floats, known: Information | None) -> Quadratic:
        values = np.where(moving, np.clip(values, *slots.bounds), start)
        return Quadratic(problem, values, inflation, information(problem, values, known))

    def until_calm(best: Quadratic, done: int) -> Optimum:
        damping, calm_steps = _FIRST_DAMPING, 0
        while (
            math.isfinite(best.loss) and calm_steps < _CALM_STEPS and done < iterations and damping < _HOPELESS_DAMPING
        ):
            step = _propose(best, damping, moving, lower, upper)
            values = np.select(
                [step.position <= lower, step.position >= upper], slots.bounds, slots.from_free(step.position)
            )
            trial = evaluate(values, best.information)
            gain = best.loss - trial.loss
            calm_steps = calm_steps + 1 if abs(gain) < tolerance and abs(step.expected_gain) < tolerance else 0
            damping = max(damping * _damping_factor(gain, step.expected_gain), 1e-12)
            best, done = trial if gain > 0 else best, done + 1
            if calm_steps and _left_to_gain(best, moving) < tolerance:
                return Optimum(best, True, done)
        return Optimum(best, _is_at_the_top(best, moving, tolerance), done)

    with np.errstate(all="ignore"):
        if problem.setup.optimiser != "fisher":
            return _in_rounds_of_optax(evaluate(start, known), moving, evaluate, iterations, tolerance)
        found = until_calm(evaluate(start, known), 0)
        # Heavy damping makes the steps calm too, so a climb that has stalled is taken up once more.
        return found if found.converged or found.iterations >= iterations else until_calm(found.point, found.iterations)


def _is_at_the_top(point: Quadratic, moving: Mask, tolerance: float) -> bool:
    return _left_to_gain(point, moving) < max(_NEAR_ENOUGH, _CALM_STEPS * tolerance)


def _left_to_gain(point: Quadratic, moving: Mask) -> float:
    """What an undamped step along the projected gradient would gain: ½ gᵀ (F + |g| / room)⁻¹ g.

    The room up to the bound that a slot moves towards, or 1, confines its step (Coleman and Li, 1996).
    """
    if not math.isfinite(point.loss):
        return math.inf
    (lower, upper), gradient, position = point.problem.layout.slots.free_bounds, point.gradient, point.position
    room = np.where(gradient > 0, position - lower, upper - position).clip(1e-12, 1)
    diagonal = point.precision + point.problem.barrier.curvatures(position) + np.abs(gradient) / room + 1e-9
    return float(gradient @ point.fisher.factor(diagonal, moving).solve(gradient) / 2)


def _in_rounds_of_optax(
    best: Quadratic, moving: Mask, evaluate: Callable[[Floats, None], Quadratic], iterations: int, tolerance: float
) -> Optimum:
    """The curvature takes no step here. It only says whether one would still gain anything."""
    from fitting.inference.maximum.with_optax import one_round  # optax is slow to import

    done, is_calm = 0, False
    while math.isfinite(best.loss) and done < iterations and not is_calm:
        trial = evaluate(one_round(best, moving, best.problem.setup.optimiser), None)
        is_calm = not best.loss - trial.loss > max(tolerance, _CALM_ROUND)
        best, done = trial if trial.loss < best.loss else best, done + _WORTH_OF_A_ROUND
    return Optimum(best, _is_at_the_top(best, moving, tolerance), done)


def _damping_factor(gain: float, expected_gain: float) -> float:
    if not gain > 0:
        return 6.0
    return 0.2 if gain > 0.6 * expected_gain else 1.0 if gain > 0.25 * expected_gain else 2.0


def _propose(point: Quadratic, damping: float, moving: Mask, lower: Floats, upper: Floats) -> _Step:
    """step = -(F + damping · diag F + ridge)⁻¹ gradient, cut off at the bounds.

    The ridge grows with the gradient, which keeps a step near 1 or below in directions that the data
    leave flat, and it vanishes at the optimum.
    """
    gradient, position = point.gradient, point.position
    ridge = np.minimum(np.abs(gradient), 30 * damping**0.5 * (1 + np.abs(gradient))) + 1e-9
    own = point.precision + point.problem.barrier.curvatures(position)
    diagonal = own + damping * (point.fisher.diagonal + own) + ridge

    def leaves_bounds(direction: Floats) -> Mask:
        return ((position <= lower) & (direction < 0)) | ((position >= upper) & (direction > 0))

    movable = moving & ~leaves_bounds(-gradient)
    step = -point.fisher.factor(diagonal, movable).solve(gradient)
    if (blocked := leaves_bounds(step)).any():  # a bound would cut it at once, so it is planned again without those
        step = -point.fisher.factor(diagonal, movable & ~blocked).solve(gradient)
    target = np.where(moving, np.clip(position + step.clip(-_LONGEST_STEP, _LONGEST_STEP), lower, upper), position)
    step = target - position
    return _Step(target, float(-step @ (gradient + (point.fisher @ step + own * step) / 2)))
