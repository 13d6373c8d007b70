"""A culture of several types of cell, which turn into each other.

Each type is a population of the sheet, and has the parameters of the plain model as its own. A row needs those of all
types too, so each parameter is there once more for every type, as `<name>_of_type_<number>`. `cell_type` says which of
the types a row shows.
"""

import functools
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array

from dlsp_jax import Transitions
from fitting.models.catalogue import build_population
from fitting.models.declarations import per_generation, rate, share, stacked, trend
from fitting.models.fluxes import Fluxes, running_integral
from fitting.models.parameter import Parameter, ShapeDetail
from fitting.models.population import Clock, Population, PopulationOptions, TrackedPopulation, TypedCulture, Values
from fitting.models.priors import Prior
from fitting.models.transitions import Transition, dividing_types, giving_types, slug, types_of

CELL_TYPE = Parameter("cell_type", 0.0, 0.0, 1e3, fixed=True)
MISGATED = ShapeDetail(
    "misgated_share",
    0.001,
    0.0,
    0.2,
    "",
    "Share of the cells that are gated as another type",
    "share",
    Prior("normal", 0, 0.01),
)
_LEAST_MISGATED = 1e-9  # so that an empty type has a size, and a shape
_DISTINCT = 6  # generations, where each has a value of its own


def of_type(name: str, number: int) -> str:
    return f"{name}_of_type_{number}"


def typed_names(names: Collection[str]) -> dict[str, tuple[str, int]]:
    """Each name of some type's value, with the plain name and the type's number."""
    found = (re.fullmatch(r"(.+)_of_type_(\d+)", name) for name in names if CELL_TYPE.name in names)
    return {own[0]: (own[1], int(own[2])) for own in found if own}


def common_parameters(transitions: Sequence[Transition]) -> list[Parameter]:
    """Those of the whole culture."""
    declared = []
    for index, own in enumerate(transitions):
        earlier = [
            other.target for other in transitions[:index] if (other.source, other.at) == (own.source, "division")
        ]
        among = f", of those that do not become {' or '.join(earlier)}" if earlier and own.at == "division" else ""
        declared += [replace(part, description=part.description + among) for part in declared_for(own)]
    return [*declared, *_founder_shares(transitions), MISGATED]


def declared_for(transition: Transition) -> list[Parameter]:
    """Its levels, and then any trend."""
    name, subject = (
        f"{slug(transition.source)}_to_{slug(transition.target)}",
        f"{transition.source} to {transition.target}",
    )
    level = rate(f"{name}_rate", 0.005, f"Rate at which cells change from {subject}")
    if transition.at == "division":
        description = f"Chance that a daughter changes from {subject}"
        level = Parameter(f"{name}_chance", 0.1, 0.0, 1.0, "", description, "share", Prior("beta", 1, 3))
    if transition.by_generation == "free":
        return per_generation(level, range(_first_generation(transition), _first_generation(transition) + _DISTINCT))
    scale = "log odds" if transition.at == "division" else "log"
    rise = trend(f"{level.name}_trend", f"Rise per generation of the {scale} of the change from {subject}")
    return [level, rise] if transition.by_generation == "trend" else [level]


def _first_generation(transition: Transition) -> int:
    return 1 if transition.at == "division" else 0


def _founder_shares(transitions: Sequence[Transition]) -> list[Parameter]:
    """A type that only receives cells starts empty. The first has the founders that the others leave."""
    return [
        share(f"{slug(name)}_founder_share", 0.05, f"Share of the {'remaining ' * bool(index)}founders that are {name}")
        for index, name in enumerate(giving_types(transitions)[1:])
    ]


def _by_generation(transition: Transition, values: Values, generations: int) -> Array:
    declared = declared_for(transition)
    steps = (jnp.arange(generations) - _first_generation(transition)).clip(0)
    if transition.by_generation != "trend":
        return stacked(values, declared)[jnp.minimum(steps, len(declared) - 1)]
    level, factor = values[declared[0].name], jnp.exp((values[declared[1].name] * steps).clip(max=12))
    return (
        level * factor / (1 + level * (factor - 1)) if transition.at == "division" else jnp.minimum(level * factor, 2.0)
    )


