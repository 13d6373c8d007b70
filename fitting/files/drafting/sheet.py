"""The drafted sheet, with the keys of a model file that go with it."""

import os
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from fitting.base.errors import InputError, listing
from fitting.base.units import HOURS
from fitting.events.options import DataOptions
from fitting.files.columns import describe_rows, find_optional, find_time
from fitting.files.drafting.data_keys import data_keys
from fitting.files.drafting.guess import Guess, is_course
from fitting.files.drafting.names import read_names
from fitting.files.drafting.plate_map import Grid, read_plate_maps
from fitting.files.drafting.sources import FOR_COMPENSATION, LeftOut, Source, find_sources
from fitting.files.reach import MayOpen, any_file
from fitting.files.table import Table
from fitting.files.workspace import Workspace
from fitting.files.workspace_file import is_workspace, why_passed_over, workspace_in, workspaces_in

ONE_CONDITION = "All cultures are taken as one condition. If they differ, fill that in, or give a plate map."
_ORDER = ("data_set", "well", "population", "time", "role", "condition", "dose", "donor", "replicate", "cells")
_ALWAYS = ("time", "role", "condition", "replicate", "cells")

Guesses = list[tuple[Source, Guess]]


@dataclass
class Draft:
    sheet: pd.DataFrame = field(default_factory=pd.DataFrame)
    data: dict[str, Any] = field(default_factory=dict)  # keys of the model file's [data]
    choices: dict[str, list[str]] = field(default_factory=dict)  # for the keys that only the user can settle
    notes: list[str] = field(default_factory=list)  # on the gates
    guesses: list[str] = field(default_factory=list)  # notes on the sheet
    left_out: list[LeftOut] = field(default_factory=list)
    is_course: bool = False

    @property
    def left_out_line(self) -> str | None:
        names: dict[str, list[str]] = {}
        for path, reason, _ in self.left_out:
            names.setdefault(reason, []).append(path.name)
        kinds = "; ".join(f"{len(own)} {reason} ({listing(own, 2)})" for reason, own in names.items())
        hint = " `dlsp inspect FILE` says what is wrong with one." if "unreadable" in names else ""
        return f"Left out: {kinds}.{hint}" if names else None


def draft_experiment(
    place: Path,
    beside: Path,
    asked: DataOptions,
    plate_maps: Sequence[Path] = (),
    apart_from: Sequence[Path] = (),
    may_open: MayOpen = any_file,
) -> Draft:
    """`place` is a folder or a workspace. Paths are written as seen from `beside`."""
    if not (place.is_dir() or (place.is_file() and is_workspace(place))):
        raise InputError(f"{place}: this is not a folder or a workspace.")
    folder = place if place.is_dir() else place.parent
    named = place if place.is_file() else Path(asked.workspace) if asked.workspace else None
    gates = named or workspace_in(folder, may_open)
    workspace = Workspace(gates) if gates else None
    found = find_sources(folder, workspace, list(plate_maps), list(apart_from), may_open)
    others = [path for path in workspaces_in(folder, may_open) if not _is_same_workspace(path, gates)]
    draft = Draft(left_out=found.left_out, notes=list(map(why_passed_over, others)))
    originals = [source for source in found.sources if not source.is_our_copy] or found.sources
    draft.left_out += [
        LeftOut(own.path, "a copy with generations")
        for own in found.sources
        if own.is_our_copy and not originals[0].is_our_copy
    ]
    guesses = [(source, _first_guess(source, folder)) for source in originals]
    of_the_names = read_names([guess for _, guess in guesses])
    for path in found.plate_maps:
        for title, grid in read_plate_maps(path).items():
            _apply_map(title, grid, path, guesses, draft)
    mapped = {guess.well for _, guess in guesses if guess.is_mapped}

    def leave_out(reason: str, is_left: Callable[[Guess], bool]) -> Guesses:
        draft.left_out += [LeftOut(source.path, reason) for source, guess in guesses if is_left(guess)]
        return [(source, guess) for source, guess in guesses if not is_left(guess)]

    guesses = leave_out(FOR_COMPENSATION, lambda own: own.is_for_compensation)
    if mapped:
        guesses = leave_out("not on the plate map", lambda own: own.well not in mapped and own.role == "sample")
    else:
        draft.guesses += of_the_names
    _fill_times(guesses, draft)
    if any(guess.hours is not None for _, guess in guesses):
        guesses = leave_out("without a time", lambda own: own.hours is None and own.role == "sample")
    if not guesses:
        reasons = [own.detail or f"{own.path}: it is {own.reason}." for own in draft.left_out]
        raise InputError(" ".join([f"{place}: it holds no readable FCS file, event table or histogram.", *reasons[:1]]))

    stained = sorted(
        (pair for pair in guesses if pair[1].role != "unstained"), key=lambda pair: pair[1].role != "sample"
    )
    keys = data_keys([source for source, _ in stained or guesses], workspace, asked)
    draft.data |= keys.chosen | ({"workspace": _relative(workspace.path, beside)} if workspace else {})
    draft.choices, draft.sheet = keys.choices, _tabulate(guesses, beside)
    draft.notes += keys.notes
    draft.is_course = is_course([guess for _, guess in guesses if guess.role == "sample"])
    cultures = Counter(guess.hours for _, guess in guesses if guess.role == "sample")
    if max(cultures.values(), default=0) > 1 and not (
        mapped or draft.sheet["condition"].any() or "dose" in draft.sheet
    ):
        draft.guesses.append(ONE_CONDITION)
    return draft


