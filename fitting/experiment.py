"""An experiment: histograms, and what is known about each of them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fitting.base import limits
from fitting.base.arrays import Floats, Mask
from fitting.base.errors import InputError, Notice, suggest
from fitting.base.units import HOURS

ROLES = ("sample", "unstained", "undivided")


class EventTally(NamedTuple):
    """What became of a file's events on the way to its histogram."""

    read: int
    kept: int
    non_positive: int
    saturated: int
    beads: int = 0
    below_gate: int = 0  # of a gate on the dye
    above_gate: int = 0


@dataclass(frozen=True)
class Origin:
    """Where a sample's events were read."""

    path: Path
    data_set: int | None  # from 1, in a file that holds several
    file: str = field(default="", compare=False)  # as a sheet has it


class Excluded(NamedTuple):
    name: str
    reason: str


class GateCount(NamedTuple):
    sample: str
    path: str
    events: int | None  # None where the gate cannot be applied
    flowjo_count: int | None


@dataclass(frozen=True)
class GatePicture:
    """A gate on some of the events of one sample. An axis is arcsinh(value / cofactor), or linear where that is 0."""

    path: str
    sample: str
    axes: list[str]
    cofactors: list[float]
    share: float  # of the events, inside
    points: Floats  # (event, axis)
    inside: Mask
    outline: Floats


@dataclass(frozen=True, eq=False)
class Sample:
    """One histogram on the linear fluorescence scale.

    `edges` ascend, and the outer two may be infinite. A count of NaN marks a stretch that was not
    measured. `cells` is the number of live cells in the culture, where they were counted. `dose` is a
    number, or text such as "10 nM" or "1:4". `factors` are further ways in which cultures were set up
    differently, such as {"genotype": "KO"}; they are crossed with the condition. `well` is its place
    on the plate, such as "C4". `population` names the gated subset that it is, and the subsets of one well
    have the same `vessel`. `treated_from` is the time at which its treatment begins, and `baseline` the condition
    that it follows until then, and that its doses start from.
    """

    name: str
    time: float | None
    edges: Floats = field(repr=False)
    counts: Floats = field(repr=False)
    _: KW_ONLY
    role: str = "sample"
    condition: str | None = None
    replicate: str | None = None
    cells: float | None = None
    donor: str | None = None
    dose: str | None = None
    factors: Mapping[str, str] = field(default_factory=dict)
    well: str | None = None
    population: str | None = None
    vessel: str | None = None
    treated_from: float | None = None
    baseline: str | None = None
    # The readers of files fill these in.
    cells_are_in_range: bool = field(default=False, repr=False)  # `cells` leaves out those beyond the measured bins
    markers: Mapping[str, Floats] = field(default_factory=dict, repr=False)  # other channels, of the kept events
    tally: EventTally | None = field(default=None, repr=False)
    values: Floats | None = field(default=None, repr=False)  # each event; NaN if gated out
    origin: Origin | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for name in ("edges", "counts"):
            object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=np.float64))
        # A caller may give these as numbers.
        for name in ("name", "condition", "replicate", "donor", "dose", "well", "population", "baseline"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, str(getattr(self, name)))
        if not isinstance(self.factors, Mapping) or {"condition", "dose", "population"} & set(self.factors):
            raise InputError(
                f"sample '{self.name}': `factors` maps names other than condition, dose and population to levels."
            )
        levels = {str(factor): str(level) for factor, level in self.factors.items() if level is not None}
        object.__setattr__(self, "factors", levels)
        if (fault := self._fault()) is not None:
            raise InputError(f"sample '{self.name}': {fault}")

    def _fault(self) -> str | None:
        counts = self.counts[~np.isnan(self.counts)]
        if self.role not in ROLES:
            return f"unknown role '{self.role}'. {suggest(self.role, ROLES)}"
        if self.counts.ndim != 1 or self.edges.shape != (len(self.counts) + 1,):
            return "there must be one more edge than there are counts."
        if not limits.FEWEST_BINS <= len(self.counts) <= limits.BINS:
            return f"{len(self.counts):,} bins; a histogram needs between {limits.FEWEST_BINS} and {limits.BINS:,}."
        if not (self.edges[1:] > self.edges[:-1]).all() or self.edges[-2] <= 0:
            return "the edges must ascend, and reach above zero."
        if ((counts < 0) | (counts != np.round(counts)) | (counts > limits.EVENTS_PER_BIN)).any():
            return "counts must be whole numbers of events, zero or more."
        if counts.sum() == 0:
            return "it is empty: no bin holds an event. Remove it, or check its counts and gates."
        for name, time in (("time", self.time), ("`treated_from`", self.treated_from)):
            if time is not None and not (isinstance(time, Real) and np.isfinite(time)):
                return f"its {name} must be a finite number."
        if self.cells is not None and not 0 < self.cells < np.inf:
            return "its cell count must be positive; leave it blank where cells were not counted."
        return None

    @cached_property
    def events(self) -> int:
        return int(np.nansum(self.counts))

    @property
    def non_positive_share(self) -> float:
        below = self.tally.non_positive if self.tally else np.nansum(self.counts[self.edges[1:] <= 0])
        return float(below / self.events)


