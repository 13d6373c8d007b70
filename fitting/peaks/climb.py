"""Fitting a ladder. Given the peaks' shape, the amounts are a concave problem, which is solved inside each step.

loss = Σ discount · (Poisson deviance / 2 - ε Σ (log amount - unseen amount)) + Σ ((unknown - centre) / spread)² / 2
"""

from dataclasses import replace

import numpy as np

from fitting.base.arrays import Floats
from fitting.peaks.ladder import OWN, Ladder

_SEED_EVENTS = 0.03  # ε: keeps an empty rung within reach of the next step
_CALM = 0.02  # log-likelihood units a well


def well_losses(ladder: Ladder) -> Floats:
    counts, expected = ladder.wells.counts, ladder.expected
    deviance = np.sum(expected - counts + counts * np.log(np.maximum(counts, 1) / expected), axis=1)
    seeded = np.sum(np.log(np.where(ladder.allowed, ladder.amounts, 1)) - ladder.unseen * ladder.amounts, axis=1)
    pulls = np.sum(((ladder.own - ladder.own_centre) / ladder.own_spread) ** 2, axis=1)
    return ladder.wells.discount * (deviance - _SEED_EVENTS * seeded) + pulls / 2


def loss(ladder: Ladder) -> float:
    centre, spread, *_ = np.array(list(ladder.unknowns.values())).T
    return float(well_losses(ladder).sum() + np.sum(((ladder.shared - centre) / spread) ** 2) / 2)


def filled(ladder: Ladder, rounds: int = 12) -> Ladder:
    """With the amounts that expectation-maximisation leads to."""
    templates, counts = ladder.templates, ladder.wells.counts
    amounts = np.maximum(ladder.amounts, _SEED_EVENTS) * ladder.allowed
    in_range = templates.sum(axis=2) + _SEED_EVENTS * ladder.unseen
    for _ in range(rounds):
        ratios = counts / ((amounts[:, None] @ templates)[:, 0] + 1e-12)
        amounts = (amounts * (templates @ ratios[..., None])[..., 0] + _SEED_EVENTS * ladder.allowed) / in_range
    return ladder.with_amounts(amounts)


def climb(ladder: Ladder, steps: int = 40) -> Ladder:
    """Gauss-Newton with Levenberg-Marquardt damping."""
    best, damping = filled(ladder), 1e-3
    curvature, gradient = _quadratic(best)
    for _ in range(steps):
        trial = filled(_stepped(best, curvature, gradient, damping))
        gain = loss(best) - loss(trial)
        if not gain > 0:
            damping = 8 * damping + 1e-3
            continue
        best, damping = trial, damping / 5
        if gain < _CALM * len(best.own):
            break
        curvature, gradient = _quadratic(best)
    return best


def position_errors(ladder: Ladder) -> Floats:
    """The standard error of each well's position, whatever its amounts."""
    size = ladder.amounts.shape[1] + len(OWN)
    return np.sqrt(np.linalg.inv(_quadratic(ladder)[0][:, :size, :size])[:, -len(OWN), -len(OWN)])


def _quadratic(ladder: Ladder) -> tuple[Floats, Floats]:
    """Each well's curvature and gradient by its amounts, its own numbers and the shared ones."""
    wells, columns = ladder.wells, ladder.amounts.shape[1]
    slopes = np.concatenate([ladder.templates * ladder.allowed[..., None], ladder.slopes], axis=1)
    weighted = slopes * (wells.discount[:, None] / ladder.expected)[:, None]
    curvature = weighted @ slopes.swapaxes(1, 2)
    gradient = (weighted @ (ladder.expected - wells.counts)[..., None])[..., 0]
    seeds = wells.discount[:, None] * _SEED_EVENTS / np.where(ladder.allowed, ladder.amounts, 1)
    stiffness = np.hstack([seeds / np.where(ladder.allowed, ladder.amounts, 1), ladder.own_spread**-2])
    by_amount = (wells.discount[:, None] * _SEED_EVENTS * ladder.unseen - seeds) * ladder.allowed
    local = np.arange(columns + len(OWN))
    curvature[:, local, local] += stiffness
    gradient[:, local] += np.hstack([by_amount, (ladder.own - ladder.own_centre) / ladder.own_spread**2])
    return curvature, gradient


def _stepped(ladder: Ladder, curvature: Floats, gradient: Floats, damping: float) -> Ladder:
    """The wells are eliminated first, which leaves a small system for what they share."""
    centre, spread, lower, upper, _ = np.array(list(ladder.unknowns.values())).T
    columns, size = ladder.amounts.shape[1], ladder.amounts.shape[1] + len(OWN)
    damped = curvature * (1 + damping * np.eye(curvature.shape[1]))
    coupling = damped[:, :size, size:]
    solved = np.linalg.solve(damped[:, :size, :size], np.concatenate([gradient[:, :size, None], coupling], axis=2))
    reduced = np.einsum("wls,wlt->st", coupling, solved)
    matrix = damped[:, size:, size:].sum(axis=0) - reduced[:, 1:] + np.diag((1 + 100 * damping) / spread**2)
    slope = gradient[:, size:].sum(axis=0) - reduced[:, 0] + (ladder.shared - centre) / spread**2
    moves = ~(((ladder.shared <= lower) & (slope > 0)) | ((ladder.shared >= upper) & (slope < 0)))
    step = np.zeros(len(slope))
    step[moves] = -np.linalg.solve(matrix[np.ix_(moves, moves)], slope[moves])
    shared = np.clip(ladder.shared + step / max(1, np.abs(step / spread).max()), lower, upper)
    local = -solved[..., 0] - solved[..., 1:] @ (shared - ladder.shared)
    reach = np.minimum(ladder.own_spread, [ladder.spacing / 4, np.inf, np.inf])
    return replace(
        ladder,
        shared=shared,
        own=ladder.own + local[:, columns:].clip(-reach, reach),
        amounts=np.maximum(ladder.amounts + local[:, :columns], ladder.amounts / 5),
    )
