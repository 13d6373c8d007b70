"""The files of a folder or a workspace that may be samples, and the plate maps among them."""

import contextlib
import datetime
import re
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
        text = keywords.get("date", keywords.get("begindatetime", "")[: len("yyyy-mm-dd")])
        for form in _DATES:
            with contextlib.suppress(ValueError):
                return datetime.datetime.strptime(text, form).date()
        return None


class LeftOut(NamedTuple):
    path: Path
    reason: str  # a few words, which many files may share
    detail: str = ""


@dataclass
class FolderContents:
    sources: list[Source] = field(default_factory=list)
    plate_maps: list[Path] = field(default_factory=list)
    left_out: list[LeftOut] = field(default_factory=list)


def find_sources(
    folder: Path, workspace: Workspace | None, plate_maps: list[Path], apart_from: list[Path], may_open: MayOpen
) -> FolderContents:
    """A FlowJo workspace decides which files are samples. Where `plate_maps` are given, no others are taken."""
    contents = FolderContents(plate_maps=list(plate_maps))
    known = {path.resolve() for path in (*plate_maps, *apart_from)}
    listed = None if workspace is None or workspace.for_all else _add_listed_sources(workspace, contents, may_open)
    for path in sorted(folder.rglob("*"), key=_in_natural_order):
        if not may_open(path):
            if is_named_fcs(path) or path.suffix.lower() in _ENDINGS:
                contents.left_out.append(LeftOut(path, "outside the folder"))
            continue
        if not _is_candidate(path, folder) or path.resolve() in known:
            continue
        try:
            if _is_plate_map(path):
                if not plate_maps:
                    contents.plate_maps.append(path)
            elif listed is None:
                contents.sources += _sources_in(path)
            elif is_fcs(path) and path.resolve() not in listed:
                contents.left_out.append(LeftOut(path, "not in the workspace"))
        except InputError as error:
            contents.left_out.append(LeftOut(path, "unreadable" if is_named_fcs(path) else "not a sample", str(error)))
    return contents


def _is_plate_map(path: Path) -> bool:
    return not is_fcs(path) and is_read_whole(path) and bool(read_plate_maps(path, required=False))


def _add_listed_sources(workspace: Workspace, contents: FolderContents, may_open: MayOpen) -> set[Path]:
    """Adds the workspace's samples, and returns their files."""
    files = workspace.find_files(may_open)
    for sample, path, events in files:
        if path is None or events is None:
            contents.left_out.append(LeftOut(Path(sample.name), "not found", workspace.why_missing(sample)))
        elif "Compensation" in sample.groups and not sample.gates.nodes and "unstained" not in sample.name.lower():
            contents.left_out.append(LeftOut(path, FOR_COMPENSATION))
        else:
            contents.sources += [source for source in _sources_in(path) if _is_part_of(source, events)]
    return {path.resolve() for _, path, _ in files if path}


def _is_part_of(source: Source, data_set: Events) -> bool:
    """Whether the source is that data set, or one of the samples that are concatenated in it."""
    return source.events is not None and (source.events.whole or source.events).source == data_set.source


def _in_natural_order(path: Path) -> list[str]:
    """A2 before A10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(12), part) for part in path.parts]


def _is_candidate(path: Path, folder: Path) -> bool:
    """An FCS file may have any ending, such as a running number. Results are no data."""
    within = path.parents[: max(len(path.parts) - len(folder.parts) - 1, 1)]
    is_ours = any((parent / name).exists() for parent in within for name in ("result.json", "plan.json"))
    if is_ours or any(parent.name.startswith(("superseded-", ".writing-")) for parent in within):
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
        return [Source(path, data_set=None, events=None)]
    if not is_fcs(path):
        content[0].column(len(content[0].channels) - 1)  # refuses a table that does not hold numbers
        content = [_without_values(events, path, index) for index, events in enumerate(content)]
    has_several = len(content) > 1
    return [
        Source(path, number if has_several else None, events)
        for number, events in enumerate(content, 1)
        if events.count
    ]


def _without_values(events: Events, path: Path, index: int) -> Events:
    """A table's events, read again on demand, so that the values of a whole folder do not stay in memory."""

    def column(channel: int) -> Floats:
        content = open_file(path)
        assert not isinstance(content, Table)
        return content[index].column(channel)

    return Events(events.source, events.count, events.channels, column)
