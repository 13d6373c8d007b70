"""The model file's commonest keys, and each condition's baseline, as controls."""

from functools import partial
from typing import Any, NamedTuple

from nicegui import ui

from fitting.app.project import Project
from fitting.app.steps.step import Do, Part

_MODELS = {
    "default": "Default: cycles with a lag, stopping and death",
    "gamma": "Gamma cycle times",
    "lognormal": "Log-normal cycle times",
    "hill": "Hill hazards",
    "smith_martin": "Smith–Martin",
    "cyton2": "Cyton2",
    "cell_line": "A cell line in steady growth",
    "constant": "One division rate",
    "per_generation": "A rate for each generation",
    "onset": "A lag, and a rate that declines",
    "time_dependent": "Rates that change with time",
}
_UNLABELLED = {"auto": "as the data show", True: "there are some", False: "there are none"}
_COUNTS = {"auto": "use them, if there are any", "none": "ignore them", "events": "take the events as counts"}
_FAILED = {"leave_out": "leave them out, and say so", "keep": "keep them"}
_SCALES = {"": "as the files say", "linear": "linear", "log10": "log10", "ln": "ln", "channels": "channels"}


class _Key(NamedTuple):
    section: str | None
    name: str
    default: Any


_KEYS = {
    "Model": _Key(None, "preset", "default"),
    "Reference": _Key("conditions", "reference", ""),
    "Origin": _Key(None, "origin", 0),
    "Cell counts": _Key("likelihood", "cell_counts", "auto"),
    "Unlabelled cells": _Key("measurement", "unlabelled", "auto"),
    "Failed wells": _Key("likelihood", "failed_wells", "leave_out"),
    "Scale": _Key("data", "scale", ""),
}


class SettingsPart(Part):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        self._condition: str | None = None
        with ui.grid(columns=2).classes("w-full gap-3"):
            self._choices = {label: self.choice(label, partial(self._set, key)) for label, key in _KEYS.items()}
            self._conditions = self.choice("The baseline of", lambda name: setattr(self, "_condition", name))
            self._baselines = self.choice("Baseline", self._set_baseline)
        for choice in (*self._choices.values(), self._conditions, self._baselines):
            choice.element.classes("w-full", remove="w-44")
        self._conditions.element.classes("col-start-1")
        ui.label(
            "Contrasts are against the reference. A condition's doses and its suppression start from its baseline. "
            "Generations count from the origin."
        ).classes("note")

    def show(self, is_kinetic: bool) -> None:
        cultures = [well for well in self.project.wells if well["role"] == "sample"]
        conditions = {well["condition"]: well["condition"] for well in cultures if well["condition"]}
        model = self.project.model
        offered = self._offered(conditions)
        for label, choice in self._choices.items():
            key = _KEYS[label]
            stated = model.stated(key.section, key.name, otherwise=key.default)
            if not isinstance(stated, str | float | int):
                stated = str(stated)
            title = offered[label].get(stated, str(stated))  # the model file may say what is not on offer
            choice.show(offered[label] | {stated: title}, stated)
        stated_model = model.stated("population", "model")
        if stated_model:
            self._choices["Model"].show({"own": f"{stated_model}, as the model file says"}, "own")
        self._choices["Model"].element.enabled = is_kinetic and not stated_model
        self._choices["Origin"].element.enabled = is_kinetic
        self._show_baselines(conditions if not self.project.table and len(conditions) > 1 else {})

    def _offered(self, conditions: dict[str, str]) -> dict[str, dict[Any, str]]:
        """For each control, its values with their titles."""
        times = sorted({well["time"] for well in self.project.wells if well["time"]})
        origins = [_with_unit(time, self.project.time_unit) for time in times[:-1]]  # a harvest has to follow
        return {
            "Model": _MODELS,
            "Reference": {"": "the control, or the first"} | conditions,
            "Origin": {0: "time 0"} | {origin: str(origin) for origin in origins},
            "Cell counts": _COUNTS,
            "Unlabelled cells": _UNLABELLED,
            "Failed wells": _FAILED,
            "Scale": _SCALES,
        }

    def _show_baselines(self, conditions: dict[str, str]) -> None:
        self._conditions.element.visible = self._baselines.element.visible = bool(conditions)
        if not conditions:
            return
        if self._condition not in conditions:
            self._condition = list(conditions)[-1]
        stated = (well["baseline"] for well in self.project.wells if well["condition"] == self._condition)
        baseline = next(filter(None, stated), "")
        candidates = {name: name for name in (*conditions, baseline) if name and name != self._condition}
        self._conditions.show(conditions, self._condition)
        self._baselines.show({"": "as the names show"} | candidates, baseline)

    def _set(self, key: _Key, value: Any) -> None:
        self.project.set(key.section, key.name, None if value == key.default else value)

    def _set_baseline(self, baseline: str) -> None:
        self.project.change(self.project.sheet_file, self.project.sheet.with_baseline(self._condition or "", baseline))


def _with_unit(time: float, unit: str | None) -> str | float:
    if not unit:
        return time
    return f"1 {unit}" if time == 1 else f"{time:.10g} {unit}s"
