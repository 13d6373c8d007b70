"""The drafted sheet, with the keys of a model file that go with it."""

import datetime
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fitting.base.errors import InputError, listing
from fitting.base.units import HOURS
from fitting.events.options import DataOptions
from fitting.files.drafting.data_keys import data_keys
from fitting.files.drafting.guess import Guess, is_course
from fitting.files.drafting.mapping import apply_map
from fitting.files.drafting.names import read_names
from fitting.files.drafting.plate_map import read_plate_maps
from fitting.files.drafting.sources import FOR_COMPENSATION, LeftOut, Source, find_sources
from fitting.files.reach import MayOpen, any_file
from fitting.files.workspace import Workspace
from fitting.files.workspace_file import is_workspace, why_passed_over, workspace_in, workspaces_in

ONE_CONDITION = "All cultures are taken as one condition. If they differ, fill that in, or give a plate map."
_ORDER = ("data_set", "well", "population", "time", "role", "condition", "dose", "donor", "replicate", "cells")
_ALWAYS = ("time", "role", "condition", "replicate", "cells")
_FEWEST_DATES = 3  # on which one well was measured, for the dates to be taken as a time course

HoursByDate = dict[datetime.date | None, set[float]]


class _File(NamedTuple):
    source: Source
    guess: Guess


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
        if not self.left_out:
            return None
        by_reason: dict[str, list[str]] = {}
        for path, reason, _ in self.left_out:
            by_reason.setdefault(reason, []).append(path.name)
        kinds = "; ".join(f"{len(names)} {reason} ({listing(names, most=2)})" for reason, names in by_reason.items())
        hint = " `dlsp inspect FILE` says what is wrong with one." if "unreadable" in by_reason else ""
        return f"Left out: {kinds}.{hint}"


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
    gates = _file_of_gates(place, asked, may_open)
    workspace = Workspace(gates) if gates else None
    contents = find_sources(folder, workspace, list(plate_maps), list(apart_from), may_open)
    passed_over = [path for path in workspaces_in(folder, may_open) if not _is_same_workspace(path, gates)]
    draft = Draft(left_out=contents.left_out, notes=list(map(why_passed_over, passed_over)))

    files = [_File(source, _first_guess(source, folder)) for source in _without_copies(contents.sources, draft)]
    notes_on_names = read_names([file.guess for file in files])
    _apply_maps(contents.plate_maps, files, draft)
    mapped_wells = {file.guess.well for file in files if file.guess.is_mapped}
    if not mapped_wells:
        draft.guesses += notes_on_names
    files = _usable(files, mapped_wells, draft)
    if not files:
        reasons = [left.detail or f"{left.path}: it is {left.reason}." for left in draft.left_out]
        raise InputError(" ".join([f"{place}: it holds no readable FCS file, event table or histogram.", *reasons[:1]]))

    keys = data_keys(_stained_sources(files), workspace, asked)
    draft.data |= keys.chosen
    if workspace:
        draft.data["workspace"] = _relative(workspace.path, beside)
    draft.choices = keys.choices
    draft.notes += keys.notes
    draft.sheet = _tabulate(files, beside)

    cultures = [file.guess for file in files if file.guess.role == "sample"]
    draft.is_course = is_course(cultures)
    share_a_time = len({guess.hours for guess in cultures}) < len(cultures)
    are_told_apart = mapped_wells or draft.sheet["condition"].any() or "dose" in draft.sheet
    if share_a_time and not are_told_apart:
        draft.guesses.append(ONE_CONDITION)
    return draft


def _file_of_gates(place: Path, asked: DataOptions, may_open: MayOpen) -> Path | None:
    if place.is_file():
        return place
    if asked.workspace:
        return Path(asked.workspace)
    return workspace_in(place, may_open)


def _without_copies(sources: list[Source], draft: Draft) -> list[Source]:
    """Our copies with generations serve only where there is nothing else."""
    originals = [source for source in sources if not source.is_our_copy]
    if not originals:
        return sources
    draft.left_out += [LeftOut(source.path, "a copy with generations") for source in sources if source.is_our_copy]
    return originals


