"""The model file's gates on a plot: where they lie, and what drawing and dragging make of them."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.path import Path

from fitting.app.plot_axes import BOTTOM, LEFT, RIGHT, TOP, PlotAxis, line, text
from fitting.base.arrays import Floats
from fitting.events.gates import Gate, from_display, on_display

REACH = 9  # pixels around a handle
_GATE_COLOUR = "#d55e00"


class Grip(NamedTuple):
    gate: int  # among the model file's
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
        ends = [edge if end is None else self.x.pixel(end) for end, edge in ((gate.lower, LEFT), (gate.upper, RIGHT))]
        return np.array([[end, (TOP + BOTTOM) / 2] for end in ends])

    def outline(self, gate: Gate) -> Floats:
        """A polygon's sides are straight on the axes that it was drawn on, and may bend on these."""
        if not gate.polygon:
            (left, _), (right, _) = self.handles(gate)
            return np.array([[left, TOP], [right, TOP], [right, BOTTOM], [left, BOTTOM], [left, TOP]])
        corners, sides = np.array([*gate.polygon, gate.polygon[0]]), []
        for values, cofactor in zip(corners.T, gate.cofactors or (0, 0)):
            steps = np.linspace(0, len(values) - 1, 12 * (len(values) - 1) + 1)
            sides.append(from_display(np.interp(steps, range(len(values)), on_display(values, cofactor)), cofactor))
        return self.pixels(np.column_stack(sides))

    def drawing(self, gate: Gate, label: str) -> str:
        outline = self.outline(gate)
        left, top = np.clip(outline.min(axis=0), [LEFT, TOP], [RIGHT - 90, BOTTOM])
        above = top - 8 if top > TOP + 22 else top + 20
        return line(outline, "gate", _GATE_COLOUR) + dots(self.handles(gate)) + text(left + 8, above, label, "start")

    def grip(self, index: int, gate: Gate, at: Floats, whole: bool) -> Grip | None:
        if whole:
            return Grip(index, None, at) if Path(self.outline(gate)).contains_point((at[0], at[1])) else None
        gaps = np.clip(self.handles(gate), [LEFT, TOP], [RIGHT, BOTTOM]) - at
        distances = np.hypot(*gaps.T) if gate.polygon else np.abs(gaps[:, 0])
        return Grip(index, int(distances.argmin()), at) if distances.min() <= REACH else None

    def dragged(self, gate: Gate, grip: Grip, to: Floats) -> Gate:
        """Corners that stay put keep their exact values."""
        handles = self.handles(gate) + (to - grip.start)
        if grip.corner is not None:
            handles[grip.corner] = to
        moves = [grip.corner in (None, corner) for corner in range(len(handles))]
        if gate.polygon:
            corners = zip(gate.polygon, handles, moves)
            return gate.changed(polygon=tuple(self._point(new) if moved else old for old, new, moved in corners))
        lower, upper = (
            self.x.value(new) if moved and (old is not None or grip.corner is not None) else old
            for old, new, moved in zip((gate.lower, gate.upper), handles[:, 0], moves)
        )
        if lower is not None and upper is not None and lower >= upper:
            return gate
        return gate.changed(lower=lower, upper=upper)

    def polygon(self, corners: Sequence[Floats]) -> dict[str, Any]:
        cofactors = (self.x.cofactor, self.y.cofactor)
        keys = {"channels": self.channels, "polygon": tuple(map(self._point, corners))}
        return keys | ({"cofactors": cofactors} if any(cofactors) else {})

    def range(self, first: float, second: float) -> dict[str, Any]:
        """An end at the frame is open, so that events off the scale stay in."""
        left, right = sorted((first, second))
        lower = None if left <= LEFT + 2 and right < RIGHT - 2 else self.x.value(left)
        return {
            "channel": self.channels[0],
            "lower": lower,
            "upper": None if right >= RIGHT - 2 else self.x.value(right),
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
    return gate.changed(lower=gate.lower and gate.lower * factors[0], upper=gate.upper and gate.upper * factors[0])
