"""The log-likelihood of an experiment as a plain function, for users to build on."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from fitting.base.arrays import Floats
from fitting.base.errors import InputError, suggest
from fitting.base.limits import DEFAULT_STARTS
from fitting.design.setup import Setup
from fitting.inference.maximum.find import find_maximum
from fitting.objective.likelihood import log_likelihood
from fitting.objective.problem import Problem, build_problem


@dataclass(frozen=True, eq=False)
class LogLikelihood:
    """Call it with a dictionary of parameters, with 64-bit floats enabled. It works under `jit`, `grad` and `vmap`.

    Names and units are those of a result's parameters. What the dictionary leaves out keeps its value in
    `start`, or its fixed one, and the effects of wells and donors are zero. It does not enforce the `bounds`.
    """

    start: dict[str, float]
    bounds: dict[str, tuple[float, float]]
    _problem: Problem = field(repr=False)
    _values: Floats = field(repr=False)

    def __call__(self, parameters: Mapping[str, Any]) -> Array:
        if not jax.enable_x64.value:
            raise RuntimeError('the likelihood needs 64-bit floats: call jax.config.update("jax_enable_x64", True)')
        problem, values = self._problem, jnp.asarray(self._values)
        slots = {
            slot.name: (index, slot.parameter) for index, slot in enumerate(problem.layout.slots) if not slot.hidden
        }
        for name, value in parameters.items():
            if name not in slots:
                raise InputError(f"the model has no parameter '{name}'. {suggest(name, self.start)}")
            index, declared = slots[name]
            values = values.at[index].set(value * problem.setup.unit.in_hours(declared.unit))
        design = jax.tree.map(jnp.asarray, problem.layout.design)
        return log_likelihood(problem.structure, jax.device_put(problem.observed), design.values(values, jnp))


def likelihood_of(setup: Setup, seed: int) -> LogLikelihood:
    """A fit makes the model's automatic choices, if it leaves any; then `start` is its estimate."""
    model = setup.model
    if model.label.components == "auto" or model.population.optional_parts() or setup.grows:
        maximum = find_maximum(setup, DEFAULT_STARTS, seed)
        problem = build_problem(maximum.setup).without(maximum.problem.left_out)
        values = problem.layout.slots.adopt(maximum.problem.layout.slots, maximum.estimate.values)
    else:
        problem = build_problem(setup)
        values = problem.layout.slots.typical
    values = np.where(problem.layout.slots.where("effect"), 0.0, values)
    start, bounds = {}, {}
    for index in np.flatnonzero(problem.fitted_parameters):
        slot = problem.layout.slots[index]
        factor = setup.unit.in_hours(slot.parameter.unit)
        start[slot.name] = float(values[index] / factor)
        bounds[slot.name] = slot.parameter.lower / factor, slot.parameter.upper / factor
    return LogLikelihood(start, bounds, problem, values)
