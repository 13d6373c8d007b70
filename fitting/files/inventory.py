"""What a file or a workspace holds, for `dlsp inspect`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fitting.base.errors import InputError
from fitting.events.channels import Events
from fitting.events.gate_tree import GateTree, Node
from fitting.events.wells import flowjo_notices
from fitting.experiment import GateCount
from fitting.files.load import open_file
from fitting.files.table import Table
from fitting.files.workspace import Workspace


class _GatedSample(NamedTuple):
    name: str
    nodes: list[Node]
    file: Path | None = None
    events: Events | None = None
    why_missing: str = ""  # where there is no file


def describe_file(path: Path) -> dict[str, Any]:
    """Of its first data set, with a list of all. Medians are on the linear scale, and uncompensated."""
    data_sets = _data_sets(path)
    events = data_sets[0]

    def median(index: int) -> float | None:
        values = events.column(index)
        finite = values if np.isfinite(values).all() else values[np.isfinite(values)]
        return float(np.median(finite)) if len(finite) else None

    channels = [
        {"name": channel.name, "label": channel.label, "median": median(i)} for i, channel in enumerate(events.channels)
    ]
    notes = []
    for channel in events.channels:
        if channel.seconds is None and channel.gain != 1:
            notes.append(f"{channel.name} is divided by its gain of {channel.gain:g}. FlowJo shows it undivided.")
        elif channel.seconds not in (None, 1):
            notes.append(f"{channel.name} is in ticks of {channel.seconds:g} s. FlowJo shows it in seconds.")
    listed = [{"well": data_set.well, "events": data_set.count} for data_set in data_sets]
    return {"events": events.count, "channels": channels, "data_sets": listed, "notes": notes}


def _data_sets(path: Path) -> list[Events]:
    content = open_file(path)
    if isinstance(content, Table):
        raise InputError(f"{path}: this is a sample sheet or a table. `dlsp inspect` reads files of events.")
    return content


def describe_workspace(path: Path, file: Path | None = None) -> dict[str, Any]:
    """Each sample's populations, or those of one `file`. A count is None where the file or the gate is not usable."""
    samples, counts, warnings = [], [], []
    for sample in _gated_samples(Workspace(path), file):
        sample_counts, faults = _count_populations(sample, str(path))
        populations = [
            {"path": count.path, "count": count.events, "flowjo_count": count.flowjo_count} for count in sample_counts
        ]
        location = str(sample.file) if sample.file else None
        samples.append({"name": sample.name, "file": location, "populations": populations})
        counts += sample_counts
        warnings += faults
    mismatches = [notice.message for notice in flowjo_notices(counts)]
    return {"samples": samples, "warnings": mismatches + list(dict.fromkeys(warnings))}


def _gated_samples(workspace: Workspace, file: Path | None) -> Iterator[_GatedSample]:
    """A Gating-ML file lists no samples, so it gets the FCS files beside it."""
    if file is None and workspace.for_all is None:
        for sample, location, events in workspace.find_files():
            if events is None:
                yield _GatedSample(sample.name, sample.gates.nodes, why_missing=workspace.why_missing(sample))
            else:
                yield _GatedSample(sample.name, sample.gates.nodes, location, sample.gates.compensated(events))
        return
    files = [file] if file else sorted(workspace.path.parent.glob("*.[fF][cC][sS]"))
    for location in files:
        for events in _data_sets(location):
            compensated, nodes = workspace.gates_for(location, events)
            yield _GatedSample(location.name, nodes, location, compensated)
    if not files and workspace.for_all is not None:
        name = workspace.path.name
        yield _GatedSample(name, workspace.for_all.nodes, why_missing=f"There is no FCS file beside {name} to count.")


def _count_populations(sample: _GatedSample, place: str) -> tuple[list[GateCount], list[str]]:
    """Also returns why some could not be counted."""
    if sample.events is None:
        uncounted = [
            GateCount(sample.name, node.path, events=None, flowjo_count=node.flowjo_count) for node in sample.nodes
        ]
        return uncounted, [sample.why_missing]
    tree = GateTree(sample.events, sample.nodes, place)
    counts, faults = [], []
    for node in sample.nodes:
        try:
            count = int(tree.members(node.path).sum())
        except InputError as error:
            count = None
            faults.append(str(error))
        counts.append(GateCount(sample.name, node.path, count, node.flowjo_count))
    return counts, faults
