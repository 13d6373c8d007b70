"""A figure for a paper: its panels, its size and its format."""

import math

from nicegui import ui

from fitting.app.project import Project
from fitting.app.review_plots import as_address
from fitting.app.steps.run_bar import RunBar
from fitting.app.steps.step import Do, Step, picture
from fitting.base.errors import InputError
from fitting.report.paper_figure import FORMATS, panels_of, paper_figure

_ROW_HEIGHT = 52.0  # mm for each row of panels, unless the user gives a height
_FIRST_PANELS = 4  # that are shown until the user chooses
_PIXELS_PER_MM = 6  # of the preview: larger than print, so that its labels can be read


class FiguresStep(Step):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        choice = self.place.figure
        self._choice = choice
        self._panels: list[str] = []
        self._bar = RunBar(project, do)
        with ui.row().classes("w-full no-wrap gap-8"):
            with ui.column().classes("w-96 shrink-0 gap-3"):
                self._list = ui.column().classes("w-full gap-0")
                self._more = self.choice("Add a panel", lambda title: self._show([*self._panels, title]))
                self._more.element.classes(replace="w-full")
                with ui.grid(columns=2).classes("w-full gap-3"):
                    self._columns = self.choice("Columns", lambda count: setattr(choice, "columns", count))
                    self._formats = self.choice("Format", lambda name: setattr(choice, "file_format", name))
                    self._width = ui.number("Width (mm)", value=choice.width, on_change=self._resize)
                    self._height = ui.number("Height (mm)", value=choice.height, on_change=self._resize)
                for number in (self._width, self._height):
                    number.props("dense outlined stack-label debounce=600")
                ui.label("A journal's column is about 85 mm wide, and its page 180.").classes("note")
                self.button("Download the figure", self._download, "unelevated")
            self._preview = ui.column().classes("grow min-w-0")

    def draw(self) -> None:
        choice = self._choice
        self._result = self._bar.show().result
        offered = panels_of(self._result)
        self._panels = [title for title in choice.panels or () if title in offered]
        has_removed_all = choice.panels == []
        if not self._panels and not has_removed_all:
            self._panels = [title for title in offered if not title.endswith("contrasts")][:_FIRST_PANELS]
        self._more.show({title: title for title in offered}, None)
        self._columns.show({count: str(count) for count in (1, 2, 3, 4)}, choice.columns)
        self._formats.show({name: name.upper() for name in FORMATS}, choice.file_format)
        self._height.props["placeholder"] = f"{self._usual_height:g}"
        self._list.clear()
        with self._list:
            for index, title in enumerate(self._panels):
                self._list_panel(index, title)
        self._preview.clear()
        with self._preview:
            try:
                preview = picture(as_address(self._figure("svg")), "The figure")
                preview.classes("paper").style(f"width: {choice.width * _PIXELS_PER_MM}px")
            except InputError as error:
                ui.label(str(error)).classes("problem")

    def _list_panel(self, index: int, title: str) -> None:
        with ui.row().classes("w-full items-center no-wrap gap-1"):
            ui.label(f"{chr(ord('A') + index)}  {title}").classes("grow")
            rest = [panel for panel in self._panels if panel != title]
            remove = self.button("", lambda: self._show(rest), "flat dense icon=close")
            remove.props["aria-label"] = f"Remove {title}"

    @property
    def _usual_height(self) -> float:
        return _ROW_HEIGHT * math.ceil(len(self._panels) / self._choice.columns)

    def _figure(self, file_format: str) -> bytes:
        choice = self._choice
        height = choice.height or self._usual_height
        return paper_figure(self._result, self._panels, choice.columns, choice.width, height, file_format)

    def _show(self, panels: list[str]) -> None:
        self._choice.panels = list(dict.fromkeys(panels))

    def _resize(self) -> None:
        self._choice.width = self._width.value or 0.0
        self._choice.height = self._height.value
        self.do(lambda: None)  # draws again

    def _download(self) -> None:
        ui.download.content(self._figure(self._choice.file_format), f"figure.{self._choice.file_format}")
