"""How events become histograms: the [data] section of a model file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator

from fitting.base import limits
from fitting.base.settings import Settings
from fitting.events.gates import Gate


class DataOptions(Settings):
    channel: str | None = None
    compensate: bool = True
    bins: int = Field(192, ge=8, le=limits.BINS)
    scale: Literal["linear", "log10", "ln", "channels"] | None = None
    decades: float = Field(4.0, gt=0, le=12)
    channel_count: int = Field(1024, gt=1)
    workspace: str | None = None
    populations: tuple[str, ...] = ()
    counted_population: str | None = None
    bead_population: str | None = None
    gates: tuple[Gate, ...] = ()
    bead_gates: tuple[Gate, ...] = ()
    time_gates: Literal["seconds", "ticks"] | None = None
    markers: tuple[str, ...] = ()
    positive_above: dict[str, float] = Field(default_factory=dict)
    factors: tuple[str, ...] = ()

    @field_validator("workspace", mode="before")
    @classmethod
    def _beside_the_model_file(cls, given: Any, info: ValidationInfo) -> Any:
        if not isinstance(given, str | Path):
            return given
        folder = (info.context or {}).get("folder", Path())
        return (folder / str(given).replace("\\", "/")).as_posix()

    @field_validator("populations", mode="before")
    @classmethod
    def _one_or_several(cls, given: Any) -> Any:
        return (given,) if isinstance(given, str) else given

    def for_sample(self, fields: Mapping[str, Any]) -> Self:
        """With each gate where it lies for this sample."""
        return self.changed(
            gates=tuple(gate.for_sample(fields) for gate in self.gates),
            bead_gates=tuple(gate.for_sample(fields) for gate in self.bead_gates),
        )

    def is_in_seconds(self, name: str | None) -> bool:
        """Whether gates of this name count time in seconds. Unnamed ones count ticks, as older model files expect."""
        return self.time_gates == "seconds" or (self.time_gates is None and name is not None)

    @property
    def needs_events(self) -> bool:
        return bool(self.gates or self.bead_gates or self.workspace)
