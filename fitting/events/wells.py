"""From the events of each well to the dye's values in each of its populations, with a record of the gating."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.base.errors import InputError, Notice, listing
from fitting.events.channels import Channel, Events
from fitting.events.gate_pictures import pictures_of
from fitting.events.gate_tree import GateTree, Node
from fitting.events.gating import BEADS, COMMON, Cut, Gating
from fitting.events.options import DataOptions
from fitting.events.scale import to_linear
from fitting.experiment import GateCount, GatePicture

# Events on a gate's edge may fall either way, so a count may differ from FlowJo's by this share, or by so many events.
_SAME_COUNT, _FEW_EVENTS = 0.02, 2
_ANY = ""  # stands for a population that was asked for by name, and may lie anywhere in a well's tree

Populations = dict[str | None, str | None]  # by title, their paths; as `Gating.chosen` gives them


class Histogram(NamedTuple):
    edges: Floats
    counts: Floats


@dataclass(frozen=True)
class DyeValues:
    """The dye's channel of one file; NaN where a gate dropped the event."""

    values: Floats
    channel: Channel
    cut: Cut
    bead_events: int | None  # None without a gate for them
    markers: dict[str, Floats]  # of the kept events
    compensation: frozenset[tuple[str, str, float]]  # what spills from which channel into which


class Entry(NamedTuple):
    """A sample before binning: its measurements, and the `Sample` fields that describe it."""

    data: DyeValues | Histogram
    fields: dict[str, Any]


def differs_from_flowjo(count: GateCount) -> bool:
    if count.events is None or count.flowjo_count is None:
        return False
    return abs(count.events - count.flowjo_count) > max(_SAME_COUNT * count.flowjo_count, _FEW_EVENTS)


def count_of(tree: GateTree, path: str, sample: str) -> GateCount:
    """The count is None for a gate that cannot be applied."""
    try:
        count = int(tree.members(path).sum())
    except InputError:
        count = None
    return GateCount(sample, path, count, tree.nodes[path].flowjo_count)


def flowjo_notices(counts: Sequence[GateCount]) -> list[Notice]:
    differing = [
        f"{count.path} in {count.sample} ({count.events:,} against {count.flowjo_count:,})"
        for count in counts
        if differs_from_flowjo(count)
    ]
    if not differing:
        return []
    listed = listing(differing, most=6, separator="; ")
    message = (
        f"Our count of events differs from FlowJo's by over {_SAME_COUNT:.0%} for {listed}. Check the "
        "gate, and that the workspace was saved after its last change and with these files."
    )
    return [Notice("flowjo_count", message)]


