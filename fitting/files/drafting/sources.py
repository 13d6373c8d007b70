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
from fitting.files.fcs import FCS_ENDINGS, is_fcs, is_named_fcs
from fitting.files.histogram_table import read_histograms
from fitting.files.load import open_file
from fitting.files.reach import MayOpen
from fitting.files.sample_sheet import is_sample_sheet
from fitting.files.table import Table
from fitting.files.workspace import Workspace

FOR_COMPENSATION = "for compensation or gating"
_TABLE_ENDINGS = (".csv", ".tsv", ".txt", ".xlsx")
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
    for path in _users_files(folder):
        if not may_open(path):
            if is_named_fcs(path) or _is_named_table(path):
                contents.left_out.append(LeftOut(path, "outside the folder"))
            continue
        if not _may_be_data(path) or path.resolve() in known:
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
            reason = "not a sample" if _is_named_table(path) else "unreadable"
            contents.left_out.append(LeftOut(path, reason, str(error)))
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


def _users_files(folder: Path) -> list[Path]:
    """All files but hidden ones, Excel's locks and our results. None is opened, and no link is followed."""
    visible = (path for path in folder.rglob("*") if not path.name.startswith((".", "~$")))
    files = (path for path in visible if path.is_symlink() or path.is_file())
    return sorted((path for path in files if not _is_in_results(path, folder)), key=_in_natural_order)


def _is_in_results(path: Path, folder: Path) -> bool:
    """Judged by the subfolders that the file lies in or, if there are none, by the folder itself."""
    depth = len(path.parts) - len(folder.parts) - 1
    for parent in path.parents[: max(depth, 1)]:
        if parent.name.startswith(("superseded-", ".writing-")):
            return True
        if (parent / "result.json").exists() or (parent / "plan.json").exists():
            return True
    return False


def _is_named_table(path: Path) -> bool:
    return path.suffix.lower() in _TABLE_ENDINGS


def _may_be_data(path: Path) -> bool:
    """An FCS file may have any ending, so the first bytes decide. One that is named so is reported if it is empty."""
    if not path.is_file():  # a link to a folder, or to nothing
        return False
    if _is_named_table(path) or path.suffix.lower() in FCS_ENDINGS:
        return True
    try:
        return is_fcs(path)
    except InputError:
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
