"""Founders of several kinds, each following a population model of its own."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import jax.numpy as jnp
from jax import Array
from pydantic import ValidationInfo, field_serializer, field_validator

from dlsp_jax import mix_populations
from fitting.models.catalogue import build_population, population_options
from fitting.models.declarations import share
from fitting.models.fluxes import Fluxes, fluxes_of, gives_fluxes
from fitting.models.population import Clock, Harvests, Population, PopulationOptions, TrackedPopulation, Values
from fitting.models.solver import SolverOptions


class Options(PopulationOptions):
    parts: tuple[tuple[str, Any], ...]

    @field_validator("parts", mode="before")
    @classmethod
    def _named_parts(cls, parts: Any, info: ValidationInfo) -> tuple[tuple[str, PopulationOptions], ...]:
        if not isinstance(parts, dict) or len(parts) < 2 or not all(str(name).isidentifier() for name in parts):
            raise ValueError("give two or more tables with one-word names, such as [population.parts.fast]")
        folder = (info.context or {}).get("folder", Path())
        return tuple((name, population_options(part, folder)) for name, part in parts.items())

    @field_serializer("parts")
    def _as_tables(self, parts: tuple[tuple[str, PopulationOptions], ...]) -> dict[str, Any]:
        return {name: part.model_dump(mode="json", exclude_none=True) for name, part in parts}

    @property
    def is_built_in(self) -> bool:
        return all(part.is_built_in for _, part in self.parts)

    def code_digest(self) -> str:
        return "".join(part.code_digest() for _, part in self.parts)

    def settled(self, harvests: Harvests) -> Self:
        return self.changed(parts=tuple((name, part.settled(harvests)) for name, part in self.parts))

    def solved_by(self, solver: SolverOptions) -> Self | None:
        solved = {name: part.solved_by(solver) for name, part in self.parts}
        return self.changed(parts=tuple((n, solved[n] or p) for n, p in self.parts)) if any(solved.values()) else None

    def finer(self) -> Self:
        return self.changed(parts=tuple((name, part.finer()) for name, part in self.parts))

    def build(self, clock: Clock) -> Population:
        parts = {name: build_population(part, clock) for name, part in self.parts}
        shares = [
            share(
                f"{name}_share",
                1 / (len(parts) - index),
                f"Share of the {'remaining ' * bool(index)}founders that are '{name}'",
            )
            for index, name in enumerate(list(parts)[:-1])
        ]
        declared = [
            replace(parameter, name=f"{name}_{parameter.name}", description=f"{parameter.description} ({name})")
            for name, part in parts.items()
            for parameter in part.parameters
        ]

        def weights(values: Values) -> Array:
            left, taken = 1.0, []
            for parameter in shares:
                taken.append(left * values[parameter.name])
                left = left * (1 - values[parameter.name])
            return jnp.stack([*taken, left])

        def own(values: Values, name: str) -> Values:
            return {parameter.name: values[f"{name}_{parameter.name}"] for parameter in parts[name].parameters}

        def cells(values: Values, times: Array, generations: int, refine: bool = False) -> Array:
            functions = {name: (refine and part.refined) or part.cells for name, part in parts.items()}
            return mix_populations(
                weights(values), [f(own(values, name), times, generations) for name, f in functions.items()]
            )

        def fluxes(values: Values, hours: Array, generations: int) -> Fluxes:
            each = [fluxes_of(part, own(values, name), hours, generations) for name, part in parts.items()]
            return Fluxes(
                mix_populations(weights(values), [part.cells for part in each]),
                mix_populations(weights(values), [part.divided for part in each]),
            )

        def cycle_time(values: Values, born: Array) -> tuple[Array, Array]:
            rows = [
                jnp.stack([weight, *part.cycle_time(own(values, name), born)])
                for weight, (name, part) in zip(weights(values), parts.items())
                if part.cycle_time
            ]
            weight, means, sds = jnp.stack(rows).T
            mean = jnp.average(means, weights=weight)
            return mean, jnp.sqrt(jnp.average(sds**2 + (means - mean) ** 2, weights=weight))

        return TrackedPopulation(
            [*shares, *declared],
            cells,
            f"mixture of {len(parts)} populations",
            cycle_time=cycle_time if any(part.cycle_time for part in parts.values()) else None,
            refined=functools.partial(cells, refine=True) if any(part.refined for part in parts.values()) else None,
            fluxes=fluxes,
            fluxes_are_exact=all(map(gives_fluxes, parts.values())),
        )
