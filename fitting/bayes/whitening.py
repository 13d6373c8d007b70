"""Coordinates in which the posterior is close to a standard normal, as a chain of five maps.

`unwhiten` runs them from the sampler's coordinates to NumPyro's. `mode.py` fits them to a posterior.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from fitting.base.arrays import Floats, Integers
from fitting.bayes.model import Numbers, Sites, constrain, energy
from fitting.bayes.soft_bounds import SoftBounds
from fitting.objective.forward import label_of


class Affine(NamedTuple):
    """shift + stretch · x, which warm-up adjusts. Its determinant is constant."""

    shift: Any
    stretch: Any

    def __call__(self, position: Any) -> Any:
        return self.shift + self.stretch @ position


class EffectsGivenScatter(NamedTuple):
    """u = A⁻¹ pull + L⁻ᵀ x, where A = L Lᵀ = precision + diag(scatter⁻²).

    Effects form a funnel with their scatter, and no fixed matrix whitens a funnel.
    """

    precision: Any  # what the data say about the effects, whatever the parameters
    pull: Any

    def __call__(self, white: Array, scatter: Array) -> tuple[Array, Array]:
        """The effects, and the log-determinant."""
        root = jnp.linalg.cholesky(self.precision + jnp.diag(scatter**-2))
        effects = solve_triangular(root, solve_triangular(root, self.pull, lower=True) + white, lower=True, trans=1)
        return effects, -jnp.sum(jnp.log(jnp.diag(root)))


class ParametersGivenEffects(NamedTuple):
    """centre + factor · x + coupling · effects, from the curvature at the mode. No effect moves a scatter."""

    centre: Any
    factor: Any
    coupling: Any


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
        bend = peak_positions(sites, numbers, logits) - self.intercept - self.slopes @ parameters
        return effects.at[staining_effects(sites)].add(-bend)


class Whitening(NamedTuple):
    adapted: Affine
    effects: EffectsGivenScatter
    parameters: ParametersGivenEffects
    levelling_off: LevellingOff
    bounds: SoftBounds
    peak_bend: PeakBend


def unwhiten(sites: Sites, numbers: Numbers, whitening: Whitening, position: Array) -> tuple[Array, Array]:
    """NumPyro's coordinates, and the log-determinant of the map up to a constant."""
    white_parameters, effects = jnp.split(whitening.adapted(position), [len(sites.parameters)])
    centre, factor, coupling = whitening.parameters
    parameters, log_determinant = centre + factor @ white_parameters, jnp.zeros(())
    if sites.effects:
        scatter = effect_scatter(sites, numbers, whitening.bounds.logit(parameters), jnp)
        effects, log_determinant = whitening.effects(effects, scatter)
        parameters += coupling @ effects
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


@functools.partial(jax.jit, static_argnums=0)
def peak_positions(sites: Sites, numbers: Numbers, logits: Array) -> Array:
    """The log label of undivided cells in each well that has a staining effect, before any effect."""
    if not sites.structure.has_label:
        return jnp.zeros(0)
    wells = np.array(sites.slots[len(sites.parameters) :], int)[staining_effects(sites)]
    base = numbers.design.base
    rows = jnp.argmax(base[:, sites.structure.local.index("staining")] == wells[:, None], axis=1)
    local = _without_effects(sites, numbers, logits, jnp)[base[rows]]
    return label_of(sites.structure.named(local), numbers.observed.label_hours[rows], 1).mu[:, 0, 0]


energy_and_gradient = jax.jit(jax.value_and_grad(energy, argnums=2), static_argnums=0)


def whitened_energy(sites: Sites, numbers: Numbers, whitening: Whitening, position: Array) -> Array:
    unconstrained, log_determinant = unwhiten(sites, numbers, whitening, position)
    return energy(sites, numbers, unconstrained) - log_determinant


def whitened_energy_and_gradient(
    sites: Sites, numbers: Numbers, whitening: Whitening, position: Floats
) -> tuple[Array, Array]:
    """Through the gradient that the search for the mode has already compiled."""
    value, gradient = energy_and_gradient(
        sites, numbers, np.asarray(_pull_back(sites, numbers, whitening, position, 0 * position)[0])
    )
    _, log_determinant, pulled = _pull_back(sites, numbers, whitening, position, np.asarray(gradient))
    return jax.device_get((value - log_determinant, pulled))


@functools.partial(jax.jit, static_argnums=0)
def _pull_back(
    sites: Sites, numbers: Numbers, whitening: Whitening, position: Array, gradient: Array
) -> tuple[Array, Array, Array]:
    outputs, pull = jax.vjp(functools.partial(unwhiten, sites, numbers, whitening), position)
    return *outputs, pull((gradient, -jnp.ones(())))[0]
