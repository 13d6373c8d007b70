"""Choosing the analysis, and following its run."""

import functools

from nicegui import ui

from fitting.app.advice import in_the_pages_words
from fitting.app.project import Project
from fitting.app.proposal import design_in_words, supported_analyses
from fitting.app.readiness import doubt_about_the_gates
from fitting.app.runs import free_name
from fitting.app.steps.settings import SettingsPart
from fitting.app.steps.step import Do, Step
from fitting.base.errors import InputError
from fitting.base.shell import command_line

_ENDINGS = {"done": "Done", "cancelled": "Cancelled", "failed": "The run failed"}


class RunStep(Step):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        self._design = ui.label().classes("heading")
        with ui.row().classes("problem items-center no-wrap") as self._doubt_note:
            self._doubt = ui.label().classes("grow")
            self.button("Go to the gates", lambda: self.go_to("Gates"), "flat dense no-wrap")
        with ui.row().classes("w-full no-wrap gap-10"):
            with ui.column().classes("flex-1 min-w-0 gap-3"):
                self._build_start()
            with ui.column().classes("flex-1 min-w-0 gap-3"):
                self._settings = SettingsPart(project, do)
                with ui.expansion("The model file", value=self.place.control == "The model file").classes("w-full"):
                    self._model = ui.textarea(on_change=lambda event: self._type(event.value)).classes("w-full toml")
                    self._model.props("outlined autogrow debounce=400 spellcheck=false aria-label=model.toml")
                self._model_problem = ui.label().classes("problem")
        self._dialog = ui.dialog()

    def _build_start(self) -> None:
        with ui.row().classes("w-full no-wrap"):
            self._analyses = self.choice("Analysis", lambda command: setattr(self.place, "analysis", command))
            self._analyses.element.classes("grow")
            self._name = ui.input("Name of the run", on_change=self._show_command)
            self._name.props("dense outlined stack-label")
        self._description = ui.label()
        with ui.row().classes("items-center"):
            self._peaks = self.button("Read the peaks first", lambda: self._ask_or_run("generations"), "unelevated")
            self._start = self.button("Start the analysis", lambda: self._ask_or_run(self._analysis), "unelevated")
            self._cancel = self.button("Cancel", self._cancel_job)
        self._peaks_hint = ui.label("The peaks are quick, and show each well before any kinetics.").classes("note")
        self._bar = ui.linear_progress(show_value=False, size="8px").props("instant-feedback")
        with ui.row().classes("items-center"):
            self._status = ui.label()
            self._onwards = self.button("Review the wells", lambda: self.go_to("Review"), "unelevated")
        self._failure = ui.label().classes("problem whitespace-pre-wrap")
        ui.label("This command gives the same numbers:").classes("note")
        self._command = ui.label().classes("code command")

    @property
    def _commands(self) -> list[str]:
        return [analysis.command for analysis in supported_analyses(self.project.wells)]

    @property
    def _analysis(self) -> str:
        return self.place.analysis if self.place.analysis in self._commands else self._commands[0]

    def _name_for(self, analysis: str) -> str:
        is_before_kinetics = analysis == "generations" and "fit" in self._commands
        return self._name.value.strip() or free_name(self.project.folder, "Peaks" if is_before_kinetics else "Run")

    def draw(self) -> None:
        project = self.project
        refusal = None if project.table else project.sheet.reading.refusal
        self._design.text = refusal or design_in_words(project.wells)
        self._show_analyses()
        self._show_model()
        has_seen_the_peaks = any(not project.is_stale(run) for run in project.runs.values())
        offers_peaks = self._analysis != "generations" and not project.table and not has_seen_the_peaks
        self._peaks.visible = self._peaks_hint.visible = offers_peaks
        self._start.props["outline"] = offers_peaks
        self._show_command()
        self._show_job()

    def _show_analyses(self) -> None:
        analyses = {analysis.command: analysis for analysis in supported_analyses(self.project.wells)}
        titles = {command: analysis.title for command, analysis in analyses.items()}
        proposed = next(iter(analyses))
        titles[proposed] += " (proposed)"
        self._analyses.show(titles, self._analysis)
        self._description.text = analyses[self._analysis].description

    def _show_model(self) -> None:
        """The model file, its controls, and what is amiss with it or its gates."""
        self._model.value = self.project.model_file.text
        self._model_problem.text = ""
        doubt = None
        try:
            self._settings.show(is_kinetic=self._analysis != "generations")
            self.project.model.harmless_part()  # refuses a faulty one
            doubt = doubt_about_the_gates(self.project)
        except InputError as error:
            self._model_problem.text = str(error)
        self._doubt_note.visible = doubt is not None
        self._doubt.text = in_the_pages_words(doubt.message) if doubt else ""

    def _show_command(self) -> None:
        name = self._name_for(self._analysis)
        self._name.props["placeholder"] = name
        job = self.project.job
        arguments = job.arguments if job and self.project.is_running else self.project.arguments(self._analysis, name)
        self._command.text = command_line("dlsp", *arguments)

    def tick(self) -> None:
        if self.place.wants_a_run:
            self.place.wants_a_run = False
            self.do(lambda: self._ask_or_run(self._analysis))
        self._show_job()

    def _show_job(self) -> None:
        job = self.project.job
        state = job.state if job else None
        self._start.enabled = self._peaks.enabled = state != "running"
        self._cancel.visible = self._bar.visible = state == "running"
        self._onwards.visible = state == "done"
        if job:
            self._status.text = f"{_ENDINGS.get(job.state, job.stage)} ({job.seconds:.0f} s)"
            self._bar.value = job.share or 0
            self._bar.props["indeterminate"] = job.share is None
            self._failure.text = in_the_pages_words("\n".join(job.output)) if state == "failed" else ""

    def _cancel_job(self) -> None:
        if self.project.job:
            self.project.job.cancel()

    def _type(self, text: str) -> None:
        self.project.change(self.project.model_file, text)

    def _ask_or_run(self, analysis: str) -> None:
        self.project.synchronise()
        doubt = doubt_about_the_gates(self.project)
        if doubt and doubt.stops_the_run:
            raise InputError("The run cannot start before the gates are settled.")
        if scripts := self.project.scripts():
            self._ask_about_scripts(analysis, scripts)
        else:
            self._run(analysis, allowed_scripts={})

    def _ask_about_scripts(self, analysis: str, scripts: dict[str, str]) -> None:
        self._dialog.clear()
        with self._dialog, ui.card().classes("w-full"):
            ui.label("The model file names a script").classes("heading")
            ui.label("It can do anything that you can on this computer. Run it only if you trust its author.")
            for name, text in scripts.items():
                ui.label(name).classes("heading")
                ui.label(text).classes("code")
            with ui.row():
                self.button("Do not run", self._dialog.close, "unelevated")
                self.button("Run the script", functools.partial(self._run, analysis, scripts))
        self._dialog.open()

    def _run(self, analysis: str, allowed_scripts: dict[str, str]) -> None:
        self._dialog.close()
        self.project.start(analysis, self._name_for(analysis), allowed_scripts)
        self._name.value = ""
