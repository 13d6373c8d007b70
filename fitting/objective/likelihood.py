"""The log-likelihood of all rows, constants included."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from fitting.objective.forward import Local, Observed, Structure, predict
from fitting.observations import cell_total


def log_likelihood(structure: Structure, observed: Observed, local: Local, overdispersed: bool = False) -> Array:
    return jnp.sum(of_each_row(structure, observed, local, overdispersed))


def of_each_row(
    structure: Structure, observed: Observed, local: Local, overdispersed: bool, inflation: Any = 1.0
) -> Array:
    """A fit divides each histogram's part by its `inflation`; a posterior takes them as `overdispersed` instead."""
    values = structure.named(local)
    probabilities, log_cells = predict(structure, observed, local)
    if overdispersed:
        histograms = observed.histograms.overdispersed_log_likelihood(probabilities, values["overdispersion"])
    else:
        histograms = observed.histograms.log_likelihood(probabilities)
    totals = cell_total.log_likelihood(observed.totals, log_cells, values["count_error"], jnp)
    return observed.weight * (histograms / inflation + totals)
