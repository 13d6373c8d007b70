"""The loss of label that the positions of generation 0 show."""

from collections.abc import Sequence

import numpy as np
from scipy.special import exprel

from fitting.base.arrays import Floats
from fitting.models.measurement import USUAL_LOSS_RATE

_DECAYS = np.geomspace(0.001, 0.1, 12)  # per hour: from a loss that hardly slows to one that ends within a day
_LEAST_RATE = USUAL_LOSS_RATE / 30  # a fit starts from this rate, so it stays positive


def faded(rate: Floats | float, decay: Floats | float, hours: Floats | float) -> Floats:
    """What the log label has lost, at a rate that decays."""
    return rate * hours * exprel(-decay * hours)


def fit_fading(positions: Sequence[Floats], hours: Sequence[Floats], may_slow: bool) -> tuple[float, float]:
    """The rate and its decay, by least squares. Both lists go by the wells that were stained together."""
    lost = np.concatenate([of_stain.mean() - of_stain for of_stain in positions])
    fits = []
    for decay in _DECAYS if may_slow else [0.0]:
        curves = [faded(1.0, decay, of_stain) for of_stain in hours]
        curve = np.concatenate([of_stain - of_stain.mean() for of_stain in curves])
        rate = (curve @ lost + USUAL_LOSS_RATE) / (curve @ curve + 1)  # the usual one, if nothing shows another
        fits.append((np.sum((lost - rate * curve) ** 2), max(rate, _LEAST_RATE), decay))
    _, rate, decay = min(fits)
    return rate, decay
