"""Coordinates in which the posterior is close to a standard normal, as a chain of five maps.

`unwhiten` runs them from the sampler's coordinates to NumPyro's.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.base.arrays import Floats, Integers
from fitting.bayes.given_scatter import GivenScatter, given_scatter
from fitting.bayes.mode import SCATTER_SPREAD
from fitting.bayes.model import Numbers, Sites, constrain, energy
from fitting.bayes.soft_bounds import SoftBounds, soft_bounds


class Affine(NamedTuple):
    """shift + stretch · x, which warm-up adjusts. Its determinant is constant."""

    shift: Any
    stretch: Any

    def __call__(self, position: Any) -> Any:
        return self.shift + self.stretch @ position


class LevellingOff(NamedTuple):
    """x + following · shortfall(x), a triangular shear that keeps the volume.

    Next to a bound a parameter's value levels off while its coordinate runs on, and whatever depends on
    it must level off too.
    """

    mode: Any
    following: Any  # (coordinate, parameter): how far each coordinate follows the vaguer parameters

    def __call__(self, parameters: Array, effects: Array, bounds: SoftBounds) -> list[Array]:
        shift = self.following @ bounds.shortfall(parameters, self.mode)
        return jnp.split(jnp.concatenate([parameters, effects]) + shift, [len(parameters)])


class PeakBend(NamedTuple):
    """staining - (peak positions - their tangent at the mode), a shear that keeps the volume.

    The data pin each well's peaks far more tightly than the label loss, which would leave a thin,
    curved ridge unless the staining absorbs the curvature.
    """

    intercept: Any
    slopes: Any  # (staining well, parameter)

    def __call__(self, sites: Sites, numbers: Numbers, parameters: Array, logits: Array, effects: Array) -> Array:
        bend = peak_positions(sites, numbers, logits, jnp) - self.intercept - self.slopes @ parameters
        return effects.at[staining_effects(sites)].add(-bend)


class Whitening(NamedTuple):
    adapted: Affine
    given_scatter: GivenScatter
    levelling_off: LevellingOff
    bounds: SoftBounds
    peak_bend: PeakBend


def whitening_at(sites: Sites, numbers: Numbers, mode: Floats, curvature: Floats) -> Whitening:
    """From a `Mode`."""
    size, sampled = len(sites.parameters), sites.slots
    parameters, covariance = mode[:size], covariance_at(sites, numbers, mode, curvature)
    following = _regression_on_vaguer(covariance, size)
    following[size + staining_effects(sites)] = 0  # the staining follows the peaks exactly instead
    lower, upper = numbers.prior[sampled[:size], 2:4].T
    stays_logit = np.isin(sampled[:size], sites.moved_in_logit)
    is_log = (lower > 0) & ~np.isin(sampled[:size], [*sites.straight, *sites.scatter])
    peaks = np.array(
        [peak_positions(sites, numbers, parameters + step, np) for step in 1e-6 * np.eye(size + 1, size, -1)]
    )
    peak_slopes = (peaks[1:] - peaks[0]).T / 1e-6
    return Whitening(
        Affine(np.zeros(len(mode)), np.eye(len(mode))),
        given_scatter(mode, curvature, effect_scatter(sites, numbers, parameters, np)),
        LevellingOff(parameters, following),
        soft_bounds(lower, upper, parameters, np.sqrt(np.diag(covariance)[:size]), is_log, stays_logit),
        PeakBend(peaks[0] - peak_slopes @ parameters, peak_slopes),
    )


def covariance_at(sites: Sites, numbers: Numbers, mode: Floats, curvature: Floats) -> Floats:
    size = len(sites.parameters)
    whole = curvature + np.diag(np.append(np.zeros(size), effect_scatter(sites, numbers, mode[:size], np) ** -2))
    scale = np.outer(*[np.diag(whole) ** -0.5] * 2)
    return np.linalg.inv(whole * scale) * scale


def _regression_on_vaguer(covariance: Floats, size: int) -> Floats:
    """Each coordinate's slope on each parameter's innovation, with the vaguest parameter first and the effects last."""
    order = np.concatenate([np.argsort(-np.diag(covariance)[:size]), np.arange(size, len(covariance))])
    root = np.linalg.cholesky(covariance[np.ix_(order, order)])
    back = np.argsort(order)
    return np.tril(root / np.diag(root), -1)[np.ix_(back, back)][:, :size]


def unwhiten(sites: Sites, numbers: Numbers, whitening: Whitening, position: Array) -> tuple[Array, Array]:
    """NumPyro's coordinates, and the log-determinant of all maps but the first, whose own is constant."""
    white_parameters, white_effects = jnp.split(whitening.adapted(position), [len(sites.parameters)])
    # The curvature ties no scatter to anything else, so theirs are known before the rest.
    sizes = whitening.bounds.logit(whitening.given_scatter.mode + SCATTER_SPREAD * white_parameters)
    scatter = effect_scatter(sites, numbers, sizes, jnp)
    parameters, effects, log_determinant = whitening.given_scatter(white_parameters, white_effects, scatter)
    levelled, effects = whitening.levelling_off(parameters, effects, whitening.bounds)
    logits, slopes = jax.jvp(whitening.bounds.logit, (levelled,), (jnp.ones_like(levelled),))
    effects = whitening.peak_bend(sites, numbers, parameters, logits, effects)
    return jnp.concatenate([logits, effects]), log_determinant + jnp.sum(jnp.log(slopes))


def _without_effects(sites: Sites, numbers: Numbers, logits: Any, xp: Any) -> Any:
    return constrain(sites, numbers, xp.pad(logits, (0, len(sites.slots) - len(logits))), xp)


def effect_scatter(sites: Sites, numbers: Numbers, logits: Any, xp: Any) -> Any:
    """Each effect's standard deviation, in the user's units."""
    own = np.array([scatter for _, slots, scatter in sites.effects for _ in slots], int)
    return (_without_effects(sites, numbers, logits, xp) / numbers.to_hours)[own]


def staining_effects(sites: Sites) -> Integers:
    """Where the wells' staining lies among the effects."""
    return np.flatnonzero([name == "staining" for name, slots, _ in sites.effects for _ in slots])


def peak_positions(sites: Sites, numbers: Numbers, logits: Any, xp: Any) -> Any:
    """The log label of undivided cells in each well that has a staining effect, before any effect."""
    if not sites.structure.has_label:
        return xp.zeros(0)
    wells = np.array(sites.slots[len(sites.parameters) :], int)[staining_effects(sites)]
    base = numbers.design.base
    rows = xp.argmax(base[:, sites.structure.local.index("staining")] == wells[:, None], axis=1)
    values, hours = (
        sites.structure.named(_without_effects(sites, numbers, logits, xp)[base[rows]]),
        numbers.observed.label_hours[rows],
    )
    slowing = values.get("label_loss_decay", 0.0) * hours + 1e-9
    return xp.log(values["label_median_1"]) + values.get("label_loss_rate", 0.0) * hours * xp.expm1(-slowing) / slowing


def whitened_energy(sites: Sites, numbers: Numbers, whitening: Whitening, position: Array) -> Array:
    unconstrained, log_determinant = unwhiten(sites, numbers, whitening, position)
    return energy(sites, numbers, unconstrained) - log_determinant
