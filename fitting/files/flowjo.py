"""One sample of a FlowJo 10 workspace: its compensation, its transforms and its gates."""

import functools
import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Literal
from xml.etree.ElementTree import Element

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.base.errors import InputError
from fitting.events.channels import Events
from fitting.events.gate_tree import Axis, Node, Region, box, outside, trimmed
from fitting.files.fcs_keywords import number
from fitting.files.flowjo_axes import DISPLAY, in_polygon, is_known, on_grid, piled_up, position_on, within_limits
from fitting.files.flowkit_gates import Transform, between, shape, unmixing_of, untransformed

_POPULATIONS = ("Population", "AndNode", "OrNode", "NotNode")  # the other elements of a tree are statistics


class FlowJoSample:
    """`groups` has the gates of the groups that it belongs to, which serve if it has none of its own."""

    def __init__(self, element: Element, groups: list[Element], place: str) -> None:
        self._place = place
        self._matrix = element.find("spilloverMatrix")
        self._transforms = {
            parameter.get("name"): transform
            for transform in element.iterfind("Transformations/*")
            for parameter in transform
        }
        self.nodes = self._nodes(element.find("SampleNode"))
        if not self.nodes:
            self.nodes = [node._replace(flowjo_count=None) for group in groups for node in self._nodes(group)]

    def compensated(self, events: Events) -> Events:
        """With the workspace's matrix in place of the file's."""
        if self._matrix is None:
            return events
        return replace(events, unmixing=functools.cache(lambda: self._unmixing(events)))

    def _unmixing(self, events: Events) -> Floats:
        assert self._matrix is not None
        if self._matrix.get("spectral") == "1" and self._matrix.get("weightOptAlgorithmType", "OLS") != "OLS":
            raise InputError(f"{self._place}: weighted spectral unmixing is not read. Export the unmixed events.")
        rows = {
            row.get("parameter", ""): {entry.get("parameter", ""): number(entry.get("value", "")) for entry in row}
            for row in self._matrix.iterfind("spillover")
        }
        detectors = list(dict.fromkeys(name for row in rows.values() for name in row))
        spectra = np.array([[row.get(name, 0.0) for name in detectors] for row in rows.values()])
        if not np.isfinite(spectra).all():
            raise InputError(f"{self._place}: the compensation matrix of {events.source} is not all numbers.")
        # The matrix is for FlowJo's values, which were not divided by the gains.
        gains = np.array([channel.gain for channel in events.channels])
        return gains[:, None] * unmixing_of(events, list(rows), detectors, spectra) / gains

    def _nodes(self, root: Element | None) -> list[Node]:
        populations = list(_populations(root, parent=None))
        by_path = {node.path: element for node, element in populations}
        return [self._with_its_gate(node, element, by_path) for node, element in populations]

    def _with_its_gate(self, node: Node, element: Element, by_path: dict[str, Element]) -> Node:
        operands = [dependent.get("name", "").strip("/") for dependent in element.iterfind("Dependents/Dependent")]
        operands = [path if path in by_path else trimmed(path) for path in operands]
        is_not = element.tag == "NotNode"
        drawn = element
        if is_not and len(operands) == 1:
            # It negates the named gate without that gate's ancestors, and has a copy in case that one is deleted.
            drawn = by_path.get(operands[0], element)
            is_drawn = drawn.tag == "Population" or (operands[0] not in by_path and drawn.find("Gate/*") is not None)
        else:
            is_drawn = element.tag == "Population" or not operands
        if is_drawn:
            return node._replace(regions=(functools.partial(self._region, drawn.find("Gate/*"), is_not, node.path),))
        logic: Literal["and", "or"] = "or" if element.tag == "OrNode" else "and"
        return node._replace(logic=logic, operands=tuple((path, is_not) for path in operands))

    def _region(self, gate: Element | None, is_negated: bool, path: str, events: Events) -> Region:
        try:
            if gate is None or gate.tag not in ("RectangleGate", "PolygonGate", "EllipsoidGate"):
                raise ValueError(
                    f"it is {_kind_of(gate)}. Draw it as a rectangle, polygon, ellipse or straight quadrant"
                )
            names = [dimension.attrib["name"] for dimension in gate.iterfind("dimension/fcs-dimension")]
            if not names or (len(names) != 2 and gate.tag != "RectangleGate"):
                raise ValueError("its axes are missing")
            region = self._geometry(gate, names, [self._axis(events, name) for name in names])
        except (KeyError, ValueError, IndexError, ArithmeticError) as error:
            raise InputError(f"{self._place}: the gate '{path}' cannot be applied: {str(error).rstrip('.')}.") from None
        return outside(region) if (gate.get("eventsInside") == "0") != is_negated else region

    def _geometry(self, gate: Element, names: list[str], axes: list[Axis]) -> Region:
        # FlowJo moves a magnetic gate to each sample's cells. Its plots count y downwards.
        move = np.array([_number(gate.get("adjustX", "0")), -_number(gate.get("adjustY", "0"))]) / DISPLAY
        if gate.tag == "RectangleGate":
            moves = itertools.chain(move, itertools.repeat(0.0))
            return box(axes, list(map(self._range, names, gate.iterfind("dimension"), moves)))
        stated = list(map(self._stated_transform, names))
        positions = list(map(position_on, stated, names))
        shown = [position if axis is None else piled_up(position) for position, axis in zip(positions, stated)]
        if gate.tag == "EllipsoidGate":
            return _ellipse(gate, axes, shown, move)
        vertices = _points(gate, "vertex")
        corners = np.column_stack([position(values) for position, values in zip(positions, vertices.T)]) + move
        is_quadrant = gate.get("quadId", "-1") != "-1"  # on the grid, neighbours would share events
        resolution = 0 if is_quadrant else int(gate.get("gateResolution", "0"))
        return _polygon(axes, shown, stated, corners, resolution)

    def _range(self, name: str, dimension: Element, move: float) -> Callable[[Floats], Mask]:
        limits = [_number(dimension.attrib[end]) if end in dimension.attrib else None for end in ("min", "max")]
        stated = self._stated_transform(name)
        if is_known(stated) or move:
            return within_limits(position_on(stated, name), limits, move)
        return between(untransformed, *limits)

    def _uncompensated_name(self, name: str) -> str | None:
        """None unless `name` is that of a compensated parameter."""
        marks = {} if self._matrix is None else self._matrix.attrib
        prefix, suffix = marks.get("prefix", "Comp-"), marks.get("suffix", "")
        is_marked = name.startswith(prefix) and name.endswith(suffix)
        return name.removeprefix(prefix).removesuffix(suffix) if is_marked else None

    def _axis(self, events: Events, name: str) -> Axis:
        """As FlowJo shows it: not divided by the gain, and with time in seconds."""
        bare = self._uncompensated_name(name)
        is_exported = bare != name and any(channel.name == name for channel in events.channels)
        if bare is None or is_exported:
            index, unmixing = events.find(name), None
        else:
            index, unmixing = events.find(bare), events.unmixing()
        channel = events.channels[index]
        values = events.column(index) if unmixing is None else events.weighted(unmixing[:, index])
        if channel.seconds is None:
            return Axis((index,), values * channel.gain)
        # FlowJo works out its own tick from the clock times, and keeps it as the axis's gain.
        stated = self._stated_transform(name)
        tick = 1.0 if stated is None else number(stated.get("gain", "1"))
        seconds = tick * channel.gain if tick > 0 and tick != 1 else channel.seconds
        return Axis((index,), values * seconds)

    def _stated_transform(self, name: str) -> Element | None:
        return self._transforms.get(name, self._transforms.get(self._uncompensated_name(name)))


