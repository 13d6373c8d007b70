"""Fitting a ladder. Given the peaks' shape, the amounts are a concave problem, which is solved inside each step.

loss = Σ discount · (Poisson deviance / 2 - ε Σ (log amount - unseen amount)) + Σ ((unknown - centre) / spread)² / 2
"""

from dataclasses import replace

import numpy as np

from fitting.base.arrays import Floats
from fitting.peaks.ladder import BY_WELL, LEAST_EXPECTED, Ladder

_SEED_EVENTS = 0.03  # ε: keeps an empty rung within reach of the next step
_LEAST_GAIN = 0.02  # log-likelihood units a well: a step that gains less is the last
_FILLING_ROUNDS = 12  # few, since each step starts from the amounts of the one before
_MOST_STEPS = 40
_FIRST_DAMPING = 1e-3
_DAMPING_UP, _DAMPING_DOWN = 8, 5  # factors, after a step that failed and after one that gained
_PRIOR_DAMPING = 100  # times the damping, on the priors: it holds back what the data say little of
_MOST_SHRINKING = 5  # the factor by which a step may lower an amount, which so stays positive


def well_losses(ladder: Ladder) -> Floats:
    counts, expected = ladder.wells.counts, ladder.expected
    deviance = np.sum(expected - counts + counts * np.log(np.maximum(counts, 1) / expected), axis=1)
    seeded = np.sum(np.log(np.where(ladder.allowed, ladder.amounts, 1)) - ladder.unseen * ladder.amounts, axis=1)
    pulls = np.sum(((ladder.by_well - ladder.by_well_centre) / ladder.by_well_spread) ** 2, axis=1)
    return ladder.wells.discount * (deviance - _SEED_EVENTS * seeded) + pulls / 2


def loss(ladder: Ladder) -> float:
    centre, spread, *_ = np.array(list(ladder.unknowns.values())).T
    return float(well_losses(ladder).sum() + np.sum(((ladder.shared - centre) / spread) ** 2) / 2)


def filled(ladder: Ladder) -> Ladder:
    """With the amounts that expectation-maximisation leads to."""
    templates, counts = ladder.templates, ladder.wells.counts
    amounts = np.maximum(ladder.amounts, _SEED_EVENTS) * ladder.allowed
    in_range = templates.sum(axis=2) + _SEED_EVENTS * ladder.unseen
    for _ in range(_FILLING_ROUNDS):
        ratios = counts / ((amounts[:, None] @ templates)[:, 0] + LEAST_EXPECTED)
        amounts = (amounts * (templates @ ratios[..., None])[..., 0] + _SEED_EVENTS * ladder.allowed) / in_range
    return ladder.with_amounts(amounts)


def climb(ladder: Ladder, steps: int = _MOST_STEPS) -> Ladder:
    """Gauss-Newton with Levenberg-Marquardt damping."""
    best, damping = filled(ladder), _FIRST_DAMPING
    curvature, gradient = _quadratic(best)
    for _ in range(steps):
        trial = filled(_stepped(best, curvature, gradient, damping))
        gain = loss(best) - loss(trial)
        if not gain > 0:  # NaN too
            damping = _DAMPING_UP * damping + _FIRST_DAMPING
            continue
        best, damping = trial, damping / _DAMPING_DOWN
        if gain < _LEAST_GAIN * len(best.by_well):
            break
        curvature, gradient = _quadratic(best)
    return best


def position_errors(ladder: Ladder) -> Floats:
    """The standard error of each well's position, whatever its amounts."""
    size = ladder.amounts.shape[1] + len(BY_WELL)
    position = size - len(BY_WELL)  # it follows the amounts
    curvature, _ = _quadratic(ladder)
    return np.sqrt(np.linalg.inv(curvature[:, :size, :size])[:, position, position])


def _quadratic(ladder: Ladder) -> tuple[Floats, Floats]:
    """Each well's curvature and gradient by its amounts, its own numbers and the shared ones."""
    wells, columns = ladder.wells, ladder.amounts.shape[1]
    slopes = np.concatenate([ladder.templates * ladder.allowed[..., None], ladder.slopes], axis=1)
    weighted = slopes * (wells.discount[:, None] / ladder.expected)[:, None]
    curvature = weighted @ slopes.swapaxes(1, 2)
    gradient = (weighted @ (ladder.expected - wells.counts)[..., None])[..., 0]
    seeds = wells.discount[:, None] * _SEED_EVENTS / np.where(ladder.allowed, ladder.amounts, 1)
    stiffness = np.hstack([seeds / np.where(ladder.allowed, ladder.amounts, 1), ladder.by_well_spread**-2])
    by_amount = (wells.discount[:, None] * _SEED_EVENTS * ladder.unseen - seeds) * ladder.allowed
    local = np.arange(columns + len(BY_WELL))
    curvature[:, local, local] += stiffness
    gradient[:, local] += np.hstack([by_amount, (ladder.by_well - ladder.by_well_centre) / ladder.by_well_spread**2])
    return curvature, gradient


def _stepped(ladder: Ladder, curvature: Floats, gradient: Floats, damping: float) -> Ladder:
    """The wells are eliminated first, which leaves a small system for what they share."""
    centre, spread, lower, upper, _ = np.array(list(ladder.unknowns.values())).T
    columns, size = ladder.amounts.shape[1], ladder.amounts.shape[1] + len(BY_WELL)
    damped = curvature * (1 + damping * np.eye(curvature.shape[1]))
    coupling = damped[:, :size, size:]
    solved = np.linalg.solve(damped[:, :size, :size], np.concatenate([gradient[:, :size, None], coupling], axis=2))
    reduced = np.einsum("wls,wlt->st", coupling, solved)
    of_the_priors = np.diag((1 + _PRIOR_DAMPING * damping) / spread**2)
    matrix = damped[:, size:, size:].sum(axis=0) - reduced[:, 1:] + of_the_priors
    slope = gradient[:, size:].sum(axis=0) - reduced[:, 0] + (ladder.shared - centre) / spread**2

    # What presses against its bound stays there, and nothing moves by more than its prior's spread.
    moves = ~(((ladder.shared <= lower) & (slope > 0)) | ((ladder.shared >= upper) & (slope < 0)))
    step = np.zeros(len(slope))
    step[moves] = -np.linalg.solve(matrix[np.ix_(moves, moves)], slope[moves])
    shared = np.clip(ladder.shared + step / max(1, np.abs(step / spread).max()), lower, upper)

    # Nor does a well's position move so far that its peaks could pass to the next rung.
    local = -solved[..., 0] - solved[..., 1:] @ (shared - ladder.shared)
    reach = np.minimum(ladder.by_well_spread, [ladder.spacing / 4, np.inf, np.inf])
    return replace(
        ladder,
        shared=shared,
        by_well=ladder.by_well + local[:, columns:].clip(-reach, reach),
        amounts=np.maximum(ladder.amounts + local[:, :columns], ladder.amounts / _MOST_SHRINKING),
    )
