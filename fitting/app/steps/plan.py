"""Planning the next experiment from this one."""

import json
from functools import partial
from pathlib import Path

from fitting.app.plan_panel import PRESET_SOURCES, PlanPanel, Sources
from fitting.app.project import Project
from fitting.app.runs import Run
from fitting.app.steps.step import Do, Step
from fitting.base.errors import InputError
from fitting.models.catalogue import SCRIPT_MARK

_HAS_A_SCRIPT = "This model names a script, which a plan in the app does not run. `dlsp plan` does."


class PlanStep(Step):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        pilots = {f"The pilot '{name}'": partial(_pilot, run) for name, run in reversed(project.runs.items())}
        sources: Sources = {**pilots, **PRESET_SOURCES, "This folder's model file": self._model_file}
        self._panel = PlanPanel(project.planner, sources)

    def draw(self) -> None:
        self._panel.draw()

    def _model_file(self) -> Path:
        self.project.save_drafts()
        if self.project.model.scripts():
            raise InputError(_HAS_A_SCRIPT)
        return self.project.model_file.path


def _pilot(run: Run) -> Path:
    if SCRIPT_MARK in json.dumps(run.result.model):
        raise InputError(_HAS_A_SCRIPT)
    return run.folder
