"""Taking the wells' cell counts from a laboratory's own table."""

from functools import partial
from pathlib import Path, PureWindowsPath
from tempfile import TemporaryDirectory

from nicegui import ui
from nicegui.events import UploadEventArguments

from fitting.app.folders import TABLE_ENDINGS, files_in
from fitting.app.project import Project
from fitting.app.steps.step import Do, Part
from fitting.base.errors import InputError

_MOST_SHOWN = 12  # tables, which fit into the dialog
_LARGEST = 20_000_000  # bytes of an upload; far more than any table of counts has


class CellCounts(Part):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        self.button("Cell counts from a table", self._ask, "flat")
        with ui.dialog() as self._dialog, ui.card().classes("w-full"):
            ui.label("Cell counts from a table").classes("heading")
            ui.label("It has a column of counts, and the time and condition, the well or the file.").classes("note")
            self._tables = ui.column().classes("gap-1")
            self._upload = ui.upload(
                label="Or choose one elsewhere", auto_upload=True, max_file_size=_LARGEST, on_upload=self._received
            )
            self._upload.props(f"flat bordered accept={','.join(TABLE_ENDINGS)}").classes("w-full")

    def _ask(self) -> None:
        project = self.project
        known = {project.sheet_file.path, *(row.path for row in project.sheet.reading.rows.values())}
        tables = [
            path for path in files_in(project.folder) if path.suffix.lower() in TABLE_ENDINGS and path not in known
        ]
        self._tables.clear()
        with self._tables:
            for path in tables[:_MOST_SHOWN]:
                self.button(path.relative_to(project.folder).as_posix(), partial(self._take, path))
        self._dialog.open()

    def _take(self, path: Path) -> None:
        self._dialog.close()
        self.project.take_cell_counts(path)

    async def _received(self, event: UploadEventArguments) -> None:
        name = PureWindowsPath(event.file.name).name  # drops any folders, under either kind of slash
        content = await event.file.read()
        self._upload.reset()
        self.do(lambda: self._take_uploaded(name, content))

    def _take_uploaded(self, name: str, content: bytes) -> None:
        with TemporaryDirectory() as folder:
            path = Path(folder, name if Path(name).suffix.lower() in TABLE_ENDINGS else "table.csv")
            path.write_bytes(content)
            try:
                self._take(path)
            except InputError as error:
                raise InputError(str(error).replace(str(path), name)) from None