def _populations(above: Element | None, parent: str | None) -> Iterator[tuple[Node, Element]]:
    """A name loses the spaces around it, which nobody sees, unless they alone tell it from another."""
    if above is None:
        return
    elements = [element for element in above.iterfind("Subpopulations/*") if element.tag in _POPULATIONS]
    stripped_names = Counter(element.get("name", "").strip() for element in elements)
    for element in elements:
        name, count = element.get("name", ""), number(element.get("count", ""))
        name = name.strip() if stripped_names[name.strip()] == 1 else name
        node = Node(name, parent, flowjo_count=int(count) if 0 <= count < math.inf else None)
        yield node, element
        yield from _populations(element, node.path)


def _kind_of(gate: Element | None) -> str:
    if gate is None:
        return "missing"
    return "a curly quadrant" if gate.tag == "CurlyQuad" else f"a {gate.tag}"


def _ellipse(gate: Element, axes: list[Axis], shown: list[Transform], move: Floats) -> Region:
    foci, edge = (_points(gate, f"{part}/vertex") / DISPLAY + move for part in ("foci", "edge"))
    centre = foci.mean(axis=0)
    to_focus = foci[0] - centre
    reach = np.linalg.norm(edge - centre, axis=1).max()
    # With half axes a and b, and c to a focus: b² = a² - c² across, and a² along the foci.
    covariance = (reach**2 - to_focus @ to_focus) * np.eye(2) + np.outer(to_focus, to_focus)
    squared_distance = 1.0
    return shape("EllipsoidGate", axes, shown, centre.tolist(), covariance, squared_distance)


def _polygon(
    axes: list[Axis], shown: list[Transform], stated: list[Element | None], corners: Floats, resolution: int
) -> Region:
    """FlowJo puts both events and corners on a grid of the gate's `resolution`. Without one, the geometry is exact."""

    def placed(both: Sequence[Floats], are_events: bool) -> list[Floats]:
        return [
            positions if axis is None or resolution < 2 else on_grid(positions, axis, resolution, are_events)
            for positions, axis in zip(both, stated)
        ]

    def contains(columns: Sequence[Floats]) -> Mask:
        x, y = placed([position(values) for position, values in zip(shown, columns)], are_events=True)
        return in_polygon(x, y, np.column_stack(placed(list(corners.T), are_events=False)))

    return Region(tuple(axes), contains)


def _number(text: str) -> float:
    value = number(text)
    if math.isnan(value):
        raise ValueError(f"'{text}' is not a number")
    return value


def _points(gate: Element, where: str) -> Floats:
    points = np.array([[float(coordinate.attrib["value"]) for coordinate in vertex] for vertex in gate.iterfind(where)])
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2 or not np.isfinite(points).all():
        raise ValueError("its points are incomplete")
    return points
