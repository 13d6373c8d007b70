"""The range and polygon gates of a model file, on the linear scale."""

import functools
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from fitting.base.arrays import Floats, Mask
from fitting.base.names import name_key
from fitting.base.settings import Settings
from fitting.events.channels import Events
from fitting.events.gate_tree import Axis, Node, Region, box

Cofactor = Annotated[float, Field(ge=0)]
Scope = Literal["by_well", "by_donor"]


class Moved(Settings):
    """A gate's limits for one donor or one well."""

    lower: float | None = None
    upper: float | None = None
    polygon: tuple[tuple[float, float], ...] | None = None


class Gate(Settings):
    """Keeps the events with `channel` between `lower` and `upper`, or with `channels` inside `polygon`.

    Gates of one `name` make a population, within that of their `parent`. A polygon's sides are straight
    in arcsinh(value / cofactor), or in the value itself where the cofactor is zero.
    """

    name: str | None = Field(None, min_length=1)
    parent: str | None = None
    channel: str | None = None
    lower: float | None = None
    upper: float | None = None
    channels: tuple[str, str] | None = None
    polygon: tuple[tuple[float, float], ...] | None = None
    cofactors: tuple[Cofactor, Cofactor] | None = None
    by_donor: dict[str, Moved] | None = None
    by_well: dict[str, Moved] | None = None  # under the well's name, or its file as the sheet has it

    @model_validator(mode="after")
    def _is_one_kind(self) -> Self:
        for whose, moved in (*(self.by_donor or {}).items(), *(self.by_well or {}).items()):
            try:
                self.at(moved)._check_limits()
            except ValueError as error:
                raise ValueError(f"for '{whose}', {error}") from None
        self._check_limits()
        if self.parent and not self.name:
            raise ValueError("a gate with a `parent` needs a `name`")
        return self

    def _check_limits(self) -> None:
        bounded = self.lower is not None or self.upper is not None
        is_range = self.channel and bounded and not (self.channels or self.polygon)
        is_polygon = self.channels and len(self.polygon or ()) >= 3 and not (self.channel or bounded)
        if not (is_range or is_polygon):
            raise ValueError(
                "a gate needs `channel` with `lower` or `upper`, or two `channels` with a `polygon` of "
                "three or more points"
            )
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError("`lower` must be below `upper`")

    def at(self, moved: Moved) -> Self:
        return self.changed(**dict(moved), by_donor=None, by_well=None)

    def moves_of(self, fields: Mapping[str, Any]) -> dict[Scope, str]:
        """The keys under which the gate is moved for this sample, the one that counts first."""
        file = fields["origin"].file if fields.get("origin") else None
        wells = [key for key in self.by_well or () if key in (fields["name"], file)]
        donors = [key for key in self.by_donor or () if name_key(key) == name_key(str(fields.get("donor") or ""))]
        by_scope: dict[Scope, list[str]] = {"by_well": wells, "by_donor": donors}
        return {scope: keys[0] for scope, keys in by_scope.items() if keys}

    def for_sample(self, fields: Mapping[str, Any]) -> Self:
        moves = self.moves_of(fields)
        if not moves:
            return self
        scope, key = next(iter(moves.items()))
        return self.at(getattr(self, scope)[key])

    @property
    def names(self) -> tuple[str, ...]:
        return self.channels or (str(self.channel),)

    def region(self, events: Events, compensate: bool, in_seconds: bool) -> Region:
        axes = []
        for index in map(events.find, self.names):
            seconds = events.channels[index].seconds if in_seconds else None
            axes.append(Axis((index,), events.values(index, compensate) * (seconds or 1.0)))
        if self.polygon is not None:
            return Region(tuple(axes), self._in_polygon)
        lower = -np.inf if self.lower is None else self.lower
        upper = np.inf if self.upper is None else self.upper
        return box(axes, [lambda values: (values >= lower) & (values <= upper)])

    def _in_polygon(self, columns: Sequence[Floats]) -> Mask:
        from matplotlib.path import Path  # slow to import

        def drawn(both: Sequence[Floats]) -> Floats:
            return np.column_stack(list(map(on_display, both, self.cofactors or (0, 0))))

        corners = drawn(list(np.array(self.polygon).T))
        return Path([*corners, corners[0]], closed=True).contains_points(drawn(columns))


def on_display(values: Floats, cofactor: float) -> Floats:
    return np.arcsinh(values / cofactor) if cofactor else values


def from_display(positions: Floats, cofactor: float) -> Floats:
    return cofactor * np.sinh(positions) if cofactor else positions


def node_of(name: str, parent: str | None, gates: Sequence[Gate], compensate: bool, in_seconds: bool) -> Node:
    regions = (functools.partial(gate.region, compensate=compensate, in_seconds=in_seconds) for gate in gates)
    return Node(name, parent, tuple(regions))
