"""The division- and label-structured population model, as pure JAX functions.

Three stages that know nothing of each other: population (cells per generation), label (a log-normal
mixture for each generation) and measurement (background, densities and bin probabilities). Every
function keeps the precision of its arguments, and importing the package changes no JAX setting.
The names listed here are the public interface.
"""

from dlsp_jax.label import label_density, label_mixture
from dlsp_jax.label_loss import constant_loss, gompertz_loss, integrated_loss
from dlsp_jax.lognormal import LogNormal, Mixture, match_lognormal, pool_generations
from dlsp_jax.measurement.autofluorescence import add_autofluorescence, convolve_autofluorescence
from dlsp_jax.measurement.grid import Grid, make_grid
from dlsp_jax.measurement.instrument import measured_cdf
from dlsp_jax.measurement.mixture import bin_probabilities, cdf, density
from dlsp_jax.population import waiting_times
from dlsp_jax.population.age import age_structured
from dlsp_jax.population.chain import chain
from dlsp_jax.population.closed_form import distinct_rate_chain, equal_rate_chain
from dlsp_jax.population.cyton import Normal, cyton2
from dlsp_jax.population.ode import solve_chain
from dlsp_jax.population.summaries import generation_shares, mean_divisions, mix_populations, population_size
from dlsp_jax.population.transitions import Transitions
from dlsp_jax.population.truncation import required_generations, truncation_bound, truncation_error
from dlsp_jax.population.typed_age import typed_age_structured
from dlsp_jax.population.typed_chain import typed_chain
from dlsp_jax.rates import Onset, Piecewise, Rate
from dlsp_jax.reductions import exponential_growth, label_structured

__all__ = [
    "Grid",
    "LogNormal",
    "Mixture",
    "Normal",
    "Onset",
    "Piecewise",
    "Rate",
    "Transitions",
    "add_autofluorescence",
    "age_structured",
    "bin_probabilities",
    "cdf",
    "chain",
    "constant_loss",
    "convolve_autofluorescence",
    "cyton2",
    "density",
    "distinct_rate_chain",
    "equal_rate_chain",
    "exponential_growth",
    "generation_shares",
    "gompertz_loss",
    "integrated_loss",
    "label_density",
    "label_mixture",
    "label_structured",
    "make_grid",
    "match_lognormal",
    "mean_divisions",
    "measured_cdf",
    "mix_populations",
    "pool_generations",
    "population_size",
    "required_generations",
    "solve_chain",
    "truncation_bound",
    "truncation_error",
    "typed_age_structured",
    "typed_chain",
    "waiting_times",
]
