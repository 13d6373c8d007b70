"""Which of a file's events belong to which population, under a workspace's gates and the model file's."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.base.errors import InputError, listing
from fitting.events.channels import Events
from fitting.events.gate_tree import GateTree, Node, Region
from fitting.events.gates import node_of
from fitting.events.options import DataOptions

COMMON, BEADS = "(gates)", "(beads)"  # the nodes of the model file's gates that have no name
HARMLESS_CUT = 0.01  # of the events, by a gate on the dye
_ENOUGH_FOR_A_BLANK = 100  # events that a gate must leave of an unstained control
_LISTED_POPULATIONS = 12  # in a message that asks the user to choose


class Cut(NamedTuple):
    """The range of the dye that gates let through, and the population's events on either side of it."""

    lower: float = -np.inf
    upper: float = np.inf
    below: int = 0
    above: int = 0


class Gating:
    def __init__(self, events: Events, options: DataOptions, drawn: Sequence[Node] = ()) -> None:
        """`drawn` are the workspace's gates for this file."""
        self._options, place = options, options.workspace or "the model file"
        nodes = _with_named_gates(drawn, events, options, place)
        self.named = GateTree(events, nodes, place)
        unnamed = {COMMON: [gate for gate in options.gates if not gate.name], BEADS: options.bead_gates}
        in_seconds = options.is_in_seconds(name=None)
        for name, gates in unnamed.items():
            if gates:
                nodes.append(
                    node_of(name, parent=None, gates=gates, compensate=options.compensate, in_seconds=in_seconds)
                )
        self.tree = GateTree(events, nodes, place)
        self.common = COMMON if COMMON in self.tree.nodes else None
        self.beads = self.named.find(options.bead_population) if options.bead_population else None
        if options.bead_gates:
            self.beads = BEADS

    def chosen(self) -> dict[str | None, str | None]:
        """The populations to analyse, as their titles and paths. Both are None where there are no named gates."""
        options = self._options
        if not options.populations:
            of_the_model_file = {gate.name for gate in options.gates if gate.name}
            leaves = [path for path in self.named.leaves if path != self.beads]
            paths = [path for path in leaves if self.named.nodes[path].name in of_the_model_file] or leaves
            if len(paths) > 1 and not of_the_model_file:
                names = listing([self.named.nodes[path].name for path in paths], most=_LISTED_POPULATIONS)
                raise InputError(
                    f"{self.named.place}: choose the cells to analyse with --population, or `populations` under "
                    f"[data]. It has {names}, and more above them."
                )
            return {self.named.nodes[path].name: path for path in paths} or {None: None}
        paths = list(dict.fromkeys(map(self.named.find, options.populations)))
        return dict(zip(distinct_ends([self.names(path) for path in paths]), paths))

    def names(self, path: str) -> list[str]:
        return [self.named.nodes[ancestor].name for ancestor in self.named.lineage(path)]

    def cells(self, path: str | None) -> Mask:
        inside = self.tree.members(path) & self.tree.members(self.common)
        return inside & ~self.tree.members(self.beads) if self.beads else inside

    def above_all(self, paths: Sequence[str | None]) -> str | None:
        """The smallest population that holds all of these."""
        lineages = [self.tree.lineage(path) for path in paths]
        for ancestor in reversed(lineages[0]):
            if all(ancestor in lineage for lineage in lineages):
                return ancestor
        return None

    def for_a_blank(self, dye: int) -> str | None:
        """An unstained control lacks the markers that gates ask for, so it passes only those that it can."""
        try:
            paths = list(self.chosen().values())
        except InputError:  # such controls are often left ungated
            return None
        for path in reversed(self.tree.lineage(self.above_all(paths))):
            if self.cells(path).sum() >= _ENOUGH_FOR_A_BLANK and not self.reads(path, dye):
                return path
        return None

    def reads(self, path: str, channel: int) -> bool:
        """Whether any gate that decides on this population is drawn on the channel."""
        regions = (region for gate in self.tree.behind(path) for region in self.tree.regions(gate))
        return any(_is_drawn_on(region, channel) for region in regions)

    def cut(self, path: str | None, dye: int, values: Floats) -> Cut:
        """A histogram can be conditioned on a range of the dye. No other gate on its channel leaves a likelihood."""
        on_dye, on_others = np.ones((2, len(values)), bool)  # the events that pass the limits on each
        for gate, is_required in (self.tree.behind(path) | self.tree.behind(self.common)).items():
            for region in self.tree.regions(gate):
                if _is_drawn_on(region, dye):
                    if region.ranges is None or not is_required:
                        raise self._not_a_range(gate)
                    for axis, within in zip(region.axes, region.ranges):
                        passing = on_dye if dye in axis.channels else on_others
                        passing &= within(axis.values)
                        if not _is_one_range(values, on_dye):
                            raise self._not_a_range(gate)
                elif is_required:
                    on_others &= region.contains([axis.values for axis in region.axes])
        if on_dye.all() or not on_dye.any():
            return Cut()
        is_below, is_above = values < values[on_dye].min(), values > values[on_dye].max()
        lower, upper = values[is_below].max(initial=-np.inf), values[is_above].min(initial=np.inf)
        return Cut(float(lower), float(upper), int((is_below & on_others).sum()), int((is_above & on_others).sum()))

    def _not_a_range(self, path: str) -> InputError:
        gate = "a gate" if path == COMMON else f"the gate '{path}'"
        return InputError(
            f"{self.tree.events.source}: {gate} is drawn on the dye's own channel, and cuts generations off in a way "
            "that the fit cannot allow for. It can for a range or a rectangle on the dye as it is analysed, with the "
            "same compensation. Redraw it, or choose a population above it."
        )


def _with_named_gates(drawn: Sequence[Node], events: Events, options: DataOptions, place: str) -> list[Node]:
    """The workspace's nodes, and one for each name among the model file's gates."""
    nodes = list(drawn)
    for name in dict.fromkeys(gate.name for gate in options.gates if gate.name):
        gates = [gate for gate in options.gates if gate.name == name]
        so_far = GateTree(events, nodes, place)
        parent = next((so_far.find(gate.parent) for gate in gates if gate.parent), None)
        node = node_of(name, parent, gates, options.compensate, options.is_in_seconds(name))
        if node.path in so_far.nodes:
            raise InputError(f"data.gates: {place} has a population '{name}' too. Rename one.")
        nodes.append(node)
    return nodes


def _is_drawn_on(region: Region, channel: int) -> bool:
    return any(channel in axis.channels for axis in region.axes)


def _is_one_range(values: Floats, passes: Mask) -> bool:
    """Whether no event that fails lies between two that pass."""
    if not passes.any():
        return True
    passed = values[passes]
    return not (~passes & (values > passed.min()) & (values < passed.max())).any()


def distinct_ends(paths: Sequence[Sequence[str]]) -> list[str]:
    """Each path's last part, with as many before it as tell it from the others."""
    ends = [path[-1] for path in paths]
    for depth in range(2, max(map(len, paths), default=0) + 1):
        repeated = {end for end in ends if ends.count(end) > 1}
        ends = ["/".join(path[-depth:]) if end in repeated else end for path, end in zip(paths, ends)]
    return ends
