"""The note on files that the sheet does not list."""

import contextlib

from nicegui import ui

from fitting.app.project import Project
from fitting.app.steps.step import Do, Part
from fitting.base.errors import InputError, listing


class Unlisted(Part):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        self._files: dict[str, str | None] = {}  # each with the reason why it cannot simply be added, if any
        with ui.row().classes("notes items-center") as self._note:
            self._words = ui.label().classes("grow")
            self._add = self.button("Add them", self._add_them, "flat dense no-wrap")
            self.button("Do without them", self._decline, "flat dense no-wrap")
        self._note.visible = False

    def draw(self) -> None:
        self._files = {}
        if self.place.step in ("Wells", "Run"):
            with contextlib.suppress(InputError, OSError):  # a faulty sheet has its own message
                self._files = self.project.new_files.beside(self.project.sheet)
        names = [f"{name} ({reason})" if reason else name for name, reason in self._files.items()]
        self._words.text = f"In the folder, but not in the sheet: {listing(names, most=4)}."
        self._note.visible = bool(names)
        self._add.visible = None in self._files.values()

    def _add_them(self) -> None:
        self.project.add_new_files()
        self.draw()

    def _decline(self) -> None:
        self.project.new_files.decline(self._files, for_good=True)
        self.draw()
