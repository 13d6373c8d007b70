"""The mixture kernel against the machine's raw rate of exp evaluations."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from benchmarks.harness import Findings, Settings, timed
from dlsp_jax import Mixture, cdf
from fitting.running.runtime import computing

_ROWS, _COMPONENTS, _POINTS = 2048, 20, 256


@jax.jit
def _only_exps(offsets: Array, points: Array) -> Array:
    """The kernel's loop with a bare exp inside, so that memory limits neither."""
    return sum((jnp.exp(points - offsets[:, c, None]) for c in range(1, _COMPONENTS)), jnp.exp(points - offsets[:, :1]))


def run(settings: Settings) -> Findings:
    found: Findings = {"ratios": {}}
    for precision in ("float32", "float64"):
        with computing(precision=precision):
            mu = jnp.asarray(np.random.default_rng(0).uniform(1, 6, (_ROWS, _COMPONENTS)))
            points = jnp.linspace(1, 8, _POINTS)
            kernel = jax.jit(lambda mu, points: cdf(Mixture(mu / 9, mu, mu / 9), points))
            seconds = {
                name: timed(jax.tree_util.Partial(function, mu, points), 0.3 if settings.quick else 1).seconds
                for name, function in (("exp", _only_exps), ("mixture", kernel))
            }
        found[f"evaluations_per_second_{precision}"] = {
            name: _ROWS * _COMPONENTS * _POINTS / value for name, value in seconds.items()
        }
        found["ratios"][f"kernel_cost_over_exp_{precision}"] = seconds["mixture"] / seconds["exp"]
    return found
