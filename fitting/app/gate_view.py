"""What a plot of two channels shows of one well: its events, and the gates that lie on it."""

from typing import NamedTuple

import numpy as np

from fitting.app.event_plots import density_image
from fitting.app.gate_edits import seconds_in
from fitting.app.gate_shapes import Plane, rescaled
from fitting.app.plot_axes import frame, line, text
from fitting.app.well_events import WellEvents
from fitting.base.arrays import Floats
from fitting.events.gates import Gate
from fitting.events.options import DataOptions

_WHOSE = {"by_well": " (this well's)", "by_donor": " (this donor's)"}


class GateView(NamedTuple):
    image: str
    background: str  # the axes and the workspace's gates, as SVG
    gates: dict[int, tuple[Gate, str]]  # the model file's with their labels, by their place in it
    shares: dict[str, float]  # of the events that are shown, in each gate of either kind


def view_of(well: WellEvents, plane: Plane, parent: str | None, common: DataOptions) -> GateView:
    """`common` has the gates as the model file states them, before any is moved for this well."""
    tree, options = well.gating.named, well.options
    if parent:
        parent = tree.find(parent)
    on_plot = {index: gate for index, gate in enumerate(options.gates) if _lies_on(plane, parent, gate, well)}
    # Gates without a name hold for all cells, so they narrow every plot but their own.
    is_common_plot = any(gate.name is None for gate in on_plot.values())
    is_shown = tree.members(parent) if is_common_plot else well.gating.cells(parent)
    shown_count = max(is_shown.sum(), 1)

    background = frame(plane.x, plane.y)
    shares = {}
    for name, outline in well.workspace_outlines(parent, plane.channels).items():
        path = f"{parent}/{name}" if parent else name
        shares[name] = tree.members(path)[is_shown].sum() / shown_count
        background += _workspace_gate(plane.pixels(outline), name)

    gates = {}
    for index, gate in on_plot.items():
        region = gate.region(well.events, options.compensate, options.is_in_seconds(gate.name))
        share = region.contains([axis.values[is_shown] for axis in region.axes]).sum() / shown_count
        name = gate.name or "Cells"
        whose = _whose(common.gates[index], well)
        shares[f"{name}{whose}"] = share
        gates[index] = rescaled(gate, seconds_in(gate, well)), f"{name} {share:.1%}{whose}"

    along, up = (well.values(name)[is_shown] for name in plane.channels)
    return GateView(density_image(plane.x, plane.y, along, up), background, gates, shares)


def _workspace_gate(outline: Floats, name: str) -> str:
    if len(outline) == 0:
        return ""
    across, up = np.nanmean(outline, axis=0)
    return line(outline, "gate") + text(across, up, name)


def _whose(gate: Gate, well: WellEvents) -> str:
    """What the label says of a gate that was moved for this well or its donor."""
    scopes = list(gate.moves_of(well.fields))
    return _WHOSE[scopes[0]] if scopes else ""


def _lies_on(plane: Plane, parent: str | None, gate: Gate, well: WellEvents) -> bool:
    has_this_parent = not gate.name or (gate.parent and well.gating.named.find(gate.parent)) == parent
    channels = tuple(well.events.channels[well.events.find(name)].name for name in gate.names)
    return has_this_parent and channels == plane.channels[: len(channels)]
