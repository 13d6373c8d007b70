"""What a plate map says about the files of its wells. It knows better than their names."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from fitting.base.errors import InputError
from fitting.base.units import HOURS
from fitting.files.columns import describe_rows, find_optional, find_time
from fitting.files.drafting.guess import Guess
from fitting.files.drafting.names import read_names
from fitting.files.drafting.plate_map import Grid
from fitting.files.table import Table

_FILLERS = ("plate", "map", "platemap", "layout")


class MapMeaning(NamedTuple):
    header: str
    field: str | None  # the sheet's column that the header names; None for a further factor


def apply_map(title: str, grid: Grid, path: Path, guesses: Sequence[Guess]) -> MapMeaning:
    """A title is read as a sheet's header would be, without any words such as "plate map"."""
    on_map = [guess for guess in guesses if guess.well in grid]
    if not on_map:
        raise InputError(
            f"{path}: no file is known to be in a well of the map '{title}'. Put the wells in their names."
        )
    header = " ".join(word for word in title.replace("_", " ").split() if word.lower() not in _FILLERS) or "condition"
    texts = [grid[str(guess.well)] for guess in on_map]
    lines = list(range(1, len(texts) + 1))
    table = Table(f"{path}, map '{title}'", [header], [[text] for text in texts], lines, delimiter=",")
    field = _field_of(table)

    values: list[Any] = texts
    unit = None
    if field in ("time", "dose", "role"):
        described, unit = describe_rows(table)
        values = [fields[field] for fields in described]
    if field == "time" and unit is None:
        raise InputError(f"{table.source}: its times have no unit. Call it time_hours or time_days.")

    for guess, text, value in zip(on_map, texts, values):
        if not guess.is_mapped:
            guess.is_mapped = True
            guess.is_for_compensation = False
            guess.columns["condition"] = ""
        if field == "time":
            guess.hours = value * HOURS[str(unit)]
            guess.is_in_days = unit == "day"
        elif field == "role":
            guess.role = value
        elif control := _control_named(text):
            guess.role = control.role
            guess.is_for_compensation = control.is_for_compensation
        elif field == "name":
            guess.columns["condition"] = text
        else:
            guess.columns[field or header] = value or text
    return MapMeaning(header, field)


def _field_of(table: Table) -> str | None:
    """What the table's only column holds."""
    if find_time(table) is not None:
        return "time"
    return next((field for field, column in find_optional(table).items() if column is not None), None)


def _control_named(text: str) -> Guess | None:
    """A map of any factor may mark a well as a control, by the words that a file's name would have."""
    guess = Guess(text)
    read_names([guess])
    return guess if guess.role != "sample" or guess.is_for_compensation else None
