"""Gates on one well's events or on all, and the histogram of the dye that they leave."""

import contextlib
from functools import partial
from typing import Any

from nicegui import ui

from fitting.app.advice import in_the_pages_words
from fitting.app.gate_edits import move_gate, put_gate
from fitting.app.gate_shapes import Plane
from fitting.app.gate_view import view_of
from fitting.app.model_text import ModelText
from fitting.app.project import Project
from fitting.app.steps.axis_dialog import AxisDialog
from fitting.app.steps.density import DensityPlot
from fitting.app.steps.dye import DyePlot
from fitting.app.steps.gallery import Gallery
from fitting.app.steps.populations import Populations
from fitting.app.steps.step import Do, Step
from fitting.app.well_events import WellEvents
from fitting.base.errors import InputError
from fitting.events.gates import Gate


class GatesStep(Step):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        self._plane: Plane | None = None
        self._shown_gates: dict[int, Gate] = {}
        self._axis_dialog = AxisDialog(project, do)
        self._question = ui.dialog()
        with ui.row().classes("items-center gap-2"):
            self.button("Previous well", lambda: self._step_by(-1))
            self._wells = self.choice("Well", lambda row: setattr(self.place, "row", row))
            self._wells.element.classes(replace="w-80")
            self.button("Next well", lambda: self._step_by(1))
            self._switch = self.button("", self._switch_view)
            self._scopes = self.choice("A gate moves for", lambda scope: setattr(self.place, "scope", scope))
            self._workspaces = self.choice("Workspace", self._choose_workspace)
        self._problem = ui.label().classes("problem")
        with ui.row().classes("w-full gap-5 no-wrap"):
            self._populations = Populations(project, do)
            with ui.column().classes("plots") as self._left:
                self._build_density()
            with ui.column().classes("plots") as self._right:
                self._dye = DyePlot(project, do, self._axis_dialog)
            self._gallery = Gallery(project, do)

    def _build_density(self) -> None:
        with ui.row().classes("w-full gap-1 no-wrap items-center"):
            self._axes = []
            for index, label in enumerate(("Across", "Up")):
                self._axes.append(self.choice(label, partial(self._choose_axis, index)))
                button = self.button("", partial(self._set_axis, index), "flat dense icon=straighten")
                button.props.update({"aria-label": f"Axis {label.lower()}", "title": "Set this axis"})
            self._parents = self.choice("Within", lambda path: setattr(self.place, "parent", path or None))
            for choice in (*self._axes, self._parents):
                choice.element.classes(replace="flex-1 min-w-0")
        self._plot = DensityPlot(
            add=lambda keys: self.do(partial(self._add, keys)),
            move=lambda index, gate: self.do(partial(self._move, index, gate)),
        )
        with ui.row().classes("items-center gap-2 no-wrap"):
            self.button("Draw a polygon", lambda: self._plot.choose("polygon"), "unelevated no-wrap")
            self.button("Draw a range", lambda: self._plot.choose("range"), "unelevated no-wrap")
            self._name = ui.input("Population's name", placeholder="none: all cells").props("dense outlined")

    def draw(self) -> None:
        place, rows = self.place, self.project.sheet.reading.rows
        if not rows:
            raise InputError(self.project.sheet.reading.refusal or "Every well is left out.")
        if place.row not in rows:
            stimulated = [row for row in rows if rows[row].fields["role"] == "sample"]
            place.row = next(iter(stimulated or rows))
        self._wells.show({row: _described(sheet_row.fields) for row, sheet_row in rows.items()}, place.row)
        self._show_scopes(rows[place.row].fields["donor"])
        self._show_workspaces()
        self._problem.text = ""
        self._plane = None
        self._dye.clear()
        well = None
        try:
            well = self._well()
            self._dye.show_choices(well)
            self._draw_density(well)
            self._dye.show(well)
        except InputError as error:
            self._problem.text = in_the_pages_words(str(error))
        self._populations.show(well)
        self._switch.text = "Show one well" if place.shows_all_wells else "Show all wells"
        self._left.visible = self._right.visible = not place.shows_all_wells
        self._gallery.show(self._plane if place.shows_all_wells else None)

    def tick(self) -> None:
        self._gallery.tick()

    def cancel(self) -> None:
        self._plot.choose(None)

    def _well(self) -> WellEvents:
        return WellEvents(self.project.sheet.reading.rows[self.place.row or 0], self.project.data_options)

    def _show_scopes(self, donor: str | None) -> None:
        scopes = {"all": "all wells", "by_donor": "this donor", "by_well": "this well"}
        if not donor:
            del scopes["by_donor"]
        if self.place.scope not in scopes:
            self.place.scope = "by_well"
        self._scopes.show(scopes, self.place.scope)

    def _show_workspaces(self) -> None:
        folder = self.project.folder
        stated = self.project.model.harmless_part().data.workspace
        names = {stated} if stated else set()
        for pattern in ("*.wsp", "*/*.wsp", "*.acs"):
            names |= {path.relative_to(folder).as_posix() for path in folder.glob(pattern)}
        self._workspaces.show({"": "none"} | {name: name for name in sorted(names)}, stated or "")
        self._workspaces.element.visible = bool(names)

    def _draw_density(self, well: WellEvents) -> None:
        place = self.place
        channels, parent = self._channels_in(well), self._parent_in(well)
        place.axes, place.parent = channels, parent
        for choice, name in zip(self._axes, channels):
            choice.show({channel.name: channel.title for channel in well.events.channels}, name)
        populations = {path: node.name for path, node in well.gating.named.nodes.items()}
        self._parents.show({"": "all events"} | populations, parent or "")
        rows = list(self.project.sheet.reading.rows.values())
        across, up = (place.channel_axes.of(name, well, rows) for name in channels)
        self._plane = Plane(channels, across, up.upright())
        view = view_of(well, self._plane, parent, self.project.data_options)
        self._shown_gates = {index: gate for index, (gate, _) in view.gates.items()}
        self._plot.show(self._plane, view)

    def _channels_in(self, well: WellEvents) -> tuple[str, str]:
        """The chosen ones, as this well names them. If it lacks one, or none are chosen, its scatter."""
        if self.place.axes:
            with contextlib.suppress(InputError):
                x, y = (well.events.channels[well.events.find(name)].name for name in self.place.axes)
                return x, y
        return well.scatter_axes

    def _parent_in(self, well: WellEvents) -> str | None:
        """The chosen population's path, if this well has it."""
        if self.place.parent:
            with contextlib.suppress(InputError):
                return well.gating.named.find(self.place.parent)
        return None

    def _switch_view(self) -> None:
        self.place.shows_all_wells = not self.place.shows_all_wells

    def _step_by(self, step: int) -> None:
        rows = list(self.project.sheet.reading.rows)
        self.place.row = rows[(rows.index(self.place.row or 0) + step) % len(rows)]

    def _choose_axis(self, index: int, name: str) -> None:
        x, y = self.place.axes or (name, name)
        self.place.axes = (name, y) if index == 0 else (x, name)

    def _set_axis(self, index: int) -> None:
        if self._plane:
            axis = self._plane.x if index == 0 else self._plane.y
            self._axis_dialog.open(self._plane.channels[index], axis)

    def _choose_workspace(self, name: str) -> None:
        """The populations that were ticked go, since they were another workspace's."""
        file = self.project.model_file
        unticked = ModelText(self.project.model.with_key("data", "populations", None), file.path)
        self.project.change(file, unticked.with_key("data", "workspace", name or None))

    def _add(self, keys: dict[str, Any]) -> None:
        """A gate within a population is a population too, and needs a name."""
        parent = self.place.parent
        default_name = f"Gate {len(self.project.data_options.gates) + 1}" if parent else None
        gate = Gate(name=self._name.value.strip() or default_name, parent=parent, **keys)
        self._name.value = ""
        namesakes = [index for index, shown in self._shown_gates.items() if shown.name == gate.name]
        if namesakes:
            self._ask_whether_to_replace(namesakes[0], gate)
        else:
            self._put(index=None, gate=gate)

    def _ask_whether_to_replace(self, index: int, gate: Gate) -> None:
        self._question.clear()
        with self._question, ui.card():
            ui.label(f"This plot has a gate for {gate.name or 'all cells'} already").classes("heading")
            ui.label("For a second population, give a new name before you draw.").classes("note")
            with ui.row():
                self.button("Replace it", partial(self._put, index=index, gate=gate), "unelevated")
                self.button("Keep the cells in both", partial(self._put, index=None, gate=gate))
                self.button("Drop the new one", self._question.close)
        self._question.open()

    def _put(self, index: int | None, gate: Gate) -> None:
        self._question.close()
        put_gate(self.project, self._well(), index, gate)

    def _move(self, index: int, gate: Gate) -> None:
        move_gate(self.project, self._well(), index, gate, self.place.scope)


def _described(fields: dict[str, Any]) -> str:
    role = None if fields["role"] == "sample" else fields["role"]
    time = None if fields["time"] is None else f"time {fields['time']:g}"
    return ", ".join(filter(None, [fields["name"], role, fields["donor"], fields["condition"], fields["dose"], time]))
