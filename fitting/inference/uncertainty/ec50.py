"""What the doses say of an EC50: its value where they enclose it, and otherwise one bound, or nothing."""

import numpy as np

from fitting.base.arrays import Floats
from fitting.design.mapping import Design
from fitting.inference.uncertainty.ensemble import Band


def supported_ec50(band: Band, doses: Floats) -> Band:
    """Beyond the doses, an end of the interval rests on the shape of the curve alone. `doses` are those above zero."""
    lower = min(band.lower, doses.max()) if band.lower >= doses.min() else np.nan
    upper = max(band.upper, doses.min()) if band.upper <= doses.max() else np.nan
    return Band(band.estimate if np.isfinite(lower + upper) else np.nan, lower, upper)


def doses_of(design: Design, slot: int) -> Floats:
    """Those of the curve that has this slot."""
    return design.dose[(design.curve == slot).any(axis=-1) & (design.dose > 0)]
