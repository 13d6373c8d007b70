"""Fixed linear maps from a CDF on evenly spaced log nodes to the edges of a histogram.

A mixture's CDF is smooth on the scale of its narrowest component, so a few hundred nodes carry it to
any number of bins. The maps depend on the edges alone, and are built once, in NumPy.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray

_STENCIL = 10  # nodes from which one point is interpolated
_NODES_PER_WIDTH = 2  # of the narrowest component; this gives the accuracy that `make_grid` states
_BLOCK = 64  # edges that share one window of nodes
_NODE_BATCH = 32  # node counts are rounded up, so that similar data share a compilation
_NEGLIGIBLE_FACTOR = 1000  # by default, a signal this many times under the smallest positive edge counts as none
_RATIO_REACH = 11.0  # the log ratio of label to autofluorescence beyond which the smaller one hardly counts
_RATIO_STRETCH = 3.0  # the log ratio beyond which the points of the quadrature thin out
# Chebyshev points that carry the autofluorescence over a factor of two: a few more than the nodes there.
_CARRIERS_PER_NODE = 1.3
_SPARE_CARRIERS = 4
NOISE_ORDERS = 4  # terms of the series in the noise's variance

Floats = NDArray[np.float64]


class EdgeMap(NamedTuple):
    """Interpolation from nodes to edges, in blocks: `window` (block, node) and `weights` (block, node, edge)."""

    window: NDArray[np.int32]
    weights: Floats

    def widened(self, width: int) -> "EdgeMap":
        """The same map, with its windows padded to `width` nodes."""
        extra = (0, width - self.window.shape[1])
        return EdgeMap(np.pad(self.window, ((0, 0), extra)), np.pad(self.weights, ((0, 0), extra, (0, 0))))


class RatioRule(NamedTuple):
    """Quadrature over the label's part u of a cell's signal, for the exact convolution."""

    weights: Floats
    log_rest: Floats  # log(1 - u), at the far points and then at the near ones
    # (point, offset): the weights, spread over the offsets that interpolate the label's CDF at a node plus log u.
    far_shift: Floats  # for u under a half
    near_shift: Floats  # for the rest, which reaches only the last offsets


class Grid(NamedTuple):
    """What `measured_cdf` needs to know of a histogram's edges. Build it with `make_grid`."""

    edges: Floats
    log_nodes: Floats | None = None
    edge_map: EdgeMap | None = None
    noise_series: Floats | None = None  # (order, node, edge): the effect of noise that is finer than the nodes
    ratio_rule: RatioRule | None = None