def transitions_at(transitions: Sequence[Transition], values: Values, generations: int) -> Transitions:
    """Where a type turns into several at division, each chance is among the daughters that the earlier ones leave."""
    types, matrices = types_of(transitions), dict[str, Array]()
    for transition in transitions:
        source, own = types.index(transition.source), _by_generation(transition, values, generations)
        matrix = matrices.get(transition.at, jnp.zeros((generations, len(types), len(types)), own.dtype))
        left = 1 - jnp.sum(matrix[:, source], axis=-1) if transition.at == "division" else 1
        matrices[transition.at] = matrix.at[:, source, types.index(transition.target)].set(left * own)
    return Transitions(matrices.get("division"), matrices.get("any_time"))


def _founders(transitions: Sequence[Transition], values: Values) -> Array:
    shares, left = {}, jnp.ones_like(values[MISGATED.name])
    for name, declared in zip(giving_types(transitions)[1:], _founder_shares(transitions)):
        shares[name], left = left * values[declared.name], left * (1 - values[declared.name])
    shares[giving_types(transitions)[0]] = left
    return jnp.stack([shares.get(name, 0 * left) for name in types_of(transitions)])


@functools.lru_cache(maxsize=64)
def typed_population(options: PopulationOptions, transitions: tuple[Transition, ...], clock: Clock) -> Population:
    plain, solve = build_population(options, clock), options.build_typed(clock)
    types, givers = types_of(transitions), giving_types(transitions)
    divides = [name in dividing_types(transitions) for name in types]
    of_founders = options.of_the_first_division()

    def culture(values: Values, generations: int) -> TypedCulture:
        """A founder that changes to a type without founders keeps the first type's way to its first division."""
        kinetics = [
            {
                own.name: values[
                    of_type(own.name, number if name in givers or not own.name.startswith(of_founders) else 0)
                ]
                for own in plain.parameters
            }
            for number, name in enumerate(types)
        ]
        return TypedCulture(
            kinetics, divides, _founders(transitions, values), transitions_at(transitions, values, generations)
        )

    def own_part(values: Values, by_type: Array) -> Array:
        return by_type @ (jnp.arange(len(types)) == values[CELL_TYPE.name]).astype(by_type.dtype)

    def as_gated(values: Values, cells: Array) -> Array:
        own = own_part(values, cells)
        others = (jnp.sum(cells, axis=-1) - own) / (len(types) - 1)
        return own + (values[MISGATED.name] + _LEAST_MISGATED) * (others - own)

    def cells(values: Values, times: Array, generations: int, refine: bool = False) -> Array:
        return as_gated(values, solve(culture(values, generations), times, generations, refine)[0])

    def fluxes(values: Values, hours: Array, generations: int) -> Fluxes:
        own = culture(values, generations)
        living, divided = solve(own, hours, generations, False)
        step = hours[1] - hours[0]
        if plain.rates:
            division, death = jnp.stack([jnp.stack(plain.rates(one, hours, generations)) for one in own.kinetics], -1)
            divided = running_integral(division * jnp.array(divides) * living) * step
        else:
            death = jnp.stack([one.get("death_rate", 0.0) for one in own.kinetics])
        assert divided is not None
        dead = running_integral(death * living) * step
        whole = Fluxes(jnp.sum(living, axis=-1), jnp.sum(divided, axis=-1))
        return Fluxes(as_gated(values, living), as_gated(values, divided), dead=as_gated(values, dead), whole=whole)

    def cycle_time(values: Values, born: Array) -> tuple[Array, Array]:
        assert plain.cycle_time is not None
        is_dividing = own_part(values, jnp.array(divides, born.dtype)) > 0
        return jax.tree.map(lambda moment: jnp.where(is_dividing, moment, jnp.nan), plain.cycle_time(values, born))

    borrowed = [
        replace(own, name=of_type(own.name, number)) for number in range(len(types)) for own in plain.parameters
    ]
    return TrackedPopulation(
        [*plain.parameters, *common_parameters(transitions), *borrowed, CELL_TYPE],
        cells,
        f"{plain.name} over {len(types)} types of cell",
        cycle_time=cycle_time,
        refined=functools.partial(cells, refine=True) if plain.refined else None,
        fluxes=fluxes,
    )
