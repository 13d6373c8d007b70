"""A plate of wells to select: by a click, by dragging over a block, or by a row's letter or a column's number."""

from collections.abc import Callable, Collection
from string import ascii_uppercase

from nicegui import ui
from nicegui.events import GenericEventArguments

from fitting.app.sheet import Sheet

_TINTS = ("#b8d8ec", "#f6d9a6", "#b5e3d2", "#ebc9dc", "#f7f1a8", "#cfc8ec", "#d5e6b3", "#e6cdb8", "#bfe9f2", "#d9d9d9")
_POSITION = "(e) => e.target.dataset.at && emit(e.target.dataset.at, e.shiftKey || e.ctrlKey || e.metaKey)"


class Plate:
    def __init__(self, select: Callable[[set[int], bool], None]) -> None:
        """`select` gets rows of the sheet, and whether they add to the selection."""
        self._select = select
        self._rows: dict[tuple[int, int], int] = {}
        self._pressed: tuple[int, int] | None = None
        self._grid = ui.element().classes("plate")
        self._grid.on("mousedown", self._press, js_handler=_POSITION).on("mouseup", self._release, js_handler=_POSITION)

    def draw(self, sheet: Sheet, wells: dict[str, int], column: int, selected: Collection[int]) -> None:
        self._rows = {(ascii_uppercase.index(well[0]) + 1, int(well[1:])): row for well, row in wells.items()}
        is_dense = any(down > 8 or across > 12 for down, across in self._rows)
        height, width = (16, 24) if is_dense else (8, 12)
        self._grid.clear()
        self._grid.visible = bool(wells)
        self._grid.classes(replace="plate" + " dense" * is_dense)
        self._grid.style(f"grid-template-columns: 22px repeat({width}, minmax(0, 1fr))")
        values = list(dict.fromkeys(row[column] for row in sheet.table.rows if row[column]))
        mistaken = {row for row, _ in sheet.reading.mistakes}
        with self._grid:
            for down, across in ((down, across) for down in range(height + 1) for across in range(width + 1)):
                if (row := self._rows.get((down, across))) is not None:
                    cell = _well(sheet, row, column, values)
                    cell.classes("selected " * (row in selected) + "mistake " * (row in mistaken))
                    cell.classes("excluded" if sheet.reasons[row] else "")
                elif down and across:
                    cell = ui.label().classes("empty")
                else:
                    cell = ui.label(ascii_uppercase[down - 1] if down else str(across or "all")).classes("edge")
                cell.props["data-at"] = f"{down} {across}"

    def _press(self, event: GenericEventArguments) -> None:
        self._pressed = _position(event)

    def _release(self, event: GenericEventArguments) -> None:
        released = _position(event)
        downs, acrosses = (sorted(ends) for ends in zip(self._pressed or released, released))

        def within(at: int, ends: list[int]) -> bool:
            return ends[0] <= at <= ends[1] or ends[1] == 0  # a letter or a number stands for its whole line

        rows = {row for (down, across), row in self._rows.items() if within(down, downs) and within(across, acrosses)}
        self._pressed = None
        self._select(rows, bool(event.args[1]))


def _position(event: GenericEventArguments) -> tuple[int, int]:
    down, across = event.args[0].split()
    return int(down), int(across)


def _well(sheet: Sheet, row: int, column: int, values: list[str]) -> ui.label:
    cells = sheet.table.rows[row]
    value, role = cells[column], cells[sheet.columns["role"]].lower()
    is_control = role in ("undivided", "unstained")
    well = ui.label(value or role * is_control).classes("well" + " control" * is_control)
    well.props["title"] = ", ".join(filter(None, cells))
    return well.style(f"background: {_TINTS[values.index(value) % len(_TINTS)] if value else 'white'}")
