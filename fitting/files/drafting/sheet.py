"""The drafted sheet, with the keys of a model file that go with it."""

import contextlib
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from fitting.base.errors import InputError
from fitting.base.units import HOURS
from fitting.events.gating import Gating, distinct_ends
from fitting.events.options import DataOptions
from fitting.files.columns import describe_rows, find_optional, find_time
from fitting.files.drafting.names import Guess, read_names
from fitting.files.drafting.plate_map import Grid, read_plate_maps
from fitting.files.drafting.sources import Source, find_sources
from fitting.files.table import Table
from fitting.files.workspace import Workspace, workspace_in
from fitting.files.xml_file import is_xml

_ORDER = ("data_set", "well", "population", "time", "role", "condition", "dose", "donor", "replicate", "cells")
_ALWAYS = ("time", "role", "condition", "replicate", "cells")
_MOST_POPULATIONS = 4  # that are analysed without being asked for

Guesses = list[tuple[Source, Guess]]


@dataclass
class Draft:
    sheet: pd.DataFrame = field(default_factory=pd.DataFrame)
    data: dict[str, Any] = field(default_factory=dict)  # keys of the model file's [data]
    choices: dict[str, list[str]] = field(default_factory=dict)  # for the keys that only the user can settle
    notes: list[str] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)
    is_course: bool = False


def draft_experiment(place: Path, beside: Path, asked: DataOptions, plate_maps: Sequence[Path] = ()) -> Draft:
    """`place` is a folder or a workspace. Paths are written as seen from `beside`."""
    if not (place.is_dir() or (place.is_file() and is_xml(place))):
        raise InputError(f"{place}: this is not a folder or a workspace.")
    folder = place if place.is_dir() else place.parent
    gates = Path(asked.workspace) if asked.workspace else workspace_in(folder) if place.is_dir() else place
    workspace = Workspace(gates) if gates else None
    found = find_sources(folder, workspace, list(plate_maps))
    draft = Draft(skipped=found.skipped)
    guesses = [(source, _first_guess(source, folder)) for source in found.sources]
    read_names([guess for _, guess in guesses])
    for path in found.plate_maps:
        for title, grid in read_plate_maps(path).items():
            _apply_map(title, grid, path, guesses, draft)
    mapped = {guess.well for _, guess in guesses if guess.columns.pop("is_mapped", None)}

    def leave_out(reason: str, is_left: Any) -> Guesses:
        draft.skipped += [f"{source.path}: {reason}." for source, guess in guesses if is_left(guess)]
        return [(source, guess) for source, guess in guesses if not is_left(guess)]

    guesses = leave_out("it seems to be a single stain or a control for gating", lambda own: own.is_for_compensation)
    if mapped:
        guesses = leave_out(
            "the plate map has no such well", lambda own: own.well not in mapped and own.role == "sample"
        )
    _fill_times(guesses, draft)
    if any(guess.hours is not None for _, guess in guesses):
        guesses = leave_out("nothing gives its time", lambda own: own.hours is None and own.role == "sample")
    if not guesses:
        reason = " ".join(draft.skipped[:1])
        raise InputError(f"{place}: it holds no readable FCS file, event table or histogram. {reason}".strip())
    _choose_data(guesses, workspace, asked, beside, draft)
    draft.sheet = _tabulate(guesses, beside)
    draft.is_course = len({guess.hours for _, guess in guesses if guess.role == "sample"} - {None, 0}) > 1
    if "well" in draft.sheet and not (mapped or draft.sheet["condition"].any() or "dose" in draft.sheet):
        draft.notes.append("All wells are taken as one condition. Fill the conditions in, or give a plate map.")
    return draft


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
        if not guess.columns.get("is_mapped"):  # the map knows better than the name
            guess.columns |= {"is_mapped": "yes", "condition": ""}
            guess.is_for_compensation = False
        if known == "time":
            guess.hours, guess.is_in_days = fields["time"] * HOURS[str(unit)], unit == "day"
        elif known == "role":
            guess.role = fields["role"]
        elif said.role != "sample" or said.is_for_compensation:
            guess.role, guess.is_for_compensation = said.role, said.is_for_compensation
        else:
            guess.columns[{"name": "condition"}.get(known or "", known or header)] = fields.get(known or "") or text
    draft.notes.append(f"The plate map '{title}' of {path.name} gives the {known or 'factor ' + header}.")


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
        draft.notes.append(f"The times are days since the first file's date, {first}. Add the days before that.")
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
                draft.notes.append(f"Nothing gives the time of {source.path.name}, so it has the first. Correct it.")


def _choose_data(guesses: Guesses, workspace: Workspace | None, asked: DataOptions, beside: Path, draft: Draft) -> None:
    source = min(guesses, key=lambda pair: (pair[0].events is None, pair[1].role != "sample"))[0]
    if source.events is None:
        return
    events, dye = source.events, None
    with contextlib.suppress(*[InputError] * (not asked.channel)):
        dye = events.find(asked.channel) if asked.channel else events.find_dye()
        draft.data["channel"] = events.channels[dye].name
    if dye is None:
        draft.choices["channel"] = [channel.name for channel in events.channels]
    if workspace is None:
        if asked.populations:
            raise InputError("--population needs a workspace, and the folder holds none. Give it with --workspace.")
        return
    draft.data["workspace"] = _relative(workspace.path, beside)
    events, drawn = workspace.gates_for(source.path, events)
    gating = Gating(events, asked, drawn)
    if asked.populations:
        draft.data["populations"] = list(gating.chosen())
        return

    def is_usable(path: str) -> bool:
        """A gate on the dye, such as that of the divided cells, is the answer to the question and not a part of it."""
        try:
            return dye is None or not gating.reads(path, dye)
        except InputError:
            return False

    usable = list(filter(is_usable, gating.named.nodes))
    titles = dict(zip(gating.named.nodes, distinct_ends([gating.names(path) for path in gating.named.nodes])))
    leaves = [titles[path] for path in usable if not any(gating.named.nodes[other].parent == path for other in usable)]
    if leaves:
        (draft.data if len(leaves) <= _MOST_POPULATIONS else draft.choices)["populations"] = leaves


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
