"""The columns that sample sheets and histogram tables share: time, role, condition and the rest."""

import difflib
import math
import re
from collections.abc import Sequence
from typing import Any

from fitting.base.errors import InputError, suggest
from fitting.base.names import name_key
from fitting.base.units import HOURS, split_time, unit_named
from fitting.experiment import ROLES
from fitting.files.numbers import is_number
from fitting.files.table import Table, column_key

_TIME_WORDS = {"point", "t", "in"}
_DOSE = re.compile(r"((?:[\d.,]|[\s'\u2019](?=\d{3}))+(?:[eE][-+]?\d+)?)\s*([^\d\s.,:+-].*)?")
_TREATED_FROM = "treated from"
_DOSE_UNIT = ("dose unit", "dose units")
CELLS = ("cells", "cell count", "cell counts", "cell number", "live cells")
_OPTIONAL = {
    "role": ("role",),
    "condition": ("condition", "treatment", "group"),
    "replicate": ("replicate", "rep"),
    "donor": tuple(
        word + ending for word in ("donor", "animal", "mouse", "subject", "patient") for ending in ("", " id")
    ),
    "well": ("well", "well id"),
    "population": ("population",),
    "baseline": ("baseline",),
    "name": ("sample", "name", "sample name"),
    "beads": ("beads", "beads added"),
    "bead_events": ("bead events",),
    "cells": CELLS,
}

Time = tuple[float, str | None]  # a value, and its unit if it states one


def find_time(table: Table) -> int | None:
    columns = [
        column
        for column, key in enumerate(table.keys)
        if key.startswith(("time", "t ")) or key == "t" or key in ("day", "days", "hour", "hours")
    ]
    if len(columns) > 1:
        names = " and ".join(f"'{table.header[column]}'" for column in columns)
        raise InputError(f"{table.source}: both {names} look like the time. Keep one.")
    return columns[0] if columns else None


def find_optional(table: Table) -> dict[str, int | None]:
    return {field: table.find(*names) for field, names in _OPTIONAL.items()} | {
        "dose": _find_dose(table),
        "treated_from": _find_treatment(table),
    }


def find_factors(table: Table, factors: Sequence[str]) -> dict[str, int]:
    """The columns that `data.factors` names. The condition, dose and population need no naming."""
    columns = {}
    for name in factors:
        column = table.find(column_key(name))
        if column is None:
            raise table.missing(name, "The model file lists it under data.factors.")
        if column not in map(find_optional(table).get, ("condition", "dose", "population")):
            columns[name] = column
    return columns


def _find_dose(table: Table) -> int | None:
    """`dose`, or else the only column such as `dose (nM)`."""
    with_unit = [column for column, key in enumerate(table.keys) if key.startswith("dose ") and key not in _DOSE_UNIT]
    return table.find("dose") if "dose" in table.keys or len(with_unit) != 1 else with_unit[0]


def _find_treatment(table: Table) -> int | None:
    return next((column for column, key in enumerate(table.keys) if key.startswith(_TREATED_FROM)), None)


def _treatment_times(table: Table, column: int | None, unit: str | None) -> list[float | None]:
    """In the unit of the harvests, which is also that of a bare number."""
    stated = _times(table, column)
    column_unit = header_unit(table, column, _TREATED_FROM) or unit
    if unit is None and (column_unit or any(time and time[1] for time in stated)):
        raise InputError(
            f"{table.source}: `treated_from` has a unit, and the times have none. Call them time_hours or time_days."
        )
    with_units = [None if time is None else (time[0], time[1] or column_unit) for time in stated]
    times, _ = in_one_unit(with_units, unit, table.source)
    return times


def _baselines(texts: list[str | None], conditions: list[str | None]) -> list[str | None]:
    """A column of that name in which nothing resembles a condition, such as ages or yes and no, is ignored."""
    known = {condition.casefold() for condition in conditions if condition}
    stated = {text.casefold() for text in texts if text}
    is_meant = any(difflib.get_close_matches(part, known) for text in stated for part in (text, *text.split(", ")))
    return texts if is_meant else [None] * len(texts)


def in_one_unit(times: Sequence[Time | None], unit: str | None, source: str) -> tuple[list[float | None], str | None]:
    """Times in the header's unit or, without one, in the first unit that a value names. Also returns that unit."""
    stated = [time for time in times if time is not None]
    first_named = next((named for _, named in stated if named), None)
    if unit is None and first_named and any(value != 0 and not named for value, named in stated):
        raise InputError(f"{source}: some times have a unit and others have none. Give each its unit.")
    common = unit or first_named

    def converted(value: float, named: str | None) -> float:
        return value * HOURS[named] / HOURS[common] if named and common and named != common else value

    return [None if time is None else converted(*time) for time in times], common


