"""The page: the start page or an open folder's steps, with what they have in common around them."""

import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from nicegui import ui
from nicegui.events import GenericEventArguments, ValueChangeEventArguments

from fitting.app.advice import in_the_pages_words
from fitting.app.demos import is_simulated
from fitting.app.desk import Desk
from fitting.app.plan_panel import PRESET_SOURCES, PlanPanel
from fitting.app.project import Project
from fitting.app.start_page import StartPage
from fitting.app.steps.compare import CompareStep
from fitting.app.steps.figures import FiguresStep
from fitting.app.steps.gates import GatesStep
from fitting.app.steps.plan import PlanStep
from fitting.app.steps.results import ResultsStep
from fitting.app.steps.review import ReviewStep
from fitting.app.steps.run import RunStep
from fitting.app.steps.step import Step
from fitting.app.steps.unlisted import Unlisted
from fitting.app.steps.wells import WellsStep
from fitting.base.errors import InputError

_STEPS: dict[str, type[Step]] = {
    "Wells": WellsStep,
    "Gates": GatesStep,
    "Run": RunStep,
    "Review": ReviewStep,
    "Results": ResultsStep,
    "Compare": CompareStep,
    "Figures": FiguresStep,
    "Plan": PlanStep,
}
_POLL_SECONDS = 0.4  # how soon a change from outside, or a run's progress, shows
_SECONDS_BETWEEN_LOOKS = 3.0  # for new files; longer, since a look walks the whole folder


def show_page(desk: Desk) -> None:
    ui.add_css(Path(__file__).with_name("page.css"))
    ui.add_head_html(f"<script>{Path(__file__).with_name('page.js').read_text('utf-8')}</script>")
    ui.colors(primary="#0072b2")
    project, is_planning = desk.project, desk.is_planning

    def follow_the_desk() -> None:
        if desk.project is not project or desk.is_planning != is_planning:
            timer.cancel()
            ui.navigate.reload()

    timer = ui.timer(_POLL_SECONDS / 2, follow_the_desk)
    if project:
        _Page(project, desk)
    elif is_planning:
        with ui.row().classes("bar"):
            ui.label("dlsp").classes("brand")
            ui.label("Plan an experiment").classes("heading")
            ui.space()
            ui.button("Back", icon="arrow_back", on_click=desk.close).props("flat no-caps")
        PlanPanel(desk.planner, PRESET_SOURCES)
    else:
        StartPage(desk)


class _State(NamedTuple):
    """The page is drawn again when this changes."""

    step: str
    version: int
    is_running: bool


class _Page:
    def __init__(self, project: Project, desk: Desk) -> None:
        self._project, self._desk = project, desk
        self._drawn: _State | None = None
        self._step: Step | None = None
        self._last_look = 0.0
        self._build_bar()
        self._unsaved = ui.label().classes("problem")
        self._problem = ui.label().classes("problem")
        self._unlisted = Unlisted(project, self._do)
        self._notes = ui.column().classes("notes")
        self._body = ui.column().classes("w-full gap-2")
        # These events come from page.js, and from the table of wells.
        ui.on("paste_cells", self._paste)
        ui.on("row_clicked", self._click_row)
        ui.on("escape_pressed", self._cancel)
        ui.on("undo_pressed", lambda: self._do(project.undo))
        ui.timer(_POLL_SECONDS, self._poll)
        self._draw()

    def _build_bar(self) -> None:
        project = self._project
        with ui.row().classes("bar no-wrap"):
            ui.label("dlsp").classes("brand")
            with ui.tabs(on_change=self._choose_tab).props("no-caps dense") as self._tabs:
                for name in _STEPS:
                    if not (project.table and name in ("Wells", "Gates")):
                        ui.tab(name)
            ui.space()
            if is_simulated(project.folder):
                ui.badge("Simulated data", color="deep-orange")
            ui.label((project.table or project.folder).name).classes("note ellipsis")
            leave = ui.button("Other folder", icon="folder", on_click=lambda: self._do(self._desk.leave))
            self._undo = ui.button("Undo", icon="undo", on_click=lambda: self._do(project.undo))
            for button in (leave, self._undo):
                button.props("flat no-caps no-wrap")

    @property
    def _state(self) -> _State:
        return _State(self._project.place.step, self._project.version, self._project.is_running)

    def _paste(self, event: GenericEventArguments) -> None:
        if self._step:
            self._step.paste(event.args)

    def _click_row(self, event: GenericEventArguments) -> None:
        if self._step:
            self._step.click_row(*event.args)

    def _cancel(self) -> None:
        if self._step:
            self._do(self._step.cancel)

    def _choose_tab(self, event: ValueChangeEventArguments) -> None:
        place = self._project.place
        if event.value != place.step:
            place.control = None
            self._do(lambda: setattr(place, "step", event.value))

    def _do(self, action: Callable[[], object]) -> None:
        """Whatever the user does goes through here, so that bad input always shows its message."""
        if self._desk.project is not self._project:
            return
        with self._problem.client:  # the element that was clicked may be gone by the end
            try:
                action()
                self._problem.text = ""
            except InputError as error:
                self._problem.text = in_the_pages_words(str(error))
            if self._desk.project is self._project:
                self._draw()

    def _poll(self) -> None:
        if self._desk.project is not self._project:
            return
        self._project.synchronise()
        self._unsaved.text = self._project.saving_problem or ""
        if self._drawn != self._state:
            self._draw()
        elif time.monotonic() > self._last_look + _SECONDS_BETWEEN_LOOKS:
            self._unlisted.draw()
            self._last_look = time.monotonic()
        if self._step:
            self._step.tick()

    def _draw(self) -> None:
        project = self._project
        is_new_step = self._drawn is None or self._drawn.step != project.place.step
        self._drawn = self._state
        self._tabs.value = project.place.step
        self._undo.enabled = project.can_undo
        self._draw_notes()
        try:
            if is_new_step or self._step is None:
                self._body.clear()
                with self._body:
                    self._step = _STEPS[project.place.step](project, self._do)
            self._step.draw()
        except InputError as error:
            self._step = None
            self._body.clear()
            with self._body:
                ui.label(in_the_pages_words(str(error))).classes("problem")

    def _draw_notes(self) -> None:
        project = self._project
        notes = project.notes or (project.draft_notes if project.place.step == "Wells" else [])
        self._notes.clear()
        self._notes.visible = bool(notes)
        with self._notes:
            for note in notes:
                ui.label(in_the_pages_words(note))
            ui.button("Got it", on_click=lambda: self._do(notes.clear)).props("flat dense no-caps")
