"""One well's events under the model file's gates, read by the command's own readers."""

import contextlib
import functools
from pathlib import Path
from typing import Any

import numpy as np

from fitting.app.folders import changed_at
from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.events.channels import Events
from fitting.events.gate_pictures import pictures_of
from fitting.events.gate_tree import Node
from fitting.events.gating import Gating
from fitting.events.options import DataOptions
from fitting.events.wells import DyeValues, WellReader
from fitting.files.load import events_at, open_file, origin_of
from fitting.files.sample_sheet import SheetRow
from fitting.files.table import Table
from fitting.files.workspace import Workspace

_DEBRIS = 0.25  # debris has less than this share of the forward scatter of the largest cells
_LARGEST_CELLS = 0.95  # the quantile that stands for those


class WellEvents:
    def __init__(self, row: SheetRow, options: DataOptions) -> None:
        self.row = row
        content = _opened(row.path, changed_at(row.path))
        if isinstance(content, Table):
            raise InputError(f"{row.path}: it holds a histogram, and no events to gate.")
        self.fields: dict[str, Any] = row.fields | {"origin": origin_of(row, content)}
        self.options = options.for_sample(self.fields)
        self.events = events_at(self.fields["origin"], content)
        self._drawn: list[Node] = []
        self._files_unmixing = self.events.unmixing
        if options.workspace:
            workspace = _workspace(Path(options.workspace), changed_at(Path(options.workspace)))
            needs_gates = row.fields["role"] != "unstained"
            self.events, self._drawn = workspace.gates_for(row.path, self.events, required=needs_gates)
        self.gating = Gating(self.events, self.options, self._drawn)

    @property
    def dye(self) -> int | None:
        with contextlib.suppress(InputError):
            return self.events.find(self.options.channel) if self.options.channel else self.events.find_dye()
        return None

    @property
    def compensation(self) -> str:
        """In words."""
        if self.events.unmixing() is None:
            return "No compensation is applied: neither the file nor a workspace has a matrix for it."
        whose = "workspace's" if self.events.unmixing is not self._files_unmixing else "file's"
        return f"The {whose} compensation is {'applied' if self.options.compensate else 'switched off'}."

    @property
    def scatter_axes(self) -> tuple[str, str]:
        """Forward and side scatter, by their area; otherwise the first and the last channel."""
        names = [channel.name for channel in self.events.channels]
        return _first_like("FS", names) or names[0], _first_like("SS", names) or names[-1]

    @property
    def debris_share(self) -> float:
        """Of the events, those that are far smaller than cells."""
        forward_scatter = _first_like("FS", [channel.name for channel in self.events.channels])
        if not forward_scatter:
            return 0.0
        sizes = self.values(forward_scatter)
        return float(np.mean(sizes < _DEBRIS * np.nanquantile(sizes, _LARGEST_CELLS))) if len(sizes) else 0.0

    def values(self, name: str) -> Floats:
        """As a gate reads them, with time in seconds."""
        index = self.events.find(name)
        return self.events.values(index, self.options.compensate) * (self.events.channels[index].seconds or 1.0)

    def dye_by_population(self) -> dict[str | None, Floats]:
        """What the analysis will see."""
        entries = WellReader(self.options).entries(self.events, self.fields, self._drawn)
        dyes = {entry.fields["population"]: entry.data for entry in entries}
        return {name: dye.values[np.isfinite(dye.values)] for name, dye in dyes.items() if isinstance(dye, DyeValues)}

    def workspace_outlines(self, parent: str | None, axes: tuple[str, str]) -> dict[str, Floats]:
        """Of the workspace's gates that were drawn on this plot."""
        tree = self.gating.named
        across, up = (self.events.find(name) for name in axes)
        outlines = {}
        for node in self._drawn:
            if node.parent != parent:
                continue
            with contextlib.suppress(InputError):  # a gate that cannot be applied is not drawn
                for region, picture in zip(tree.regions(node.path), pictures_of(tree, node.path, "", dye=up)):
                    channels = [axis.channels for axis in region.axes]
                    if channels == [(across,), (up,)][: len(channels)]:
                        outlines[node.name] = picture.outline
        return outlines


def _first_like(start: str, names: list[str]) -> str | None:
    """The first channel whose name starts so. An area, such as FSC-A, goes before a height or a width."""
    matching = [name for name in names if name.upper().startswith(start)]
    areas = [name for name in matching if name.upper().endswith("A")]
    return next(iter(areas or matching), None)


@functools.lru_cache(maxsize=4)
def _opened(path: Path, changed: int) -> list[Events] | Table:
    """`changed` only keys the cache, here and below."""
    return open_file(path)


@functools.lru_cache(maxsize=1)
def _workspace(path: Path, changed: int) -> Workspace:
    return Workspace(path)
