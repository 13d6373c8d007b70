"""How well the chains mixed, and the modes that they were spread over."""

from typing import Any

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import Notice, listing
from fitting.bayes.draws import NOTICEABLE, Posterior
from fitting.results.convergence import bulk_ess, rhat, tail_ess

_DIFFERENT = 3.0  # standard deviations within a mode, by which a parameter tells the modes apart


def mixing_of(posterior: Posterior) -> dict[str, Floats]:
    """By slot, and NaN for a fixed one. From each mode's own chains: the worst R-hat, and 1 / Σ(weight² / ESS)."""
    slots, in_chains = posterior.problem.layout.slots, posterior.sampled.sites.slots
    modes = [mode for mode in posterior.modes if mode.weight >= NOTICEABLE]
    squared_weights = np.square([mode.weight for mode in modes])
    varying = np.flatnonzero(np.ptp(posterior.values, axis=(0, 1)) * ~slots.where("effect"))
    drawn_afterwards = np.setdiff1d(varying, in_chains)  # the overdispersion, and held peaks
    mixing = {}
    for name, statistic in (("rhat", rhat), ("ess_bulk", bulk_ess), ("ess_tail", tail_ess)):
        by_mode = np.array([statistic(mode.values[..., in_chains]) for mode in modes])
        mixing[name] = np.full(len(slots), np.nan)
        mixing[name][in_chains] = by_mode.max(axis=0) if name == "rhat" else 1 / (squared_weights @ (1 / by_mode))
        if len(drawn_afterwards):
            mixing[name][drawn_afterwards] = statistic(posterior.values[..., drawn_afterwards])
    return mixing


def mode_entries(posterior: Posterior) -> list[dict[str, Any]]:
    """Each mode's weight, and its medians of the parameters that tell the modes apart."""
    slots, unit = posterior.problem.layout.slots, posterior.problem.setup.unit
    medians = np.array([np.median(mode.values, axis=(0, 1)) for mode in posterior.modes])
    spreads = np.array([np.std(mode.values, axis=(0, 1)) for mode in posterior.modes])
    gaps = np.ptp(medians, axis=0) / np.maximum(spreads.min(axis=0), 1e-300)
    telling = [slot for slot in np.argsort(-gaps).tolist() if gaps[slot] > _DIFFERENT and slots[slot].is_listed]
    return [
        {
            "weight": mode.weight,
            "weight_error": mode.weight_error,
            "medians": {slots[i].name: mode_medians[i] / unit.in_hours(slots[i].parameter.unit) for i in telling},
        }
        for mode, mode_medians in zip(posterior.modes, medians)
    ]


def mode_notices(modes: list[dict[str, Any]]) -> list[Notice]:
    """Only where the second mode may be heavy enough to matter."""
    may_matter = len(modes) > 1 and modes[1]["weight"] + 2 * modes[1]["weight_error"] >= NOTICEABLE
    if not may_matter:
        return []

    def described(mode: dict[str, Any]) -> str:
        weight = f"{mode['weight']:.1%} ± {mode['weight_error']:.1%}"
        values = listing([f"{name} {value:.3g}" for name, value in mode["medians"].items()], most=3)
        return f"{weight} with {values}" if values else weight

    message = (
        f"The posterior has {len(modes)} modes: {'; '.join(map(described, modes))}. The draws and the intervals hold "
        "each by its weight, which is given with its Monte Carlo error, so a median may describe none of them."
    )
    return [Notice("several_modes", message)]
