"""Each channel's axis. It stays put from well to well, unless a well reaches beyond it or the user sets it."""

import contextlib
from collections.abc import Sequence

import numpy as np

from fitting.app.plot_axes import PlotAxis, axis_for
from fitting.app.well_events import WellEvents
from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.events.gates import on_display
from fitting.events.options import DataOptions
from fitting.files.sample_sheet import SheetRow

_MOST_WELLS, _EVENTS = 16, 5000
_OFF_THE_SCALE = 0.005  # of a well's events


class ChannelAxes:
    def __init__(self) -> None:
        self._stated: dict[str, tuple[float, tuple[float, float]]] = {}
        self._found: dict[tuple[object, ...], tuple[list[Floats], PlotAxis]] = {}

    def of(self, name: str, well: WellEvents, rows: Sequence[SheetRow]) -> PlotAxis:
        channel = well.events.channels[well.events.find(name)]
        if name in self._stated:
            return PlotAxis(channel.title, *self._stated[name])
        key, values = (name, well.options.workspace, well.options.compensate), _thinned(well.values(name))
        if key not in self._found:
            wells = _of_each_kind(rows, well.options, name)
            self._found[key] = wells, axis_for(channel, wells)
        wells, axis = self._found[key]
        if np.sum(np.abs(axis.share(values) - 0.5) > 0.5) > _OFF_THE_SCALE * len(values):
            self._found[key] = [*wells, values], axis_for(channel, [*wells, values])
        return self._found[key][1]

    def state(self, name: str, lower: float, upper: float, cofactor: float) -> None:
        if not (lower < upper and cofactor >= 0 and np.isfinite([lower, upper, cofactor]).all()):
            raise InputError("An axis runs from a lower value to a higher one, and its linear part is not negative.")
        left, right = on_display(np.array([lower, upper]), cofactor)
        self._stated[name] = cofactor, (float(left), float(right))

    def forget(self, name: str) -> None:
        self._stated.pop(name, None)


def _thinned(values: Floats) -> Floats:
    return values[:: 1 + len(values) // _EVENTS]


def _of_each_kind(rows: Sequence[SheetRow], options: DataOptions, name: str) -> list[Floats]:
    """Brightness goes by role, time and donor."""
    kinds = list({(row.fields["role"], row.fields["time"], row.fields["donor"]): row for row in rows}.values())
    wells = []
    for row in [*kinds[:: 1 + len(kinds) // _MOST_WELLS], *rows[:: 1 + len(rows) // 4]]:
        with contextlib.suppress(InputError):
            wells.append(_thinned(WellEvents(row, options).values(name)))
    return wells
