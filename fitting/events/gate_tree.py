"""A sample's gates as a tree of populations, whether they come from a workspace or from a model file."""

import functools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.base.errors import InputError, listing, suggest
from fitting.events.channels import Events


class Axis(NamedTuple):
    """`values` are untransformed, in the units in which the gate was drawn."""

    channels: tuple[int, ...]  # one, or the two of a ratio
    values: Floats


class Region(NamedTuple):
    axes: tuple[Axis, ...]
    contains: Callable[[Sequence[Floats]], Mask]  # of values along each axis
    ranges: tuple[Callable[[Floats], Mask], ...] | None = None  # of a box, whose axes are cut one by one


def box(axes: Sequence[Axis], ranges: Sequence[Callable[[Floats], Mask]]) -> Region:
    def contains(columns: Sequence[Floats]) -> Mask:
        return np.logical_and.reduce([within(column) for within, column in zip(ranges, columns)])

    return Region(tuple(axes), contains, tuple(ranges))


def outside(region: Region) -> Region:
    return Region(region.axes, lambda columns: ~region.contains(columns))


class Node(NamedTuple):
    """The parent's events that lie in all `regions`, and that the `logic` of other populations keeps.

    Regions are built on demand, so that a gate which cannot be read spoils only the populations under it.
    """

    name: str
    parent: str | None  # its path
    regions: tuple[Callable[[Events], Region], ...] = ()
    logic: Literal["and", "or"] = "and"
    operands: tuple[tuple[str, bool], ...] = ()  # each one's path, and whether it is negated
    flowjo_count: int | None = None

    @property
    def path(self) -> str:
        return self.name if self.parent is None else f"{self.parent}/{self.name}"


class GateTree:
    """`place` names where the gates were drawn. The path None stands for all events."""

    def __init__(self, events: Events, nodes: Iterable[Node], place: str) -> None:
        self.nodes, self.place = {node.path: node for node in nodes}, place
        self.events = replace(events, column=functools.cache(events.column)) if self.nodes else events
        self._regions: dict[str, list[Region]] = {}
        self._members: dict[str | None, Mask] = {None: np.ones(events.count, bool)}
        self._under_way: set[str] = set()

    def regions(self, path: str) -> list[Region]:
        if path not in self._regions:
            self._regions[path] = [build(self.events) for build in self.nodes[path].regions]
        return self._regions[path]

    def members(self, path: str | None) -> Mask:
        if path is not None and path not in self._members:
            if path not in self.nodes or path in self._under_way:
                raise InputError(f"{self.place}: a gate refers to '{path}', which is missing or depends on itself.")
            self._under_way.add(path)
            try:
                self._members[path] = self._computed(self.nodes[path])
            finally:
                self._under_way.remove(path)
        return self._members[path]

    def _computed(self, node: Node) -> Mask:
        masks = [self.members(node.parent)]
        masks += [region.contains([axis.values for axis in region.axes]) for region in self.regions(node.path)]
        if node.operands:
            join = np.logical_and if node.logic == "and" else np.logical_or
            masks.append(join.reduce([self.members(path) != is_negated for path, is_negated in node.operands]))
        return np.logical_and.reduce(masks)

    def lineage(self, path: str | None) -> list[str]:
        """From the top down to this population."""
        return [] if path is None else [*self.lineage(self.nodes[path].parent), path]

    def behind(self, path: str | None) -> dict[str, bool]:
        """Every gate that decides on this population, and whether all of the population must lie inside it."""
        self.members(path)  # refuses a circle
        gates = dict.fromkeys(self.lineage(path), True)
        for node in [self.nodes[ancestor] for ancestor in gates]:
            for operand, is_negated in node.operands:
                is_required = node.logic == "and" and not is_negated
                for gate, is_inside in self.behind(operand).items():
                    gates[gate] = gates.get(gate, False) or (is_required and is_inside)
        return gates

    @property
    def leaves(self) -> list[str]:
        parents = {node.parent for node in self.nodes.values()}
        return [path for path in self.nodes if path not in parents]

    def find(self, wanted: str) -> str:
        """The path of a population, given its name or any end of its path."""
        for fold in (str, trimmed, lambda path: trimmed(path).casefold()):
            end = fold(wanted.strip("/"))
            whole = [path for path in self.nodes if fold(path) == end]
            matches = whole or [path for path in self.nodes if fold(path).endswith(f"/{end}")]
            if len(matches) == 1:
                return matches[0]
            if matches:
                raise InputError(f"{self.place}: '{wanted}' fits {listing(matches)}. Give more of its path.")
        hint = suggest(wanted, [node.name for node in self.nodes.values()]) if self.nodes else "It has no named gates."
        raise InputError(f"{self.place}: there is no population '{wanted}' for {self.events.source}. {hint}")


def trimmed(path: str) -> str:
    """FlowJo keeps a space at the end of a name, which nobody sees."""
    return "/".join(part.strip() for part in path.split("/")).strip("/")
