"""A FlowJo workspace or a Gating-ML file, and which of its samples is which file on this computer."""

import contextlib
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
        self.path = path
        self.for_all = GatingMl(content, str(path)) if root.tag == "Gating-ML" else None  # gates for every file
        self.samples = self._flowjo_samples(root) if self.for_all is None else []

    def _flowjo_samples(self, root: Element) -> list[Listed]:
        if root.tag != "Workspace" or root.find("SampleList/Sample/SampleNode") is None:
            raise InputError(f"{self.path}: this is no FlowJo 10 workspace with samples, and no Gating-ML 2.0 file.")
        flowkit()  # if it is missing, better to hear of that now than at the first polygon
        groups: dict[str | None, list[Element]] = {}
        for group in root.iterfind("Groups/GroupNode"):
            for member in group.iterfind("Group/SampleRefs/SampleRef"):
                groups.setdefault(member.get("sampleID"), []).append(group)
        try:
            return [self._listed(element, groups) for element in root.iterfind("SampleList/Sample")]
        except RecursionError:
            raise InputError(f"{self.path}: its gates are nested too deeply to be real.") from None

    def _listed(self, element: Element, groups: dict[str | None, list[Element]]) -> Listed:
        node, data_set = (next(element.iterfind(tag), Element(tag)) for tag in ("SampleNode", "DataSet"))
        parts = unquote(data_set.get("uri", "")).removeprefix("file:").replace("\\", "/").split("/")
        keywords = {
            keyword.get("name", "").lower().removeprefix("$"): keyword.get("value", "").strip()
            for keyword in element.iterfind("Keywords/Keyword")
        }
        its_groups = groups.get(node.get("sampleID"), [])
        return Listed(
            node.get("name") or parts[-1],
            tuple(filter(None, parts)),
            keywords,
            tuple(group.get("name", "") for group in its_groups),
            FlowJoSample(element, its_groups, str(self.path)),
        )

    def gates_for(self, path: Path, events: Events, required: bool = True) -> tuple[Events, list[Node]]:
        """The events under the workspace's compensation, and their own gates."""
        if self.for_all is not None:
            return self.for_all.compensated(events), self.for_all.nodes
        sample = self.sample_of(path, events)
        if sample is None and required:
            names = listing([listed.name for listed in self.samples])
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
        backwards = [file_key(part) for part in reversed(path.absolute().parts)]
        file_name, recorded_name = backwards[0], file_key(events.keywords.get("fil", ""))

        def contradicts(sample: Listed, key: str) -> bool:
            in_workspace, in_file = sample.keywords.get(key), events.keywords.get(key)
            return bool(in_workspace and in_file and in_workspace.lstrip("0") != in_file.lstrip("0"))

        def distance(sample: Listed) -> tuple[bool, int, bool]:
            pairs = zip(backwards, map(file_key, reversed(sample.parts)))
            shared_parts = sum(1 for _ in itertools.takewhile(lambda pair: pair[0] == pair[1], pairs))
            return contradicts(sample, "tot"), -shared_parts, file_key(sample.name) != file_name

        indices = {*self._by_name.get(file_name, ()), *self._by_name.get(recorded_name, ())}
        named = [self.samples[index] for index in sorted(indices)]
        possible = [sample for sample in named if not any(contradicts(sample, key) for key in _OF_THE_ACQUISITION)]
        possible.sort(key=distance)
        if len(possible) > 1 and distance(possible[0]) == distance(possible[1]):
            places = listing(["/".join(sample.parts) for sample in possible])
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
        stated = [path for sample in self.samples for path in _stated_files(sample, folder)]
        nearby = (path for path in sorted(folder.rglob("*")) if path.is_file())
        files: dict[int, tuple[Path | None, Events | None]] = {}
        for path in filter(may_open, itertools.chain(stated, nearby)):
            if len(files) == len(self.samples):
                break
            with contextlib.suppress(InputError):
                data_sets = read_fcs(path) if is_fcs(path) else []
                for events in data_sets:
                    if sample := self.sample_of(path, events):
                        files.setdefault(id(sample), (path, events))
        return [(sample, *files.get(id(sample), (None, None))) for sample in self.samples]


def _stated_files(sample: Listed, folder: Path) -> list[Path]:
    """The files at each end of the sample's path, in the workspace's folder or the one above, and at the whole path."""
    paths = []
    for start in range(len(sample.parts)):
        paths += [root.joinpath(*sample.parts[start:]) for root in (folder, folder / "..")]
    whole = "/".join(sample.parts)
    has_drive = bool(sample.parts) and ":" in sample.parts[0]
    paths.append(Path(whole if has_drive else f"/{whole}"))
    return list(filter(_is_file, paths))


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except OSError:  # another computer's path may be no name at all here
        return False
