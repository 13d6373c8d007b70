"""Each channel's axis. It stays put from well to well, unless a well reaches beyond it or the user sets it."""

import contextlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitting.app.plot_axes import PlotAxis, axis_for
from fitting.app.well_events import WellEvents
from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.events.gates import on_display
from fitting.events.options import DataOptions
from fitting.files.sample_sheet import SheetRow

# An axis is found from a sample of the plate, so that the first plot comes quickly.
_MOST_KINDS = 16  # of wells
_FURTHER_WELLS = 4  # spread over the sheet
_MOST_EVENTS = 5000  # of each well
_OFF_THE_SCALE = 0.005  # the share of a well's events that may lie beyond an axis before it grows


class _StatedAxis(NamedTuple):
    cofactor: float
    ends: tuple[float, float]


class _AutomaticAxis(NamedTuple):
    axis: PlotAxis
    wells: list[Floats]  # the values that it was made to hold


class ChannelAxes:
    def __init__(self) -> None:
        self._stated: dict[str, _StatedAxis] = {}
        self._automatic: dict[tuple[object, ...], _AutomaticAxis] = {}

    def of(self, name: str, well: WellEvents, rows: Sequence[SheetRow]) -> PlotAxis:
        channel = well.events.channels[well.events.find(name)]
        if stated := self._stated.get(name):
            return PlotAxis(channel.title, stated.cofactor, stated.ends)
        key = name, well.options.workspace, well.options.compensate
        values = _thinned(well.values(name))
        if key not in self._automatic:
            wells = _of_each_kind(rows, well.options, name)
            self._automatic[key] = _AutomaticAxis(axis_for(channel, wells), wells)
        if _reaches_beyond(self._automatic[key].axis, values):
            wells = [*self._automatic[key].wells, values]
            self._automatic[key] = _AutomaticAxis(axis_for(channel, wells), wells)
        return self._automatic[key].axis

    def state(self, name: str, lower: float, upper: float, cofactor: float) -> None:
        if not (lower < upper and cofactor >= 0 and np.isfinite([lower, upper, cofactor]).all()):
            raise InputError("An axis runs from a lower value to a higher one, and its linear part is not negative.")
        left, right = on_display(np.array([lower, upper]), cofactor)
        self._stated[name] = _StatedAxis(cofactor, (float(left), float(right)))

    def forget(self, name: str) -> None:
        self._stated.pop(name, None)


def _reaches_beyond(axis: PlotAxis, values: Floats) -> bool:
    is_outside = np.abs(axis.share(values) - 0.5) > 0.5
    return bool(np.sum(is_outside) > _OFF_THE_SCALE * len(values))


def _thinned(values: Floats) -> Floats:
    return values[:: 1 + len(values) // _MOST_EVENTS]


def _of_each_kind(rows: Sequence[SheetRow], options: DataOptions, name: str) -> list[Floats]:
    """The channel's values in a well of each role, time and donor, since these decide its brightness."""
    kinds = list({(row.fields["role"], row.fields["time"], row.fields["donor"]): row for row in rows}.values())
    wells = []
    for row in [*kinds[:: 1 + len(kinds) // _MOST_KINDS], *rows[:: 1 + len(rows) // _FURTHER_WELLS]]:
        with contextlib.suppress(InputError):
            wells.append(_thinned(WellEvents(row, options).values(name)))
    return wells
