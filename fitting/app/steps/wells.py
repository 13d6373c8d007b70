"""The sample sheet, as a plate and as a table."""

from typing import Any

from nicegui import ui
from nicegui.events import GenericEventArguments

from fitting.app.project import Project
from fitting.app.proposal import counted
from fitting.app.sheet import FIELDS, Sheet
from fitting.app.steps.cell_counts import CellCounts
from fitting.app.steps.exclusion import Exclusion
from fitting.app.steps.plate import Plate
from fitting.app.steps.step import Do, Step
from fitting.base.errors import InputError, listing
from fitting.experiment import ROLES

_EXAMPLES = {
    "donor": "anna",
    "condition": "control",
    "dose": "0, 10 nM or 1:4",
    "time": "72h or Day 3",
    "cells": "live cells in the well",
}
# Keys and scripts name columns by number, so that no text of the user's becomes code.
_TABLE = {
    "columnDefs": [],
    "defaultColDef": {
        "editable": True,
        "sortable": False,
        "suppressMovable": True,
        "cellDataType": False,
        "flex": 1,
        "minWidth": 110,
        "cellClassRules": {":mistake": "(cell) => Boolean(cell.data.mistakes[cell.colDef.field])"},
        ":tooltipValueGetter": "(cell) => cell.data?.mistakes[cell.colDef.field]",
    },
    ":getRowId": "(row) => String(row.data.row)",
    "rowClassRules": {":selected": "(row) => row.data.selected", ":excluded": "(row) => row.data.excluded"},
    ":onCellClicked": "({data, event: e}) => emitEvent('row_clicked', data.row, e.shiftKey, e.ctrlKey || e.metaKey)",
    "rowHeight": 28,
    "headerHeight": 34,
    "tooltipShowDelay": 100,
    "stopEditingWhenCellsLoseFocus": True,
}


