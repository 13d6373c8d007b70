"""What several population models share: declarations with priors that suit mammalian cells."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from fitting.models.parameter import Parameter
from fitting.models.population import Values
from fitting.models.priors import Prior

LONGEST_CYCLE = 384.0  # hours
USUAL_CV = 0.35  # the typical spread of a waiting time
_MOMENT_AGES = 512  # over which the moments of a waiting time are summed
_MOST_TIME_STEPS = 512  # a fit refines its time grid no further by itself; a model file may ask for more


def duration(name: str, typical: float, description: str, shortest: float = 2.0) -> Parameter:
    return Parameter(
        name,
        typical=typical,
        lower=shortest,
        upper=1000.0,
        unit="hour",
        description=description,
        support="positive",
        prior=Prior("lognormal", typical, 0.8),
    )


def spread(name: str, typical: float, description: str) -> Parameter:
    return Parameter(
        name,
        typical=typical,
        lower=0.05,
        upper=1.5,
        description=description,
        support="positive",
        prior=Prior("lognormal", typical, 0.6),
    )


def rate(name: str, typical: float, description: str) -> Parameter:
    return Parameter(
        name,
        typical=typical,
        lower=1e-6,
        upper=2.0,
        unit="1/hour",
        description=description,
        prior=Prior("lognormal", typical, 1.2),
    )


def share(name: str, typical: float, description: str) -> Parameter:
    return Parameter(name, typical=typical, lower=0.0, upper=1.0, description=description, support="share")


def trend(name: str, description: str) -> Parameter:
    return Parameter(
        name,
        typical=0.0,
        lower=-1.0,
        upper=2.0,
        description=description,
        support="real",
        prior=Prior("normal", 0.0, 0.25),
    )


DEATH_RATE = rate("death_rate", typical=0.005, description="Rate at which cells die")
RESPONDERS = share("responders", typical=0.85, description="Share of the founders that can divide")


def founder_share(name: str, typical: float, kind: str, is_first: bool) -> Parameter:
    """Where founders are of several kinds, each share is of those that the earlier kinds leave."""
    founders = "founders" if is_first else "remaining founders"
    return share(name, typical, f"Share of the {founders} that are {kind}")


def per_generation(parameter: Parameter, generations: Iterable[int]) -> list[Parameter]:
    return [
        replace(parameter, name=f"{parameter.name}_{i}", description=f"{parameter.description}, generation {i}")
        for i in generations
    ]


def stacked(values: Values, parameters: Sequence[Parameter]) -> Array:
    return jnp.stack([values[parameter.name] for parameter in parameters])


def finer_time_steps(time_steps: int) -> int:
    """Twice as many, up to a limit, and never fewer."""
    return max(time_steps, min(2 * time_steps, _MOST_TIME_STEPS))


def survival_at_death_rate(values: Values, times: Array) -> Array:
    """The chance of escaping `DEATH_RATE`, which is 1 in a model without it."""
    return jnp.exp(-values.get(DEATH_RATE.name, 0.0) * times)


def waiting_moments(
    survival: Callable[[Array], Array], alive: Callable[[Array], Array] = jnp.ones_like
) -> tuple[Array, Array]:
    """The mean and standard deviation of a waiting time, among the waits that end in a living cell within 16 days."""
    ages = LONGEST_CYCLE * (jnp.arange(1, _MOMENT_AGES + 1) / _MOMENT_AGES) ** 2  # squares resolve short cycles too
    middles = ages - jnp.diff(ages, prepend=0) / 2
    ending = -jnp.diff(survival(ages), prepend=1) * alive(middles)
    ending = ending / jnp.maximum(jnp.sum(ending), 1e-300)
    mean = jnp.sum(ending * middles)
    return mean, jnp.sqrt(jnp.maximum(jnp.sum(ending * (middles - mean) ** 2), 1e-12))
