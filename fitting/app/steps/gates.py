"""Gates on one well's events or on all, and the histogram of the dye that they leave."""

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
        self._axis_dialog, self._question = AxisDialog(project, do), ui.dialog()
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
            lambda keys: self.do(lambda: self._add(keys)), lambda index, gate: self.do(lambda: self._move(index, gate))
        )
        with ui.row().classes("items-center gap-2 no-wrap"):
            self.button("Draw a polygon", lambda: self._plot.choose("polygon"), "unelevated no-wrap")
            self.button("Draw a range", lambda: self._plot.choose("range"), "unelevated no-wrap")
            self._name = ui.input("Population's name", placeholder="none: all cells").props("dense outlined")

    def draw(self) -> None:
        place, rows, well = self.place, self.project.sheet.reading.rows, None
        if not rows:
            raise InputError(self.project.sheet.reading.refusal or "Every well is left out.")
        if place.row not in rows:
            place.row = min(rows, key=lambda row: rows[row].fields["role"] != "sample")
        self._wells.show({row: _described(own.fields) for row, own in rows.items()}, place.row)
        self._show_scopes(rows[place.row].fields["donor"])
        self._show_workspaces()
        self._problem.text, self._plane = "", None
        self._dye.clear()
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
        scopes = {"all": "all wells"} | ({"by_donor": "this donor"} if donor else {}) | {"by_well": "this well"}
        self.place.scope = self.place.scope if self.place.scope in scopes else "by_well"
        self._scopes.show(scopes, self.place.scope)

    def _show_workspaces(self) -> None:
        folder, stated = self.project.folder, self.project.model.harmless_part().data.workspace
        found = [
            path.relative_to(folder).as_posix()
            for pattern in ("*.wsp", "*/*.wsp", "*.acs")
            for path in folder.glob(pattern)
        ]
        names = {name: name for name in sorted({*found, *filter(None, [stated])})}
        self._workspaces.show({"": "none"} | names, stated or "")
        self._workspaces.element.visible = bool(names)

    def _draw_density(self, well: WellEvents) -> None:
        place, events, tree = self.place, well.events, well.gating.named
        try:
            x, y = (events.channels[events.find(name)].name for name in place.axes or ())
        except ValueError:  # none are chosen yet, or this well lacks one
            x, y = well.scatter_axes
        try:
            parent = place.parent and tree.find(place.parent)
        except InputError:
            parent = None
        place.axes, place.parent = (x, y), parent
        for choice, name in zip(self._axes, place.axes):
            choice.show({channel.name: channel.title for channel in events.channels}, name)
        self._parents.show({"": "all events"} | {path: node.name for path, node in tree.nodes.items()}, parent or "")
        rows = list(self.project.sheet.reading.rows.values())
        across, up = (place.channel_axes.of(name, well, rows) for name in place.axes)
        self._plane = Plane((x, y), across, up.upright())
        view = view_of(well, self._plane, parent, self.project.data_options)
        self._shown_gates = {index: gate for index, (gate, _) in view.gates.items()}
        self._plot.show(self._plane, view)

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
            self._axis_dialog.open(self._plane.channels[index], (self._plane.x, self._plane.y)[index])

    def _choose_workspace(self, name: str) -> None:
        file = self.project.model_file
        unchosen = ModelText(self.project.model.with_key("data", "populations", None), file.path)
        self.project.change(file, unchosen.with_key("data", "workspace", name or None))

    def _add(self, keys: dict[str, Any]) -> None:
        """A gate within a population is a population too, and needs a name."""
        parent = self.place.parent
        usual = f"Gate {len(self.project.data_options.gates) + 1}" if parent else None
        gate = Gate(name=self._name.value.strip() or usual, parent=parent, **keys)
        self._name.value = ""
        rival = next((index for index, other in self._shown_gates.items() if other.name == gate.name), None)
        if rival is None:
            return self._put(None, gate)
        self._question.clear()
        with self._question, ui.card():
            ui.label(f"This plot has a gate for {gate.name or 'all cells'} already").classes("heading")
            ui.label("For a second population, give a new name before you draw.").classes("note")
            with ui.row():
                self.button("Replace it", partial(self._put, rival, gate), "unelevated")
                self.button("Keep the cells in both", partial(self._put, None, gate))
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
