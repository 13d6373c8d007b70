"""FlowJo's axes, on which events pile up at either end, and its gates as it counts them there."""

import math
from collections.abc import Callable, Sequence
from xml.etree.ElementTree import Element

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.files.flowkit_gates import Transform, as_function, between, flowkit, untransformed

DISPLAY = 256  # ellipses and the moves of magnetic gates are stored in the coordinates of a plot this wide
_BIEX_SPAN = 4096  # FlowKit's biex gives channels up to this, and its other transforms give 0 to 1
_BIEX_WIDTHS = (10**0.5, 1000.0)  # FlowJo takes any other width for the first of these
# FlowKit's class for each transform, and the attributes that are its arguments.
_TRANSFORMS = {
    "biex": ("WSPBiexTransform", "neg", "width", "pos", "maxRange"),
    "log": ("WSPLogTransform", "offset", "decades"),
    "logicle": ("LogicleTransform", "T", "W", "M", "A"),
    "fasinh": ("AsinhTransform", "T", "M", "A"),
    "hyperlog": ("HyperlogTransform", "T", "W", "M", "A"),
}
_ROUNDING = 1e-9  # a limit within this share of an axis from its end lies at the end


def is_known(stated: Element | None) -> bool:
    return stated is not None and stated.tag in ("linear", *_TRANSFORMS)


def position_on(stated: Element | None, name: str) -> Transform:
    """Onto the axis from 0 to 1."""
    if stated is None or stated.tag == "linear":
        ends = {"minRange": "0", "maxRange": "262144"} | ({} if stated is None else stated.attrib)
        low, high = float(ends["minRange"]), float(ends["maxRange"])
        if not -math.inf < low < high < math.inf:
            raise ValueError(f"the axis of {name} has no length")
        return lambda values: (values - low) / (high - low)
    if stated.tag not in _TRANSFORMS:
        raise ValueError(f"{name} has the transform '{stated.tag}'. Choose linear, log, biex, logicle or ArcSinh")
    kind, *keys = _TRANSFORMS[stated.tag]
    arguments = {key: float(stated.attrib[key]) for key in keys}
    if stated.tag == "biex" and not _BIEX_WIDTHS[0] <= -arguments["width"] <= _BIEX_WIDTHS[1]:
        arguments["width"] = -_BIEX_WIDTHS[0]
    transform = getattr(flowkit().transforms, kind)(*arguments.values())
    return as_function(transform, _BIEX_SPAN if stated.tag == "biex" else 1.0)


def piled_up(position: Transform) -> Transform:
    return lambda values: np.clip(position(values), 0, 1)


def within_limits(position: Transform, limits: Sequence[float | None], move: float) -> Callable[[Floats], Mask]:
    """A limit at or beyond an end of the axis is open. Unless the gate was moved, values are compared as they are."""
    low, high = (None if limit is None else float(position(np.array([limit]))[0]) + move for limit in limits)
    lower, upper = (low, high) if move else limits
    return between(
        position if move else untransformed,
        None if low is None or low <= _ROUNDING else lower,
        None if high is None or high >= 1 - _ROUNDING else upper,
    )


def on_grid(positions: Floats, stated: Element, resolution: int, are_events: bool) -> Floats:
    """Each position's channel. A biex axis looks it up in a table, and so rounds down.

    On other axes, a corner may lie outside the grid.
    """
    if stated.tag == "biex":
        return np.floor(np.clip(positions, 0, 1) * resolution)
    channels = np.floor(positions * resolution + 0.5)
    return np.clip(channels, 0, resolution - 1) if are_events else channels


def in_polygon(x: Floats, y: Floats, corners: Floats) -> Mask:
    """By the sides that a ray crosses. A point on the boundary is inside, and on a grid the arithmetic is exact."""
    inside, on_boundary = np.zeros((2, len(x)), bool)
    for (x0, y0), (x1, y1) in zip(corners, np.roll(corners, -1, axis=0)):
        side = (x1 - x0) * (y - y0) - (y1 - y0) * (x - x0)
        on_boundary |= (side == 0) & ((x - x0) * (x - x1) <= 0) & ((y - y0) * (y - y1) <= 0)
        inside ^= ((y0 > y) != (y1 > y)) & ((side > 0) == (y1 > y0))
    return inside | on_boundary
