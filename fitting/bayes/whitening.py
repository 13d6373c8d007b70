"""Coordinates in which the posterior is close to a standard normal.

`unwhiten` runs from the sampler's coordinates to NumPyro's: the scatter first, then the parameters given the scatter,
and then the effects given both.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.base.arrays import Floats, Integers, Mask
from fitting.bayes.given_scatter import GivenScatter, given_scatter
from fitting.bayes.mode import Mode
from fitting.bayes.model import Numbers, Sites, constrain
from fitting.bayes.soft_bounds import SoftBounds, soft_bounds
from fitting.design.slots import Slots

_NUDGE = 1e-6  # of a logit, for finite differences


class PeakBend(NamedTuple):
    """staining - (peak positions - their tangent at the mode), a shear that keeps the volume.

    The data pin each well's peaks far more tightly than the label loss, which would leave a thin,
    curved ridge unless the staining absorbs the curvature.
    """

    intercept: Any
    slopes: Any  # (staining well, leading parameter)
    rows: Any  # of the staining wells


class Whitening(NamedTuple):
    mode: Any  # (parameter,)
    scatter_spread: Any  # (parameter,): zero for all but the scatter
    given_scatter: GivenScatter
    leading: Any  # the places of `Mode.leading`
    following: Any  # (leading, leading): how far each follows the vaguer ones
    bounds: SoftBounds
    peak_bend: PeakBend


def whitening_at(slots: Slots, sites: Sites, numbers: Numbers, mode: Mode) -> Whitening:
    size, sampled = len(sites.parameters), sites.slots
    parameters, leading = mode.position[:size], mode.leading
    lower, upper = numbers.bounds(sampled[:size])
    stays_logit = np.isin(sampled[:size], sites.moved_in_logit)
    is_log = (lower > 0) & ~np.isin(sampled[:size], [*sites.straight, *sites.scatter])
    effects = np.append(np.zeros(size), mode.position[size:])
    precision = np.append(np.zeros(size), effect_scatter(sites, numbers, parameters, np) ** -2)
    return Whitening(
        mode=parameters,
        scatter_spread=mode.spread * np.isin(sampled[:size], sites.scatter),
        given_scatter=given_scatter(mode.curvature, precision, effects, *_levels(slots, sites, leading)),
        leading=leading,
        following=_regression_on_vaguer(mode.covariance),
        bounds=soft_bounds(lower, upper, parameters, mode.spread, is_log, stays_logit),
        peak_bend=_peak_bend(sites, numbers, parameters, leading),
    )


def _levels(slots: Slots, sites: Sites, leading: Integers) -> tuple[list[Mask], list[Mask]]:
    """The following levels and the leading ones, each in the order of elimination.

    Harvests cross all cultures, so their few effects go with what those share.
    A coordinate in no level would never move, so the wells' level takes all that is left, but for the scatter.
    """
    sampled = sites.slots
    is_leading = np.isin(np.arange(len(sampled)), leading)
    has_owner = np.array([bool(slots[i].owner) for i in sampled])
    of_cultures = [slots.effects_of(level)[sampled] for level in ("replicate", "response", "donor")]
    shared = (is_leading & ~has_owner) | slots.effects_of("harvest")[sampled]
    of_wells = ~np.any([*of_cultures, shared, is_leading, slots.where("scatter")[sampled]], axis=0)
    return [of_wells, *of_cultures], [is_leading & has_owner, shared]


def _regression_on_vaguer(covariance: Floats) -> Floats:
    """Each parameter's slope on each other's innovation, with the vaguest first."""
    order = np.argsort(-np.diag(covariance))
    root, back = np.linalg.cholesky(covariance[np.ix_(order, order)]), np.argsort(order)
    return np.tril(root / np.diag(root), -1)[np.ix_(back, back)]


def _peak_bend(sites: Sites, numbers: Numbers, mode: Floats, leading: Integers) -> PeakBend:
    wells = np.array(sites.slots[len(mode) :], int)[staining_effects(sites)]
    staining = numbers.design.base[:, sites.structure.local.index("staining")].tolist()
    row_of = {slot: row for row, slot in enumerate(staining)}
    rows = np.array([row_of[well] for well in wells], int)
    nudges = np.vstack([0 * mode, _NUDGE * (leading[:, None] == np.arange(len(mode)))])
    peaks = np.array([_peak_positions(sites, numbers, rows, mode + nudge, np) for nudge in nudges])
    slopes = (peaks[1:] - peaks[0]).T / _NUDGE
    return PeakBend(peaks[0] - slopes @ mode[leading], slopes, rows)


def unwhiten(sites: Sites, numbers: Numbers, whitening: Whitening, white: Array) -> tuple[Array, Array]:
    """NumPyro's coordinates, and the map's log-determinant up to a constant."""
    size = len(sites.parameters)
    mode, bounds, leading, bend = whitening.mode, whitening.bounds, whitening.leading, whitening.peak_bend
    with_scatter = mode + whitening.scatter_spread * white[:size]
    precision = jnp.pad(effect_scatter(sites, numbers, bounds.logit(with_scatter), jnp) ** -2, (size, 0))

    def level_off(position: Array) -> tuple[Array, Array]:
        """Next to a bound a value levels off while its coordinate runs on, and what depends on it must level off too.

        That is a triangular shear, which keeps the volume. The effects follow the values, not the coordinates.
        """
        shortfall = bounds.shortfall(mode + position[:size], mode)[leading]
        position = position.at[leading].add(whitening.following @ shortfall)
        held_back = bounds.shortfall(mode + position[:size], mode)[leading]
        return position.at[leading].add(held_back), held_back

    position, held_back, log_determinant = whitening.given_scatter(white, precision, level_off)
    followed, effects = with_scatter + position[:size], position[size:]
    logits, slopes = jax.jvp(bounds.logit, (followed.at[leading].add(-held_back),), (jnp.ones(size),))
    if len(bend.rows):
        tangent = bend.intercept + bend.slopes @ followed[leading]
        effects = effects.at[staining_effects(sites)].add(
            tangent - _peak_positions(sites, numbers, bend.rows, logits, jnp)
        )
    return jnp.concatenate([logits, effects]), log_determinant + jnp.sum(jnp.log(slopes))


def _without_effects(sites: Sites, numbers: Numbers, logits: Any, xp: Any) -> Any:
    return constrain(sites, numbers, xp.pad(logits, (0, len(sites.slots) - len(logits))), xp)


def effect_scatter(sites: Sites, numbers: Numbers, logits: Any, xp: Any) -> Any:
    """Each effect's standard deviation, in the user's units."""
    return (_without_effects(sites, numbers, logits, xp) / numbers.to_hours)[sites.scatter_of_effects]


def staining_effects(sites: Sites) -> Integers:
    """Where the wells' staining lies among the effects."""
    return np.flatnonzero([site.name == "staining" for site in sites.effects for _ in site.slots])


def _peak_positions(sites: Sites, numbers: Numbers, rows: Any, logits: Any, xp: Any) -> Any:
    """The log label of undivided cells in these rows, before any effect."""
    if not len(rows):
        return xp.zeros(0)
    values = sites.structure.named(_without_effects(sites, numbers, logits, xp)[numbers.design.base[rows]])
    hours = numbers.observed.label_hours[rows]
    slowing = values.get("label_loss_decay", 0.0) * hours + 1e-9
    return xp.log(values["label_median_1"]) + values.get("label_loss_rate", 0.0) * hours * xp.expm1(-slowing) / slowing
