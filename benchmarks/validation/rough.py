"""Whether `dlsp generations` reads wells that have an instrument's usual faults, and says so where it does not."""

from typing import Any

import numpy as np
import pandas as pd

import fitting
from benchmarks.harness import Findings, Settings, repeated
from benchmarks.validation.rough_wells import Floats, rough_experiment

TOLERANCE = 0.05  # of a cumulative share
_FURTHEST_SHIFT = 4  # generations, by which a numbering is tried either way
_PLACES = 32  # room for all generations at any shift
_OF_THE_NUMBERING = {"ambiguous_generation_0", "no_undivided_control", "borrowed_numbering"}
_OF_THE_PEAKS = {
    "unlabelled_cells",
    "dim_cells",
    "unlabelled_overlap",
    "not_identifiable",
    "partial_fit",
    "poor_fit",
    "cut_off",
    "in_the_noise",
}


def _distance(found: Floats, truth: Floats, shift: int = 0) -> float:
    """The largest gap in a cumulative share, with the truth moved `shift` generations on."""

    def cumulative(shares: Floats, first: int) -> Floats:
        return np.cumsum(np.pad(shares, (first, _PLACES - first - len(shares))))

    return float(np.abs(cumulative(found, _FURTHEST_SHIFT) - cumulative(truth, _FURTHEST_SHIFT + shift)).max())


def read_rough(seed: int) -> dict[str, Any]:
    """The worst well's error. A miss is named if it has the warning of its own kind."""
    rough = rough_experiment(seed)
    try:
        result = fitting.generations(fitting.from_events(rough.wells, time_unit="hour"))
    except Exception as error:  # a crash is a finding
        return {"seed": seed, "error": np.inf, "is_named": False, "warnings": repr(error)}
    found = {name: shares.to_numpy() for name, shares in result.generations.groupby("sample")["fraction"]}
    worst = max(rough.shares, key=lambda name: _distance(found[name], rough.shares[name]))
    shifts = range(-_FURTHEST_SHIFT, _FURTHEST_SHIFT + 1)
    is_misnumbered = min(shifts, key=lambda shift: _distance(found[worst], rough.shares[worst], shift)) != 0
    codes = {warning.code for warning in result.warnings}
    return {
        "seed": seed,
        "error": _distance(found[worst], rough.shares[worst]),
        "is_named": bool(codes & (_OF_THE_NUMBERING if is_misnumbered else _OF_THE_PEAKS)),
        "warnings": " ".join(sorted(codes)),
    }


def run(settings: Settings) -> Findings:
    read = pd.DataFrame(repeated(read_rough, 10 if settings.quick else 300))
    misses = read[read["error"] > TOLERANCE]
    return {
        "experiments": len(read),
        "within_tolerance": 1 - len(misses) / len(read),
        "missed_in_silence": int((~misses["is_named"]).sum()),
        "crashes": int(np.isinf(read["error"]).sum()),
        "median_error": read["error"].median(),
        "misses": misses.round(3).to_dict("records"),
    }
