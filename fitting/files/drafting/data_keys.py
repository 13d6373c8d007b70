"""The drafted model file's dye and populations."""

import contextlib
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from fitting.base.errors import InputError, listing
from fitting.events.channels import Events
from fitting.events.gating import HARMLESS_CUT, Gating, distinct_ends
from fitting.events.options import DataOptions
from fitting.files.drafting.sources import Source
from fitting.files.workspace import Workspace

_MOST_POPULATIONS = 4  # that are analysed without being asked for
_BEADS = re.compile(r"(?i)(?<!non.)(?<!no.)(?<!not.)\bbeads?$")


@dataclass
class DataKeys:
    chosen: dict[str, Any] = field(default_factory=dict)
    choices: dict[str, list[str]] = field(default_factory=dict)  # for the keys that only the user can settle
    notes: list[str] = field(default_factory=list)


def data_keys(stained: Sequence[Source], workspace: Workspace | None, asked: DataOptions) -> DataKeys:
    keys = DataKeys()
    files = [(source.path, source.events) for source in stained if source.events]
    if not files:
        return keys
    _, first_events = files[0]
    _choose_dye(first_events, asked, keys)
    if workspace is None:
        if asked.populations:
            raise InputError("--population needs a workspace, and the folder holds none. Give it with --workspace.")
        return keys

    # The populations are chosen once, on the tree that most wells have.
    gated = [workspace.gates_for(path, events) for path, events in files]
    trees = [frozenset(node.path for node in drawn) for _, drawn in gated]
    counts = Counter(trees)
    usual_tree = max(counts, key=lambda tree: (bool(tree), counts[tree]))
    events, drawn = gated[trees.index(usual_tree)]
    gating = Gating(events, asked, drawn)
    if asked.populations:
        keys.chosen["populations"] = list(gating.chosen())
    else:
        dye = events.find(keys.chosen["channel"]) if "channel" in keys.chosen else None
        _choose_populations(gating, dye, keys)
    for title in keys.chosen.get("populations", ()):
        lacking = [path.name for (path, _), tree in zip(files, trees) if not _has_population(tree, title)]
        if lacking:
            keys.notes.append(
                f"The workspace has no population '{title}' for {listing(lacking, most=4)}. Gate them in FlowJo, or "
                "give a reason in a column `exclude` of the sheet."
            )
    return keys


def _choose_dye(events: Events, asked: DataOptions, keys: DataKeys) -> None:
    """A channel that was asked for must exist. Where none was, and none is evident, the user gets the choice."""
    if asked.channel:
        keys.chosen["channel"] = events.channels[events.find(asked.channel)].name
        return
    try:
        keys.chosen["channel"] = events.channels[events.find_dye()].name
    except InputError:
        keys.choices["channel"] = [channel.name for channel in events.channels]


def _has_population(tree: frozenset[str], title: str) -> bool:
    return any(f"/{path}".casefold().endswith("/" + title.casefold()) for path in tree)


def _choose_populations(gating: Gating, dye: int | None, keys: DataKeys) -> None:
    """The lowest gates, but for those on the dye: a gate of divided cells would cut off peaks that the fit needs."""
    nodes = gating.named.nodes
    on_dye, faults = [], {}
    for path in nodes:
        try:
            gating.named.members(path)  # raises if the gate cannot be applied
            if dye is not None and _cuts_the_dye(gating, path, dye):
                on_dye.append(path)
        except InputError as error:
            faults[path] = str(error)
    titles = dict(zip(nodes, distinct_ends([gating.names(path) for path in nodes])))
    beads = [path for path in nodes if _BEADS.search(nodes[path].name)]
    usable = [path for path in nodes if path not in (*on_dye, *faults, *beads)]
    leaves = [path for path in usable if not any(nodes[child].parent == path for child in usable)]
    keys.notes += list(dict.fromkeys(faults.values()))
    if on_dye:
        names = listing([titles[path] for path in on_dye], most=4)
        keys.notes.append(f"Not analysed, as they cut the dye's own axis: {names}.")
    if beads:
        keys.notes.append(f"'{titles[beads[0]]}' is not analysed. To count cells by it, set `data.bead_population`.")
    # A parent must not stand in for a gate that may pick the cells of interest.
    picking = list(faults)
    picking += [path for path in on_dye if any(len(region.axes) > 1 for region in gating.named.regions(path))]
    populations = [titles[path] for path in leaves]
    if len(leaves) > _MOST_POPULATIONS or any(nodes[path].parent in leaves for path in picking):
        keys.choices["populations"] = populations
    elif leaves:
        keys.chosen["populations"] = populations


def _cuts_the_dye(gating: Gating, path: str, dye: int) -> bool:
    """A box that is drawn against the dye, and spans it, does not."""
    if not gating.reads(path, dye):
        return False
    with contextlib.suppress(InputError):
        cut = gating.cut(path, dye, gating.tree.events.values(dye, compensate=True))
        is_a_box = all(len(region.axes) > 1 for region in gating.named.regions(path))
        return not is_a_box or cut.below + cut.above > HARMLESS_CUT * gating.named.members(path).sum()
    return True