class WellsStep(Step):
    def __init__(self, project: Project, do: Do) -> None:
        super().__init__(project, do)
        self._header: list[str] = []
        self._last_clicked = 0
        with ui.row().classes("w-full gap-8"):
            with ui.column().classes("gap-2"):
                with ui.row().classes("items-center") as self._above_the_plate:
                    self._plates = self.choice("Plate", lambda plate: setattr(self.place, "plate", plate))
                    self._shown = self.choice("Show", lambda column: setattr(self.place, "shown_column", column))
                    self.button("Paste a plate map", lambda: self._map_dialog.open(), "flat")
                self._plate = Plate(lambda rows, adds: do(lambda: self._select(rows, adds)))
            self._build_form()
        self._mistakes = ui.label().classes("problem whitespace-pre-line")
        ui.label("Double-click a cell to edit it, or click one and paste from a spreadsheet.").classes("note")
        self._table = ui.aggrid(dict(_TABLE), auto_size_columns=False).classes("h-96")
        self._table.on("cellValueChanged", self._edited, ["rowId", "colId", "newValue"])
        self._build_map_dialog()

    def _build_form(self) -> None:
        with ui.column().classes("gap-2 w-[480px]"):
            self._selection = ui.label().classes("heading")
            with ui.grid(columns=2).classes("w-full gap-2"):
                self._fields: dict[str, Any] = {"role": ui.select(list(ROLES), label="Role", clearable=True)}
                for name, example in _EXAMPLES.items():
                    self._fields[name] = ui.input(name.capitalize(), placeholder=example)
                    self._fields[name].on("keydown.enter", lambda: self.do(self._apply))
            for field in self._fields.values():
                field.props("dense outlined").classes("w-full")
            with ui.row().classes("gap-2"):
                self._set = self.button("Set", self._apply, "unelevated")
                CellCounts(self.project, self.do)
            ui.label(
                "Blank fields stay as they are, and a hyphen empties one. A sample is stimulated; an undivided "
                "control is stained and not stimulated."
            ).classes("note")
            self._exclusion = Exclusion(self.project, self.do, "these wells")

    def _build_map_dialog(self) -> None:
        with ui.dialog() as self._map_dialog, ui.card().classes("w-full"):
            self._map_title = ui.label().classes("heading")
            self._map = ui.textarea("Cells copied from a spreadsheet").props("outlined").classes("w-full")
            self.button("Fill the plate", self._paste_map, "unelevated")

    @property
    def _column(self) -> int:
        """What the plate shows: by default, the field that differs most between wells."""
        sheet = self.project.sheet
        chosen = self.place.shown_column
        if chosen is not None and chosen < len(sheet.table.header):
            return chosen
        columns = [sheet.columns[name] for name in ("dose", "condition", "time", "donor")]
        return max(columns, key=lambda column: len({row[column] for row in sheet.table.rows} - {""}))

    def draw(self) -> None:
        sheet = self.project.sheet
        self._mistakes.text = _mistakes_in_words(sheet)
        self._draw_plate(sheet)
        self._draw_selection()
        self._draw_table(sheet)

    def _draw_plate(self, sheet: Sheet) -> None:
        place, header = self.place, sheet.table.header
        if place.plate >= len(sheet.plates):
            place.plate = 0
        self._plates.show(dict(enumerate(sheet.plate_titles)), place.plate)
        self._plates.element.visible = len(sheet.plates) > 1
        self._above_the_plate.visible = bool(sheet.plates)
        columns = {column: name for column, name in enumerate(header) if column != sheet.file_column}
        self._shown.show(columns, self._column)
        self._map_title.text = f"A grid of each well's {header[self._column]}, from A1 on"
        wells = sheet.plates[place.plate] if sheet.plates else {}
        self._plate.draw(sheet, wells, self._column, place.selected)

    def _draw_selection(self) -> None:
        count = len(self.place.selected)
        self._selection.text = f"{counted(count, 'well')} selected" if count else "Click or drag to select wells"
        self._set.enabled = count > 0
        self._exclusion.show(self.place.selected)

    def _draw_table(self, sheet: Sheet) -> None:
        data: list[dict[str, Any]] = []
        for row, cells in enumerate(sheet.table.rows):
            values = {f"c{column}": cell for column, cell in enumerate(cells)}
            marks = {"selected": row in self.place.selected, "excluded": bool(sheet.reasons[row]), "mistakes": {}}
            data.append({**values, "row": row, **marks})
        for (row, column), cause in sheet.reading.mistakes.items():
            data[row]["mistakes"] = {f"c{column}": cause}
        if sheet.table.header != self._header:
            self._header = sheet.table.header
            columns = [{"field": f"c{column}", "headerName": name} for column, name in enumerate(self._header)]
            self._table.options |= {"columnDefs": columns, "rowData": data}
        else:  # the table keeps its scroll position and its focus
            self._table.run_grid_method("setGridOption", "rowData", data)

    def _select(self, rows: set[int], adds: bool) -> None:
        """Adding rows that are all selected already takes them out."""
        if not adds:
            self.place.selected = set(rows)
        elif rows <= self.place.selected:
            self.place.selected = self.place.selected - rows
        else:
            self.place.selected = self.place.selected | rows

    def click_row(self, row: int, extends: bool, adds: bool) -> None:
        first = self._last_clicked if extends else row
        self._last_clicked = first
        if extends or adds or row not in self.place.selected:
            self.do(lambda: self._select(set(range(min(first, row), max(first, row) + 1)), adds))

    def cancel(self) -> None:
        self.place.selected = set()

    def _apply(self) -> None:
        typed = {name: self._fields[name].value.strip() for name in FIELDS if self._fields[name].value}
        if not (typed and self.place.selected):
            raise InputError("Select wells, and fill in at least one field.")
        columns = {self.project.sheet.columns[name]: "" if value == "-" else value for name, value in typed.items()}
        self.project.write({(row, column): value for row in self.place.selected for column, value in columns.items()})
        self.place.shown_column = list(columns)[-1]
        for name, field in self._fields.items():
            field.value = None if name == "role" else ""

    def _edited(self, event: GenericEventArguments) -> None:
        row, column = int(event.args["rowId"]), int(event.args["colId"][1:])
        self.do(lambda: self.project.write({(row, column): event.args.get("newValue") or ""}))

    def paste(self, pasted: dict[str, Any]) -> None:
        text, row, column = pasted["text"], pasted["row"], pasted["column"]
        self.do(lambda: self.project.write(self.project.sheet.pasted(text, row, column, self.place.selected)))

    def _paste_map(self) -> None:
        self._map_dialog.close()
        self.place.shown_column = self._column
        self.project.write(self.project.sheet.pasted_on_plate(self._map.value, self.place.plate, self._column))
        self._map.value = ""


def _mistakes_in_words(sheet: Sheet) -> str:
    causes = []
    for (row, column), cause in sheet.reading.mistakes.items():
        file = sheet.table.rows[row][sheet.file_column]
        causes.append(f"{file}, {sheet.table.header[column]}: {cause}")
    return listing(causes, most=3, separator="\n") or sheet.reading.refusal or ""
