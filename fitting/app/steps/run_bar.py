"""Choosing the run that is shown, with a note where the folder has changed since."""

from nicegui import ui

from fitting.app.project import Project
from fitting.app.runs import Run
from fitting.app.steps.step import Do, Part

_COMMANDS = {"generations": "generations", "posterior": "sample"}  # by a result's method


class RunBar(Part):
    """Further controls may be put into its `row`."""

    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        with ui.row().classes("w-full items-center gap-2") as self.row:
            self._runs = self.choice("Run", lambda name: setattr(self.place, "run", name))
        with ui.row().classes("problem items-center no-wrap py-1") as self._stale:
            ui.label("The wells, gates or settings have changed since this run.").classes("grow")
            self.button("Run again", self.run_again, "unelevated dense padding='2px 12px'")
            self._back = self.button("Go back to its settings", self._go_back, "flat dense")

    def show(self) -> Run:
        run = self.project.shown_run
        self._runs.show({name: name for name in self.project.runs}, run.name)
        self._stale.visible = self.project.is_stale(run)
        self._back.visible = run.inputs is not None
        return run

    def _go_back(self) -> None:
        self.project.go_back_to(self.project.shown_run)

    def run_again(self, analysis: str | None = None) -> None:
        self.place.analysis = analysis or _COMMANDS.get(self.project.shown_run.result.record["method"], "fit")
        self.place.wants_a_run = True
        self.go_to("Run")