def _usable(files: list[_File], mapped_wells: set[str | None], draft: Draft) -> list[_File]:
    """The files that belong in the sheet, with their times filled in. The draft lists the others as left out."""

    def without(files: list[_File], reason: str, is_left_out: Callable[[Guess], bool]) -> list[_File]:
        draft.left_out += [LeftOut(file.source.path, reason) for file in files if is_left_out(file.guess)]
        return [file for file in files if not is_left_out(file.guess)]

    files = without(files, FOR_COMPENSATION, lambda guess: guess.is_for_compensation)
    if mapped_wells:
        files = without(
            files, "not on the plate map", lambda guess: guess.well not in mapped_wells and guess.role == "sample"
        )
    _fill_times(files, draft)
    if any(file.guess.hours is not None for file in files):
        files = without(files, "without a time", lambda guess: guess.hours is None and guess.role == "sample")
    return files


def _stained_sources(files: list[_File]) -> list[Source]:
    """The cultures first, and then the undivided controls. If nothing is stained, all files."""
    stained = [file for file in files if file.guess.role != "unstained"]
    stained.sort(key=lambda file: file.guess.role != "sample")
    return [file.source for file in stained or files]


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
    guess = Guess(_relative(source.path.with_suffix(""), folder), source.tube)
    if source.events:
        guess.channels = source.events.channels
        guess.well = source.events.well
    if source.data_set:
        guess.columns["data_set"] = str(source.data_set)
    return guess


def _apply_maps(paths: list[Path], files: list[_File], draft: Draft) -> None:
    for path in paths:
        for title, grid in read_plate_maps(path).items():
            meaning = apply_map(title, grid, path, [file.guess for file in files])
            if meaning.field is None:
                draft.data.setdefault("factors", []).append(meaning.header)
            given = meaning.field or f"factor {meaning.header}"
            draft.guesses.append(f"The plate map '{title}' of {path.name} gives the {given}.")


def _fill_times(files: list[_File], draft: Draft) -> None:
    """A file without a time takes that of the files of its date, or the only time that there is."""
    hours_by_date: HoursByDate = {}
    for source, guess in files:
        if guess.hours is not None:
            hours_by_date.setdefault(source.date, set()).add(guess.hours)
    if not hours_by_date:
        hours_by_date = _hours_since_the_first_date(files, draft)
    all_hours = set().union(*hours_by_date.values())
    for source, guess in files:
        if guess.role == "unstained":
            guess.hours = None
        elif guess.hours is None and all_hours:
            of_its_date = hours_by_date.get(source.date, set()) if source.date else set()
            if len(of_its_date) == 1 or len(all_hours) == 1:
                guess.hours = min(of_its_date or all_hours)
            elif guess.role == "undivided":
                guess.hours = min(all_hours)
                draft.guesses.append(f"Nothing gives the time of {source.path.name}, so it has the first. Correct it.")


def _hours_since_the_first_date(files: list[_File], draft: Draft) -> HoursByDate:
    """Empty unless some well was measured again and again."""
    dates_by_well: dict[tuple[Any, ...], set[datetime.date]] = {}
    for source, guess in files:
        if source.date and guess.role == "sample":
            dates_by_well.setdefault((guess.well, *sorted(guess.columns.items())), set()).add(source.date)
    if max(map(len, dates_by_well.values()), default=0) < _FEWEST_DATES:
        return {}
    dates = set().union(*dates_by_well.values())
    first = min(dates)
    draft.guesses.append(f"The times are days since the first file's date, {first}. Add the days before that.")
    return {date: {HOURS["day"] * (date - first).days} for date in dates}


def _tabulate(files: list[_File], beside: Path) -> pd.DataFrame:
    has_times = any(file.guess.hours is not None for file in files)
    unit = "day" if has_times and all(file.guess.is_in_days for file in files) else "hour"
    rows = []
    for source, guess in sorted(files, key=lambda file: -1 if file.guess.hours is None else file.guess.hours):
        time = "" if guess.hours is None else f"{guess.hours / HOURS[unit]:g}"
        row = {"file": _relative(source.path, beside), "well": guess.well or "", "role": guess.role, "time": time}
        rows.append(row | guess.columns)
    table = pd.DataFrame(rows)
    table = table.reindex(columns=list(dict.fromkeys(["file", *_ORDER, *table]))).astype(object).fillna("")
    table = table[[name for name in table if name in _ALWAYS or table[name].any()]]
    return table.rename(columns={"time": f"time_{unit}s"})
