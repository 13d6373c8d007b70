"""A plate of wells to select: by a click, by dragging over a block, or by a row's letter or a column's number."""

import itertools
from collections.abc import Callable, Collection
from string import ascii_uppercase

from nicegui import ui
from nicegui.events import GenericEventArguments

from fitting.app.sheet import Sheet

_TINTS = ("#b8d8ec", "#f6d9a6", "#b5e3d2", "#ebc9dc", "#f7f1a8", "#cfc8ec", "#d5e6b3", "#e6cdb8", "#bfe9f2", "#d9d9d9")
_WELLS_96, _WELLS_384 = (8, 12), (16, 24)  # down and across
# Runs in the browser, and sends the cell's position and whether a key that adds to the selection is held.
_POSITION = "(e) => e.target.dataset.at && emit(e.target.dataset.at, e.shiftKey || e.ctrlKey || e.metaKey)"


class Plate:
    def __init__(self, select: Callable[[set[int], bool], None]) -> None:
        """`select` gets rows of the sheet, and whether they add to the selection."""
        self._select = select
        self._rows: dict[tuple[int, int], int] = {}  # by position: A1 is (1, 1), and 0 is the edge with its headings
        self._pressed: tuple[int, int] | None = None
        self._grid = ui.element().classes("plate")
        self._grid.on("mousedown", self._press, js_handler=_POSITION).on("mouseup", self._release, js_handler=_POSITION)

    def draw(self, sheet: Sheet, wells: dict[str, int], column: int, selected: Collection[int]) -> None:
        self._rows = {(ascii_uppercase.index(well[0]) + 1, int(well[1:])): row for well, row in wells.items()}
        is_dense = any(down > _WELLS_96[0] or across > _WELLS_96[1] for down, across in self._rows)
        height, width = _WELLS_384 if is_dense else _WELLS_96
        self._grid.clear()
        self._grid.visible = bool(wells)
        self._grid.classes(replace="plate dense" if is_dense else "plate")
        self._grid.style(f"grid-template-columns: 22px repeat({width}, minmax(0, 1fr))")
        values = list(dict.fromkeys(row[column] for row in sheet.table.rows if row[column]))
        mistaken = {row for row, _ in sheet.reading.mistakes}
        with self._grid:
            for down, across in itertools.product(range(height + 1), range(width + 1)):
                row = self._rows.get((down, across))
                if row is None:
                    cell = _edge_or_gap(down, across)
                else:
                    cell = _well(sheet, row, column, values)
                    marks = {"selected": row in selected, "mistake": row in mistaken, "excluded": sheet.reasons[row]}
                    cell.classes(" ".join(mark for mark, applies in marks.items() if applies))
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
        _, adds = event.args
        self._select(rows, bool(adds))


def _position(event: GenericEventArguments) -> tuple[int, int]:
    down, across = event.args[0].split()
    return int(down), int(across)


def _edge_or_gap(down: int, across: int) -> ui.label:
    if down and across:
        return ui.label().classes("empty")
    if down:
        return ui.label(ascii_uppercase[down - 1]).classes("edge")
    return ui.label(str(across or "all")).classes("edge")


def _well(sheet: Sheet, row: int, column: int, values: list[str]) -> ui.label:
    """It is tinted by its value's place among the column's `values`."""
    cells = sheet.table.rows[row]
    value, role = cells[column], cells[sheet.columns["role"]].lower()
    if role in ("undivided", "unstained"):
        well = ui.label(value or role).classes("well control")
    else:
        well = ui.label(value).classes("well")
    well.props["title"] = ", ".join(filter(None, cells))
    tint = _TINTS[values.index(value) % len(_TINTS)] if value else "white"
    return well.style(f"background: {tint}")
