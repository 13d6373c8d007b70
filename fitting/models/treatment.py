"""A treatment that begins after the origin: until then, a culture follows the kinetics of its baseline.

Such a population has each parameter twice, the second time as `<name>_before`, and the hours `treated_from`.
"""

import functools
from collections.abc import Callable, Collection
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import solve_triangular

from fitting.base.errors import InputError
from fitting.models.parameter import Parameter
from fitting.models.population import Population, TrackedPopulation, Values

BEFORE = "_before"
TREATED_FROM = Parameter(
    "treated_from",
    typical=0.0,
    lower=0.0,
    upper=1e6,
    unit="hour",
    description="Time from the origin at which the treatment begins",
    fixed=True,
)
_STEPS = 96  # from the treatment to the last time; a fit reports what twice as many would change
_NONE_LEFT = 1e-7  # a survival that counts as none: about the error of a law that is integrated numerically


@functools.lru_cache(maxsize=64)
def with_treatment(population: Population) -> Population:
    """A tracked population looks for the treatment in its values. Any other changes its rates."""
    earlier = [replace(parameter, name=parameter.name + BEFORE) for parameter in population.parameters]
    declared = [*population.parameters, *earlier, TREATED_FROM]
    if isinstance(population, TrackedPopulation):
        return replace(population, parameters=declared)
    if population.rates is None:
        raise InputError(f"population '{population.name}': `treated_from` needs a population that gives its `rates`.")
    cells = functools.partial(_cells_under_new_rates, population)
    return replace(
        population,
        parameters=declared,
        cells=cells,
        rates=functools.partial(_rates, population),
        refined=functools.partial(cells, steps=2 * _STEPS),
    )


def borrowed_names(names: Collection[str]) -> dict[str, str]:
    """Each name of a baseline's value, with the plain name. Only pairs count: a user's name may end in _before too."""
    if TREATED_FROM.name not in names:
        return {}
    return {name + BEFORE: name for name in names if name + BEFORE in names}


def is_treated(values: Values) -> bool:
    return TREATED_FROM.name in values


def start_of(values: Values) -> Array:
    return values[TREATED_FROM.name]


def before(values: Values) -> Values:
    """The baseline's values; those of a culture without a treatment are its own."""
    if not is_treated(values):
        return values
    return {name: values[earlier] for earlier, name in borrowed_names(values).items()}


def after(values: Values) -> Values:
    """The values as if the treatment had been there all along."""
    return {name: value for name, value in values.items() if name != TREATED_FROM.name}


def across(not_yet: Callable[[Values, Array], Array], values: Values, times: Array) -> Array:
    """The chance that an event has not happened yet, if its hazard changes to the treatment's."""
    if not is_treated(values):
        return not_yet(values, times)
    start = jnp.maximum(start_of(values), 1e-9)
    merged = jnp.append(times, start)
    order = jnp.argsort(merged)  # some laws integrate from one time to the next
    earlier = not_yet(before(values), merged[order])[jnp.argsort(order)]
    later = not_yet(after(values), merged[order])[jnp.argsort(order)]
    return jnp.where(times > start, earlier[-1] * later[:-1] / (later[-1] + _NONE_LEFT), earlier[:-1])


def _rates(population: Population, values: Values, times: Array, generations: int) -> tuple[Array, Array]:
    assert population.rates is not None
    earlier = population.rates(before(values), times, generations)
    later = population.rates(after(values), times, generations)
    division, death = (jnp.where(times[:, None] < start_of(values), *pair) for pair in zip(earlier, later))
    return division, death


def _cells_under_new_rates(
    population: Population, values: Values, times: Array, generations: int, steps: int = _STEPS
) -> Array:
    """From the baseline's cells on, by the implicit midpoint rule, which is stable at any rate."""
    assert population.rates is not None
    start = start_of(values)
    untreated = population.cells(before(values), jnp.append(jnp.minimum(times, start), start), generations)
    step = jnp.maximum(jnp.max(times) - start, 1e-6) / steps
    lattice = start + step * jnp.arange(steps + 1)

    def advance(cells: Array, rates: tuple[Array, Array]) -> tuple[Array, Array]:
        division, death = rates
        change = step / 2 * (jnp.diag(2 * division[:-1], -1) - jnp.diag(division + death))
        cells = solve_triangular(jnp.eye(generations) - change, cells + change @ cells, lower=True)
        return cells, cells

    at_start = untreated[-1]
    midway_rates = population.rates(after(values), lattice[1:] - step / 2, generations)
    _, later = jax.lax.scan(advance, at_start, midway_rates)
    interpolate_each_generation = jax.vmap(jnp.interp, in_axes=(None, None, 1), out_axes=1)
    treated = interpolate_each_generation(times, lattice, jnp.vstack([untreated[-1:], later]))
    return jnp.where(times[:, None] > start, treated.clip(0), untreated[:-1])
