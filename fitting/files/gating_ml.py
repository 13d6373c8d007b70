"""The gates of a Gating-ML 2.0 file, which hold for every sample."""

import functools
import io
from dataclasses import replace
from typing import Any

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.events.channels import Events
from fitting.events.gate_tree import Axis, Node, Region, box
from fitting.files.flowkit_gates import Transform, as_function, between, flowkit, shape, unmixing_of, untransformed


class GatingMl:
    def __init__(self, content: bytes, place: str) -> None:
        self._place = place
        parse = flowkit().parse_gating_xml  # outside the `try`, which would hide that FlowKit is missing
        try:
            self._strategy = parse(io.BytesIO(content))
            gates = {
                (name, path): self._strategy.get_gate(name, path)
                for name, path in self._strategy.get_gate_ids()
                if len(path) == 1 or not self._is_quadrant_gate(path[-1], path[:-1])
            }
        except Exception as error:  # FlowKit raises whatever its parsers do
            raise InputError(f"{place}: this is not valid Gating-ML 2.0 ({error}).") from None
        self._quadrant_gates = {name for (name, _), gate in gates.items() if gate.gate_type == "QuadrantGate"}
        self.nodes = [node for (name, path), gate in gates.items() for node in self._nodes(name, path, gate)]

    def _is_quadrant_gate(self, name: str, path: tuple[str, ...]) -> bool:
        is_quadrant = len(path) > 1 and self._is_quadrant_gate(path[-1], path[:-1])
        return not is_quadrant and self._strategy.get_gate(name, path).gate_type == "QuadrantGate"

    def _path(self, names: tuple[str, ...]) -> str:
        """Without FlowKit's root. The dividers of quadrants make no population themselves."""
        return "/".join(name for name in names[1:] if name not in self._quadrant_gates)

    def _nodes(self, name: str, path: tuple[str, ...], gate: Any) -> list[Node]:
        parent = self._path(path) or None
        if gate.gate_type == "QuadrantGate":
            return [
                Node(title, parent, (functools.partial(self._quadrant, gate, quadrant),))
                for title, quadrant in gate.quadrants.items()
            ]
        if gate.gate_type == "BooleanGate":
            operands = tuple(
                (self._path((*operand["path"], operand["ref"])), operand["complement"] != (gate.type == "not"))
                for operand in gate.gate_refs
            )
            return [Node(name, parent, logic="or" if gate.type == "or" else "and", operands=operands)]
        return [Node(name, parent, (functools.partial(self._region, gate),))]

    def compensated(self, events: Events) -> Events:
        """With the only matrix that the gates bring in place of the file's, which they can still ask for."""
        if len(self._strategy.comp_matrices) != 1:
            return events
        (name,) = self._strategy.comp_matrices
        unmixing = functools.cache(lambda: self._unmixing(events, name))
        return replace(events, unmixing=unmixing, file_unmixing=events.unmixing)

    def _unmixing(self, events: Events, reference: str | None) -> Floats | None:
        if reference in (None, "uncompensated"):
            return None
        if reference == "FCS":
            return (events.file_unmixing or events.unmixing)()
        if reference not in self._strategy.comp_matrices:
            raise InputError(f"{self._place}: a gate asks for the matrix '{reference}', which is missing.")
        matrix = self._strategy.comp_matrices[reference]
        return unmixing_of(events, matrix.detectors[: len(matrix.matrix)], matrix.detectors, matrix.matrix)

    def _axis(self, events: Events, name: str, reference: str | None) -> Axis:
        unmixing = self._unmixing(events, reference)
        if matrix := self._strategy.comp_matrices.get(reference):  # a gate may name a dye for its detector
            name = dict(zip(matrix.fluorochromes, matrix.detectors)).get(name, name)
        index = events.find(name)
        values = events.column(index) if unmixing is None else events.weighted(unmixing[:, index])
        return Axis((index,), values * (events.channels[index].seconds or 1.0))

    def _dimension(self, events: Events, dimension: Any) -> Axis:
        if not hasattr(dimension, "ratio_ref"):
            return self._axis(events, dimension.id, dimension.compensation_ref)
        ratio = self._known(dimension.ratio_ref)
        above, below = (self._axis(events, name, dimension.compensation_ref) for name in ratio.dimensions)
        with np.errstate(all="ignore"):
            values = ratio.param_a * (above.values - ratio.param_b) / (below.values - ratio.param_c)
        return Axis(above.channels + below.channels, values)

    def _known(self, transform: str) -> Any:
        if transform not in self._strategy.transformations:
            raise InputError(f"{self._place}: a gate asks for the transform '{transform}', which is not known.")
        return self._strategy.transformations[transform]

    def _transform(self, dimension: Any) -> Transform:
        name = dimension.transformation_ref
        return untransformed if name is None else as_function(self._known(name))

    def _region(self, gate: Any, events: Events) -> Region:
        axes = [self._dimension(events, dimension) for dimension in gate.dimensions]
        transforms = list(map(self._transform, gate.dimensions))
        if gate.gate_type == "PolygonGate":
            return shape(gate.gate_type, axes, transforms, gate.vertices)
        if gate.gate_type == "EllipsoidGate":
            return shape(
                gate.gate_type, axes, transforms, gate.coordinates, gate.covariance_matrix, gate.distance_square
            )
        ranges = [
            between(transform, lower=getattr(dimension, "min", None), upper=getattr(dimension, "max", None))
            for transform, dimension in zip(transforms, gate.dimensions)
        ]
        return box(axes, ranges)

    def _quadrant(self, gate: Any, quadrant: Any, events: Events) -> Region:
        dividers = [divider for divider in gate.dimensions if divider.id in quadrant.divider_refs]
        return box(
            [self._axis(events, divider.dimension_ref, divider.compensation_ref) for divider in dividers],
            [between(self._transform(divider), *quadrant.get_divider_range(divider.id)) for divider in dividers],
        )
