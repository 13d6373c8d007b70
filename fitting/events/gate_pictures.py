"""What a report needs to draw a gate on its events."""

from collections.abc import Iterator

import numpy as np

from fitting.base.arrays import Floats
from fitting.events.channels import Channel, Events
from fitting.events.gate_tree import Axis, GateTree, Region
from fitting.events.gates import from_display, on_display
from fitting.experiment import GatePicture

_SHOWN_EVENTS = 2500  # enough to see the clouds, and few enough to store
_GRID = 240  # points along each axis, on which an outline is traced
_SHOWN_RANGE = (0.001, 0.999)  # quantiles, so that strays do not stretch the grid
_MARGIN = 0.08  # of that range, on either side
_NOISE_QUANTILE = 0.01  # of the values, which shows how far the noise reaches below zero


def usual_cofactor(channel: Channel, values: Floats) -> float:
    """Fluorescence is drawn in arcsinh, with the noise around zero in its linear part; scatter and time are linear."""
    values = values[np.isfinite(values) & (values != 0)]
    if not channel.is_fluorescence or not len(values):
        return 0.0
    lowest = np.quantile(values, _NOISE_QUANTILE)
    return float(f"{-lowest if lowest < 0 else lowest / 2:.2g}")


def pictures_of(tree: GateTree, path: str, sample: str, dye: int) -> Iterator[GatePicture]:
    """One for each region of the gate, on the events of its parent. A range is drawn against the dye."""
    among, events = np.flatnonzero(tree.members(tree.nodes[path].parent)), tree.events
    if not len(among):
        return
    for region in tree.regions(path):
        axes, channels = _shown_axes(region, events, dye)
        inside = region.contains([axis.values[among] for axis in region.axes])
        step = 1 + len(among) // _SHOWN_EVENTS
        points = np.column_stack([axis.values[among[::step]] for axis in axes])
        cofactors = list(map(usual_cofactor, channels, points.T))
        titles = list(map(_title, channels, axes))
        outline = _outline(region, points, cofactors, among[inside])
        yield GatePicture(path, sample, titles, cofactors, float(inside.mean()), points, inside[::step], outline)


def _shown_axes(region: Region, events: Events, dye: int) -> tuple[list[Axis], list[Channel]]:
    """Always two. A range on the dye itself is drawn against the events' numbers."""
    axes = list(region.axes[:2])
    channels = [events.channels[axis.channels[0]] for axis in axes]
    if len(axes) == 2:
        return axes, channels
    if dye in axes[0].channels:
        return [*axes, Axis((dye,), np.arange(1.0, events.count + 1))], [*channels, Channel("Event")]
    return [*axes, Axis((dye,), events.column(dye))], [*channels, events.channels[dye]]


def _title(channel: Channel, axis: Axis) -> str:
    return f"{channel.title} (a ratio)" if len(axis.channels) > 1 else channel.title


def _outline(region: Region, points: Floats, cofactors: list[float], inside: np.ndarray) -> Floats:
    """Traced on a grid, which serves every shape under every transform. NaN parts its stretches."""
    from contourpy import contour_generator

    grids = []
    for values, cofactor in zip(points.T, cofactors):
        low, high = np.nanquantile(on_display(values, cofactor), _SHOWN_RANGE)
        margin = _MARGIN * (high - low) or 1.0
        grids.append(from_display(np.linspace(low - margin, high + margin, _GRID), cofactor))
    x, y = np.meshgrid(*grids)
    # A gate in more dimensions is cut through the middle of its events.
    further = [np.full(x.size, np.median(axis.values[inside]) if len(inside) else 0.0) for axis in region.axes[2:]]
    is_inside = region.contains([x.ravel(), y.ravel(), *further][: len(region.axes)]).reshape(x.shape)
    lines = contour_generator(x, y, is_inside.astype(float)).lines(0.5)
    return np.vstack([np.empty((0, 2)), *(np.vstack([line, [np.nan, np.nan]]) for line in lines)])  # type: ignore[list-item]
