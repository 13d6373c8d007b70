"""A sheet's rows as wells, and its summary: arms by times."""

import contextlib
from collections import Counter
from collections.abc import Sequence
from typing import Any, NamedTuple

from fitting.base.errors import InputError
from fitting.files.columns import describe_rows
from fitting.files.exclusions import reasons_of
from fitting.files.sample_sheet import find_file_column
from fitting.files.table import Table

# The summary should fit on a screen.
_MOST_TIMES = 16
_MOST_ARMS = 30


class DraftedWell(NamedTuple):
    row: int
    file: str
    fields: dict[str, Any]  # of its `Sample`

    @property
    def arm(self) -> str:
        names = [self.fields["population"], self.fields["condition"], *self.fields["factors"].values()]
        role = self.fields["role"] if self.fields["role"] != "sample" else None
        return ", ".join(filter(None, [*names, self.fields["dose"], role]))


def wells_of(sheet: Table, factors: Sequence[str], with_excluded: bool = False) -> tuple[list[DraftedWell], str | None]:
    """Also returns the unit of time. Excluded rows need not be readable."""
    rows = [row for row, reason in enumerate(reasons_of(sheet)) if reason is None]
    described, unit = describe_rows(sheet.with_rows(rows), factors)
    if with_excluded:
        with contextlib.suppress(InputError):
            described, unit = describe_rows(sheet, factors)
            rows = list(range(len(sheet.rows)))
    files = sheet.texts(find_file_column(sheet))
    return [DraftedWell(row, files[row] or "", fields) for row, fields in zip(rows, described)], unit


def arms_by_times(sheet: Table, factors: Sequence[str]) -> list[list[str]]:
    """A table of the number of wells, under its header."""
    wells, unit = wells_of(sheet, factors)
    counts = Counter((well.arm, well.fields["time"]) for well in wells)
    times = sorted({time for _, time in counts if time is not None})
    columns = {f"{time:g}": {time} for time in times}
    if len(times) > _MOST_TIMES:
        columns = {f"{times[0]:g} to {times[-1]:g}": set(times)}
    if any(time is None for _, time in counts):
        columns["no time" if times else "wells"] = {None}
    donors = {arm: {well.fields["donor"] for well in wells if well.arm == arm} - {None} for arm, _ in counts}
    arms = sorted(donors, key=lambda arm: arm.endswith(("undivided", "unstained")))
    table = [[f"Wells by {unit or 'time'}" if times else "", *columns, "donors" if any(donors.values()) else ""]]
    for arm in arms[:_MOST_ARMS]:
        numbers = [sum(counts[arm, time] for time in column_times) or "-" for column_times in columns.values()]
        table.append([arm or "(no condition)", *map(str, numbers), str(len(donors[arm]) or "")])
    if len(arms) > _MOST_ARMS:
        table.append([f"and {len(arms) - _MOST_ARMS} more", *[""] * (len(columns) + 1)])
    return table