class WellReader:
    """Gates the wells one after the other, so that only one file's channels are in memory."""

    def __init__(self, options: DataOptions) -> None:
        self._options = options
        self.counts: list[GateCount] = []
        self._used_counts: list[GateCount] = []
        self._pictures: dict[tuple[str, bool], list[GatePicture]] = {}
        self._notices: dict[str, Notice] = {}
        self._empty: list[str] = []
        self._gates = *options.gates, *options.bead_gates
        self._unused_moves: set[str] = set()  # the donors and wells that gates are moved for, until they are met
        for gate in self._gates:
            self._unused_moves.update(gate.by_donor or (), gate.by_well or ())
        self._wells_by_path: dict[str | None, dict[str | None, list[str]]] = {}  # for each population's title
        self._gated_by: dict[str, set[str]] = {}  # the paths of each stained file's populations

    def entries(self, events: Events, fields: dict[str, Any], drawn: Sequence[Node] = ()) -> list[Entry]:
        """A sample for each population. `drawn` are the workspace's gates for this file."""
        options = self._options
        gating = Gating(events, options.for_sample(fields), drawn)
        for gate in self._gates:
            self._unused_moves -= set(gate.moves_of(fields).values())
        events = gating.tree.events
        dye = events.find(options.channel) if options.channel else events.find_dye()
        populations = self._populations(gating, fields, dye)
        if fields.get("role") != "unstained":
            self._note_populations(populations, fields, events.source)
        self._record(gating, list(populations.values()), fields, dye)
        self._note_units(events)
        return self._gated_entries(gating, populations, fields, dye)

    def _gated_entries(self, gating: Gating, populations: Populations, fields: dict[str, Any], dye: int) -> list[Entry]:
        options, events, paths = self._options, gating.tree.events, list(populations.values())
        values, channel = self._dye(events, dye)
        compensation = _compensation(events) if options.compensate else frozenset()
        bead_events = int(gating.tree.members(gating.beads).sum()) if gating.beads else None
        marker_names = dict.fromkeys([*options.markers, *options.positive_above])
        entries = []
        for title, path in populations.items():
            inside = gating.cells(path)
            sample_fields = fields | {"population": title}
            if len(populations) > 1:
                sample_fields |= {"name": f"{fields['name']}, {title}", "vessel": fields["name"]}
            if not inside.any():
                _refuse_an_empty_well(gating, paths)
                self._empty.append(f"{fields['name']}, {title}")
                continue
            if fields.get("cells") and path and not fields.get("population"):
                sample_fields |= self._share_of_cells(gating, paths, inside, fields["cells"])
            markers = {marker: self._linear(events, events.find(marker))[inside] for marker in marker_names}
            cut = gating.cut(path, dye, values)
            data = DyeValues(np.where(inside, values, np.nan), channel, cut, bead_events, markers, compensation)
            entries.append(Entry(data, sample_fields))
        return entries

    def _note_populations(self, populations: Populations, fields: dict[str, Any], source: str) -> None:
        """So that the wells' gates can be compared once all are read."""
        for title, path in populations.items():
            self._wells_by_path.setdefault(title, {}).setdefault(path, []).append(fields["name"])
        is_asked_for = bool(self._options.populations or fields.get("population"))
        self._gated_by[source] = {_ANY if is_asked_for else path for path in populations.values() if path}

    def check_populations(self) -> None:
        """A well that is gated otherwise than the rest, or not at all, would differ from them for that reason alone."""
        for population in sorted(set().union(*self._gated_by.values()), key=lambda path: (-path.count("/"), path)):
            lacking = [source for source, paths in self._gated_by.items() if population not in paths]
            if lacking:
                what = "no gates" if population == _ANY else f"no population '{population}' to analyse"
                raise InputError(
                    f"{self._options.workspace}: it has {what} for {listing(lacking)}, as it has for other wells. Give "
                    "all wells the gates in FlowJo, choose a --population that all have, or fill in the sheet's column "
                    "`exclude`."
                )

    def _populations(self, gating: Gating, fields: dict[str, Any], dye: int) -> Populations:
        stated = fields.get("population")
        if fields.get("role") == "unstained":
            return {stated: gating.for_a_blank(dye)}
        if stated:  # without gates, the file is an export of that population
            return {stated: gating.named.find(stated) if gating.named.nodes else None}
        chosen = gating.chosen()  # whose titles may be spelt otherwise than in another well's tree
        known = {title.casefold(): title for title in self._wells_by_path if title and title not in chosen}
        return {(known.get(title.casefold(), title) if title else title): path for title, path in chosen.items()}

    def _linear(self, events: Events, index: int) -> Floats:
        options, channel = self._options, events.channels[index]
        if channel.is_surely_linear or options.scale in (None, "linear"):
            return events.values(index, options.compensate)
        if options.compensate and events.has_spillover(index):
            raise InputError(
                f"{events.source}: values on the scale '{options.scale}' cannot be compensated. If they have been, "
                "set `compensate = false` under [data] in the model file."
            )
        return to_linear(events.column(index) * channel.gain, options, events.source)

    def _dye(self, events: Events, dye: int) -> tuple[Floats, Channel]:
        values, channel = self._linear(events, dye), events.channels[dye]
        if not np.isfinite(values).all():
            first = int(np.argmin(np.isfinite(values))) + 1
            raise InputError(f"{events.source}: event {first} has no finite value in {channel.name}.")
        is_rescaled = not channel.is_surely_linear and self._options.scale not in (None, "linear")
        return values, channel._replace(ceiling=np.inf if is_rescaled else channel.saturation(values))

    def _share_of_cells(self, gating: Gating, paths: list[str | None], inside: Mask, cells: float) -> dict[str, Any]:
        """The sheet counts a well's cells, of which a population is a part."""
        stated = self._options.counted_population
        counted = gating.named.find(stated) if stated else gating.above_all(paths)
        if not stated:
            subject = f"the population '{counted}'" if counted else "all gated events"
            sharing = ", and each population gets its share of them" if len(paths) > 1 else ""
            message = (
                f"The column `cells` is taken to count {subject}{sharing}. If it counts other cells, "
                "name their gate as counted_population under [data]."
            )
            self._notices["counted_population"] = Notice("counted_population", message)
        if paths == [counted]:
            return {}
        return {"cells": cells * inside.sum() / max(gating.cells(counted).sum(), 1), "cells_are_in_range": True}

    def _record(self, gating: Gating, paths: list[str | None], fields: dict[str, Any], dye: int) -> None:
        """Counts every gate. One is drawn for the first culture, and for the first whose count is not FlowJo's."""
        tree = gating.tree
        used = dict.fromkeys(gate for path in (gating.common, gating.beads, *paths) for gate in tree.behind(path))
        counts = {path: count_of(tree, path, fields["name"]) for path in tree.nodes}
        self.counts += counts.values()
        self._used_counts += [counts[path] for path in used]
        if fields.get("role", "sample") != "sample":
            return
        for path in used:
            key = path, differs_from_flowjo(counts[path])
            if key not in self._pictures:
                self._pictures[key] = list(pictures_of(tree, path, fields["name"], dye))

    def _note_units(self, events: Events) -> None:
        """Where a limit in the model file does not mean what the same number means in FlowJo."""
        for gate in self._gates:
            counts_ticks_unasked = self._options.time_gates is None and not gate.name
            for name in gate.names:
                channel = events.channels[events.find(name)]
                if channel.seconds not in (None, 1) and counts_ticks_unasked:
                    message = (
                        f"The gate on {channel.name} counts the instrument's ticks of {channel.seconds:g} s. For "
                        'limits in seconds, as FlowJo shows them, set time_gates = "seconds" under [data]. Setting it '
                        'to "ticks" ends this note.'
                    )
                    self._notices["time"] = Notice("gate_units", message)
                elif channel.seconds is None and channel.gain != 1:
                    message = (
                        f"The model file's limits on {channel.name} hold after dividing by its gain of "
                        f"{channel.gain:g}, which FlowJo does not do. Divide a limit that was copied from FlowJo by "
                        "the gain, or use the workspace."
                    )
                    self._notices[channel.name] = Notice("gate_units", message)

    @property
    def pictures(self) -> tuple[GatePicture, ...]:
        titles = {COMMON: "Gate of the model file", BEADS: "Beads"}
        pictures = itertools.chain.from_iterable(self._pictures.values())
        return tuple(replace(picture, path=titles.get(picture.path, picture.path)) for picture in pictures)

    @property
    def notices(self) -> list[Notice]:
        notices = [*flowjo_notices(self._used_counts), *self._notices.values()]
        if self._empty:
            message = f"Left out, because the gates keep no event: {listing(self._empty)}."
            notices.append(Notice("empty_population", message))
        if self._unused_moves:
            message = (
                f"A gate is moved for {listing(sorted(self._unused_moves))}, but no such donor or well is analysed."
            )
            notices.append(Notice("unused_gate", message))
        for title, paths in self._wells_by_path.items():
            if len(paths) > 1:
                by_path = [f"{path} in {listing(wells, most=3)}" for path, wells in paths.items()]
                places = listing(by_path, most=4, separator="; ")
                message = f"'{title}' lies under different gates: {places}. Wells may differ for that reason alone."
                notices.append(Notice("different_gates", message))
        return notices


def _refuse_an_empty_well(gating: Gating, paths: list[str | None]) -> None:
    """One population may be empty, but not all of them."""
    if not any(gating.cells(path).any() for path in paths):
        events = gating.tree.events
        cause = "the gates keep none of its events. Check their limits" if events.count else "it has no events"
        raise InputError(f"{events.source}: {cause}.")


def _compensation(events: Events) -> frozenset[tuple[str, str, float]]:
    unmixing, names = events.unmixing(), [channel.name for channel in events.channels]
    if unmixing is None:
        return frozenset()
    spill = (unmixing - np.eye(len(unmixing))).round(3)
    return frozenset((names[row], names[column], float(spill[row, column])) for row, column in zip(*np.nonzero(spill)))
