"""One sample of a FlowJo 10 workspace: its compensation, its transforms and its gates."""

import functools
import math
from collections.abc import Iterator
from dataclasses import replace
from xml.etree.ElementTree import Element

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.events.channels import Events
from fitting.events.gate_tree import Axis, Node, Region, box, outside
from fitting.files.fcs_keywords import number
from fitting.files.flowkit_gates import Transform, as_function, between, flowkit, shape, unmixing_of, untransformed

_DISPLAY = 256  # ellipses are stored in the coordinates of a plot this wide
_BIEX_SPAN = 4096
# FlowKit's class for each transform, and the attributes that are its arguments.
_TRANSFORMS = {
    "biex": ("WSPBiexTransform", "neg", "width", "pos", "maxRange"),
    "log": ("WSPLogTransform", "offset", "decades"),
    "logicle": ("LogicleTransform", "T", "W", "M", "A"),
    "fasinh": ("AsinhTransform", "T", "M", "A"),
    "hyperlog": ("HyperlogTransform", "T", "W", "M", "A"),
}


class FlowJoSample:
    """`groups` has the gates of the groups that it belongs to, which serve if it has none of its own."""

    def __init__(self, element: Element, groups: list[Element], place: str) -> None:
        self._place, self._matrix = place, element.find("spilloverMatrix")
        self._transforms = {
            parameter.get("name"): own for own in element.iterfind("Transformations/*") for parameter in own
        }
        self.nodes = list(self._nodes(element.find("SampleNode"), None))
        if not self.nodes:
            self.nodes = [node._replace(flowjo_count=None) for group in groups for node in self._nodes(group, None)]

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
            row.get("parameter", ""): {own.get("parameter", ""): number(own.get("value", "")) for own in row}
            for row in self._matrix.iterfind("spillover")
        }
        detectors = list(dict.fromkeys(name for row in rows.values() for name in row))
        spectra = np.array([[row.get(name, 0.0) for name in detectors] for row in rows.values()])
        if not np.isfinite(spectra).all():
            raise InputError(f"{self._place}: the compensation matrix of {events.source} is not all numbers.")
        # The matrix is for FlowJo's values, which were not divided by the gains.
        gains = np.array([channel.gain for channel in events.channels])
        return gains[:, None] * unmixing_of(events, list(rows), detectors, spectra) / gains

    def _nodes(self, above: Element | None, parent: str | None) -> Iterator[Node]:
        for element in () if above is None else above.iterfind("Subpopulations/*"):
            count = number(element.get("count", ""))
            node = Node(element.get("name", ""), parent, flowjo_count=int(count) if 0 <= count < math.inf else None)
            operands = [own.get("name", "").strip("/") for own in element.iterfind("Dependents/Dependent")]
            if element.tag in ("AndNode", "OrNode", "NotNode") and operands:
                node = node._replace(
                    logic="or" if element.tag == "OrNode" else "and",
                    operands=tuple((path, element.tag == "NotNode") for path in operands),
                )
            elif element.tag in ("Population", "AndNode", "OrNode", "NotNode"):
                node = node._replace(regions=(functools.partial(self._region, element, node.path),))
            else:  # a statistic
                continue
            yield node
            yield from self._nodes(element, node.path)

    def _region(self, population: Element, path: str, events: Events) -> Region:
        gate = population.find("Gate/*")
        try:
            if gate is None or gate.tag not in ("RectangleGate", "PolygonGate", "EllipsoidGate"):
                raise ValueError("it is no rectangle, polygon, ellipse or straight quadrant")
            names = [own.attrib["name"] for own in gate.iterfind("dimension/fcs-dimension")]
            if not names or (len(names) != 2 and gate.tag != "RectangleGate"):
                raise ValueError("its axes are missing")
            region = self._geometry(gate, names, [self._axis(events, name) for name in names])
        except (KeyError, ValueError, IndexError, ZeroDivisionError) as error:
            raise InputError(f"{self._place}: the gate '{path}' cannot be applied: {str(error).rstrip('.')}.") from None
        return outside(region) if (gate.get("eventsInside") == "0") != (population.tag == "NotNode") else region

    def _geometry(self, gate: Element, names: list[str], axes: list[Axis]) -> Region:
        if gate.tag == "RectangleGate":
            limits = (self._limits(name, own) for name, own in zip(names, gate.iterfind("dimension")))
            return box(axes, [between(untransformed, *own) for own in limits])
        transforms = [self._transform(name) for name in names]
        if gate.tag == "PolygonGate":
            corners = np.column_stack([f(values) for f, values in zip(transforms, _points(gate, "vertex").T)])
            return shape("PolygonGate", axes, transforms, corners.tolist())
        foci, edge = (_points(gate, f"{part}/vertex") / _DISPLAY for part in ("foci", "edge"))
        centre = foci.mean(axis=0)
        to_focus, reach = foci[0] - centre, np.linalg.norm(edge - centre, axis=1).max()
        # With half axes a and b, and c to a focus: b² = a² - c² across, and a² along the foci.
        covariance = (reach**2 - to_focus @ to_focus) * np.eye(2) + np.outer(to_focus, to_focus)
        return shape("EllipsoidGate", axes, transforms, centre.tolist(), covariance, 1.0)

    def _limits(self, name: str, dimension: Element) -> tuple[float | None, float | None]:
        """Events beyond a log or biex axis pile up at its end, so a gate that reaches the end holds them all."""
        lower, upper = (float(dimension.attrib[end]) if end in dimension.attrib else None for end in ("min", "max"))
        if (stated := self._stated_transform(name)) is not None and stated.tag in ("biex", "log"):
            position = self._transform(name)
            lower = None if lower is None or position(np.array([lower]))[0] <= 0 else lower
            upper = None if upper is None or position(np.array([upper]))[0] >= 1 else upper
        return lower, upper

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
        index = events.find(name if bare is None or is_exported else bare)
        channel, unmixing = events.channels[index], None if bare is None or is_exported else events.unmixing()
        values = events.column(index) if unmixing is None else events.weighted(unmixing[:, index])
        if channel.seconds is None:
            return Axis((index,), values * channel.gain)
        # FlowJo works out its own tick from the clock times, and keeps it as the axis's gain.
        stated = self._stated_transform(name)
        tick = 1.0 if stated is None else number(stated.get("gain", "1"))
        return Axis((index,), values * (tick * channel.gain if 0 < tick != 1 else channel.seconds))

    def _stated_transform(self, name: str) -> Element | None:
        return self._transforms.get(name, self._transforms.get(self._uncompensated_name(name)))

    def _transform(self, name: str) -> Transform:
        """Onto the axis from 0 to 1."""
        stated = self._stated_transform(name)
        if stated is None or stated.tag == "linear":
            ends = {"minRange": "0", "maxRange": "262144"} | ({} if stated is None else stated.attrib)
            low, high = float(ends["minRange"]), float(ends["maxRange"])
            return lambda values: (values - low) / (high - low)
        if stated.tag not in _TRANSFORMS:
            raise ValueError(f"{name} has the transform '{stated.tag}'. Choose linear, log, biex, logicle or ArcSinh")
        kind, *arguments = _TRANSFORMS[stated.tag]
        transform = getattr(flowkit().transforms, kind)(*(float(stated.attrib[key]) for key in arguments))
        return as_function(transform, _BIEX_SPAN if stated.tag == "biex" else 1.0)


def _points(gate: Element, where: str) -> Floats:
    points = np.array([[float(own.attrib["value"]) for own in vertex] for vertex in gate.iterfind(where)])
    if points.ndim != 2 or points.shape[1] != 2 or len(points) < 2 or not np.isfinite(points).all():
        raise ValueError("its points are incomplete")
    return points
