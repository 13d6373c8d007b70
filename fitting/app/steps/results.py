"""Step 4: the report, and its files to download."""

from pathlib import Path
from urllib.parse import quote

from nicegui import ui

from fitting.app.project import Project
from fitting.app.steps.step import Do, Step


class ResultsStep(Step):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        self._shown: int | None = -1
        self._stale = ui.label().classes("problem")
        self._body = ui.column().classes("w-full gap-2")

    def draw(self) -> None:
        self.tick()

    def tick(self) -> None:
        results = self.project.results
        written = (results / "result.json").stat().st_mtime_ns if (results / "result.json").is_file() else None
        is_stale = written is not None and self.project.results_are_stale
        self._stale.text = "The wells or the gates have changed since these results. Run the analysis again." * is_stale
        if written == self._shown:
            return
        self._shown = written
        self._body.clear()
        with self._body:
            if written is None:
                ui.label("There are no results yet. Start the analysis under Run.")
                return
            with ui.row().classes("items-center gap-2"):
                for name, title in (("results.xlsx", "Tables for Excel and Prism"), ("report.html", "The report")):
                    self._download(ui.button(title, icon="download").props("no-caps unelevated"), results / name)
                self._menu("Tables", sorted([*results.glob("*.csv"), *results.glob("*.json"), *results.glob("*.nc")]))
                self._menu("Figures", sorted(results.glob("figures/*")))
                ui.label(f"All are in {results}").classes("note")
            report = ui.element("iframe").classes("report")
            report.props.update(src=f"/results/report.html?written={written}", title="The report", sandbox="")

    def _menu(self, title: str, paths: list[Path]) -> None:
        with ui.dropdown_button(title, auto_close=True).props("no-caps outline"):
            for path in paths:
                self._download(ui.item(path.name).props("dense clickable"), path)

    def _download(self, link: ui.element, path: Path) -> None:
        link.props.update(
            href=f"/results/{quote(path.relative_to(self.project.results).as_posix())}", download=path.name
        )
