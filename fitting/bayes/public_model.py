"""The NumPyro model of an experiment, for users to build on."""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpyro

from fitting.bayes.mode import OFF_THE_BOUND
from fitting.bayes.model import Numbers, Sites, by_site, constrain, model_arguments, posterior_model, unconstrain
from fitting.bayes.overdispersion import Pearson, pearson_at
from fitting.bayes.sampled import lean_problem, merged_problem
from fitting.inference.maximum.find import Maximum


@dataclass(frozen=True, eq=False)
class PosteriorModel:
    """Call it as a NumPyro model, with 64-bit floats enabled; it returns its sampled values by name.

    Sites are named, and measured in the units, of a result's parameters. `start` holds values near
    the mode, for `numpyro.infer.init_to_value`.
    """

    start: dict[str, Any]
    _sites: Sites = field(repr=False)
    _numbers: Numbers = field(repr=False)
    _pearson: Pearson = field(repr=False)

    def __call__(self) -> dict[str, Any]:
        if not jax.enable_x64.value:
            raise RuntimeError("the likelihood needs 64-bit floats: call numpyro.enable_x64() first")
        drawn = posterior_model(self._sites, jax.device_put(self._numbers))
        if "overdispersion" in drawn:
            numpyro.factor("pearson", self._pearson.log_likelihood(drawn["overdispersion"], jnp))
        return drawn


def model_at(maximum: Maximum) -> PosteriorModel:
    estimate, problem = maximum.scatter.optimum.point, lean_problem(merged_problem(maximum), maximum)
    sites, numbers = model_arguments(problem, estimate, problem.layout.slots.free)
    inside = constrain(sites, numbers, unconstrain(sites, numbers, estimate.values, OFF_THE_BOUND)) / numbers.to_hours
    return PosteriorModel(by_site(sites, inside[sites.slots]), sites, numbers, pearson_at(estimate))
