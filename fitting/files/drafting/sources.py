"""The files of a folder or a workspace that may be samples, and the plate maps among them."""

import contextlib
import datetime
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.events.channels import ADDED_CHANNELS, Events
from fitting.files.drafting.plate_map import read_plate_maps
from fitting.files.event_table import is_read_whole
from fitting.files.fcs import is_fcs, is_named_fcs
from fitting.files.histogram_table import read_histograms
from fitting.files.load import open_file
from fitting.files.reach import MayOpen
from fitting.files.sample_sheet import is_sample_sheet
from fitting.files.table import Table
from fitting.files.workspace import Workspace

FOR_COMPENSATION = "for compensation or gating"
_ENDINGS = (".fcs", ".lmd", ".csv", ".tsv", ".txt", ".xlsx")
_DATES = ("%d-%b-%Y", "%d-%b-%y", "%Y-%b-%d", "%Y-%m-%d")


class Source(NamedTuple):
    path: Path
    data_set: int | None  # in a file of several
    events: Events | None  # None for a histogram

    @property
    def is_our_copy(self) -> bool:
        return self.events is not None and set(ADDED_CHANNELS) <= {channel.name for channel in self.events.channels}

    @property
    def tube(self) -> str:
        keywords = self.events.keywords if self.events else {}
        return next((keywords[key] for key in ("tube name", "tube_name", "tbnm", "smno") if key in keywords), "")

    @property
    def date(self) -> datetime.date | None:
        keywords = self.events.keywords if self.events else {}
        for form in _DATES:
            with contextlib.suppress(ValueError):
                return datetime.datetime.strptime(
                    keywords.get("date", keywords.get("begindatetime", "")[:10]), form
                ).date()
        return None


class LeftOut(NamedTuple):
    path: Path
    reason: str  # a few words, which many files may share
    detail: str = ""


@dataclass
class Found:
    sources: list[Source] = field(default_factory=list)
    plate_maps: list[Path] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)


def find_sources(
    folder: Path, workspace: Workspace | None, plate_maps: list[Path], apart_from: list[Path], may_open: MayOpen
) -> Found:
    """With a FlowJo workspace, the samples are its own, and the given `plate_maps` are the only ones."""
    found, known = Found(plate_maps=list(plate_maps)), {path.resolve() for path in (*plate_maps, *apart_from)}
    listed = None if workspace is None or workspace.for_all else _listed_sources(workspace, found, may_open)
    for path in sorted(folder.rglob("*"), key=_in_natural_order):
        if not may_open(path):
            if is_named_fcs(path) or path.suffix.lower() in _ENDINGS:
                found.left_out.append(LeftOut(path, "outside the folder"))
        elif _is_candidate(path, folder) and path.resolve() not in known:
            try:
                if not is_fcs(path) and is_read_whole(path) and read_plate_maps(path, required=False):
                    found.plate_maps += [path] * (not plate_maps)
                elif listed is None:
                    found.sources += _sources_in(path)
                elif is_fcs(path) and path.resolve() not in listed:
                    found.left_out.append(LeftOut(path, "not in the workspace"))
            except InputError as error:
                found.left_out.append(LeftOut(path, "unreadable" if is_named_fcs(path) else "not a sample", str(error)))
    return found


def _listed_sources(workspace: Workspace, found: Found, may_open: MayOpen) -> set[Path]:
    """Adds the workspace's samples, and returns their files."""
    files = workspace.find_files(may_open)
    for sample, path, events in files:
        if path is None or events is None:
            found.left_out.append(LeftOut(Path(sample.name), "not found", workspace.why_missing(sample)))
        elif "Compensation" in sample.groups and not sample.gates.nodes and "unstained" not in sample.name.lower():
            found.left_out.append(LeftOut(path, FOR_COMPENSATION))
        else:
            own = (source for source in _sources_in(path) if source.events)
            found.sources += [s for s in own if s.events and (s.events.whole or s.events).source == events.source]
    return {path.resolve() for _, path, _ in files if path}


def _in_natural_order(path: Path) -> list[str]:
    """A2 before A10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(12), part) for part in path.parts]


def _is_candidate(path: Path, folder: Path) -> bool:
    """An FCS file may have any ending, such as a running number. Results are no data."""
    within = path.parents[: max(len(path.parts) - len(folder.parts) - 1, 1)]
    is_ours = any((own / name).exists() for own in within for name in ("result.json", "plan.json"))
    if is_ours or any(own.name.startswith(("superseded-", ".writing-")) for own in within):
        return False
    if path.name.startswith((".", "~$")) or not path.is_file():
        return False
    with contextlib.suppress(InputError):
        return path.suffix.lower() in _ENDINGS or is_fcs(path)
    return False


def _sources_in(path: Path) -> list[Source]:
    content = open_file(path)
    if isinstance(content, Table):
        if is_sample_sheet(content) or len(read_histograms(content)[0]) != 1:
            raise InputError(f"{path}: it describes several samples.")
        return [Source(path, None, None)]
    if not is_fcs(path):  # a table's values would stay in memory
        content[0].column(len(content[0].channels) - 1)
        content = [Events(own.source, own.count, own.channels, _unread(path, n)) for n, own in enumerate(content)]
    return [
        Source(path, n if len(content) > 1 else None, events) for n, events in enumerate(content, 1) if events.count
    ]


def _unread(path: Path, place: int) -> Callable[[int], Floats]:
    return lambda index: open_file(path)[place].column(index)  # type: ignore[index]
