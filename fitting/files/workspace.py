"""A FlowJo workspace or a Gating-ML file, and which of its samples is which file on this computer."""

import itertools
from functools import cached_property
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote
from xml.etree.ElementTree import Element

from fitting.base.errors import InputError, listing
from fitting.base.names import file_key
from fitting.events.channels import Events
from fitting.events.gate_tree import Node
from fitting.files.fcs import is_fcs, read_fcs
from fitting.files.flowjo import FlowJoSample
from fitting.files.flowkit_gates import flowkit
from fitting.files.gating_ml import GatingMl
from fitting.files.reach import MayOpen, any_file
from fitting.files.workspace_file import read_workspace_file

_OF_THE_ACQUISITION = ("date", "btim", "wellid")  # keywords that no copy or renaming changes


class Listed(NamedTuple):
    """A sample as the workspace lists it."""

    name: str
    parts: tuple[str, ...]  # of its path on the computer where the workspace was saved
    keywords: dict[str, str]
    groups: tuple[str, ...]
    gates: FlowJoSample


class Workspace:
    def __init__(self, path: Path) -> None:
        root, content = read_workspace_file(path)
        self.path, self.samples = path, list[Listed]()
        self.for_all = GatingMl(content, str(path)) if root.tag == "Gating-ML" else None
        if self.for_all is None:
            if root.tag != "Workspace" or root.find("SampleList/Sample/SampleNode") is None:
                raise InputError(f"{path}: this is no FlowJo 10 workspace with samples, and no Gating-ML 2.0 file.")
            flowkit()  # better to hear of it now than at the first polygon
            groups: dict[str | None, list[Element]] = {}
            for group in root.iterfind("Groups/GroupNode"):
                for member in group.iterfind("Group/SampleRefs/SampleRef"):
                    groups.setdefault(member.get("sampleID"), []).append(group)
            try:
                self.samples = [self._listed(element, groups) for element in root.iterfind("SampleList/Sample")]
            except RecursionError:
                raise InputError(f"{path}: its gates are nested too deeply to be real.") from None

    def _listed(self, element: Element, groups: dict[str | None, list[Element]]) -> Listed:
        node, data_set = (next(element.iterfind(tag), Element(tag)) for tag in ("SampleNode", "DataSet"))
        parts = unquote(data_set.get("uri", "")).removeprefix("file:").replace("\\", "/").split("/")
        keywords = {
            own.get("name", "").lower().removeprefix("$"): own.get("value", "").strip()
            for own in element.iterfind("Keywords/Keyword")
        }
        own_groups = groups.get(node.get("sampleID"), [])
        return Listed(
            node.get("name") or parts[-1],
            tuple(filter(None, parts)),
            keywords,
            tuple(group.get("name", "") for group in own_groups),
            FlowJoSample(element, own_groups, str(self.path)),
        )

    def gates_for(self, path: Path, events: Events, required: bool = True) -> tuple[Events, list[Node]]:
        """The events under the workspace's compensation, and their own gates."""
        if self.for_all is not None:
            return self.for_all.compensated(events), self.for_all.nodes
        sample = self.sample_of(path, events)
        if sample is None and required:
            names = listing([own.name for own in self.samples])
            raise InputError(f"{self.path}: none of its samples ({names}) is {events.source}. Add the file in FlowJo.")
        if sample is None:
            return events, []
        nodes = sample.gates.nodes
        if events.whole is not None:  # FlowJo counted all samples of a concatenated file together
            nodes = [node._replace(flowjo_count=None) for node in nodes]
        return sample.gates.compensated(events), nodes

    @cached_property
    def _by_name(self) -> dict[str, list[int]]:
        known: dict[str, list[int]] = {}
        for index, sample in enumerate(self.samples):
            for name in {sample.name, *sample.parts[-1:], sample.keywords.get("fil", "")} - {""}:
                known.setdefault(file_key(name), []).append(index)
        return known

    def sample_of(self, path: Path, events: Events) -> Listed | None:
        """Of those with the file's name or its recorded one, the one with its keywords and most of its folders."""
        here = [file_key(part) for part in reversed(path.absolute().parts)]
        names = {here[0], file_key(events.keywords.get("fil", ""))}

        def agreement(sample: Listed, key: str) -> int:
            theirs, ours = sample.keywords.get(key), events.keywords.get(key)
            return 0 if not (theirs and ours) else 1 if theirs.lstrip("0") == ours.lstrip("0") else -1

        def likeness(sample: Listed) -> tuple[int, int, bool]:
            pairs = zip(here, map(file_key, reversed(sample.parts)))
            shared = sum(1 for _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs))
            return agreement(sample, "tot") < 0, -shared, file_key(sample.name) != here[0]

        named = [self.samples[i] for i in sorted({i for name in names for i in self._by_name.get(name, ())})]
        possible = [own for own in named if all(agreement(own, key) >= 0 for key in _OF_THE_ACQUISITION)]
        possible.sort(key=likeness)
        if len(possible) > 1 and likeness(possible[0]) == likeness(possible[1]):
            places = listing(["/".join(own.parts) for own in possible])
            raise InputError(
                f"{self.path}: {events.source} could be any of {places}. Put the files into folders of those names."
            )
        return next(iter(possible), None)

    def why_missing(self, sample: Listed) -> str:
        cure = "Put it into the workspace's folder."
        if self.path.suffix.lower() == ".acs":
            cure = f"If it is inside {self.path.name}, which is a zip file, unpack that into its folder."
        return f"The file of {sample.name} was not found. {cure}"

    def find_files(self, may_open: MayOpen = any_file) -> list[tuple[Listed, Path | None, Events | None]]:
        """Each sample with its file: where the workspace says, or anywhere in the workspace's own folder."""
        folder = self.path.parent
        found: dict[int, tuple[Path | None, Events | None]] = {}
        roots = (folder, folder / "..")
        stated = [
            candidate
            for sample in self.samples
            for candidate in (
                *(root.joinpath(*sample.parts[start:]) for start in range(len(sample.parts)) for root in roots),
                Path("/".join(sample.parts) if ":" in "".join(sample.parts[:1]) else "/" + "/".join(sample.parts)),
            )
            if _is_file(candidate)
        ]
        nearby = (path for path in sorted(folder.rglob("*")) if path.is_file())
        for path in filter(may_open, itertools.chain(stated, nearby)):
            if len(found) == len(self.samples):
                break
            try:
                for events in read_fcs(path) if is_fcs(path) else ():
                    if (sample := self.sample_of(path, events)) is not None:
                        found.setdefault(id(sample), (path, events))
            except InputError:
                continue
        return [(sample, *found.get(id(sample), (None, None))) for sample in self.samples]


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # another computer's path may be no name at all here
        return False
