"""The histogram of the dye that the gates leave, on which generation 0 can be chosen."""

import numpy as np
from nicegui import ui
from nicegui.events import MouseEventArguments

from fitting.app.event_plots import histogram_drawing, peak_near
from fitting.app.generation_zero import state_generation_0, stated_generation_0
from fitting.app.plot_axes import HEIGHT, WIDTH, PlotAxis, axis_for
from fitting.app.project import Project
from fitting.app.steps.axis_dialog import AxisDialog
from fitting.app.steps.step import Do, Part
from fitting.app.well_events import WellEvents
from fitting.base.arrays import Floats
from fitting.base.errors import InputError


class DyePlot(Part):
    def __init__(self, project: Project, do: Do, axis_dialog: AxisDialog) -> None:
        super().__init__(project, do)
        self._shown: tuple[PlotAxis, Floats] | None = None
        self._channel, self._axis_dialog = "", axis_dialog
        self._donor: str | None = None
        with ui.row().classes("items-center gap-2 no-wrap"):
            self._channels = self.choice("Dye", lambda name: project.set("data", "channel", name))
            self._axis_button = self.button("Axis of the dye", self._set_axis, "flat")
        self._histogram = ui.interactive_image(size=(WIDTH, HEIGHT), on_mouse=self._click).classes("plot dye")
        with ui.row().classes("items-center gap-2"):
            self._hint = ui.label().classes("note")
            self._forget = self.button("Find it automatically", lambda: self._state_generation_0(None), "flat dense")
        with ui.row().classes("items-center gap-2"):
            self._compensation = ui.label().classes("note")
            self._switch = self.button("", self._switch_compensation, "flat dense")

    def clear(self) -> None:
        self._histogram.content = ""
        self._shown = None

    def show_choices(self, well: WellEvents) -> None:
        channels = well.events.channels
        self._channel = "" if well.dye is None else channels[well.dye].name
        self._donor = well.fields["donor"]
        self._channels.show({channel.name: channel.title for channel in channels}, self._channel)
        self._compensation.text = well.compensation
        self._switch.visible = well.events.unmixing() is not None
        self._switch.text = "Switch it off" if well.options.compensate else "Switch it on"

    def show(self, well: WellEvents) -> None:
        peak = stated_generation_0(self.project, self._donor)
        self._forget.visible = peak is not None
        whose = f" of {self._donor}" if self._donor else ""
        self._hint.text = f"In the first harvest, a click on a peak makes it generation 0{whose}."
        if well.dye is None:
            raise InputError("Choose the dye's channel.")
        populations = well.dye_by_population()
        values = np.concatenate(list(populations.values()))
        is_as_stored = well.options.scale in (None, "linear")
        self._axis_button.visible = is_as_stored
        if is_as_stored:
            axis = self.place.channel_axes.of(self._channel, well, list(self.project.sheet.reading.rows.values()))
        else:
            axis = axis_for(well.events.channels[well.dye], [values])
        self._histogram.content = histogram_drawing(axis, populations, peak)
        self._shown = axis, values

    def _set_axis(self) -> None:
        if self._shown:
            axis, _ = self._shown
            self._axis_dialog.open(self._channel, axis)

    def _switch_compensation(self) -> None:
        """It is on by default, so switching it on removes the key."""
        self.project.set("data", "compensate", False if self.project.data_options.compensate else None)

    def _click(self, event: MouseEventArguments) -> None:
        if not self._shown:
            return
        axis, values = self._shown
        peak = peak_near(axis, values, event.image_x)
        if peak > 0:
            self.do(lambda: self._state_generation_0(peak))

    def _state_generation_0(self, peak: float | None) -> None:
        state_generation_0(self.project, self._donor, peak)
