"""A run's report, and its files to download."""

from pathlib import Path

from nicegui import ui

from fitting.app.project import Project
from fitting.app.runs import Run
from fitting.app.steps.run_bar import RunBar
from fitting.app.steps.step import Do, Step


class ResultsStep(Step):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        self._shown: tuple[Run, int | None] | None = None
        self._bar = RunBar(project, do)
        with self._bar.row:
            self._name = ui.input("New name").props("dense outlined").classes("w-40")
            self.button("Rename", self._rename, "flat")
            self._downloads = ui.row().classes("items-center gap-2")
        self._body = ui.column().classes("w-full gap-1")

    def draw(self) -> None:
        run = self._bar.show()
        if (run, run.written) == self._shown:
            return
        self._shown = run, run.written
        self._downloads.clear()
        with self._downloads:
            _draw_downloads(run)
        self._body.clear()
        with self._body:
            address = f"{run.address_of(run.folder / 'report.html')}?written={run.written}"
            ui.element("iframe").classes("report").props.update(src=address, title="The report", sandbox="")
            ui.label(f"All files are in {run.folder}").classes("note")

    def _rename(self) -> None:
        self.place.run = self.project.shown_run.renamed(self._name.value).name
        self._name.value = ""


def _draw_downloads(run: Run) -> None:
    folder = run.folder
    for name, title in (("results.xlsx", "Tables for Excel and Prism"), ("report.html", "The report")):
        _download(ui.button(title, icon="download").props("no-caps unelevated"), run, folder / name)
    tables = [*folder.glob("*.csv"), *folder.glob("*.json"), *folder.glob("*.nc")]
    for title, paths in (("Tables", tables), ("The report's figures", list(folder.glob("figures/*")))):
        with ui.dropdown_button(title, auto_close=True).props("no-caps outline"):
            for path in sorted(paths):
                _download(ui.item(path.name).props("dense clickable"), run, path)


def _download(link: ui.element, run: Run, path: Path) -> None:
    link.props.update(href=run.address_of(path), download=path.name)
