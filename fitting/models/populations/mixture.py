"""Founders of several kinds, each following a population model of its own."""

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import jax.numpy as jnp
from jax import Array
from pydantic import ValidationInfo, field_serializer, field_validator

from dlsp_jax import mix_populations
from fitting.models.catalogue import build_population, population_options
from fitting.models.declarations import LONGEST_CYCLE, founder_share
from fitting.models.fluxes import Fluxes, cycle_moments, fluxes_of, gives_fluxes, has_cycles
from fitting.models.parameter import Parameter
from fitting.models.population import Clock, Harvests, Population, PopulationOptions, TrackedPopulation, Values
from fitting.models.solver import SolverOptions
from fitting.models.treatment import TREATED_FROM, before, is_treated, with_treatment

_LONGER_GRID = 4  # times the points, for following the second divisions a longest cycle past the last time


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
        if not any(solved.values()):
            return None
        return self.changed(parts=tuple((name, solved[name] or part) for name, part in self.parts))

    def of_the_founders(self) -> list[str]:
        return [f"{name}_share" for name, _ in self.parts]

    def finer(self) -> Self:
        return self.changed(parts=tuple((name, part.finer()) for name, part in self.parts))

    def build(self, clock: Clock) -> Population:
        parts = {name: build_population(part, clock) for name, part in self.parts}
        shares = [
            founder_share(f"{name}_share", typical=1 / (len(parts) - index), kind=f"'{name}'", is_first=index == 0)
            for index, name in enumerate(list(parts)[:-1])
        ]
        declared = list(shares)
        for name, part in parts.items():
            declared += [
                replace(parameter, name=f"{name}_{parameter.name}", description=f"{parameter.description} ({name})")
                for parameter in part.parameters
            ]

        mixture = _Mixture(parts, shares)
        can_refine = any(part.refined for part in parts.values())
        return TrackedPopulation(
            declared,
            mixture.cells,
            f"mixture of {len(parts)} populations",
            pooled_cycle_time=mixture.pooled_cycle_time if any(map(has_cycles, parts.values())) else None,
            refined=functools.partial(mixture.cells, refine=True) if can_refine else None,
            fluxes=mixture.fluxes,
            fluxes_are_exact=all(map(gives_fluxes, parts.values())),
        )


@dataclass(frozen=True, eq=False)
class _Mixture:
    parts: dict[str, Population]
    shares: list[Parameter]  # of all parts but the last, which has the founders that they leave

    def cells(self, values: Values, times: Array, generations: int, refine: bool = False) -> Array:
        of_parts = []
        for part, part_values in self._parts_with_values(values):
            cells_of = part.refined if refine and part.refined else part.cells
            of_parts.append(cells_of(part_values, times, generations))
        return mix_populations(self._weights(values), of_parts)

    def fluxes(self, values: Values, hours: Array, generations: int) -> Fluxes:
        of_parts = [
            fluxes_of(part, part_values, hours, generations) for part, part_values in self._parts_with_values(values)
        ]
        return Fluxes(
            mix_populations(self._weights(values), [part.cells for part in of_parts]),
            mix_populations(self._weights(values), [part.divided for part in of_parts]),
        )

    def pooled_cycle_time(self, values: Values, hours: Array) -> tuple[Array, Array]:
        """A part counts by its cells that enter generation 1 in these hours, and that go on to divide."""
        rows = []
        for weight, (part, part_values) in zip(self._weights(values), self._parts_with_values(values)):
            if not has_cycles(part):
                continue
            entered = fluxes_of(part, part_values, hours, generations=2).divided[:, 0]
            long_after = jnp.linspace(0, hours[-1] + LONGEST_CYCLE, _LONGER_GRID * len(hours))
            ever_divided = fluxes_of(part, part_values, long_after, generations=3).divided[-1]
            completing = weight * entered[-1] * ever_divided[1] / (ever_divided[0] + 1e-30) + 1e-30
            rows.append(jnp.stack([completing, *cycle_moments(part, part_values, entered, hours)]))
        weights, means, sds = jnp.stack(rows).T
        mean = jnp.average(means, weights=weights)
        return mean, jnp.sqrt(jnp.average(sds**2 + (means - mean) ** 2, weights=weights))

    def _weights(self, values: Values) -> Array:
        """Each part's share of all founders. It is settled before any treatment."""
        baseline = before(values)
        weights, left = [], 1.0
        for parameter in self.shares:
            weights.append(left * baseline[parameter.name])
            left = left * (1 - baseline[parameter.name])
        return jnp.stack([*weights, left])

    def _parts_with_values(self, values: Values) -> Iterator[tuple[Population, Values]]:
        """Each part, with its values under their plain names. All parts have one treatment."""
        for name, untreated in self.parts.items():
            part = with_treatment(untreated) if is_treated(values) else untreated
            part_values = {}
            for parameter in part.parameters:
                key = parameter.name if parameter is TREATED_FROM else f"{name}_{parameter.name}"
                part_values[parameter.name] = values[key]
            yield part, part_values
