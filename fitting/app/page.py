"""The page: four steps, with what they have in common around them."""

from collections.abc import Callable
from pathlib import Path

from nicegui import ui
from nicegui.events import ValueChangeEventArguments

from fitting.app.project import Project
from fitting.app.steps.gates import GatesStep
from fitting.app.steps.results import ResultsStep
from fitting.app.steps.run import RunStep
from fitting.app.steps.step import Step
from fitting.app.steps.wells import WellsStep
from fitting.base.errors import InputError

_STEPS: dict[str, type[Step]] = {"Wells": WellsStep, "Gates": GatesStep, "Run": RunStep, "Results": ResultsStep}
_POLL_SECONDS = 0.4


def show_page(project: Project) -> None:
    ui.add_css(Path(__file__).with_name("page.css"))
    ui.add_head_html(f"<script>{Path(__file__).with_name('page.js').read_text('utf-8')}</script>")
    ui.colors(primary="#0072b2")
    _Page(project)


class _Page:
    def __init__(self, project: Project) -> None:
        self._project, self._drawn = project, (project.place.step, -1)
        self._step: Step | None = None
        with ui.row().classes("bar"):
            ui.label("dlsp").classes("brand")
            with ui.tabs(on_change=self._go).props("no-caps dense") as self._tabs:
                for number, name in enumerate(_STEPS, 1):
                    ui.tab(name, f"{number}  {name}")
            ui.space()
            ui.label(project.folder.name).classes("note")
            self._undo = ui.button("Undo", icon="undo", on_click=lambda: self._do(project.undo)).props("flat no-caps")
        self._unsaved, self._problem = ui.label().classes("problem"), ui.label().classes("problem")
        self._notes, self._body = ui.column().classes("notes"), ui.column().classes("w-full")
        ui.on("paste_cells", lambda event: self._step and self._step.paste(event.args))
        ui.on("row_clicked", lambda event: self._step and self._step.click_row(*event.args))
        ui.timer(_POLL_SECONDS, self._poll)
        self._draw()

    def _go(self, event: ValueChangeEventArguments) -> None:
        if event.value != self._project.place.step:
            self._do(lambda: setattr(self._project.place, "step", event.value))

    def _do(self, action: Callable[[], object]) -> None:
        """Whatever the user does goes through here, so that bad input always shows its message."""
        try:
            action()
            self._problem.text = ""
        except InputError as error:
            self._problem.text = str(error)
        self._draw()

    def _poll(self) -> None:
        self._project.synchronise()
        self._unsaved.text = self._project.saving_problem or ""
        if self._drawn != (self._project.place.step, self._project.version):
            self._draw()
        if self._step:
            self._step.tick()

    def _draw(self) -> None:
        project = self._project
        is_new = self._step is None or self._drawn[0] != project.place.step
        self._drawn = project.place.step, project.version
        self._tabs.value, self._undo.enabled = project.place.step, project.can_undo
        self._draw_notes()
        try:
            if is_new or self._step is None:
                self._body.clear()
                with self._body:
                    self._step = _STEPS[project.place.step](project, self._do)
            self._step.draw()
        except InputError as error:
            self._step = None
            self._body.clear()
            with self._body:
                ui.label(str(error)).classes("problem")

    def _draw_notes(self) -> None:
        project = self._project
        notes = project.notes or (project.draft_notes if project.place.step == "Wells" else [])
        self._notes.clear()
        self._notes.visible = bool(notes)
        with self._notes:
            for note in notes:
                ui.label(note)
            ui.button("Got it", on_click=lambda: self._do(notes.clear)).props("flat dense no-caps")
