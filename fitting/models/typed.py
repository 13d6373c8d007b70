"""A culture of several types of cell, which turn into each other.

Each type is a population of the sheet, and has the parameters of the plain model as its own. A row needs those of all
types too, so each parameter is there once more for every type, as `<name>_of_type_<number>`. `cell_type` says which of
the types a row shows.
"""

import functools
import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import jax.numpy as jnp
from jax import Array

from dlsp_jax import Transitions
from fitting.models.catalogue import build_population
from fitting.models.declarations import founder_share, per_generation, rate, stacked, trend
from fitting.models.fluxes import Fluxes, running_integral
from fitting.models.parameter import Parameter, ShapeDetail
from fitting.models.population import Clock, Population, PopulationOptions, TrackedPopulation, TypedCulture, Values
from fitting.models.priors import Prior
from fitting.models.transitions import Transition, dividing_types, founding_types, slug, types_of

CELL_TYPE = Parameter("cell_type", typical=0.0, lower=0.0, upper=1e3, fixed=True)
MISGATED = ShapeDetail(
    "misgated_share",
    typical=0.001,
    lower=0.0,
    upper=0.2,
    description="Share of the cells that are gated as another type",
    support="share",
    prior=Prior("normal", 0, 0.01),
)
_LEAST_MISGATED = 1e-9  # so that an empty type has a size, and a shape
_DISTINCT = 6  # generations, where each has a value of its own
_LARGEST_LOG_TREND = 12  # keeps a trend's factor finite over many generations
_FASTEST_CHANGE = 2.0  # per hour, as the upper bound of every declared rate


def of_type(name: str, number: int) -> str:
    return f"{name}_of_type_{number}"


def typed_names(names: Collection[str]) -> dict[str, tuple[str, int]]:
    """Each name of some type's value, with the plain name and the type's number."""
    if CELL_TYPE.name not in names:
        return {}
    matches = (re.fullmatch(r"(.+)_of_type_(\d+)", name) for name in names)
    return {match[0]: (match[1], int(match[2])) for match in matches if match}


class RelativeDeath(Parameter):
    """A type's death rate less the first type's, which is all that data without cell counts show."""


def relative_death(name: str, first_type: str) -> RelativeDeath:
    return RelativeDeath(
        name,
        typical=0.0,
        lower=-0.2,
        upper=0.2,
        unit="1/hour",
        description=f"Rate at which cells die, less that of {first_type}",
        support="real",
        prior=Prior("normal", 0.0, 0.015),
    )


def common_parameters(transitions: Sequence[Transition]) -> list[Parameter]:
    """Those of the whole culture."""
    declared = []
    for index, transition in enumerate(transitions):
        among = _among_the_rest(transition, earlier=transitions[:index])
        declared += [replace(part, description=part.description + among) for part in declared_for(transition)]
    return [*declared, *_founder_shares(transitions), MISGATED]


def _among_the_rest(transition: Transition, earlier: Sequence[Transition]) -> str:
    """What a description adds where `earlier` transitions take their daughters first."""
    taken = [rival.target for rival in earlier if rival.source == transition.source and rival.at == "division"]
    if transition.at != "division" or not taken:
        return ""
    return f", of those that do not become {' or '.join(taken)}"


def declared_for(transition: Transition) -> list[Parameter]:
    """Its levels, and then any trend."""
    name = f"{slug(transition.source)}_to_{slug(transition.target)}"
    subject = f"{transition.source} to {transition.target}"
    if transition.at == "division":
        description = f"Chance that a daughter changes from {subject}"
        level = Parameter(
            f"{name}_chance",
            typical=0.1,
            lower=0.0,
            upper=1.0,
            description=description,
            support="share",
            prior=Prior("beta", 1, 3),
        )
    else:
        level = rate(f"{name}_rate", typical=0.005, description=f"Rate at which cells change from {subject}")
    if transition.by_generation == "free":
        return per_generation(level, range(_first_generation(transition), _first_generation(transition) + _DISTINCT))
    scale = "log odds" if transition.at == "division" else "log"
    rise = trend(f"{level.name}_trend", f"Rise per generation of the {scale} of the change from {subject}")
    return [level, rise] if transition.by_generation == "trend" else [level]


def _first_generation(transition: Transition) -> int:
    return 1 if transition.at == "division" else 0


def _founder_shares(transitions: Sequence[Transition]) -> list[Parameter]:
    """The first type has the founders that the others leave."""
    return [
        founder_share(f"{slug(name)}_founder_share", typical=0.05, kind=name, is_first=index == 0)
        for index, name in enumerate(founding_types(transitions)[1:])
    ]


def _by_generation(transition: Transition, values: Values, generations: int) -> Array:
    """The transition's chance or rate in each generation."""
    declared = declared_for(transition)
    steps = (jnp.arange(generations) - _first_generation(transition)).clip(0)
    if transition.by_generation != "trend":
        return stacked(values, declared)[jnp.minimum(steps, len(declared) - 1)]
    level, rise = (values[parameter.name] for parameter in declared)
    factor = jnp.exp((rise * steps).clip(max=_LARGEST_LOG_TREND))
    if transition.at == "division":  # the factor acts on the odds
        return level * factor / (1 + level * (factor - 1))
    return jnp.minimum(level * factor, _FASTEST_CHANGE)


