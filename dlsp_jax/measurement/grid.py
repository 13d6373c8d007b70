"""Fixed linear maps from a CDF on evenly spaced log nodes to the edges of a histogram.

A mixture's CDF is smooth on the scale of its narrowest component, so a few hundred nodes carry it to
any number of bins. The maps depend on the edges alone, and are built once, in NumPy.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import ArrayLike, NDArray

_STENCIL = 10
_BLOCK = 64  # edges that share one window of nodes
_NODE_BATCH = 32  # node counts are rounded up, so that similar data share a compilation
_RATIO_REACH = 11.0  # the log ratio of label to autofluorescence beyond which one of them is all
_RATIO_STRETCH = 3.0
NOISE_ORDERS = 4

Floats = NDArray[np.float64]


class EdgeMap(NamedTuple):
    """Interpolation from nodes to edges, in blocks: `window` (block, node) and `weights` (block, node, edge)."""

    window: NDArray[np.int32]
    weights: Floats

    def widened(self, width: int) -> "EdgeMap":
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
    if exact or noise:
        lowest, highest = limits or (lowest / 1000, np.abs(edges[np.isfinite(edges)]).max())
        highest *= 2 if noise else 1  # noise carries brighter cells down to the last edge
    span = math.log(highest / lowest)
    size = _NODE_BATCH * math.ceil((2 * span / narrowest + _STENCIL + 1) / _NODE_BATCH)
    if not (exact or noise) and (2 * size > len(edges) or span == 0):
        return Grid(edges)

    spacing = span / (size - 1 - _STENCIL)
    log_nodes = math.log(lowest) + spacing * (np.arange(size, dtype=np.float64) - _STENCIL // 2)
    position = (np.log(np.clip(edges, lowest, highest)) - log_nodes[0]) / spacing
    first = np.clip(np.floor(position).astype(int) - _STENCIL // 2 + 1, 0, size - _STENCIL)
    return Grid(
        edges,
        log_nodes,
        None if noise else _edge_map(first, _lagrange(position - first), size),
        _noise_series(first, position, spacing, size) if noise else None,
        _ratio_rule(spacing, size) if exact else None,
    )


def _lagrange(position: Floats) -> Floats:
    """Weights (point, node) that interpolate from the nodes 0, 1, 2, ... of one stencil."""
    nodes = np.arange(_STENCIL)
    same = np.eye(_STENCIL, dtype=bool)
    factors = (position[:, None, None] - nodes) / np.where(same, 1, nodes[:, None] - nodes)
    return np.where(same, 1, factors).prod(axis=-1)


def _scatter(first: NDArray[np.int_], weights: Floats, size: int) -> Floats:
    matrix = np.zeros((len(first), size))
    np.put_along_axis(matrix, first[:, None] + np.arange(_STENCIL), weights, axis=1)
    return matrix


def _edge_map(first: NDArray[np.int_], weights: Floats, size: int) -> EdgeMap:
    padding = -len(first) % _BLOCK
    blocks = np.pad(first, (0, padding), mode="edge").reshape(-1, _BLOCK)
    width = min(size, 8 * math.ceil((np.ptp(blocks, axis=1).max() + _STENCIL) / 8))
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
    # The trapezoid rule in the log ratio, stretched where one of the two signals hardly counts.
    reach = _RATIO_STRETCH * math.asinh(_RATIO_REACH / _RATIO_STRETCH)
    t, step = np.linspace(-reach, reach, 16 * math.ceil(reach / spacing / 16), retstep=True)
    log_ratio = _RATIO_STRETCH * np.sinh(t / _RATIO_STRETCH)
    log_part = -np.logaddexp(0, -log_ratio)
    position = np.maximum(size - 1 + log_part / spacing, 0)
    first = np.clip(np.floor(position).astype(int) - _STENCIL // 2 + 1, 0, None)
    shift = _scatter(first, _lagrange(position - first), size + _STENCIL // 2)
    weights = step * np.cosh(t / _RATIO_STRETCH) * np.exp(log_part)
    weights[0] += math.exp(-_RATIO_STRETCH * math.sinh((reach + step / 2) / _RATIO_STRETCH))  # all dimmer label
    half = len(t) // 2
    near = _NODE_BATCH * math.ceil((shift.shape[1] - first[half]) / _NODE_BATCH)
    log_rest, shift = -np.logaddexp(0, log_ratio), weights[:, None] * shift

    # Under a half, u spans many nodes and 1 - u few, so a few points carry the autofluorescence to all of them.
    points = chebyshev.chebpts1(8 * math.ceil((1.3 * math.log(2) / spacing + 4) / 8))
    wanted = 1 + 2 * log_rest[:half] / math.log(2)
    carry = np.linalg.solve(*(chebyshev.chebvander(x, len(points) - 1).T for x in (points, wanted)))
    return RatioRule(
        np.concatenate([carry @ weights[:half], weights[half:]]),
        np.concatenate([(points - 1) * math.log(2) / 2, log_rest[half:]]),
        carry @ shift[:half],
        shift[half:, -near:],
    )
