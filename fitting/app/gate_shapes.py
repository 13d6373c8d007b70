"""The model file's gates on a plot: where they lie, and what drawing and dragging make of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.path import Path

from fitting.app.plot_axes import BOTTOM, LEFT, RIGHT, TOP, PlotAxis, line, text
from fitting.base.arrays import Floats
from fitting.events.gates import Gate, from_display, on_display

REACH = 9  # pixels around a handle
_ON_THE_FRAME = 2  # pixels within which a range's end counts as open
_STEPS_OF_A_SIDE = 12  # enough for a bent side to look smooth
_GATE_COLOUR = "#d55e00"


class Grip(NamedTuple):
    """Where the mouse took hold of a gate."""

    gate: int  # its place among the model file's
    corner: int | None  # None for the whole gate
    start: Floats


class Plane(NamedTuple):
    """A plot's two channels, with the axes in the units of the gate that is drawn."""

    channels: tuple[str, str]
    x: PlotAxis
    y: PlotAxis

    def pixels(self, points: Any) -> Floats:
        along, up = np.reshape(points, (-1, 2)).T
        return np.column_stack([self.x.pixel(along), self.y.pixel(up)])

    def handles(self, gate: Gate) -> Floats:
        """A polygon's corners, or a range's two ends. An open end lies on the frame."""
        if gate.polygon:
            return self.pixels(gate.polygon)
        left = LEFT if gate.lower is None else self.x.pixel(gate.lower)
        right = RIGHT if gate.upper is None else self.x.pixel(gate.upper)
        middle = (TOP + BOTTOM) / 2
        return np.array([[left, middle], [right, middle]])

    def outline(self, gate: Gate) -> Floats:
        """A polygon's sides are straight on the axes that it was drawn on, and may bend on these."""
        if not gate.polygon:
            (left, _), (right, _) = self.handles(gate)
            return np.array([[left, TOP], [right, TOP], [right, BOTTOM], [left, BOTTOM], [left, TOP]])
        corners = np.array([*gate.polygon, gate.polygon[0]])
        steps = np.linspace(0, len(corners) - 1, _STEPS_OF_A_SIDE * (len(corners) - 1) + 1)
        columns = []
        for values, cofactor in zip(corners.T, gate.cofactors or (0, 0)):
            straight = np.interp(steps, range(len(corners)), on_display(values, cofactor))
            columns.append(from_display(straight, cofactor))
        return self.pixels(np.column_stack(columns))

    def drawing(self, gate: Gate, label: str) -> str:
        outline = self.outline(gate)
        # The label stands above the gate's top left corner, or inside it where the frame leaves no room.
        left, top = np.clip(outline.min(axis=0), [LEFT, TOP], [RIGHT - 90, BOTTOM])
        label_y = top - 8 if top > TOP + 22 else top + 20
        return line(outline, "gate", _GATE_COLOUR) + dots(self.handles(gate)) + text(left + 8, label_y, label, "start")

    def grip_on_handle(self, index: int, gate: Gate, at: Floats) -> Grip | None:
        gaps = np.clip(self.handles(gate), [LEFT, TOP], [RIGHT, BOTTOM]) - at
        distances = np.hypot(*gaps.T) if gate.polygon else np.abs(gaps[:, 0])
        if distances.min() <= REACH:
            return Grip(index, corner=int(distances.argmin()), start=at)
        return None

    def grip_inside(self, index: int, gate: Gate, at: Floats) -> Grip | None:
        if Path(self.outline(gate)).contains_point((at[0], at[1])):
            return Grip(index, corner=None, start=at)
        return None

    def dragged(self, gate: Gate, grip: Grip, to: Floats) -> Gate:
        """Corners that stay put keep their exact values."""
        shifted = self.handles(gate) + (to - grip.start)
        targets = dict(enumerate(shifted)) if grip.corner is None else {grip.corner: to}
        if gate.polygon:
            corners = list(gate.polygon)
            for corner, pixel in targets.items():
                corners[corner] = self._point(pixel)
            return gate.changed(polygon=tuple(corners))
        ends = [gate.lower, gate.upper]
        for end, pixel in targets.items():
            if ends[end] is not None or grip.corner == end:  # an open end stays so, unless it is dragged itself
                ends[end] = self.x.value(pixel[0])
        lower, upper = ends
        if lower is not None and upper is not None and lower >= upper:
            return gate
        return gate.changed(lower=lower, upper=upper)

    def polygon(self, corners: Sequence[Floats]) -> dict[str, Any]:
        keys: dict[str, Any] = {"channels": self.channels, "polygon": tuple(map(self._point, corners))}
        if self.x.cofactor or self.y.cofactor:
            keys["cofactors"] = self.x.cofactor, self.y.cofactor
        return keys

    def range(self, first: float, second: float) -> dict[str, Any]:
        """An end at the frame is open, so that events off the scale stay in. One end is always closed."""
        left, right = sorted((first, second))
        is_open_above = right >= RIGHT - _ON_THE_FRAME
        is_open_below = left <= LEFT + _ON_THE_FRAME and not is_open_above
        return {
            "channel": self.channels[0],
            "lower": None if is_open_below else self.x.value(left),
            "upper": None if is_open_above else self.x.value(right),
        }

    def _point(self, pixel: Floats) -> tuple[float, float]:
        return self.x.value(pixel[0]), self.y.value(pixel[1])


def dots(pixels: Floats) -> str:
    inside = np.clip(pixels, [LEFT, TOP], [RIGHT, BOTTOM])
    return "".join(f'<circle class="handle" cx="{x:.1f}" cy="{y:.1f}" r="4"/>' for x, y in inside)


def sketch(corners: Sequence[Floats], pointer: Floats) -> str:
    """A polygon that is being drawn."""
    return line(np.array([*corners, pointer]), "gate", _GATE_COLOUR) + dots(np.array(corners))


def rescaled(gate: Gate, factors: Sequence[float]) -> Gate:
    """With each channel's limits multiplied, as from an instrument's ticks to seconds."""
    if all(factor == 1 for factor in factors):
        return gate
    if gate.polygon:
        return gate.changed(polygon=tuple((x * factors[0], y * factors[1]) for x, y in gate.polygon))
    lower = None if gate.lower is None else gate.lower * factors[0]
    upper = None if gate.upper is None else gate.upper * factors[0]
    return gate.changed(lower=lower, upper=upper)
