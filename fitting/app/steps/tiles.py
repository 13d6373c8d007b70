"""A run's wells, coloured by a value: as they lie on their plates, or else by culture and time."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import matplotlib
import numpy as np
from matplotlib.colors import to_hex
from nicegui import ui

from fitting.app.review import ReviewedWell
from fitting.app.sheet import Sheet
from fitting.results.value_text import number

_SHADES = matplotlib.colormaps["Blues"]
_DARK = 0.6  # the shade from which a tile needs white text
_WIDE_RANGE = 3  # where the values reach beyond this, one decimal tells them apart
_KEY = "(e) => e.target.dataset.key && emit(e.target.dataset.key)"
_MOST_ACROSS = 12  # tiles in a line at their full size
_MOST_DENSE_ACROSS = 24  # and at their small size, as on a 384-well plate
_PLATE_COLUMNS = {column: str(column) for column in range(1, _MOST_DENSE_ACROSS + 1)}
_TITLE_COLUMN = -1

Lines = dict[str, dict[int, ReviewedWell]]  # each line's title, and its wells by column
Cultures = dict[str, dict[tuple[float, int], ReviewedWell]]  # each culture's title, and its wells by time and replicate


class _Grid(NamedTuple):
    lines: Lines
    headings: Mapping[int, str]  # by column


class Tiles:
    def __init__(self, choose: Callable[[str], None]) -> None:
        self._area = ui.column().classes("w-full gap-2 max-h-[70vh] overflow-y-auto no-wrap p-1")
        self._area.on("click", lambda event: choose(event.args), js_handler=_KEY)

    def draw(
        self, values: Mapping[ReviewedWell, float], ends: tuple[float, float], sheet: Sheet | None, chosen: ReviewedWell
    ) -> None:
        """`ends` are the values of the palest and the darkest shade."""
        plates = _plates(sheet, list(values)) if sheet else {}
        on_plates: set[ReviewedWell] = set()
        self._area.clear()
        with self._area:
            for title, grid in plates.items():
                ui.label(f"Plate {title}" if len(plates) > 1 else "").classes("note")
                _draw_grid(grid, values, ends, chosen)
                for line in grid.lines.values():
                    on_plates.update(line.values())
            if rest := [well for well in values if well not in on_plates]:
                _draw_grid(_by_culture(rest), values, ends, chosen)
            _draw_legend(ends)


def _plates(sheet: Sheet, wells: Sequence[ReviewedWell]) -> dict[str, _Grid]:
    """Those that hold any of the wells, by their titles."""
    by_row = {well.row: well for well in wells}
    grids = {}
    for title, plate in zip(sheet.plate_titles, sheet.plates):
        lines: Lines = {}
        for position, row in sorted(plate.items()):
            if row in by_row:
                letter, column = position[0], int(position[1:])
                lines.setdefault(letter, {})[column] = by_row[row]
        if lines:
            grids[title] = _Grid(lines, _PLATE_COLUMNS)
    return grids


def _by_culture(wells: Sequence[ReviewedWell]) -> _Grid:
    """With the times as headings, unless the cultures have too many of them."""
    cultures: Cultures = {}
    for well in wells:
        culture = cultures.setdefault(_culture_title(well), {})
        time = well.sample.get("time") or 0
        replicate = sum(earlier_time == time for earlier_time, _ in culture)
        culture[time, replicate] = well
    columns = sorted({column for culture in cultures.values() for column in culture})
    if len(columns) > _MOST_DENSE_ACROSS:
        return _Grid(_wrapped(cultures), headings={})
    lines: Lines = {}
    for title, culture in cultures.items():
        lines[title] = {columns.index(column): well for column, well in culture.items()}
    times = {index: f"{time:.3g}" for index, (time, replicate) in enumerate(columns) if replicate == 0}
    headings = times | {_TITLE_COLUMN: "time"} if len(times) > 1 else {}
    return _Grid(lines, headings)


def _culture_title(well: ReviewedWell) -> str:
    if not well.sample:
        return "not analysed"
    words = [well.sample.get(key) for key in ("donor", "condition", "dose", "role")]
    return ", ".join(word for word in words if word and word != "sample")


def _wrapped(cultures: Cultures) -> Lines:
    """Each culture's wells in the order of time, over as many lines as they need."""
    lines: Lines = {}
    for title, culture in cultures.items():
        in_order = [culture[column] for column in sorted(culture)]
        for part, start in enumerate(range(0, len(in_order), _MOST_ACROSS), start=1):
            line_title = title if part == 1 else f"{title} ({part})"
            lines[line_title] = dict(enumerate(in_order[start : start + _MOST_ACROSS]))
    return lines


def _draw_grid(
    grid: _Grid, values: Mapping[ReviewedWell, float], ends: tuple[float, float], chosen: ReviewedWell
) -> None:
    columns = sorted({column for line in grid.lines.values() for column in line})
    element = ui.element().classes("tiles dense" if len(columns) > _MOST_ACROSS else "tiles")
    with element.style(f"grid-template-columns: fit-content(30%) repeat({len(columns)}, minmax(0, 90px))"):
        if grid.headings:
            for column in (_TITLE_COLUMN, *columns):
                ui.label(grid.headings.get(column, "")).classes("edge")
        for title, line in grid.lines.items():
            ui.label(title).classes("edge")
            for well in map(line.get, columns):
                if well is None:
                    ui.label()
                else:
                    _draw_tile(well, values[well], ends, is_chosen=well is chosen)


def _draw_tile(well: ReviewedWell, value: float, ends: tuple[float, float], is_chosen: bool) -> None:
    lowest, highest = ends
    tile = ui.label(_tile_text(value, highest)).classes("tile")
    if well.reason:
        tile.classes("excluded")
    elif well.flags:
        tile.classes("flagged")
    if is_chosen:
        tile.classes("selected")
    tile.props.update({"data-key": well.key, "title": well.title})
    share = np.nan_to_num((value - lowest) / (highest - lowest or 1))
    shade = "white" if np.isnan(value) else to_hex(_SHADES(float(share)))
    ink = "white" if share > _DARK else "#1c2430"
    tile.style(f"background: {shade}; color: {ink}")


def _tile_text(value: float, highest: float) -> str:
    if np.isnan(value):
        return "–"
    if abs(value) >= 10:
        return f"{value:,.0f}"
    return f"{value:.1f}" if highest > _WIDE_RANGE else f"{value:.2f}"


def _draw_legend(ends: tuple[float, float]) -> None:
    lowest, highest = ends
    shades = ", ".join(to_hex(_SHADES(share)) for share in np.linspace(0, 1, num=5))
    with ui.row().classes("items-center gap-2 note"):
        ui.label(number(lowest, digits=2))
        ui.element().classes("legend").style(f"background: linear-gradient(to right, {shades})")
        ui.label(number(highest, digits=2))
    ui.label("An orange rim marks a flagged well, and stripes one that is left out.").classes("note")
