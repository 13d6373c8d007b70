"""The loss of label that the positions of generation 0 show."""

from collections.abc import Sequence

import numpy as np
from scipy.special import exprel

from fitting.base.arrays import Floats
from fitting.models.measurement import USUAL_LOSS_RATE


def faded(rate: Floats | float, decay: Floats | float, hours: Floats | float) -> Floats:
    """What the log label has lost, at a rate that decays."""
    return rate * hours * exprel(-decay * hours)


def fit_fading(positions: Sequence[Floats], hours: Sequence[Floats], may_slow: bool) -> tuple[float, float]:
    """The rate and its decay, by least squares. Both lists go by the wells that were stained together."""
    lost = np.concatenate([own.mean() - own for own in positions])
    fits = []
    for decay in np.geomspace(0.001, 0.1, 12) if may_slow else [0.0]:
        curves = [faded(1.0, decay, own) for own in hours]
        curve = np.concatenate([own - own.mean() for own in curves])
        rate = (curve @ lost + USUAL_LOSS_RATE) / (curve @ curve + 1)  # the usual one, if nothing shows another
        fits.append((np.sum((lost - rate * curve) ** 2), max(rate, USUAL_LOSS_RATE / 30), decay))
    return min(fits)[1:]
