"""A run's wells, coloured by a value: as they lie on their plates, or else by culture and time."""

from collections.abc import Callable, Mapping, Sequence

import matplotlib
import numpy as np
from matplotlib.colors import to_hex
from nicegui import ui

from fitting.app.review import Well
from fitting.results.summary import number

_SHADES = matplotlib.colormaps["Blues"]
_KEY = "(e) => e.target.dataset.key && emit(e.target.dataset.key)"
_MOST_ACROSS = 12  # of wells that have no place on a plate

Lines = dict[str, dict[int, Well]]  # each line's title, and its wells by column


class Tiles:
    def __init__(self, choose: Callable[[str], None]) -> None:
        self._area = ui.column().classes("w-full gap-2 max-h-[70vh] overflow-y-auto no-wrap p-1")
        self._area.on("click", lambda event: choose(event.args), js_handler=_KEY)

    def draw(
        self, values: Mapping[Well, float], ends: tuple[float, float], plates: Sequence[Mapping[str, int]], chosen: Well
    ) -> None:
        by_row = {well.row: well for well in values}
        grids = [_on_a_plate(plate, by_row) for plate in plates]
        placed = {well for lines in grids for line in lines.values() for well in line.values()}
        self._area.clear()
        with self._area:
            for lines in filter(None, grids):
                _draw_grid(lines, values, ends, chosen, is_plate=True)
            if rest := [well for well in values if well not in placed]:
                _draw_grid(_by_culture(rest), values, ends, chosen, is_plate=False)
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


def _by_culture(wells: Sequence[Well]) -> Lines:
    groups: dict[str, list[Well]] = {}
    for well in sorted(wells, key=lambda well: well.sample.get("time") or 0):
        own = well.sample
        words = [own.get(key) for key in ("donor", "condition", "dose", "role") if own.get(key) != "sample"]
        groups.setdefault(", ".join(filter(None, words)) if own else "not analysed", []).append(well)
    # A further line of a group has a title of blanks, as many as tell it from the others.
    lines: Lines = {}
    for title, group in sorted(groups.items()):
        for start in range(0, len(group), _MOST_ACROSS):
            lines[" " * (len(lines) + 1) if start else title] = dict(enumerate(group[start : start + _MOST_ACROSS], 1))
    return lines


def _draw_grid(
    lines: Lines, values: Mapping[Well, float], ends: tuple[float, float], chosen: Well, is_plate: bool
) -> None:
    columns = sorted({column for line in lines.values() for column in line})
    grid = ui.element().classes("tiles dense" if len(columns) > _MOST_ACROSS else "tiles")
    with grid.style(f"grid-template-columns: fit-content(30%) repeat({len(columns)}, minmax(0, 90px))"):
        for heading in ("", *columns) if is_plate else ():
            ui.label(str(heading)).classes("edge")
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
