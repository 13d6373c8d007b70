"""Adding a folder's new files to a sheet that the user may have edited."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from fitting.base.errors import listing
from fitting.base.units import HOURS
from fitting.files.columns import find_optional, find_time, header_unit
from fitting.files.sample_sheet import find_file_column, locate
from fitting.files.sheet_file import SheetEdit
from fitting.files.table import Table, column_key

MEMORY = ".samples.drafted"  # beside the sheet: without it, a row that was deleted would come back as new
_OF_THE_WELL = ("file", "data_set", "well", "donor", "replicate", "cells")
_OF_THE_ARM = ("role", "population", "condition", "dose", "donor", "baseline", "treated_from", "beads")

Drafted = dict[str, str]  # a row, by column


class _Listed(NamedTuple):
    """A file that the sheet already has."""

    drafted: Drafted
    row: int  # of the sheet


def remembered(folder: Path) -> dict[str, Drafted]:
    """The rows of earlier drafts, by file."""
    try:
        return {row["file"]: dict(row) for row in json.loads((folder / MEMORY).read_text(encoding="utf-8"))}
    except (OSError, ValueError, TypeError, KeyError):
        return {}


def memory_of(draft: pd.DataFrame, earlier: dict[str, Drafted]) -> str:
    return json.dumps(list((earlier | {row["file"]: row for row in draft.to_dict("records")}).values()))


def add_new_files(sheet: SheetEdit, draft: pd.DataFrame, folder: Path, factors: Sequence[str]) -> list[str]:
    """Adds a row for each file that neither the sheet nor an earlier draft had. Returns what the user should know."""
    table, earlier = sheet.stored, remembered(folder)
    files = table.texts(find_file_column(table))
    paths = [_resolved(folder, text) for text in files]
    row_at = {place: row for row, place in enumerate(zip(paths, table.texts(table.find("data set"))))}
    listed, new = [], []
    for drafted in draft.to_dict("records"):
        path = (folder / drafted["file"]).resolve()
        place = path, drafted.get("data_set") or None
        if place in row_at:
            listed.append(_Listed(drafted, row_at[place]))
        elif path not in paths and drafted["file"] not in earlier:
            new.append(drafted)

    filled = _fill_blank_columns(sheet, listed, earlier)
    columns = _arm_columns(table, factors)
    unsure = []
    for drafted in new:
        users_names = {name: _as_named(sheet, drafted, listed, name, column) for name, column in columns.items()}
        _add_row(sheet, drafted, users_names, columns)
        if any(len(values) > 1 for values in users_names.values()):
            unsure.append(drafted["file"])

    if new:
        notes = [f"Added to the sheet, to be checked: {listing([drafted['file'] for drafted in new], most=4)}."]
    else:
        notes = ["There are no new files to add to the sheet."]
    if filled:
        notes.append(f"Filled in for the earlier wells, where the sheet had nothing: {listing(filled)}.")
    if unsure:
        names = listing(unsure, most=4)
        notes.append(f"Fill in the condition or donor of {names}: the wells that are named alike differ.")
    if lost := [text for text, path in zip(files, paths) if text and not path]:
        notes.append(f"The sheet lists files that are not there: {listing(lost, most=4)}.")
    return notes


def _resolved(folder: Path, text: str | None) -> Path | None:
    path = locate(folder, text) if text else None
    return path.resolve() if path else None


def _arm_columns(table: Table, factors: Sequence[str]) -> dict[str, int]:
    """The sheet's columns in which a new well follows the wells of its arm."""
    by_header = (*factors, "dose unit")
    places = find_optional(table) | {name: table.find(column_key(name)) for name in by_header}
    columns = {name: places[name] for name in (*_OF_THE_ARM, *by_header)}
    return {name: column for name, column in columns.items() if column is not None}


def _add_row(sheet: SheetEdit, drafted: Drafted, users_names: dict[str, set[str]], columns: dict[str, int]) -> None:
    """As it was drafted, but with the user's name for a thing wherever there is just one."""
    row = sheet.add_row()
    agreed = {name: next(iter(values)) for name, values in users_names.items() if len(values) == 1}
    is_known_arm = any(name != "donor" for name in agreed)
    for name, value in drafted.items():
        # The sheet describes this arm without that column, so the user may have removed it.
        is_unwanted = is_known_arm and name in _arm(drafted) and name not in columns
        if value and not is_unwanted:
            text = _in_the_sheets_unit(sheet, name, value) if name.startswith("time") else value
            sheet.set(row, _column(sheet, name), text)
    for name, value in agreed.items():
        sheet.rows[row][columns[name]] = value


def _arm(row: Drafted) -> Drafted:
    return {name: row[name] for name in row if name not in _OF_THE_WELL and not name.startswith("time")}


def _as_named(sheet: SheetEdit, new: Drafted, listed: list[_Listed], name: str, column: int) -> set[str]:
    """What the user has in this column for the wells of the same drafted arm or, if they differ, the same place."""

    def values_of(wells: list[_Listed]) -> set[str]:
        return {sheet.rows[well.row][column] for well in wells}

    alike = [well for well in listed if _arm(well.drafted) == _arm(new)]
    if name == "donor":
        alike = [well for well in alike if well.drafted.get("donor") == new.get("donor")]
    for place in ("donor", "well", "data_set", "replicate"):
        if new.get(place) and len(values_of(alike)) > 1:
            alike = [well for well in alike if well.drafted.get(place) == new[place]] or alike
    return values_of(alike)


def _fill_blank_columns(sheet: SheetEdit, listed: list[_Listed], earlier: dict[str, Drafted]) -> list[str]:
    """Fills in what no earlier draft knew, and returns the names of those columns.

    That may be a new plate map, or the name of a sole condition once there is a second.
    """
    if not listed:
        return []
    filled = []
    for name in [*_arm(listed[0].drafted), "donor"]:
        values = {row: drafted[name] for drafted, row in listed if drafted.get(name)}
        was_known = any(earlier.get(drafted["file"], {}).get(name) for drafted, _ in listed)
        column = find_optional(sheet.stored).get(name, sheet.stored.find(column_key(name)))
        if not values or was_known or any(sheet.stored.texts(column)):
            continue
        if earlier or name == "condition":  # with no earlier draft, the user may have left the others blank on purpose
            filled.append(name)
            for row, value in values.items():
                sheet.set(row, _column(sheet, name), value)
    return filled


def _column(sheet: SheetEdit, name: str) -> int:
    """The user's column of that meaning, or a new one."""
    table = sheet.stored
    known = find_optional(table) | {"file": find_file_column(table)}
    column = find_time(table) if name.startswith("time") else known.get(name)
    return sheet.column(name) if column is None else column


def _in_the_sheets_unit(sheet: SheetEdit, name: str, value: str) -> str:
    """`name` is the draft's column, such as time_hours."""
    unit = column_key(name).split()[1].removesuffix("s")
    column = find_time(sheet.stored)
    if sheet_unit := header_unit(sheet.stored, column):
        return f"{float(value) * HOURS[unit] / HOURS[sheet_unit]:g}"
    # Any letter but the e of an exponent belongs to a unit.
    has_units = any(re.search("[a-df-z]", text or "", re.IGNORECASE) for text in sheet.stored.texts(column))
    return f"{value} {unit}s" if has_units else value
