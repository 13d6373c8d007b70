"""The CDF of a mixture of shifted log-normals, with derivatives that cost little more than it does."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from dlsp_jax.numerics import einsum, normal_cdf, normal_pdf
from fitting.models.peak_shape import FAR, Shifted


def shifted_cdf(mixture: Shifted, edges: Array) -> Float[Array, "... edge"]:
    """`edges` broadcast against the mixture's leading axes, and may be infinite."""
    return _cdf(mixture, jnp.clip(edges, -FAR, FAR))


def _summed_over_components(factors: Array, grid: Array) -> Array:
    return einsum("...c,...ce->...e", factors, grid)


@jax.custom_jvp
def _cdf(mixture: Shifted, edges: Array) -> Array:
    return _summed_over_components(mixture.weight, normal_cdf(mixture.standardised(mixture.ratios(edges, jnp), jnp)))


@_cdf.defjvp
def _cdf_jvp(primals: tuple[Shifted, Array], tangents: tuple[Shifted, Array]) -> tuple[Array, Array]:
    """Products with four stored grids, so that no derivative needs a grid of its own."""
    mixture, edges = primals
    ratios = mixture.ratios(edges, jnp)
    z = mixture.standardised(ratios, jnp)
    below, density = normal_cdf(z), normal_pdf(z)
    grids = below, density / ratios, density, density * z
    terms = map(_summed_over_components, mixture.factors(tangents[0]), grids)
    return _summed_over_components(mixture.weight, below), sum(terms, jnp.zeros(()))