def times_in(table: Table) -> tuple[list[float | None], str | None]:
    column = find_time(table)
    return in_one_unit(_times(table, column), header_unit(table, column), table.source)


def describe_rows(table: Table, factors: Sequence[str] = ()) -> tuple[list[dict[str, Any]], str | None]:
    """The `Sample` fields of each row, and the unit of time."""
    time_column = find_time(table)
    times, unit = times_in(table)
    optional = find_optional(table)
    cells_column = optional.pop("cells")
    beads = {field: _bead_counts(table, optional.pop(field)) for field in ("beads", "bead_events")}
    treated_from = _treatment_times(table, optional.pop("treated_from"), unit)
    texts = _text_fields(table, optional)
    levels = {name: _in_one_spelling(table.texts(column)) for name, column in find_factors(table, factors).items()}
    counts = [math.nan] * len(times) if cells_column is None else table.numbers(cells_column, required=False).tolist()
    is_timed = any(time is not None for time in times)

    described = []
    by_field = texts | beads
    for row, (time, count) in enumerate(zip(times, counts)):
        fields: dict[str, Any] = {field: values[row] for field, values in by_field.items()}
        role = (fields["role"] or "sample").lower()
        if role not in ROLES:
            raise table.error(row, optional["role"], f"unknown role '{role}'. {suggest(role, ROLES)}")
        if time is None and is_timed and role != "unstained":
            raise table.error(row, time_column, "the time is missing. Only an unstained control needs none.")
        if not (math.isnan(count) or 0 < count < math.inf):
            raise table.error(row, cells_column, "a cell count must be positive. Leave it blank if there is none.")
        fields["role"] = role
        fields["factors"] = {name: values[row] for name, values in levels.items() if values[row]}
        fields["time"] = time
        fields["treated_from"] = treated_from[row]
        fields["cells"] = None if math.isnan(count) else count
        described.append(fields)
    return described, unit


def _text_fields(table: Table, columns: dict[str, int | None]) -> dict[str, list[str | None]]:
    """Each field's text in each row."""
    texts = {field: table.texts(column) for field, column in columns.items()}
    texts["dose"] = doses_in(table)
    texts["baseline"] = _baselines(texts["baseline"], texts["condition"])
    for field in ("condition", "donor", "population", "replicate"):
        texts[field] = _in_one_spelling(texts[field])
    return texts


def _bead_counts(table: Table, column: int | None) -> list[float | None]:
    """A column of that name which holds words, such as the kind of stimulating beads, counts nothing."""
    texts = table.texts(column)
    if not all(text is None or is_number(text) for text in texts):
        return [None] * len(texts)
    return [None if text is None else table.number(row, column, text) for row, text in enumerate(texts)]


def _in_one_spelling(texts: list[str | None]) -> list[str | None]:
    spellings: dict[str, str] = {}
    return [text and spellings.setdefault(name_key(text), text) for text in texts]


def doses_in(table: Table) -> list[str | None]:
    """With a decimal point, and with the unit that the header or a column of units gives."""
    column = _find_dose(table)
    doses = table.texts(column)
    if column is None:
        return doses
    stated_unit = re.sub(r"(?i)^dose[\s_]*(in\s)?|[()\[\]]", "", table.header[column]).strip().replace("_", "/")
    units = table.texts(table.find(*_DOSE_UNIT))
    for row, text in enumerate(doses):
        match = _DOSE.fullmatch(text) if text else None
        if match and is_number(match[1]):
            amount = table.number(row, column, match[1])
            doses[row] = f"{amount:.10g} {match[2] or units[row] or stated_unit}".strip()
    return doses


def header_unit(table: Table, column: int | None, word: str = "time(points?|s)?") -> str | None:
    """The unit of time that a column's name gives after the pattern `word`."""
    if column is None:
        return None
    rest = [part for part in re.sub(f"^{word}", "", table.keys[column]).split() if part not in _TIME_WORDS]
    units = set(map(unit_named, rest)) - {None}
    if rest and len(units) != 1:
        raise InputError(
            f"{table.source}: the column '{table.header[column]}' names no known unit. Add _hours or _days instead."
        )
    return units.pop() if units else None


def _times(table: Table, column: int | None) -> list[Time | None]:
    known: dict[str | None, Time | None] = {None: None}
    texts = table.texts(column)
    for row, text in enumerate(texts):
        if text is not None and text not in known:
            parts = split_time(text.replace("\u2212", "-"))
            if parts is None:
                raise table.error(row, column, f"'{text}' is not a time. Write it like 48, 48h or Day 2.")
            known[text] = table.number(row, column, parts[0]), parts[1]
    return [known[text] for text in texts]
