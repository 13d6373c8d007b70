"""How well the chains mixed, and the modes that they were spread over."""

from typing import Any

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import Notice, listing
from fitting.bayes.draws import NOTICEABLE, Posterior
from fitting.results.arviz_compat import convergence

_DIFFERENT = 3.0  # standard deviations within a mode


def mixing_of(posterior: Posterior) -> dict[str, Floats]:
    """By sampled slot, from each mode's own chains: the worst R-hat, and 1 / Σ(weight² / ESS)."""
    modes = [mode for mode in posterior.modes if mode.weight >= NOTICEABLE]
    each = [convergence(mode.values[..., posterior.sites.slots], ("rhat", "ess_bulk", "ess_tail")) for mode in modes]
    sizes = {
        name: 1 / np.sum([mode.weight**2 / own[name] for mode, own in zip(modes, each)], axis=0)
        for name in ("ess_bulk", "ess_tail")
    }
    return {"rhat": np.max([own["rhat"] for own in each], axis=0)} | sizes


def mode_entries(posterior: Posterior) -> list[dict[str, Any]]:
    """Each mode's weight, and its medians of the parameters that tell the modes apart."""
    slots, unit = posterior.problem.layout.slots, posterior.problem.setup.unit
    medians, spreads = (
        np.array([f(mode.values, axis=(0, 1)) for mode in posterior.modes]) for f in (np.median, np.std)
    )
    gaps = np.ptp(medians, axis=0) / np.maximum(spreads.min(axis=0), 1e-300)
    telling = [slot for slot in np.argsort(-gaps).tolist() if gaps[slot] > _DIFFERENT and slots[slot].is_listed]
    return [
        {
            "weight": mode.weight,
            "medians": {slots[i].name: own[i] / unit.in_hours(slots[i].parameter.unit) for i in telling},
        }
        for mode, own in zip(posterior.modes, medians)
    ]


def mode_notices(modes: list[dict[str, Any]]) -> list[Notice]:
    def described(mode: dict[str, Any]) -> str:
        values = listing([f"{name} {value:.3g}" for name, value in mode["medians"].items()], 3)
        return f"{mode['weight']:.0%}" + f" with {values}" * bool(values)

    message = (
        f"The posterior has {len(modes)} modes: {'; '.join(map(described, modes))}. The draws and the intervals hold "
        "each by its weight, so a median may describe none of them."
    )
    return [Notice("several_modes", message)] * (len(modes) > 1 and modes[1]["weight"] >= NOTICEABLE)
