"""Leaving wells out with a reason, and taking them back."""

from collections.abc import Collection

from nicegui import ui

from fitting.app.project import Project
from fitting.app.steps.step import Do, Part
from fitting.base.errors import InputError


class Exclusion(Part):
    def __init__(self, project: Project, do: Do, subject: str) -> None:
        super().__init__(project, do)
        self._rows: Collection[int] = ()
        with ui.row().classes("items-center gap-2 no-wrap") as self._controls:
            self._reason = ui.input("Reason", placeholder="for the report").props("dense outlined").classes("w-44")
            self._leave = self.button(f"Leave {subject} out", self._leave_out, "outline no-wrap")
            self._back = self.button(f"Take {subject} back", lambda: self._write(""), "outline no-wrap")

    def show(self, rows: Collection[int]) -> None:
        reasons = [self.project.sheet.reasons[row] for row in rows]
        self._rows = rows
        self._controls.visible = bool(rows)
        self._reason.visible = self._leave.visible = not all(reasons)
        self._back.visible = any(reasons)

    def _leave_out(self) -> None:
        if not self._reason.value.strip():
            raise InputError("Give a reason for leaving it out. The report will state it.")
        self._write(self._reason.value)
        self._reason.value = ""

    def _write(self, reason: str) -> None:
        self.project.change(self.project.sheet_file, self.project.sheet.with_reason(self._rows, reason))
