"""The log-likelihood of all rows, constants included."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from fitting.objective.forward import Local, Observed, Structure, predict
from fitting.observations import cell_total


def log_likelihood(structure: Structure, observed: Observed, local: Local, inflation: Any = 1.0) -> Array:
    """Each histogram's part is divided by its `inflation`, its variance over the multinomial's."""
    probabilities, log_cells = predict(structure, observed, local)
    totals = cell_total.log_likelihood(observed.totals, log_cells, structure.named(local)["count_error"], jnp)
    return jnp.sum(observed.weight * (observed.histograms.log_likelihood(probabilities) / inflation + totals))


def row_log_densities(structure: Structure, observed: Observed, local: Local) -> Array:
    """To compare models by. Unlike a divided likelihood, the Dirichlet-multinomial of that variance is normalised."""
    values = structure.named(local)
    probabilities, log_cells = predict(structure, observed, local)
    histograms = observed.histograms.overdispersed_log_likelihood(probabilities, values["overdispersion"])
    totals = cell_total.log_likelihood(observed.totals, log_cells, values["count_error"], jnp)
    return observed.weight * (histograms + totals)
