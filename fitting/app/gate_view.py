"""What a plot of two channels shows of one well: its events, and the gates that lie on it."""

from typing import NamedTuple

import numpy as np

from fitting.app.event_plots import density_image
from fitting.app.gate_edits import seconds_in
from fitting.app.gate_shapes import Plane, rescaled
from fitting.app.plot_axes import frame, line, text
from fitting.app.well_events import WellEvents
from fitting.events.gates import Gate
from fitting.events.options import DataOptions

_WHOSE = {"by_well": " (this well's)", "by_donor": " (this donor's)"}


class GateView(NamedTuple):
    image: str
    background: str  # the axes and the workspace's gates, as SVG
    gates: dict[int, tuple[Gate, str]]  # the model file's with their labels, by their place in it
    shares: dict[str, float]  # of the events that are shown, in each gate of either kind


def view_of(well: WellEvents, plane: Plane, parent: str | None, common: DataOptions) -> GateView:
    gating, options = well.gating, well.options
    parent = parent and gating.named.find(parent)
    here = {index: gate for index, gate in enumerate(options.gates) if _lies_on(plane, parent, gate, well)}
    # Gates without a name hold for all cells, so they narrow every plot but their own.
    is_common_plot = any(gate.name is None for gate in here.values())
    among = gating.named.members(parent) if is_common_plot else gating.cells(parent)
    background, gates, shares = frame(plane.x, plane.y), {}, {}
    for name, outline in well.workspace_outlines(parent, plane.channels).items():
        shares[name] = gating.named.members(f"{parent}/{name}" if parent else name)[among].sum() / max(among.sum(), 1)
        if len(pixels := plane.pixels(outline)):
            across, up = np.nanmean(pixels, axis=0)
            background += line(pixels, "gate") + text(across, up, name)
    for index, gate in here.items():
        region = gate.region(well.events, options.compensate, options.is_in_seconds(gate.name))
        share = region.contains([axis.values[among] for axis in region.axes]).sum() / max(among.sum(), 1)
        name, whose = gate.name or "Cells", next(map(_WHOSE.get, common.gates[index].moves_of(well.fields)), "")
        shares[f"{name}{whose}"] = share
        gates[index] = rescaled(gate, seconds_in(gate, well)), f"{name} {share:.1%}{whose}"
    along, upwards = (well.values(name)[among] for name in plane.channels)
    return GateView(density_image(plane.x, plane.y, along, upwards), background, gates, shares)


def _lies_on(plane: Plane, parent: str | None, gate: Gate, well: WellEvents) -> bool:
    is_here = not gate.name or (gate.parent and well.gating.named.find(gate.parent)) == parent
    channels = tuple(well.events.channels[well.events.find(name)].name for name in gate.names)
    return is_here and channels == plane.channels[: len(channels)]
