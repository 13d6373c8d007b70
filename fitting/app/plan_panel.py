"""The form for a design, beside its forecast."""

from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path

from nicegui import ui

from fitting.app.advice import in_the_pages_words
from fitting.app.job import Job
from fitting.app.planner import PLAN, Planner
from fitting.base.errors import InputError
from fitting.base.shell import command_line
from fitting.models.presets import PRESETS
from fitting.results.quantity_names import plain_name

Sources = Mapping[str, Callable[[], str | Path]]  # by title, what to give `dlsp plan`; one may raise an InputError

PRESET_SOURCES: Sources = {f"Typical cells, model '{name}'": partial(str, name) for name in PRESETS}
_EFFECTS = ("cycle_time", "time_to_first_division", "responding_share", "death_rate", "percent_suppression")
_POLL_SECONDS = 0.4  # how soon the forecast's progress shows


class PlanPanel:
    def __init__(self, planner: Planner, sources: Sources) -> None:
        self._planner, self._sources = planner, sources
        self._shown_report: int | None = None  # when it was written; 0 while there is none
        if planner.answers.get("source") not in sources:
            planner.answers["source"] = next(iter(sources))
        with ui.row().classes("w-full no-wrap gap-6 items-start"):
            with ui.column().classes("plan-form"):
                self._build_form()
            with ui.column().classes("grow min-w-0 gap-1"):
                self._problem = ui.label().classes("problem whitespace-pre-wrap")
                self._report = ui.column().classes("w-full gap-1")
                self._command = ui.label().classes("code command")
        self._refusal = ""
        ui.timer(_POLL_SECONDS, self.draw)
        self.draw()

    def _build_form(self) -> None:
        self._choice("source", "Plan from", {title: title for title in self._sources}).classes("col-span-2")
        self._text("time", "Times of the harvests", "such as 0, 48, 72, 96 h").classes("col-span-2")
        self._text("donors", "Donors")
        self._text("replicates", "Wells at each time")
        self._text("events", "Events of a well")
        self._choice("counts", "Data", {"": "Usual", "--counts": "Counts by generation"})
        self._choice("cell-counts", "Cell counts", {"": "Usual", "--cell-counts": "Yes", "--no-cell-counts": "No"})
        self._choice("control", "Undivided control", {"": "Usual", "--control": "Yes", "--no-control": "No"})
        self._choice("effect", "An effect on", {"": "Nothing"} | {name: plain_name(name) for name in _EFFECTS})
        self._text("size", "Its size", "1.25; suppression: 30")
        self._choice("paired", "Donors of conditions", {"": "Usual", "--paired": "Paired", "--unpaired": "Unpaired"})
        self._text("condition", "Pilot's condition", "all")
        self._text("choose", "Keep the best times", "how many")
        self._choice("for", "Choose them for", {"": "All kinetics", "effect": "The effect"})
        self._text("check", "Check by simulation", "how many")
        ui.label("What is blank or usual is as in the pilot, if there is one.").classes("note col-span-2")
        self._start = ui.button("Forecast", on_click=self._forecast).props("no-caps unelevated")
        self._cancel = ui.button("Cancel", on_click=self._stop).props("no-caps outline")
        self._status = ui.label().classes("note col-span-2")

    def _text(self, name: str, label: str, hint: str = "") -> ui.element:
        answers = self._planner.answers
        field = ui.input(label, placeholder=hint, value=answers.get(name, "")).props("dense outlined stack-label")
        return field.on_value_change(lambda event: answers.update({name: event.value or ""}))

    def _choice(self, name: str, label: str, options: dict[str, str]) -> ui.element:
        answers = self._planner.answers
        field = ui.select(options, label=label, value=answers.get(name, "")).props("dense outlined options-dense")
        return field.props("stack-label").on_value_change(lambda event: answers.update({name: event.value}))

    def _forecast(self) -> None:
        try:
            self._refusal = ""
            self._planner.start(self._sources[self._planner.answers["source"]]())
        except InputError as error:
            self._refusal = str(error)
        self.draw()

    def _stop(self) -> None:
        if self._planner.job:
            self._planner.job.cancel()

    def draw(self) -> None:
        planner, job = self._planner, self._planner.job
        self._start.enabled = not planner.is_running
        self._cancel.visible = planner.is_running
        failure = "\n".join(job.output) if job and job.state == "failed" else ""
        self._problem.text = in_the_pages_words(self._refusal or failure)
        if job:
            self._status.text = f"{_stage_of(job)} ({job.seconds:.0f} s)"
            self._command.text = command_line("dlsp", *job.arguments)
        is_of_another_design = self._problem.text or planner.is_running or (job and job.state == "cancelled")
        self._report.visible = not is_of_another_design
        written = planner.written or 0
        if written != self._shown_report:
            self._shown_report = written
            self._report.clear()
            with self._report:
                self._show_report(written)

    def _show_report(self, written: int) -> None:
        if not written:
            ui.label("Which days, how many donors, how many events?").classes("heading")
            ui.label("Describe the experiment, and see what it would determine before you run it.")
            ui.label("A run of a pilot experiment gives a far better forecast than typical cells do.").classes("note")
            return
        frame = ui.element("iframe").classes("report plan")
        frame.props.update(src=f"/{PLAN}/report.html?written={written}", title="The plan", sandbox="")
        with ui.row().classes("note gap-4"):
            for name in ("plan.csv", "report.html"):
                ui.link(name, f"/{PLAN}/{name}").props.update(download=name)
            ui.label(f"All files are in {self._planner.folder}")


def _stage_of(job: Job) -> str:
    if job.state != "running":
        return job.state.capitalize()
    return job.stage if job.share is None else f"{job.stage}, {job.share:.0%}"
