"""What a report needs to draw a gate on its events."""

from collections.abc import Iterator

import numpy as np

from fitting.base.arrays import Floats
from fitting.events.channels import Channel
from fitting.events.gate_tree import Axis, GateTree, Region
from fitting.events.gates import from_display, on_display
from fitting.experiment import GatePicture

_SHOWN_EVENTS = 2500
_GRID = 240


def usual_cofactor(channel: Channel, values: Floats) -> float:
    """Fluorescence is drawn in arcsinh, with the noise around zero in its linear part; scatter and time are linear."""
    values = values[np.isfinite(values) & (values != 0)]
    if not channel.is_fluorescence or not len(values):
        return 0.0
    lowest = np.quantile(values, 0.01)
    return float(f"{-lowest if lowest < 0 else lowest / 2:.2g}")


def pictures_of(tree: GateTree, path: str, sample: str, dye: int) -> Iterator[GatePicture]:
    """One for each region of the gate, on the events of its parent. A range is drawn against the dye."""
    among, events = np.flatnonzero(tree.members(tree.nodes[path].parent)), tree.events
    for region in tree.regions(path) if len(among) else ():
        axes, channels = list(region.axes[:2]), [events.channels[axis.channels[0]] for axis in region.axes[:2]]
        if len(axes) == 1:
            is_on_dye = dye in axes[0].channels
            axes.append(Axis((dye,), np.arange(1.0, events.count + 1) if is_on_dye else events.column(dye)))
            channels.append(Channel("Event") if is_on_dye else events.channels[dye])
        inside = region.contains([axis.values[among] for axis in region.axes])
        step = 1 + len(among) // _SHOWN_EVENTS
        points = np.column_stack([axis.values[among[::step]] for axis in axes])
        cofactors = list(map(usual_cofactor, channels, points.T))
        titles = [channel.title + " (a ratio)" * (len(axis.channels) > 1) for channel, axis in zip(channels, axes)]
        outline = _outline(region, points, cofactors, among[inside])
        yield GatePicture(path, sample, titles, cofactors, float(inside.mean()), points, inside[::step], outline)


def _outline(region: Region, points: Floats, cofactors: list[float], inside: np.ndarray) -> Floats:
    """Traced on a grid, which serves every shape under every transform. NaN parts its stretches."""
    from contourpy import contour_generator

    grids = []
    for values, cofactor in zip(points.T, cofactors):
        low, high = np.nanquantile(on_display(values, cofactor), [0.001, 0.999])
        margin = 0.08 * (high - low) or 1.0
        grids.append(from_display(np.linspace(low - margin, high + margin, _GRID), cofactor))
    x, y = np.meshgrid(*grids)
    others = [np.full(x.size, np.median(axis.values[inside]) if len(inside) else 0.0) for axis in region.axes[2:]]
    is_inside = region.contains([x.ravel(), y.ravel(), *others][: len(region.axes)]).reshape(x.shape)
    lines = contour_generator(x, y, is_inside.astype(float)).lines(0.5)
    return np.vstack([np.empty((0, 2)), *(np.vstack([line, [np.nan, np.nan]]) for line in lines)])  # type: ignore[list-item]
