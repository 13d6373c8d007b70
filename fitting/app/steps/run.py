"""Step 3: choosing the analysis, and following its run."""

import functools

from nicegui import ui

from fitting.app.guard import lies_in
from fitting.app.project import Project
from fitting.app.proposal import design_in_words, supported_analyses
from fitting.app.steps.step import Do, Step
from fitting.base.errors import InputError
from fitting.base.shell import command_line

_ENDINGS = {"done": "Done", "cancelled": "Cancelled; any earlier results are as they were", "failed": "The run failed"}
_SHOWN_OF_A_SCRIPT = 20_000  # bytes


class RunStep(Step):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        self._design = ui.label().classes("heading")
        self._analyses = self.choice("Analysis", lambda command: setattr(self.place, "analysis", command))
        self._analyses.element.classes(replace="w-96")
        self._description = ui.label()
        with ui.row().classes("items-center"):
            self._start = self.button("Start the analysis", self._ask_or_run, "unelevated")
            self._cancel = self.button("Cancel", lambda: project.job.cancel() if project.job else None)
            self._status = ui.label()
            self._onwards = self.button("See the results", lambda: setattr(self.place, "step", "Results"), "unelevated")
        self._bar = ui.linear_progress(show_value=False, size="8px").props("instant-feedback")
        self._failure, self._output = ui.label().classes("problem whitespace-pre-wrap"), ui.label().classes("code")
        ui.label("This command repeats the run:").classes("note")
        self._command = ui.label().classes("code command")
        with ui.expansion("The model file", value=False).classes("w-full"):
            self._model = ui.textarea(on_change=lambda event: self._type(event.value)).classes("w-full toml")
            self._model.props("outlined autogrow debounce=400 spellcheck=false aria-label=model.toml")
            self._model_problem = ui.label().classes("problem")
        self._dialog = ui.dialog()

    @property
    def _analysis(self) -> str:
        commands = [analysis.command for analysis in supported_analyses(self.project.sheet.reading)]
        return self.place.analysis if self.place.analysis in commands else commands[0]

    def draw(self) -> None:
        reading = self.project.sheet.reading
        analyses = supported_analyses(reading)
        self._design.text = reading.refusal or design_in_words(reading)
        titles = {own.command: own.title + " (proposed)" * (own is analyses[0]) for own in analyses}
        self._analyses.show(titles, self._analysis)
        self._description.text = next(own.description for own in analyses if own.command == self._analysis)
        self._command.text = command_line("dlsp", *self.project.arguments(self._analysis))
        self._model.value = self.project.model_file.text
        self._model_problem.text = ""
        try:
            self.project.model.harmless_part()
        except InputError as error:
            self._model_problem.text = str(error)
        self.tick()

    def tick(self) -> None:
        job = self.project.job
        state = job and job.state
        self._start.enabled, self._onwards.visible = state != "running", state == "done"
        self._cancel.visible = self._bar.visible = state == "running"
        if job:
            self._status.text = f"{_ENDINGS.get(job.state, job.stage)} ({job.seconds:.0f} s)"
            self._bar.value, self._bar.props["indeterminate"] = job.share or 0, job.share is None
            self._failure.text = "\n".join(job.output) * (state == "failed")
            self._output.text = "\n".join(job.output) * (state == "done")

    def _type(self, text: str) -> None:
        self.project.change(self.project.model_file, text)

    def _ask_or_run(self) -> None:
        self.project.synchronise()
        if not (scripts := self.project.model.scripts()):
            return self._run([])
        self._dialog.clear()
        with self._dialog, ui.card().classes("w-full"):
            ui.label("The model file names a script").classes("heading")
            ui.label("It can do anything that you can on this computer. Run it only if you trust its author.")
            for script in scripts:
                path = self.project.folder / script.replace("\\", "/")
                ui.label(script).classes("heading")
                if lies_in(self.project.folder, path) and path.is_file():
                    ui.label(path.read_text("utf-8", "replace")[:_SHOWN_OF_A_SCRIPT]).classes("code")
            with ui.row():
                self.button("Do not run", self._dialog.close, "unelevated")
                self.button("Run the script", functools.partial(self._run, scripts))
        self._dialog.open()

    def _run(self, allowed_scripts: list[str]) -> None:
        self._dialog.close()
        self.project.run(self._analysis, allowed_scripts)