def make_grid(
    edges: ArrayLike,
    narrowest: float,
    *,
    exact: bool = False,
    noise: bool = False,
    limits: tuple[float, float] | None = None,
) -> Grid:
    """Prepare ascending `edges` for mixtures with no log-width under `narrowest`.

    `exact` prepares the exact convolution in place of Fenton's, and `noise` additive Gaussian noise.
    For both, `limits` are a signal so small against the background that it counts as none, and the
    largest edge; the first defaults to a thousandth of the smallest positive edge. CDFs are good to
    about 1e-4 at `narrowest`, and to 1e-6 at twice that. Not traceable: call it outside `jit`.
    """
    edges = np.asarray(edges, dtype=np.float64)
    positive = edges[(edges > 0) & np.isfinite(edges)]
    if len(positive) == 0 or narrowest <= 0:
        raise ValueError("a grid needs a positive edge and a positive narrowest width")
    lowest, highest = positive.min(), positive.max()
    needs_nodes = exact or noise
    if needs_nodes:
        lowest, highest = limits or (lowest / _NEGLIGIBLE_FACTOR, np.abs(edges[np.isfinite(edges)]).max())
    if noise:
        highest *= 2  # noise carries brighter cells down to the last edge
    span = math.log(highest / lowest)
    size = _round_up(_NODES_PER_WIDTH * span / narrowest + _STENCIL + 1, multiple=_NODE_BATCH)
    nodes_save_work = 2 * size <= len(edges) and span != 0
    if not (needs_nodes or nodes_save_work):
        return Grid(edges)

    spacing = span / (size - 1 - _STENCIL)
    log_nodes = math.log(lowest) + spacing * (np.arange(size, dtype=np.float64) - _STENCIL // 2)
    position = (np.log(np.clip(edges, lowest, highest)) - log_nodes[0]) / spacing
    first = np.clip(np.floor(position).astype(int) - _STENCIL // 2 + 1, 0, size - _STENCIL)
    return Grid(
        edges,
        log_nodes,
        edge_map=None if noise else _edge_map(first, _lagrange(position - first), size),
        noise_series=_noise_series(first, position, spacing, size) if noise else None,
        ratio_rule=_ratio_rule(spacing, size) if exact else None,
    )


def _round_up(count: float, multiple: int) -> int:
    return multiple * math.ceil(count / multiple)


def _lagrange(position: Floats) -> Floats:
    """Weights (point, node) that interpolate from the nodes 0, 1, 2, ... of one stencil."""
    nodes = np.arange(_STENCIL)
    same = np.eye(_STENCIL, dtype=bool)
    factors = (position[:, None, None] - nodes) / np.where(same, 1, nodes[:, None] - nodes)
    return np.where(same, 1, factors).prod(axis=-1)


def _scatter(first: NDArray[np.int_], weights: Floats, size: int) -> Floats:
    """A matrix (point, node) with each point's stencil of `weights`, from its node `first` on."""
    matrix = np.zeros((len(first), size))
    np.put_along_axis(matrix, first[:, None] + np.arange(_STENCIL), weights, axis=1)
    return matrix


def _edge_map(first: NDArray[np.int_], weights: Floats, size: int) -> EdgeMap:
    padding = -len(first) % _BLOCK
    blocks = np.pad(first, (0, padding), mode="edge").reshape(-1, _BLOCK)
    width = min(size, _round_up(np.ptp(blocks, axis=1).max() + _STENCIL, multiple=8))
    start = np.minimum(blocks.min(axis=1), size - width)[:, None]
    matrix = _scatter((blocks - start).ravel(), np.pad(weights, ((0, padding), (0, 0))), width)
    window = (start + np.arange(width)).astype(np.int32)
    return EdgeMap(window, np.ascontiguousarray(matrix.reshape(-1, _BLOCK, width).swapaxes(1, 2)))


def _noise_series(first: NDArray[np.int_], position: Floats, spacing: float, size: int) -> Floats:
    """The mean of the local interpolating polynomial under Gaussian noise, by powers of its variance."""
    distance = np.expm1(spacing * (first[:, None] + np.arange(_STENCIL) - position[:, None])) / spacing
    coefficients = np.linalg.inv(distance[..., None] ** np.arange(_STENCIL))
    normal_moments = np.cumprod([1, *range(1, 2 * NOISE_ORDERS - 1, 2)])
    return np.stack(
        [_scatter(first, moment * coefficients[:, 2 * k], size).T for k, moment in enumerate(normal_moments)]
    )


def _ratio_rule(spacing: float, size: int) -> RatioRule:
    """The trapezoid rule in the log ratio, stretched where one of the two signals hardly counts."""
    reach = _RATIO_STRETCH * math.asinh(_RATIO_REACH / _RATIO_STRETCH)
    t, step = np.linspace(-reach, reach, _round_up(reach / spacing, multiple=16), retstep=True)
    log_ratio = _RATIO_STRETCH * np.sinh(t / _RATIO_STRETCH)
    log_part = -np.logaddexp(0, -log_ratio)
    position = np.maximum(size - 1 + log_part / spacing, 0)
    first = np.clip(np.floor(position).astype(int) - _STENCIL // 2 + 1, 0, None)
    shift = _scatter(first, _lagrange(position - first), size + _STENCIL // 2)
    weights = step * np.cosh(t / _RATIO_STRETCH) * np.exp(log_part)
    weights[0] += math.exp(-_RATIO_STRETCH * math.sinh((reach + step / 2) / _RATIO_STRETCH))  # all dimmer label
    half = len(t) // 2
    near = _round_up(shift.shape[1] - first[half], multiple=_NODE_BATCH)
    log_rest, shift = -np.logaddexp(0, log_ratio), weights[:, None] * shift

    # Under a half, u spans many nodes and 1 - u few, so a few points carry the autofluorescence to all of them.
    points = chebyshev.chebpts1(_round_up(_CARRIERS_PER_NODE * math.log(2) / spacing + _SPARE_CARRIERS, multiple=8))
    wanted = 1 + 2 * log_rest[:half] / math.log(2)
    degree = len(points) - 1
    carry = np.linalg.solve(chebyshev.chebvander(points, degree).T, chebyshev.chebvander(wanted, degree).T)
    return RatioRule(
        weights=np.concatenate([carry @ weights[:half], weights[half:]]),
        log_rest=np.concatenate([(points - 1) * math.log(2) / 2, log_rest[half:]]),
        far_shift=carry @ shift[:half],
        near_shift=shift[half:, -near:],
    )
