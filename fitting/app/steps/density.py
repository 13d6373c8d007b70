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
_SHORTEST_DRAG = 1  # pixels; no more than this is a click, which must not move a gate


class DensityPlot:
    def __init__(self, add: Callable[[dict[str, Any]], None], move: Callable[[int, Gate], None]) -> None:
        self._add, self._move = add, move
        self._tool: str | None = None
        self._corners: list[Floats] = []
        self._grip: Grip | None = None
        self._plane: Plane | None = None
        self._gates: Mapping[int, tuple[Gate, str]] = {}
        self._background = ""
        self._idle_hint = ""  # while no tool is chosen
        self._image = ui.interactive_image(on_mouse=self._mouse, events=["mousedown", "mousemove", "mouseup"])
        self._image.classes("plot density")
        self._hint = ui.label().classes("note")

    def show(self, plane: Plane, view: GateView) -> None:
        if plane != self._plane:
            self._corners = []
        self._plane, self._background, self._gates = plane, view.background, view.gates
        self._image.source = view.image
        if view.gates:
            self._idle_hint = "Drag a gate, or one of its corners. Ctrl+Z undoes."
        elif view.shares:
            self._idle_hint = "These gates are the workspace's. Move them in FlowJo, or draw one within them."
        else:
            self._idle_hint = "No gate lies on this plot."
        self._hint.text = _HINTS.get(self._tool or "", self._idle_hint)
        self._redraw()

    def choose(self, tool: str | None) -> None:
        """Whatever was being drawn or dragged is dropped."""
        self._tool = tool
        self._corners = []
        self._grip = None
        self._hint.text = _HINTS.get(tool or "", self._idle_hint)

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
            self._grip = self._grip_at(plane, at)
        elif not self._is_on_first_or_last_corner(at):
            self._corners.append(at)
        elif len(self._corners) >= 3:
            self._finish(plane.polygon(self._corners))

    def _grip_at(self, plane: Plane, at: Floats) -> Grip | None:
        """Any gate's handle goes before any gate's inside, so that a gate within another can be reshaped."""
        for find_grip in (plane.grip_on_handle, plane.grip_inside):
            for index, (gate, _) in self._gates.items():
                if grip := find_grip(index, gate, at):
                    return grip
        return None

    def _is_on_first_or_last_corner(self, at: Floats) -> bool:
        return any(np.hypot(*(at - corner)) <= REACH for corner in self._corners[:1] + self._corners[-1:])

    def _release(self, plane: Plane, at: Floats) -> None:
        if grip := self._grip:
            self._grip = None
            if np.hypot(*(at - grip.start)) > _SHORTEST_DRAG and grip.gate in self._gates:
                gate, _ = self._gates[grip.gate]
                self._move(grip.gate, plane.dragged(gate, grip, at))
        elif self._tool == "range" and self._corners:
            start = self._corners.pop()
            if abs(at[0] - start[0]) > REACH:
                self._finish(plane.range(start[0], at[0]))

    def _finish(self, keys: dict[str, Any]) -> None:
        self.choose(None)
        self._add(keys)
