"""Setting a channel's axis."""

import numpy as np
from nicegui import ui

from fitting.app.plot_axes import PlotAxis
from fitting.app.project import Project
from fitting.app.steps.step import Do, Part
from fitting.events.gates import from_display


class AxisDialog(Part):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        self._channel = ""
        with ui.dialog() as self._dialog, ui.card():
            self._title = ui.label().classes("heading")
            self._numbers = [ui.number(name).props("dense outlined") for name in ("From", "To", "Linear up to")]
            ui.label("Beyond that it is logarithmic; 0 makes it all linear. No result depends on it.").classes("note")
            with ui.row():
                self.button("Set the axis", self._set, "unelevated")
                self.button("Automatic", self._forget)

    def open(self, channel: str, axis: PlotAxis) -> None:
        self._channel = channel
        self._title.text = f"The axis of {axis.title}"
        lower, upper = from_display(np.array(axis.ends), axis.cofactor)
        for number, value in zip(self._numbers, (lower, upper, axis.cofactor)):
            number.value = float(f"{value:.3g}")
        self._dialog.open()

    def _set(self) -> None:
        self._dialog.close()
        lower, upper, cofactor = (number.value or 0.0 for number in self._numbers)
        self.place.channel_axes.state(self._channel, lower, upper, cofactor)

    def _forget(self) -> None:
        self._dialog.close()
        self.place.channel_axes.forget(self._channel)
