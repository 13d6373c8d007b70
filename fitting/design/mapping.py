"""From slots to the values of a well or a culture: link⁻¹(link(base) + effects), where a dose moves the base.

The optimiser, the sampler and the tables all go through this one map, in NumPy or in `jax.numpy`.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from fitting.base.arrays import Floats, Integers

LINKS = ("identity", "log", "logit")
_IDENTITY, _LOG, _LOGIT = range(len(LINKS))


class Design(NamedTuple):
    """Slot numbers for each *point* (a well, a culture or an arm's mean) and each of the values that it reads."""

    base: Any  # (point, local)
    curve: Any  # (point, local, 3): top, EC50 and Hill coefficient; the last axis is empty if there is no curve
    dose: Any  # (point, local): zero where no curve acts
    effects: Any  # (point, local, level)
    link: Any  # (local,) into LINKS

    def at(self, points: Any) -> "Design":
        return Design(self.base[points], self.curve[points], self.dose[points], self.effects[points], self.link)

    def of_values(self, columns: list[int]) -> "Design":
        base, curve, dose, effects = (part[:, columns] for part in self[:-1])
        return Design(base, curve, dose, effects, self.link[columns])

    @property
    def terms(self) -> Integers:
        """(point, local, term): every slot that a value depends on."""
        return np.concatenate([self.base[..., None], self.curve, self.effects], axis=-1)

    def values(self, slots: Any, xp: Any = np) -> Any:
        """(..., point, local) from (..., slot)."""
        values = slots[..., self.base]
        if self.curve.shape[-1]:
            top, ec50, hill = xp.moveaxis(slots[..., self.curve], -1, 0)
            values = values + (top - values) * _occupancy(self.dose, ec50, hill, xp)
        if self.effects.shape[-1]:
            values = _shifted(values, slots[..., self.effects].sum(axis=-1), self.link, xp)
        return values

    def slopes(self, slots: Floats) -> Floats:
        """The derivatives of `values` by the slots in `terms`."""
        before_effects = slots[self.base]
        by_base = [np.ones_like(before_effects)]
        if self.curve.shape[-1]:
            top, ec50, hill = np.moveaxis(slots[self.curve], -1, 0)
            occupancy, span = _occupancy(self.dose, ec50, hill, np), top - before_effects
            steepness = span * occupancy * (1 - occupancy)
            by_ec50 = -steepness * hill / np.where(self.dose > 0, ec50, 1)
            by_base = [1 - occupancy, occupancy, by_ec50, steepness * _log_ratio(self.dose, ec50, np)]
            before_effects = before_effects + span * occupancy
        effect = slots[self.effects].sum(axis=-1)
        values, factor = _shifted(before_effects, effect, self.link, np), np.exp(effect * (self.link != _IDENTITY))
        is_log, is_logit = self.link == _LOG, self.link == _LOGIT
        odds_scale = np.where(is_logit, 1 + before_effects * (factor - 1), 1)
        through = np.select([is_log, is_logit], [factor, factor / odds_scale**2], default=1.0)
        by_effect = np.select([is_log, is_logit], [values, values * (1 - values)], default=1.0)
        return np.stack([through * slope for slope in by_base] + [by_effect] * self.effects.shape[-1], axis=-1)

    def jacobian(self, slots: Floats) -> sparse.csr_array:
        """(point × local, slot)."""
        terms = self.terms
        starts = np.arange(0, terms.size + 1, terms.shape[-1])
        return sparse.csr_array((self.slopes(slots).ravel(), terms.ravel(), starts), (self.base.size, len(slots)))


def _log_ratio(dose: Any, ec50: Any, xp: Any) -> Any:
    return xp.log(xp.where(dose > 0, dose, 1) / xp.where(dose > 0, ec50, 1))


def _occupancy(dose: Any, ec50: Any, hill: Any, xp: Any) -> Any:
    """1 / (1 + (EC50 / dose)^hill), and zero at dose 0."""
    return xp.where(dose > 0, (1 + xp.tanh(hill * _log_ratio(dose, ec50, xp) / 2)) / 2, 0)


def _shifted(values: Any, effect: Any, link: Any, xp: Any) -> Any:
    """v + u, v·e^u or v·e^u / (1 - v + v·e^u). No link is evaluated, so v may rest at 0 or 1."""
    factor = xp.exp(effect * (link != _IDENTITY))
    scaled = values * factor / xp.where(link == _LOGIT, 1 + values * (factor - 1), 1)
    return xp.where((link == _LOG) | (link == _LOGIT), scaled, values + effect)
