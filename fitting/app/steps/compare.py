"""Runs side by side: their answers, and what differed in their inputs."""

import itertools
from functools import partial

from nicegui import ui

from fitting.app.project import Project
from fitting.app.runs import Run, changes
from fitting.app.steps.step import Do, Step, toggled
from fitting.base.errors import InputError, listing
from fitting.results.notes import verdict
from fitting.results.result import Result
from fitting.results.summary import headlines

_METHODS = {"generations": "Generations and statistics", "posterior": "Kinetics with a posterior"}
# So that the page stays quick and readable, however large the plate.
_MOST_CHANGES = 30
_MOST_ROWS = 400


class CompareStep(Step):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        self._ticks = ui.row().classes("items-center")
        self._body = ui.column().classes("w-full")

    def draw(self) -> None:
        runs = self.project.runs
        if len(runs) < 2:
            raise InputError("There is nothing to compare before a second run. Every run is kept.")
        chosen = [name for name in runs if name in (self.place.compared or ())] or list(runs)[-2:]
        self._ticks.clear()
        with self._ticks:
            for name in runs:
                choose = partial(self._choose, toggled(runs, chosen, clicked=name))
                ui.checkbox(name, value=name in chosen, on_change=choose)
        self._body.clear()
        with self._body:
            _draw_table([runs[name] for name in chosen])
            for before, after in itertools.pairwise(runs[name] for name in chosen):
                _draw_changes(before, after)

    def _choose(self, names: list[str]) -> None:
        self.do(lambda: setattr(self.place, "compared", names))


def _facts(result: Result) -> dict[str, str]:
    record = result.record
    failed = [sample["name"] for sample in record["samples"] if sample.get("failed")]
    left_out = [f"{well['name']}: {well['reason']}" for well in record.get("excluded", [])]
    left_out += [f"{name}: failed" for name in failed]
    facts = {
        "Analysis": _METHODS.get(record["method"], "Kinetics"),
        "Verdict": verdict(result).text,
        "Samples in the fit": str(len(record["samples"]) - len(failed)),
        "Left out": listing(left_out, most=4, separator="; ") or "none",
    }
    for quantity, readings in headlines(result).items():
        for owner, (value, interval) in readings.items():
            title = ", ".join(filter(None, [quantity, owner]))
            facts[title] = f"{value} ({interval})" if interval else value
    return facts


def _draw_table(runs: list[Run]) -> None:
    columns = [_facts(run.result) for run in runs]
    titles = list(dict.fromkeys(title for column in columns for title in column))
    with ui.element().classes("runs").style(f"grid-template-columns: auto repeat({len(runs)}, minmax(0, 420px))"):
        for heading in ("With 95% intervals", *(run.name for run in runs)):
            ui.label(heading).classes("font-bold")
        for title in titles[:_MOST_ROWS]:
            ui.label(title).classes("note")
            for column in columns:
                ui.label(column.get(title, "–"))
    if len(titles) > _MOST_ROWS:
        ui.label(f"{len(titles) - _MOST_ROWS:,} more rows are in the runs' own tables.").classes("note")


def _draw_changes(before: Run, after: Run) -> None:
    if before.inputs and after.inputs:
        ui.label(f"From {before.name} to {after.name}").classes("heading")
        lines = changes(before.inputs, after.inputs)
        ui.label(listing(lines, _MOST_CHANGES, "\n") or "The sheet and the model file were the same.").classes("code")
