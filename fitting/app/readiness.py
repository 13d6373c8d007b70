"""What should be settled under Gates before a run starts."""

import contextlib
from typing import NamedTuple

import numpy as np

from fitting.app.project import Project
from fitting.app.well_events import WellEvents
from fitting.base.errors import InputError

_LOOKED_AT = 3  # wells; few, since they are read whenever Run is drawn
_MUCH_DEBRIS = 0.05  # the share of events from which it is worth a gate


class Doubt(NamedTuple):
    message: str
    stops_the_run: bool


def doubt_about_the_gates(project: Project) -> Doubt | None:
    wells = _some_wells(project)
    if any(well.dye is None for well in wells):
        return Doubt("It is not known which channel holds the dye. Choose it under Gates.", stops_the_run=True)
    for well in wells:
        try:
            if not well.row.fields["population"]:
                well.gating.chosen()  # refuses where it is not clear which population to analyse
        except InputError as error:
            return Doubt(str(error), stops_the_run=True)
    if wells and not project.data_options.needs_events:
        debris = np.median([well.debris_share for well in wells])
        if debris > _MUCH_DEBRIS:
            message = (
                f"No gate is drawn, and {debris:.0%} of the events look like debris, which can pass for divided cells."
            )
            return Doubt(message, stops_the_run=False)
    return None


def _some_wells(project: Project) -> list[WellEvents]:
    """One that cannot be read, or is a histogram, is left to the command."""
    if project.table:
        return []
    rows = [row for row in project.sheet.reading.rows.values() if row.fields["role"] == "sample"]
    wells = []
    for row in rows[:: 1 + len(rows) // _LOOKED_AT]:
        with contextlib.suppress(InputError):
            wells.append(WellEvents(row, project.data_options))
    return wells
