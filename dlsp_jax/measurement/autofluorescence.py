"""Label plus log-normal autofluorescence, as a log-normal mixture again."""

import jax
import jax.numpy as jnp

from dlsp_jax.lognormal import LogNormal, Mixture, match_lognormal, merge_last_axes, moments
from dlsp_jax.numerics import as_float, normal_pdf

_REACH = 7.5  # standard deviations of the log ratio that the quadrature covers; 6e-14 lies beyond


def add_autofluorescence(label: Mixture, autofluorescence: LogNormal) -> Mixture:
    """Fenton's approximation: each component keeps the mean and variance of its sum.

    The paper prints Var/E where the match needs Var/E².
    """
    # In units of the autofluorescence, float32 holds the variances on any instrument's scale.
    unit = autofluorescence.mu
    label_mean, label_variance = moments(LogNormal(as_float(label.mu) - unit, as_float(label.sigma)))
    mean, variance = moments(LogNormal(0 * unit, autofluorescence.sigma))
    total = match_lognormal(label_mean + mean, label_variance + variance)
    return Mixture(label.weight, total.mu + unit, total.sigma)


def convolve_autofluorescence(label: Mixture, autofluorescence: LogNormal, nodes: int = 257) -> Mixture:
    """The exact sum, as a mixture with `nodes` times the components: the reference for Fenton's.

    Given the ratio of label to autofluorescence, their sum is exactly log-normal, so only that ratio
    needs quadrature. The default is good to 1e-9 while the two widths differ less than tenfold.
    """
    weight, mu, sigma = (as_float(part)[..., None] for part in label)
    z = jnp.linspace(-_REACH, _REACH, nodes, dtype=mu.dtype)
    spread = jnp.sqrt(sigma**2 + autofluorescence.sigma**2)
    log_ratio = mu - autofluorescence.mu + spread * z
    background = autofluorescence.mu - autofluorescence.sigma**2 / spread * z
    return merge_last_axes(
        weight * normal_pdf(z) / jnp.sum(normal_pdf(z)),
        background + jax.nn.softplus(log_ratio),
        sigma * autofluorescence.sigma / spread,
    )
