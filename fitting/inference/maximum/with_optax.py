"""Climbing with an optax optimiser, on reverse-mode gradients of the whole likelihood.

Optax knows no bounds, so each slot is middle + half · sin(u / half) in the optimiser's coordinates. Unlike
a logit, that reaches a bound at a finite u, where an estimate can come to rest.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from fitting.base.arrays import Floats, Mask
from fitting.design.mapping import Design
from fitting.objective.barrier import Barrier
from fitting.objective.forward import Observed, Structure
from fitting.objective.likelihood import log_likelihood
from fitting.objective.quadratic import Quadratic

_LBFGS_STEPS, _OTHER_STEPS = 100, 1000  # in a round
_OFF_THE_BOUND = 1e-6  # of the range: on it, the slope is zero and a start would stay
_ON_THE_BOUND = 1e-7  # of the range: an estimate as near as this is put on the bound


class _Landscape(NamedTuple):
    """What the loss depends on, as arrays."""

    observed: Observed
    design: Design
    inflation: Any
    precision: Any
    barrier: Barrier
    fixed: Any  # the values of the slots that do not move
    moving: Any
    is_log: Any
    scale: Any
    middle: Any
    half: Any
    origin: Any  # u at the start
    unit: Any  # of u, for a step of 1

    def position(self, steps: Any, xp: Any = jnp) -> Any:
        return self.middle + self.half * xp.sin((self.origin + self.unit * steps) / self.half)


def _loss(structure: Structure, landscape: _Landscape, steps: Array) -> Array:
    """That of `Quadratic`, up to a constant."""
    position = landscape.position(steps) * landscape.moving
    free = jnp.where(landscape.is_log, jnp.exp(position * landscape.is_log), position * landscape.scale)
    local = landscape.design.values(jnp.where(landscape.moving, free, landscape.fixed), jnp)
    of_the_data = log_likelihood(structure, landscape.observed, local, landscape.inflation)
    loss = jnp.sum(landscape.precision * position**2 / 2 + landscape.barrier.losses(position, jnp)) - of_the_data
    return jnp.where(jnp.isfinite(loss), loss, jnp.inf)


@functools.cache
def _transformation(optimiser: Any) -> Any:
    if optimiser == "lbfgs":
        return optax.lbfgs(memory_size=30)
    if optimiser == "adam":  # a rate that falls to nothing in each round lets it settle
        rate = optax.cosine_decay_schedule(init_value=0.05, decay_steps=_OTHER_STEPS, alpha=1e-3)
        return optax.adam(rate, b1=0.95, b2=0.99)
    return optax.with_extra_args_support(optimiser)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _round(structure: Structure, optimiser: Any, landscape: _Landscape) -> Array:
    """The best point on the way."""
    transformation, loss = _transformation(optimiser), functools.partial(_loss, structure, landscape)

    def step(carried: tuple[Array, Any], _: None) -> tuple[tuple[Array, Any], tuple[Array, Array]]:
        point, state = carried
        if optimiser == "lbfgs":  # its line search has them already
            value, gradient = optax.value_and_grad_from_state(loss)(point, state=state)
        else:
            value, gradient = jax.value_and_grad(loss)(point)
        updates, state = transformation.update(gradient, state, point, value=value, grad=gradient, value_fn=loss)
        return (point + updates * landscape.moving, state), (value, point)

    length = _LBFGS_STEPS if optimiser == "lbfgs" else _OTHER_STEPS
    start = jnp.zeros_like(landscape.origin)
    _, (values, points) = jax.lax.scan(step, (start, transformation.init(start)), length=length)
    return points[jnp.argmin(values)]


def one_round(point: Quadratic, moving: Mask, optimiser: Any) -> Floats:
    """The slots' values after one round of the optimiser from `point`."""
    problem, slots = point.problem, point.problem.layout.slots
    lower, upper = slots.free_bounds
    middle, half = (upper + lower) / 2, (upper - lower) / 2
    angle = np.arcsin(np.clip((point.position - middle) / half, _OFF_THE_BOUND - 1, 1 - _OFF_THE_BOUND))
    unit = np.ones(len(slots))
    if optimiser == "lbfgs":  # which, unlike Adam, minds that the slots' curvatures span ten decades
        curvature = (point.fisher.diagonal + point.precision) * np.cos(angle) ** 2
        unit = (curvature + np.abs(point.gradient * np.sin(angle)) / half + 1) ** -0.5
    landscape = _Landscape(
        observed=problem.observed,
        design=problem.layout.design,
        inflation=point.inflation,
        precision=point.precision,
        barrier=problem.barrier._replace(applies=problem.barrier.applies & moving),
        fixed=point.values,
        moving=moving,
        is_log=slots.is_log,
        scale=slots.scale,
        middle=middle,
        half=half,
        origin=angle * half,
        unit=unit,
    )
    position = landscape.position(np.asarray(_round(problem.structure, optimiser, landscape)), np)
    is_on = [np.abs(position - bound) <= _ON_THE_BOUND * half for bound in (lower, upper)]
    return np.where(moving, np.select(is_on, slots.bounds, slots.from_free(position)), point.values)
