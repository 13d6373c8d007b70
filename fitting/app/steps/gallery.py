"""One plot and its gates on all wells. They appear a few at a time, so that the page keeps answering."""

import time
from functools import partial

from nicegui import ui

from fitting.app.advice import in_the_pages_words
from fitting.app.gate_shapes import Plane
from fitting.app.gate_view import view_of
from fitting.app.project import Project
from fitting.app.steps.step import Do, Part
from fitting.app.well_events import WellEvents
from fitting.base.errors import InputError

_SECONDS_AT_A_TIME = 0.3  # less than the time between two ticks


class Gallery(Part):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        self._grid = ui.element().classes("gallery")
        self._plane: Plane | None = None
        self._waiting: list[int] = []

    def show(self, plane: Plane | None) -> None:
        self._grid.clear()
        self._grid.visible = plane is not None
        self._waiting = list(self.project.sheet.reading.rows) if plane else []
        self._plane = plane

    def tick(self) -> None:
        until = time.monotonic() + _SECONDS_AT_A_TIME
        while self._plane and self._waiting and time.monotonic() < until:
            with self._grid, ui.column().classes("gap-0"):
                self._draw_well(self._waiting.pop(0), self._plane)

    def _draw_well(self, row: int, plane: Plane) -> None:
        sheet_row = self.project.sheet.reading.rows[row]
        ui.label(sheet_row.fields["name"]).classes("w-full ellipsis font-bold")
        try:
            options = self.project.data_options
            view = view_of(WellEvents(sheet_row, options), plane, self.place.parent, options)
        except InputError as error:
            ui.label(in_the_pages_words(str(error))).classes("problem")
            return
        gates = "".join(plane.drawing(gate, label) for gate, label in view.gates.values())
        image = ui.interactive_image(view.image, content=view.background + gates).classes("plot")
        image.on("click", lambda: self.do(partial(self._open, row)))
        ui.label(", ".join(f"{name} {share:.1%}" for name, share in view.shares.items()))

    def _open(self, row: int) -> None:
        self.place.row = row
        self.place.shows_all_wells = False