def _is_same_workspace(path: Path, chosen: Path | None) -> bool:
    """An archive and what was unpacked from it count as one."""
    if chosen is None:
        return False
    return path.samefile(chosen) or (path.stem == chosen.stem and {path.suffix, chosen.suffix} == {".wsp", ".acs"})


def _relative(path: Path, beside: Path) -> str:
    try:
        return Path(os.path.relpath(path, beside)).as_posix()
    except ValueError:  # on another drive
        return path.absolute().as_posix()


def _first_guess(source: Source, folder: Path) -> Guess:
    events = source.events
    guess = Guess(_relative(source.path.with_suffix(""), folder), source.tube, events.channels if events else ())
    guess.well = events.well if events else None
    if source.data_set:
        guess.columns["data_set"] = str(source.data_set)
    return guess


def _apply_map(title: str, grid: Grid, path: Path, guesses: Guesses, draft: Draft) -> None:
    """A title is read as a sheet's header would be, after any words such as "plate map"."""
    own = [guess for _, guess in guesses if guess.well in grid]
    if not own:
        raise InputError(
            f"{path}: no file is known to be in a well of the map '{title}'. Put the wells in their names."
        )
    words = title.replace("_", " ").split()
    header = (
        " ".join(word for word in words if word.lower() not in ("plate", "map", "platemap", "layout")) or "condition"
    )
    cells = [[grid[str(guess.well)]] for guess in own]
    table = Table(f"{path}, map '{title}'", [header], cells, list(range(1, len(own) + 1)), delimiter=",")
    known = "time" if find_time(table) == 0 else next((k for k, at in find_optional(table).items() if at == 0), None)
    described, unit = describe_rows(table) if known in ("time", "dose", "role") else ([{}] * len(own), None)
    if known == "time" and unit is None:
        raise InputError(f"{table.source}: its times have no unit. Call it time_hours or time_days.")
    if known is None:
        draft.data["factors"] = [*draft.data.get("factors", []), header]
    for guess, (text,), fields in zip(own, cells, described):
        said = Guess(text)
        read_names([said])
        if not guess.is_mapped:  # the map knows better than the name
            guess.columns["condition"], guess.is_mapped, guess.is_for_compensation = "", True, False
        if known == "time":
            guess.hours, guess.is_in_days = fields["time"] * HOURS[str(unit)], unit == "day"
        elif known == "role":
            guess.role = fields["role"]
        elif said.role != "sample" or said.is_for_compensation:
            guess.role, guess.is_for_compensation = said.role, said.is_for_compensation
        else:
            guess.columns[{"name": "condition"}.get(known or "", known or header)] = fields.get(known or "") or text
    draft.guesses.append(f"The plate map '{title}' of {path.name} gives the {known or 'factor ' + header}.")


def _fill_times(guesses: Guesses, draft: Draft) -> None:
    """From files of the same day. Without any time, days count from the first if wells are measured again."""
    by_date: dict[Any, set[float]] = {}
    for source, guess in guesses:
        if guess.hours is not None:
            by_date.setdefault(source.date, set()).add(guess.hours)
    dated = [(source.date, guess) for source, guess in guesses if source.date and guess.role == "sample"]
    visits = Counter(key for key, _ in {((g.well, *sorted(g.columns.items())), date) for date, g in dated})
    if not by_date and max(visits.values(), default=0) > 2:
        first = min(date for date, _ in dated)
        by_date = {date: {24.0 * (date - first).days} for date, _ in dated}
        draft.guesses.append(f"The times are days since the first file's date, {first}. Add the days before that.")
    known = set().union(*by_date.values())
    for source, guess in guesses:
        if guess.role == "unstained":
            guess.hours = None
        elif guess.hours is None and known:
            alike = by_date.get(source.date, set()) if source.date else set()
            if len(alike) == 1 or len(known) == 1:
                guess.hours = min(alike or known)
            elif guess.role == "undivided":
                guess.hours = min(known)
                draft.guesses.append(f"Nothing gives the time of {source.path.name}, so it has the first. Correct it.")


def _tabulate(guesses: Guesses, beside: Path) -> pd.DataFrame:
    unit = "day" if all(g.is_in_days for _, g in guesses) and any(g.hours is not None for _, g in guesses) else "hour"
    rows = [
        {"file": _relative(source.path, beside), "well": guess.well or "", "role": guess.role}
        | {"time": "" if guess.hours is None else f"{guess.hours / HOURS[unit]:g}"}
        | guess.columns
        for source, guess in sorted(guesses, key=lambda pair: -1 if pair[1].hours is None else pair[1].hours)
    ]
    table = pd.DataFrame(rows)
    table = table.reindex(columns=list(dict.fromkeys(["file", *_ORDER, *table]))).astype(object).fillna("")
    table = table[[name for name in table if name in _ALWAYS or table[name].any()]]
    return table.rename(columns={"time": f"time_{unit}s"})
