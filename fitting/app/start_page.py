"""The start page: choosing a folder, reopening one, or trying a demo."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from nicegui import ui

from fitting.app.advice import in_the_pages_words
from fitting.app.demos import DEMOS, demo_folder
from fitting.app.desk import Desk, Obstacle
from fitting.app.folders import drives, folders_in
from fitting.base.errors import InputError

_MOST_SHOWN = 500  # folders; each is a button, and more would slow the page


class StartPage:
    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._folder = desk.obstacle.folder if desk.obstacle else Path.home()
        with ui.column().classes("start"):
            with ui.row().classes("bar"):
                ui.label("dlsp").classes("brand")
                ui.label("Division and death rates from dye-dilution flow cytometry").classes("note")
            self._problem = ui.label().classes("problem")
            self._choices = ui.row().classes("gap-2")
            with ui.row().classes("w-full no-wrap gap-10"):
                with ui.column().classes("gap-2 grow min-w-0"):
                    self._build_chooser()
                with ui.column().classes("gap-2 w-96 shrink-0"):
                    self._build_shortcuts()
        self._do(lambda: None)  # draws, or says why the folder cannot be read

    def _build_chooser(self) -> None:
        ui.label("Open an experiment").classes("heading")
        ui.label("Go to the folder with its FCS files, exported events or counts by generation.").classes("note")
        with ui.row().classes("w-full no-wrap items-center gap-2"):
            self._button("Up", lambda: self._enter(self._folder.parent), "outline icon=arrow_upward")
            self._path = ui.input("Folder").props("dense outlined").classes("grow")
            self._path.on("keydown.enter", lambda: self._do(lambda: self._enter(self._typed)))
        self._list = ui.column().classes("folders")
        self._button("Open this folder", lambda: self._desk.open(self._enter(self._typed)), "unelevated")
        ui.label("Until you open a folder, the app reads nothing but the names of folders.").classes("note")

    def _build_shortcuts(self) -> None:
        if recent := self._desk.recent:
            ui.label("Open again").classes("heading")
            for folder in recent:
                self._button(folder.name or str(folder), partial(self._desk.open, folder), "flat dense icon=history")
                ui.label(str(folder.parent)).classes("note -mt-2 pl-9 break-all")
        ui.label("Before the experiment").classes("heading")
        self._button("Plan an experiment", lambda: setattr(self._desk, "is_planning", True), "outline")
        ui.label("Try a demo").classes("heading")
        for name, demo in DEMOS.items():
            self._button(f"Try the {name.lower()}", partial(self._open_demo, name), "outline")
            ui.label(f"In it, {demo.truth}.").classes("note")

    @property
    def _typed(self) -> Path:
        """Windows puts quotes around a copied path."""
        text = self._path.value.strip().strip('"')
        if text == "~" or text.startswith("~/"):
            return Path.home() / text[2:]
        return self._folder / text

    def _button(self, title: str, action: Callable[[], object], look: str) -> ui.button:
        return ui.button(title, on_click=lambda: self._do(action)).props(f"no-caps no-wrap {look}")

    def _open_demo(self, name: str) -> None:
        self._desk.open(demo_folder(name))

    def _enter(self, folder: Path) -> Path:
        folders_in(folder)  # refuses one that is not there
        self._folder = folder.resolve()
        self._desk.obstacle = None
        return self._folder

    def _do(self, action: Callable[[], object]) -> None:
        if self._desk.project:  # the page is about to load it
            return
        self._problem.text = ""
        try:
            action()
            self._draw()
        except InputError as error:
            self._problem.text = in_the_pages_words(str(error))

    def _draw(self) -> None:
        self._choices.clear()
        if self._desk.obstacle:
            with self._choices:
                self._show(self._desk.obstacle)
        self._path.value = str(self._folder)
        self._list.clear()
        within = folders_in(self._folder)
        is_root = self._folder == self._folder.parent
        roots = drives() if is_root else []
        with self._list:
            for folder in [*roots, *within[:_MOST_SHOWN]]:
                self._button(folder.name or str(folder), partial(self._enter, folder), "flat dense icon=folder")
            if len(within) > _MOST_SHOWN:
                ui.label("There are more. Type the folder's path above.").classes("note")
            if not within:
                ui.label("There are no further folders in this one.").classes("note")

    def _show(self, obstacle: Obstacle) -> None:
        folder, message, workspaces, tables = obstacle
        if workspaces or tables:
            message = f"{folder.name} holds several {'workspaces' if workspaces else 'tables'}. Choose the one to use."
        self._problem.text = in_the_pages_words(message)
        for path in workspaces:
            self._button(str(path.relative_to(folder)), partial(self._desk.open, folder, workspace=path), "unelevated")
        for path in tables:
            self._button(str(path.relative_to(folder)), partial(self._desk.open, folder, table=path), "unelevated")
