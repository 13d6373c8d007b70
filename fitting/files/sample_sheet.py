"""Sample sheets: a row for each file, with its time, role and condition."""

import difflib
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from fitting.base import limits
from fitting.base.errors import InputError, suggest
from fitting.base.names import file_key
from fitting.events.gating import distinct_ends
from fitting.files.columns import describe_rows, find_optional
from fitting.files.numbers import is_number
from fitting.files.table import Table

_FILE = ("file", "filename", "file name", "path", "fcs file")
_OPTIONAL = ("role", "condition", "replicate", "cells", "treated_from", "exclude")
_NEAR_MISS = 0.82  # of a column's letters: enough for one slip in "condition", and not for "conditioned medium"
_MOST_SUGGESTED = 50  # files, since the message may list them all


def find_file_column(table: Table) -> int | None:
    return table.find(*_FILE)


def find_exclude_column(table: Table) -> int | None:
    """`exclude`, or else one such as `exclusion` or `excluded (reason)`."""
    return table.find("exclude", *(key for key in table.keys if re.match(r"exclu(de|ded|sion)\b", key)))


def is_sample_sheet(table: Table) -> bool:
    return find_file_column(table) is not None


class SheetRow(NamedTuple):
    path: Path
    data_set: int | None  # from 1, in a file that holds several
    fields: dict[str, Any]  # of its `Sample`
    file: str = ""  # the path from the sheet's folder, wherever that is


def read_sheet(table: Table, folder: Path, factors: Sequence[str]) -> tuple[list[SheetRow], str | None]:
    """Also returns the unit of time."""
    column = find_file_column(table)
    if len(table.rows) > limits.SAMPLES:
        raise InputError(f"{table.source}: more than {limits.SAMPLES:,} samples. Split it, and use `dlsp batch`.")
    _refuse_near_misses(table)
    described, unit = describe_rows(table, factors)
    rows = []
    for row, (text, data_set, fields) in enumerate(zip(table.texts(column), _data_sets(table), described)):
        if text is None:
            raise table.error(row, column, "the file is missing.")
        path = locate(folder, text)
        if path is None:
            names = sorted(entry.name for entry in folder.iterdir())
            nearby = difflib.get_close_matches(text, names, n=_MOST_SUGGESTED) or names[:_MOST_SUGGESTED]
            raise table.error(row, column, f"there is no file '{text}' beside the sheet. {suggest(text, nearby)}")
        within = path.relative_to(folder) if path.is_relative_to(folder) else path
        rows.append(SheetRow(path, data_set, fields, within.as_posix()))
    _name(rows)
    return rows, unit


def _data_sets(table: Table) -> list[int | None]:
    column = table.find("data set")
    texts = table.texts(column)
    # A column of that name may just as well hold the names of experiments.
    if not all(text is None or is_number(text) for text in texts):
        return [None] * len(texts)
    numbers = [None if text is None else table.number(row, column, text) for row, text in enumerate(texts)]
    for row, number in enumerate(numbers):
        if number is not None and not (1 <= number <= limits.SAMPLES and number == int(number)):
            raise table.error(row, column, "data sets are numbered 1, 2, 3 and so on.")
    return [None if number is None else int(number) for number in numbers]


def _name(rows: list[SheetRow]) -> None:
    """After the file, with as much of its path as tells it apart, and the part of it where it has several rows."""
    listings = Counter(PurePosixPath(row.file) for row in rows)
    stems = Counter(path.stem for path in listings)
    ends = dict(zip(listings, distinct_ends([(*path.parts[:-2], "/".join(path.parts[-2:])) for path in listings])))
    for _, data_set, fields, file in rows:
        path = PurePosixPath(file)
        parts: list[Any] = [path.stem if stems[path.stem] == 1 else ends[path]]
        if listings[path] > 1:
            parts += [fields["well"] or data_set, fields["population"]]
        fields["name"] = fields["name"] or " ".join(str(part) for part in parts if part)


def _refuse_near_misses(table: Table) -> None:
    """A misspelt `condition` would otherwise be ignored, and pool the treatments."""
    known = find_optional(table) | {"exclude": find_exclude_column(table)}
    absent = [name for name in _OPTIONAL if known[name] is None]
    for column, key in enumerate(table.keys):
        meant = difflib.get_close_matches(key, absent, n=1, cutoff=_NEAR_MISS)
        if meant and column not in known.values():
            raise InputError(f"{table.source}: unknown column '{table.header[column]}'. Did you mean '{meant[0]}'?")


def locate(folder: Path, text: str) -> Path | None:
    """The file as Windows or macOS would find it: either slash, any letter case, either Unicode form."""
    path = folder
    try:
        for part in PurePosixPath(text.replace("\\", "/")).parts:
            if not (path / part).exists():
                matches = [entry.name for entry in path.iterdir() if file_key(entry.name) == file_key(part)]
                if len(matches) != 1:
                    return None
                part = matches[0]
            path = path / part
    except (OSError, ValueError):
        return None
    return path if path.is_file() else None