@dataclass(frozen=True, eq=False, kw_only=True)
class CountedSample(Sample):
    """Cells by generation in place of a histogram: bin i is generation i, and the last holds all later ones."""

    worth: int  # the events that its shares are taken to rest on
    among: tuple[tuple[str | None, str | None], ...] = ()  # the conditions and doses that list this same well

    def _fault(self) -> str | None:
        return None  # its reader has checked the counts, and named their lines

    @cached_property
    def events(self) -> int:
        return self.worth

    @property
    def non_positive_share(self) -> float:
        return 0.0


def vessel_of(sample: Sample) -> str:
    """A name for its well, which the other populations of that well share."""
    return sample.vessel or sample.name


@dataclass(frozen=True, eq=False)
class Experiment:
    """Samples that are analysed together. `time_unit` is minute, hour, day or week; None if unknown."""

    samples: tuple[Sample, ...]
    time_unit: str | None = None
    _: KW_ONLY
    source: str = "data"
    channel: str | None = None
    # The readers of files fill these in.
    notices: tuple[Notice, ...] = field(default=(), repr=False)
    hashes: dict[str, str] = field(default_factory=dict, repr=False)
    gate_counts: tuple[GateCount, ...] = field(default=(), repr=False)
    gate_pictures: tuple[GatePicture, ...] = field(default=(), repr=False)
    excluded: tuple[Excluded, ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "samples", tuple(self.samples))
        names = [sample.name for sample in self.samples]
        most = limits.COUNTED_WELLS if names and self.is_by_generation else limits.SAMPLES
        if not 0 < len(names) <= most:
            raise InputError(f"{self.source}: {len(names):,} samples; give between 1 and {most:,}.")
        repeated = next((name for name, count in Counter(names).items() if count > 1), None)
        if repeated:
            raise InputError(f"{self.source}: two samples are named '{repeated}'. Give each its own name.")
        if len({isinstance(sample, CountedSample) for sample in self.samples}) > 1:
            raise InputError(f"{self.source}: histograms and counts by generation cannot be fitted together.")
        if self.time_unit is not None and self.time_unit not in HOURS:
            raise InputError(f"{self.source}: unknown time unit. {suggest(self.time_unit, HOURS)}")

    @property
    def donors(self) -> list[str]:
        return list(dict.fromkeys(s.donor for s in self.samples if s.donor and s.role == "sample"))

    @property
    def is_by_generation(self) -> bool:
        return isinstance(self.samples[0], CountedSample)

    @cached_property
    def populations(self) -> list[str]:
        return list(dict.fromkeys(s.population for s in self.samples if s.population and s.role == "sample"))

    @property
    def conditions(self) -> list[str]:
        return list(dict.fromkeys(s.condition for s in self.samples if s.condition and s.role == "sample"))

    def __repr__(self) -> str:
        events = sum(sample.events for sample in self.samples)
        return f"Experiment({self.source}: {len(self.samples)} samples, {events:,} events)"