def transitions_at(transitions: Sequence[Transition], values: Values, generations: int) -> Transitions:
    """Where a type turns into several at division, each chance is among the daughters that the earlier ones leave."""
    types = types_of(transitions)
    matrices: dict[str, Array] = {}
    for transition in transitions:
        source, target = types.index(transition.source), types.index(transition.target)
        levels = _by_generation(transition, values, generations)
        matrix = matrices.get(transition.at, jnp.zeros((generations, len(types), len(types)), levels.dtype))
        left = 1 - jnp.sum(matrix[:, source], axis=-1) if transition.at == "division" else 1
        matrices[transition.at] = matrix.at[:, source, target].set(left * levels)
    return Transitions(at_division=matrices.get("division"), any_time=matrices.get("any_time"))


def _founders(transitions: Sequence[Transition], values: Values) -> Array:
    shares, left = {}, jnp.ones_like(values[MISGATED.name])
    for name, declared in zip(founding_types(transitions)[1:], _founder_shares(transitions)):
        shares[name], left = left * values[declared.name], left * (1 - values[declared.name])
    shares[founding_types(transitions)[0]] = left
    return jnp.stack([shares.get(name, 0 * left) for name in types_of(transitions)])


class _TypedKinetics:
    """The functions of a typed population. Each solves the whole culture, and gives the row's own type."""

    def __init__(self, options: PopulationOptions, transitions: tuple[Transition, ...], clock: Clock) -> None:
        self.plain = build_population(options, clock)
        self.solve = options.build_typed(clock)
        self.founder_prefixes = options.of_the_first_division()
        self.transitions = transitions
        self.types = types_of(transitions)
        self.divides = [name in dividing_types(transitions) for name in self.types]

    def cells(self, values: Values, times: Array, generations: int, refine: bool = False) -> Array:
        living, _ = self.solve(self._culture(values, generations), times, generations, refine)
        return self._as_gated(values, living)

    def fluxes(self, values: Values, hours: Array, generations: int) -> Fluxes:
        culture = self._culture(values, generations)
        living, divided = self.solve(culture, hours, generations, refine=False)
        step = hours[1] - hours[0]
        if self.plain.rates:
            by_type = [jnp.stack(self.plain.rates(kinetics, hours, generations)) for kinetics in culture.kinetics]
            division, death = jnp.stack(by_type, axis=-1)
            divided = running_integral(division * jnp.array(self.divides) * living) * step
        else:
            death = jnp.stack([kinetics.get("death_rate", 0.0) for kinetics in culture.kinetics])
        assert divided is not None
        dead = running_integral(death * living) * step
        whole = Fluxes(jnp.sum(living, axis=-1), jnp.sum(divided, axis=-1))
        return Fluxes(
            self._as_gated(values, living),
            self._as_gated(values, divided),
            dead=self._as_gated(values, dead),
            whole=whole,
        )

    def cycle_time(self, values: Values, born: Array) -> tuple[Array, Array]:
        """NaN for a type that does not divide."""
        assert self.plain.cycle_time is not None
        is_dividing = self._of_row_type(values, jnp.array(self.divides, born.dtype)) > 0
        mean, sd = self.plain.cycle_time(values, born)
        return jnp.where(is_dividing, mean, jnp.nan), jnp.where(is_dividing, sd, jnp.nan)

    def _culture(self, values: Values, generations: int) -> TypedCulture:
        return TypedCulture(
            kinetics=[self._values_of_type(values, number) for number in range(len(self.types))],
            divides=self.divides,
            founders=_founders(self.transitions, values),
            transitions=transitions_at(self.transitions, values, generations),
        )

    def _values_of_type(self, values: Values, number: int) -> Values:
        """A founder that changes to a type without founders keeps the first type's way to its first division."""
        has_founders = self.types[number] in founding_types(self.transitions)
        kinetics = {}
        for parameter in self.plain.parameters:
            follows_first_type = not has_founders and parameter.name.startswith(self.founder_prefixes)
            kinetics[parameter.name] = values[of_type(parameter.name, 0 if follows_first_type else number)]
        return kinetics

    def _of_row_type(self, values: Values, by_type: Array) -> Array:
        return by_type @ (jnp.arange(len(self.types)) == values[CELL_TYPE.name]).astype(by_type.dtype)

    def _as_gated(self, values: Values, by_type: Array) -> Array:
        """What the row's gate holds. Each type loses its misgated share, evenly to the other types."""
        of_row_type = self._of_row_type(values, by_type)
        mean_of_others = (jnp.sum(by_type, axis=-1) - of_row_type) / (len(self.types) - 1)
        return of_row_type + (values[MISGATED.name] + _LEAST_MISGATED) * (mean_of_others - of_row_type)


@functools.lru_cache(maxsize=64)
def typed_population(options: PopulationOptions, transitions: tuple[Transition, ...], clock: Clock) -> Population:
    kinetics = _TypedKinetics(options, transitions, clock)
    plain, types = kinetics.plain, len(kinetics.types)
    borrowed = []
    for number in range(types):
        borrowed += [replace(parameter, name=of_type(parameter.name, number)) for parameter in plain.parameters]
    return TrackedPopulation(
        [*plain.parameters, *common_parameters(transitions), *borrowed, CELL_TYPE],
        kinetics.cells,
        f"{plain.name} over {types} types of cell",
        cycle_time=kinetics.cycle_time,
        refined=functools.partial(kinetics.cells, refine=True) if plain.refined else None,
        fluxes=kinetics.fluxes,
    )
