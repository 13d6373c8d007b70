"""A run's wells, coloured by a value: as they lie on their plates, or else by culture and time."""

from collections.abc import Callable, Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.colors import to_hex
from nicegui import ui

from fitting.app.review import Well
from fitting.app.sheet import Sheet
from fitting.results.summary import number

_SHADES = matplotlib.colormaps["Blues"]
_KEY = "(e) => e.target.dataset.key && emit(e.target.dataset.key)"
_MOST_ACROSS = 12  # of wells that have no place on a plate
_PLATE_COLUMNS = {column: str(column) for column in range(1, 25)}

Lines = dict[str, dict[int, Well]]  # each line's title, and its wells by column


class Tiles:
    def __init__(self, choose: Callable[[str], None]) -> None:
        self._area = ui.column().classes("w-full gap-2 max-h-[70vh] overflow-y-auto no-wrap p-1")
        self._area.on("click", lambda event: choose(event.args), js_handler=_KEY)

    def draw(self, values: Mapping[Well, float], ends: tuple[float, float], sheet: Sheet | None, chosen: Well) -> None:
        by_row = {well.row: well for well in values}
        plates = dict(zip(sheet.plate_titles, sheet.plates)) if sheet else {}
        grids = {title: lines for title, plate in plates.items() if (lines := _on_a_plate(plate, by_row))}
        placed = {well for lines in grids.values() for line in lines.values() for well in line.values()}
        self._area.clear()
        with self._area:
            for title, lines in grids.items():
                ui.label(f"Plate {title}" if len(grids) > 1 else "").classes("note")
                _draw_grid(lines, _PLATE_COLUMNS, values, ends, chosen)
            if rest := [well for well in values if well not in placed]:
                _draw_grid(*_by_culture(rest), values, ends, chosen)
            with ui.row().classes("items-center gap-2 note"):
                shades = ", ".join(to_hex(_SHADES(share)) for share in np.linspace(0, 1, 5))
                ui.label(number(ends[0], 2))
                ui.element().classes("legend").style(f"background: linear-gradient(to right, {shades})")
                ui.label(number(ends[1], 2))
            ui.label("An orange rim marks a flagged well, and stripes one that is left out.").classes("note")


def _on_a_plate(plate: Mapping[str, int], by_row: Mapping[int | None, Well]) -> Lines:
    lines: Lines = {}
    for place in sorted(place for place in plate if plate[place] in by_row):
        lines.setdefault(place[0], {})[int(place[1:])] = by_row[plate[place]]
    return lines


def _by_culture(wells: Sequence[Well]) -> tuple[Lines, dict[int, str]]:
    """With the times as headings, unless the cultures have too many of them."""
    groups: dict[str, dict[tuple[float, int], Well]] = {}  # by time and replicate
    for well in wells:
        own, time = well.sample, well.sample.get("time") or 0
        words = [own.get(key) for key in ("donor", "condition", "dose", "role") if own.get(key) != "sample"]
        group = groups.setdefault(", ".join(filter(None, words)) if own else "not analysed", {})
        group[time, sum(other == time for other, _ in group)] = well
    places = sorted({place for group in groups.values() for place in group})
    if len(places) <= 2 * _MOST_ACROSS:
        headings = {column: f"{time:.3g}" for column, (time, replicate) in enumerate(places) if not replicate}
        by_time = {title: {places.index(place): group[place] for place in group} for title, group in groups.items()}
        return by_time, headings | {-1: "time"} if len(headings) > 1 else {}
    lines: Lines = {}
    for title, group in groups.items():
        in_order = [group[place] for place in sorted(group)]
        for part, start in enumerate(range(0, len(group), _MOST_ACROSS), 1):
            lines[f"{title} ({part})" if start else title] = dict(enumerate(in_order[start : start + _MOST_ACROSS]))
    return lines, {}


def _draw_grid(
    lines: Lines, headings: Mapping[int, str], values: Mapping[Well, float], ends: tuple[float, float], chosen: Well
) -> None:
    columns = sorted({column for line in lines.values() for column in line})
    grid = ui.element().classes("tiles dense" if len(columns) > _MOST_ACROSS else "tiles")
    with grid.style(f"grid-template-columns: fit-content(30%) repeat({len(columns)}, minmax(0, 90px))"):
        for column in (-1, *columns) if headings else ():
            ui.label(headings.get(column, "")).classes("edge")
        for title, line in lines.items():
            ui.label(title).classes("edge")
            for well in map(line.get, columns):
                if well is None:
                    ui.label()
                else:
                    _draw_tile(well, values[well], ends).classes("selected" if well is chosen else "")


def _draw_tile(well: Well, value: float, ends: tuple[float, float]) -> ui.label:
    share = np.nan_to_num((value - ends[0]) / (ends[1] - ends[0] or 1))
    tile = ui.label(f"{value:,.0f}" if abs(value) >= 10 else f"{value:.1f}" if ends[1] > 3 else f"{value:.2f}")
    tile.text = "–" if np.isnan(value) else tile.text
    tile.classes("tile " + ("excluded" if well.reason else "flagged" if well.flags else ""))
    tile.props.update({"data-key": well.key, "title": well.title})
    shade = "white" if np.isnan(value) else to_hex(_SHADES(float(share)))
    return tile.style(f"background: {shade}; color: {'white' if share > 0.6 else '#1c2430'}")
