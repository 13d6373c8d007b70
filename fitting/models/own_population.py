"""A user's own population model: an object handed over in Python, or one that a script defines."""

import hashlib
import runpy
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.extend.core import Literal
from pydantic import Field

from fitting.models.population import Clock, Population, PopulationOptions, Values

_TRACED_GENERATIONS = 12  # any usual number will do, since the trace only tells one code from another


class OwnPopulation(PopulationOptions):
    population: Any = Field(exclude=True)

    def build(self, clock: Clock) -> Population:
        return self.population

    @property
    def is_built_in(self) -> bool:
        return False

    def code_digest(self) -> str:
        """Of the traced computation, so it follows edits to whatever the function imports or closes over."""
        population = self.population

        # A new function each time: JAX would answer for a known one from its cache, with the old constants.
        def everything(values: Values, hours: Array) -> list[Any]:
            by_generation = (population.cells, population.rates, population.refined)
            outputs: list[Any] = [
                function(values, hours, _TRACED_GENERATIONS) for function in by_generation if function
            ]
            outputs.append(population.cycle_time(values, hours[1]) if population.cycle_time else None)
            return outputs

        typical = {parameter.name: np.float64(parameter.typical) for parameter in population.parameters}
        with jax.enable_x64(True):
            traced = jax.jit(everything).trace(typical, np.arange(3.0))
            digest = hashlib.sha256(repr((list(population.parameters), traced.lower().as_text())).encode())
        for constant in _constants(traced.jaxpr):
            is_key = isinstance(constant, Array) and jax.dtypes.issubdtype(constant.dtype, jax.dtypes.prng_key)
            digest.update(np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes())
        return digest.hexdigest()


def _constants(part: Any) -> Iterator[Any]:
    """Of a jaxpr and of those inside it. Newer versions of JAX leave the large ones out of the lowered text."""
    yield from getattr(part, "consts", ())
    for equation in getattr(part, "eqns", ()):
        yield from (operand.val for operand in equation.invars if isinstance(operand, Literal))
        for inner in jax.tree.leaves(equation.params):
            yield from _constants(inner)


def from_script(reference: str, folder: Path) -> Population:
    """Runs the script of "script.py:name". For pydantic validators: mistakes are ValueErrors."""
    file, _, name = reference.rpartition(":")
    path = folder / file.replace("\\", "/")
    if not path.is_file():
        raise ValueError(f"there is no script {path}.")
    try:
        population = runpy.run_path(str(path.resolve())).get(name)
    except Exception as error:  # the user's own code
        raise ValueError(f"the script {path} failed with {error!r}.") from error
    if not isinstance(population, Population):
        raise ValueError(f"{path} defines no `Population` named '{name}'.")
    return population
