"""The density plot, on which gates are drawn and dragged."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from nicegui import ui
from nicegui.events import MouseEventArguments

from fitting.app.gate_shapes import REACH, Grip, Plane, sketch
from fitting.app.gate_view import GateView
from fitting.base.arrays import Floats
from fitting.events.gates import Gate

_HINTS = {
    "polygon": "Click each corner, and then the first one again. Esc cancels.",
    "range": "Drag from one end of the range to the other. An end on the frame is open. Esc cancels.",
}


class DensityPlot:
    def __init__(self, add: Callable[[dict[str, Any]], None], move: Callable[[int, Gate], None]) -> None:
        self._add, self._move = add, move
        self._tool: str | None = None
        self._corners: list[Floats] = []
        self._grip: Grip | None = None
        self._plane: Plane | None = None
        self._gates: Mapping[int, tuple[Gate, str]] = {}
        self._background = self._at_rest = ""
        self._image = ui.interactive_image(on_mouse=self._mouse, events=["mousedown", "mousemove", "mouseup"])
        self._image.classes("plot density")
        self._hint = ui.label().classes("note")

    def show(self, plane: Plane, view: GateView) -> None:
        if plane != self._plane:
            self._corners = []
        self._plane, self._background, self._gates, self._image.source = plane, view.background, view.gates, view.image
        if view.gates:
            self._at_rest = "Drag a gate, or one of its corners. Ctrl+Z undoes."
        elif view.shares:
            self._at_rest = "These gates are the workspace's. Move them in FlowJo, or draw one within them."
        else:
            self._at_rest = "No gate lies on this plot."
        self._hint.text = _HINTS.get(self._tool or "", self._at_rest)
        self._redraw()

    def choose(self, tool: str | None) -> None:
        """Whatever was being drawn or dragged is dropped."""
        self._tool, self._corners, self._grip = tool, [], None
        self._hint.text = _HINTS.get(tool or "", self._at_rest)

    def _redraw(self, pointer: Floats | None = None) -> None:
        assert self._plane is not None
        parts = [self._background]
        for index, (gate, label) in self._gates.items():
            if self._grip and self._grip.gate == index and pointer is not None:
                gate = self._plane.dragged(gate, self._grip, pointer)
            parts.append(self._plane.drawing(gate, label))
        if self._corners:
            parts.append(sketch(self._corners, self._corners[-1] if pointer is None else pointer))
        self._image.content = "".join(parts)

    def _mouse(self, event: MouseEventArguments) -> None:
        at = np.array([event.image_x, event.image_y])
        if self._plane is None:
            return
        if event.type == "mousedown":
            self._press(self._plane, at)
        elif event.type == "mouseup" or not event.buttons:  # the button may have been released off the plot
            self._release(self._plane, at)
        if self._grip or self._corners:
            self._redraw(at)

    def _press(self, plane: Plane, at: Floats) -> None:
        if self._tool is None:
            grips = (plane.grip(i, gate, at, whole) for whole in (False, True) for i, (gate, _) in self._gates.items())
            self._grip = next(filter(None, grips), None)
        elif not any(np.hypot(*(at - end)) <= REACH for end in (*self._corners[:1], *self._corners[-1:])):
            self._corners.append(at)
        elif len(self._corners) >= 3:
            self._finish(plane.polygon(self._corners))

    def _release(self, plane: Plane, at: Floats) -> None:
        if grip := self._grip:
            self._grip = None
            if np.hypot(*(at - grip.start)) > 1 and grip.gate in self._gates:
                self._move(grip.gate, plane.dragged(self._gates[grip.gate][0], grip, at))
        elif self._tool == "range" and self._corners:
            start = self._corners.pop()
            if abs(at[0] - start[0]) > REACH:
                self._finish(plane.range(start[0], at[0]))

    def _finish(self, keys: dict[str, Any]) -> None:
        self.choose(None)
        self._add(keys)
