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
from fitting.events.channels import Events
from fitting.files.drafting.plate_map import read_plate_maps
from fitting.files.event_table import is_read_whole
from fitting.files.fcs import is_fcs
from fitting.files.histogram_table import read_histograms
from fitting.files.load import open_file
from fitting.files.sample_sheet import is_sample_sheet
from fitting.files.table import Table
from fitting.files.workspace import Workspace

_ENDINGS = (".fcs", ".lmd", ".csv", ".tsv", ".txt", ".xlsx")
_DATES = ("%d-%b-%Y", "%d-%b-%y", "%Y-%b-%d", "%Y-%m-%d")


class Source(NamedTuple):
    path: Path
    data_set: int | None  # in a file of several
    events: Events | None  # None for a histogram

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


@dataclass
class Found:
    sources: list[Source] = field(default_factory=list)
    plate_maps: list[Path] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)  # each file with its reason


def find_sources(folder: Path, workspace: Workspace | None, plate_maps: list[Path]) -> Found:
    """With a FlowJo workspace, the samples are its own, and the given `plate_maps` are the only ones."""
    found, given = Found(plate_maps=list(plate_maps)), {path.resolve() for path in plate_maps}
    is_listed = workspace is not None and workspace.for_all is None
    for path in sorted(folder.rglob("*"), key=_in_natural_order):
        if _is_candidate(path) and path.resolve() not in given:
            try:
                if not is_fcs(path) and is_read_whole(path) and read_plate_maps(path, required=False):
                    found.plate_maps += [path] * (not given)
                elif not is_listed:
                    found.sources += _sources_in(path)
            except InputError as error:
                found.skipped.append(str(error))
    if workspace is not None and is_listed:
        for sample, location, events in workspace.find_files():
            if location is None or events is None:
                found.skipped.append(f"{sample.name}: its file was not found.")
            elif "Compensation" in sample.groups and not sample.gates.nodes and "unstained" not in sample.name.lower():
                found.skipped.append(f"{location}: it is in the workspace's group Compensation.")
            else:
                found.sources += [
                    own for own in _sources_in(location) if own.events and own.events.source == events.source
                ]
    return found


def _in_natural_order(path: Path) -> list[str]:
    """A2 before A10."""
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(12), part) for part in path.parts]


def _is_candidate(path: Path) -> bool:
    is_result = (path.parent / "result.json").exists() or path.parent.name.startswith(("superseded-", ".writing-"))
    return (
        path.suffix.lower() in _ENDINGS and not path.name.startswith((".", "~$")) and path.is_file() and not is_result
    )


def _sources_in(path: Path) -> list[Source]:
    content = open_file(path)
    if isinstance(content, Table):
        if is_sample_sheet(content) or len(read_histograms(content)[0]) != 1:
            raise InputError(f"{path}: it describes several samples.")
        return [Source(path, None, None)]
    if not is_fcs(path):  # a table's values would stay in memory
        content[0].column(len(content[0].channels) - 1)
        return [Source(path, None, Events(content[0].source, content[0].count, content[0].channels, _unread(path)))]
    return [
        Source(path, n if len(content) > 1 else None, events) for n, events in enumerate(content, 1) if events.count
    ]


def _unread(path: Path) -> Callable[[int], Floats]:
    return lambda index: open_file(path)[0].column(index)  # type: ignore[index]
