"""Laws for the age at which a cell divides or dies.

Each function returns a `WaitingTime`. Its arguments are numbers, or arrays with one value per
generation. A spread (`cv`) is the standard deviation over the mean.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dlsp_jax.numerics import as_float, integrate, normal_cdf

WaitingTime = Callable[[Float[Array, " age"]], Float[Array, "*generation age"]]
"""Positive, ascending, closely spaced ages -> the share of cells that are still waiting."""

__all__ = ["WaitingTime", "exponential", "from_hazard", "gamma", "hill", "lognormal", "smith_martin", "steady_state"]

_NODES_PER_AGE = 4  # of a quadrature from one age to the next; they lie close, so few are enough
_POINTS_BEYOND = 128  # at which `steady_state` follows a cycle past the last age
_GROWTH_ITERATIONS = 4  # a fixed number, so that reverse mode can follow them
_LARGEST_EXPONENT = 60  # safely within float32


def exponential(rate: ArrayLike) -> WaitingTime:
    """A constant hazard: cells have no memory."""
    return lambda ages: jnp.exp(-_column(rate) * ages)


def smith_martin(delay: ArrayLike, rate: ArrayLike) -> WaitingTime:
    """A fixed delay, then an exponential wait (Smith and Martin, 1973)."""
    return lambda ages: jnp.exp(-_column(rate) * _time_past(_column(delay), ages))


def lognormal(mean: ArrayLike, cv: ArrayLike) -> WaitingTime:
    """Log-normal ages with this mean and spread."""
    variance = jnp.log1p(_column(cv) ** 2)
    return lambda ages: normal_cdf((jnp.log(_column(mean) / ages) - variance / 2) / jnp.sqrt(variance))


def gamma(mean: ArrayLike, cv: ArrayLike, skew: ArrayLike = 0.0) -> WaitingTime:
    """Gamma ages with this mean and spread; a spread of 1 is the exponential.

    `skew` keeps the mean and the spread, and moves from the plain gamma (0) through a fixed delay plus
    a gamma wait to a fixed delay plus an exponential wait (1).
    """
    mean, cv = _column(mean), _column(cv)
    wait_cv = cv + _column(skew) * jax.nn.relu(1 - cv)
    wait = mean * cv / wait_cv
    shape = wait_cv**-2
    return lambda ages: _gamma_survival(shape, jnp.maximum(_time_past(mean - wait, ages) * (shape / wait), 1e-20))


def _gamma_tail(shape: Array, x: Array) -> Array:
    """The incomplete gamma function is slow and has no second derivative in its shape.

    Three steps of its recurrence leave a density that is smooth at zero, and that is integrated.
    """
    log_gamma = jax.lax.lgamma(shape + 3)
    leading = jnp.exp(shape * jnp.log(x) - x - log_gamma) * ((shape + 2) * (shape + 1 + x) + x**2)
    return 1 - leading - _running_integral(lambda y: jnp.exp((shape + 2) * jnp.log(y) - y - log_gamma), x)


@jax.custom_jvp
def _gamma_survival(shape: Array, x: Array) -> Array:
    return jax.nn.relu(_gamma_tail(shape, x))


@_gamma_survival.defjvp
def _gamma_slopes(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    """Two slopes serve any number of tangents, which spares each its own integral."""
    (shape, x), (along_shape, along_x) = primals, tangents
    tail, by_shape = jax.jvp(lambda varied: _gamma_tail(varied, x), (shape,), (jnp.ones_like(shape),))
    by_x = -jnp.exp((shape - 1) * jnp.log(x) - x - jax.lax.lgamma(shape))
    return jax.nn.relu(tail), jnp.where(tail > 0, by_shape, 0) * along_shape + jnp.where(tail > 0, by_x, 0) * along_x


def hill(rate: ArrayLike, half_age: ArrayLike, steepness: ArrayLike) -> WaitingTime:
    """The hazard `rate * a^h / (K^h + a^h)`, with K = `half_age` (Hross and Hasenauer, 2016)."""
    return from_hazard(
        lambda ages: _column(rate) * jax.nn.sigmoid(_column(steepness) * (jnp.log(ages) - jnp.log(_column(half_age))))
    )


def from_hazard(hazard: Callable[[Float[Array, " age"]], Array]) -> WaitingTime:
    """Any hazard: a function from ages to rates, of shape (age,) or (generation, age)."""
    return lambda ages: jnp.exp(-_running_integral(jax.vmap(hazard), ages))


def steady_state(cycle: WaitingTime, reach: float) -> WaitingTime:
    """The time to the next division in a population that has long been growing with this one cycle law.

    Such a population has more young cells than old. Cycles that outlast the last age by more than
    `reach` count as endless.
    """

    def survival(ages: Array) -> Array:
        points = jnp.concatenate([ages, ages[-1] + jnp.linspace(0, reach, _POINTS_BEYOND + 1, dtype=ages.dtype)[1:]])
        waiting, points = jnp.pad(jnp.ravel(cycle(points)), (1, 0), constant_values=1), jnp.pad(points, (1, 0))

        def older(growth: Array) -> Array:
            """The growth rate times the integral, from each age on, of exp(-growth * age) * waiting."""
            discount = jnp.exp(-growth * points)
            pieces = jnp.append(-jnp.diff(discount) * (waiting[1:] + waiting[:-1]) / 2, discount[-1] * waiting[-1])
            return jnp.cumsum(pieces[::-1])[::-1]

        growth = jnp.log(2) / jnp.trapezoid(waiting, points)
        for _ in range(_GROWTH_ITERATIONS):  # the Euler-Lotka equation, older(growth)[0] = 1/2, by a fixed point
            growth = growth * jnp.log(2) / -jnp.log1p(-older(growth)[0])
        tail = older(growth)
        return jnp.minimum(
            jnp.exp(jnp.minimum(growth * ages, _LARGEST_EXPONENT)) * tail[1 : len(ages) + 1] / tail[0], 1
        )

    return survival


def _time_past(delay: Array, ages: Array) -> Array:
    """max(age - delay, 0), with the corner rounded over one spacing of the ages.

    A sharp corner that slides past the lattice gives the likelihood a sawtooth gradient, which stalls
    a sampler. The rounding vanishes as the lattice gets finer.
    """
    half = jnp.clip(delay, 1e-9 * ages[-1], ages[-1] / len(ages) / 2)
    past = ages - delay
    return jnp.where(past > half, past, jax.nn.relu(past + half) ** 2 / (4 * half))


def _running_integral(function: Callable[[Array], Array], points: Array) -> Array:
    """From 0 to each of the ascending `points`."""
    previous = jnp.concatenate([jnp.zeros_like(points[..., :1]), points[..., :-1]], axis=-1)
    pieces = integrate(function, previous, points, order=_NODES_PER_AGE)
    return jnp.cumsum(pieces, axis=-1)


def _column(values: ArrayLike) -> Array:
    return as_float(values)[..., None]
