"""An experiment with its settled model: its clock, its harvests and its rough scales."""

import itertools
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fitting.base.arrays import Mask
from fitting.base.errors import InputError, Notice
from fitting.base.limits import GRID_TOLERANCE
from fitting.base.units import TimeUnit
from fitting.design.slots import Slots
from fitting.experiment import Experiment, Sample
from fitting.models.catalogue import build_population
from fitting.models.free_shares import FreeShares
from fitting.models.measurement import Scales
from fitting.models.model import Model
from fitting.models.population import Clock, Population
from fitting.models.treatment import with_treatment
from fitting.models.typed import typed_population
from fitting.peaks.reading import Reading

FEW_WELLS = 12  # so few cannot show their scatter, and are cheap to search together
_SAME_HARVEST = 2.0  # hours: the samples of one harvest are measured within as long
SHORT_COURSE = 12.0  # hours: a shorter course is of quicker cells than lymphocytes
_USUAL_COURSE = 72.0  # hours: the course that the built-in times suit
_COARSER_FOR_COUNTS = 5  # counts by generation are far noisier than the shares that a histogram shows


def _brevity(last_hours: float) -> float:
    """1 for a course of half a day or more. A shorter one is of quicker cells, and all its usual times shrink."""
    return last_hours / _USUAL_COURSE if 0 < last_hours < SHORT_COURSE else 1.0


def same_harvest_within(last_hours: float) -> float:
    return _SAME_HARVEST * _brevity(last_hours)


def known_optimiser(optimiser: Any) -> Any:
    is_from_optax = hasattr(optimiser, "init") and hasattr(optimiser, "update")
    if optimiser not in ("fisher", "lbfgs", "adam") and not is_from_optax:
        raise InputError(f"optimiser: give fisher, lbfgs, adam or an optax transformation, not {optimiser!r}.")
    return optimiser


@dataclass(frozen=True)
class Setup:
    """An experiment with a model whose only open choice may be the number of label components."""

    experiment: Experiment  # without the samples from before the origin
    model: Model
    unit: TimeUnit  # the data's, in which results are given
    clock: Clock  # the model file's
    scales: Scales
    reading: Reading | None = None  # of the peaks, where the data are histograms
    notices: tuple[Notice, ...] = ()
    grows: bool = False  # whether the number of generations is the fit's to choose
    places_peaks: bool = False  # whether each well's brightness is fitted, even if its other effects are not
    may_convolve: bool = False  # whether it may take the exact convolution for Fenton's
    rules_out_unlabelled: bool = False  # the model file says that there are none
    is_treated: bool = False  # some arm's treatment begins after the origin
    level: float = 0.95  # of the intervals
    optimiser: Any = "fisher"  # or "lbfgs", "adam", or an optax transformation

    @property
    def kinetic(self) -> bool:
        return not isinstance(self.model.population, FreeShares)

    @property
    def population(self) -> Population:
        if self.has_types:
            return typed_population(self.model.population, self.model.transitions, self.clock)
        population = build_population(self.model.population, self.clock)
        return with_treatment(population) if self.is_treated else population

    @property
    def has_types(self) -> bool:
        """Whether the populations' kinetics are coupled."""
        return self.kinetic and bool(self.model.transitions)

    @property
    def has_label(self) -> bool:
        return not self.experiment.is_by_generation

    @property
    def grid_tolerance(self) -> float:
        return GRID_TOLERANCE if self.has_label else GRID_TOLERANCE * _COARSER_FOR_COUNTS

    @property
    def least_squares(self) -> bool:
        return self.model.likelihood.least_squares

    @property
    def is_anchored(self) -> bool:
        """Whether some sample is known to be undivided, which shows where generation 0 lies."""
        return self.reading is None or any(stain.is_anchored for stain in self.reading.stains)

    @cached_property
    def last_hours(self) -> float:
        return max((self.hours(well.time) for well in self.experiment.samples if well.role == "sample"), default=0.0)

    @property
    def brevity(self) -> float:
        return _brevity(self.last_hours)

    @property
    def same_harvest(self) -> float:
        """In hours."""
        return same_harvest_within(self.last_hours)

    def is_undivided(self, sample: Sample) -> bool:
        is_at_origin = sample.time is not None and self.hours(sample.time) <= self.same_harvest
        return sample.role == "undivided" or (sample.role == "sample" and is_at_origin and self.last_hours > 0)

    def harvest(self, sample: Sample) -> int:
        """The samples of one harvest have the same number, and later harvests higher ones."""
        return self._harvests[self.hours(sample.time)]

    @cached_property
    def _harvests(self) -> dict[float, int]:
        hours = sorted({self.hours(sample.time) for sample in self.experiment.samples})
        gaps = (later - earlier > self.same_harvest for earlier, later in itertools.pairwise(hours))
        return dict(zip(hours, itertools.accumulate(gaps, initial=0)))

    @property
    def origin(self) -> float:
        return self.clock.origin * self.clock.unit.hours / self.unit.hours

    @property
    def reference_hours(self) -> float:
        return self.clock.hours(self.model.label.reference_time or 0.0)

    def hours(self, time: float | None) -> float:
        return 0.0 if time is None else max(0.0, (time - self.origin) * self.unit.hours)

    def fitted_among(self, slots: Slots) -> Mask:
        """All but those effects of wells that the estimate leaves at zero."""
        is_fitted = ~slots.effects_of("well") | bool(self.model.likelihood.fit_wells)
        return is_fitted | (slots.named("staining") & self.places_peaks)

    def label_hours(self, sample: Sample) -> float:
        """Since the label's reference time."""
        return 0.0 if sample.time is None else self.hours(sample.time) - self.reference_hours

    def cell_count(self, sample: Sample) -> float | None:
        source = self.model.likelihood.cell_counts
        if sample.role != "sample" or source == "none":
            return None
        return float(sample.events) if source == "events" else sample.cells

    def first_cell_count(self, samples: Sequence[Sample]) -> float | None:
        """The mean at the first harvest that has any."""
        counts_by_harvest: dict[int, list[float]] = {}
        for sample in samples:
            if count := self.cell_count(sample):
                counts_by_harvest.setdefault(self.harvest(sample), []).append(count)
        if not counts_by_harvest:
            return None
        return statistics.mean(counts_by_harvest[min(counts_by_harvest)])
