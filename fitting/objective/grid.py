"""The grid on which stage 3 measures the label: the bins' edges, and the nodes of whatever is convolved."""

import math

import jax
import numpy as np

from dlsp_jax import Grid, make_grid
from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.design.setup import Setup
from fitting.design.slots import Slots

_MOST_NODES = 2048  # more would make the convolution too costly


def measurement_grid(setup: Setup, slots: Slots, edges: Floats, one_instrument: bool) -> Grid:
    """For `edges` (row, edge): the one grid of all rows, or a stack with one for each."""
    measurement = setup.model.measurement
    exact, noise = measurement.convolution == "exact", bool(measurement.noise)
    if one_instrument:
        edges = edges[:1]
    if measurement.signed or not (one_instrument or exact or noise):
        return Grid(edges)
    widths = ["label_width", "autofluorescence_width"]
    if setup.scales.unlabelled:
        widths.append("unlabelled_width")
    narrowest = min(_least_value(slots, name) for name in widths)
    limits = _node_limits(slots, edges, narrowest) if exact or noise else None
    grids = [make_grid(of_row, narrowest, exact=exact, noise=noise, limits=limits) for of_row in edges]
    return grids[0] if one_instrument else _stacked(grids)


def _least_value(slots: Slots, pattern: str) -> float:
    """That any slot of this name can take."""
    lower, _ = slots.bounds
    return float(np.where(slots.free, lower, slots.typical)[slots.named(pattern)].min())


def _node_limits(slots: Slots, edges: Floats, narrowest: float) -> tuple[float, float] | None:
    """Rows with bins of their own still share one set of nodes, so that their grids stack."""
    finite = edges[np.isfinite(edges)]
    dimmest = min(_least_value(slots, "autofluorescence_median") * 0.5, finite[finite > 0].min())
    brightest = np.abs(finite).max()
    if not dimmest:
        return None
    if 2 * math.log(2 * brightest / dimmest) / narrowest > _MOST_NODES:
        raise InputError(
            f"parameters: widths down to {narrowest:.3g} need too fine a grid for the exact convolution or for "
            "instrument noise. Raise the lower bounds of label_width and autofluorescence_width."
        )
    return dimmest, brightest


def _stacked(grids: list[Grid]) -> Grid:
    if grids[0].edge_map is not None:
        width = max(grid.edge_map.window.shape[1] for grid in grids if grid.edge_map)
        grids = [grid._replace(edge_map=grid.edge_map and grid.edge_map.widened(width)) for grid in grids]
    return jax.tree.map(lambda *parts: np.stack(parts), *grids)
