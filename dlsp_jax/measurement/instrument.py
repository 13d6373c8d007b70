"""What the cytometer reports: label plus autofluorescence plus Gaussian noise, at a histogram's edges."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dlsp_jax.lognormal import LogNormal, Mixture
from dlsp_jax.measurement.autofluorescence import add_autofluorescence
from dlsp_jax.measurement.grid import NOISE_ORDERS, Grid, RatioRule
from dlsp_jax.measurement.mixture import cdf, cdf_at_logs
from dlsp_jax.numerics import as_float, einsum, normal_cdf, normal_pdf

_RESOLVED = (0.7, 0.9)  # noise, in node spacings, between which quadrature takes over from the series


def measured_cdf(
    grid: Grid, label: Mixture, autofluorescence: LogNormal, noise: ArrayLike | None = None
) -> Float[Array, "... edge"]:
    """The weight of `label` that is measured below each edge of `grid`.

    The grid decides between Fenton's approximation and the exact convolution. `noise`, a positive
    standard deviation, is given if and only if the grid was made for it. One autofluorescence and one
    noise serve all leading axes of `label`; `vmap` over several.
    """
    if (noise is None) != (grid.noise_series is None):
        raise ValueError("give `noise` exactly when the grid was made with noise=True")
    if grid.log_nodes is None:
        return cdf(add_autofluorescence(label, autofluorescence), grid.edges)

    logs, edges = jnp.asarray(grid.log_nodes), jnp.asarray(grid.edges)
    if grid.ratio_rule is None:
        at_nodes = cdf_at_logs(add_autofluorescence(label, autofluorescence), logs)
    else:
        at_nodes = _convolve(cdf_at_logs(label, logs), logs, grid.ratio_rule, autofluorescence)

    if grid.edge_map is None:
        at_edges = einsum("...n,ne->...e", at_nodes, _noise_map(logs, edges, grid.noise_series, noise))
    else:
        blocks = einsum("...bn,bne->...be", at_nodes[..., grid.edge_map.window], grid.edge_map.weights)
        at_edges = jnp.where(edges > 0, blocks.reshape(*blocks.shape[:-2], -1)[..., : len(edges)], 0)
    total = jnp.sum(jnp.broadcast_arrays(*map(jnp.asarray, label))[0], axis=-1, keepdims=True)
    return jnp.where(jnp.isinf(edges), total * (edges > 0), at_edges)


def _convolve(label_cdf: Array, logs: Array, rule: RatioRule, autofluorescence: LogNormal) -> Array:
    """The exact convolution as one matrix on the nodes, shared by all generations and samples."""
    size, offsets = len(logs), rule.far_shift.shape[1]
    heights = _log_density(logs[:, None] + rule.log_rest, *map(as_float, autofluorescence))
    reached = einsum("nq,q->n", heights, rule.weights)
    # Autofluorescence that the rule does not reach is negligible beside the label, and shifts nothing.
    unshifted = normal_cdf((logs - autofluorescence.mu) / autofluorescence.sigma) - reached

    # Row n of `band` weighs the nodes n - size + 1, n - size + 2, ...; skewing it lines the nodes up.
    far_heights, near_heights = jnp.split(heights, [len(rule.far_shift)], axis=1)
    far = einsum("nq,qd->nd", far_heights, rule.far_shift)
    near = einsum("nq,qd->nd", near_heights, rule.near_shift)
    band = far + jnp.pad(near, ((0, 0), (offsets - near.shape[1], 0)))
    skewed = band.ravel()[size - 1 : size * offsets - 1].reshape(size, offsets - 1)
    matrix = jnp.tril(skewed, offsets - size)  # what wrapped around lies below the first node
    extended = jnp.pad(label_cdf, [(0, 0)] * (label_cdf.ndim - 1) + [(0, offsets - 1 - size)], mode="edge")
    dimmest = label_cdf[..., :1]
    shifted = einsum("...k,nk->...n", extended - dimmest, matrix) + reached * dimmest
    return shifted + unshifted * label_cdf


@jax.custom_jvp
def _log_density(logs: Array, mu: Array, sigma: Array) -> Array:
    """The autofluorescence's density in its logarithm."""
    return normal_pdf((logs - mu) * (1 / sigma)) * (1 / sigma)


@_log_density.defjvp
def _log_density_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    """Two stored grids in place of the dozen that the chain rule would make."""
    (logs, mu, sigma), (d_logs, d_mu, d_sigma) = primals, tangents
    z, height = (logs - mu) * (1 / sigma), _log_density(logs, mu, sigma)
    return height, height * z * ((d_mu - d_logs) / sigma) + height * (z * z - 1) * (d_sigma / sigma)


def _noise_map(logs: Array, edges: Array, series: ArrayLike | None, noise: ArrayLike | None) -> Array:
    """The matrix (node, edge) that blurs a CDF with Gaussian noise."""
    assert series is not None
    assert noise is not None
    edges = jnp.where(jnp.isinf(edges), 0, edges)
    spacing, nodes = logs[1] - logs[0], jnp.exp(logs)[:, None]
    quadrature = normal_pdf((edges - nodes) / noise) * (spacing * nodes / noise)

    in_spacings = noise / jnp.maximum(edges * spacing, noise * 1.0)
    powers = jnp.stack([in_spacings ** (2 * k) for k in range(NOISE_ORDERS)])
    ramp = jnp.clip((in_spacings - _RESOLVED[0]) / (_RESOLVED[1] - _RESOLVED[0]), 0, 1)
    blend = ramp**2 * (3 - 2 * ramp)
    return blend * quadrature + sum((1 - blend) * powers[k] * jnp.asarray(series)[k] for k in range(NOISE_ORDERS))
