"""An experiment with its settled model: its clock, its harvests and its rough scales."""

import itertools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from fitting.base.errors import InputError, Notice
from fitting.base.limits import GRID_TOLERANCE
from fitting.base.units import TimeUnit
from fitting.design.survey import survey
from fitting.experiment import Experiment, Sample
from fitting.models.free_shares import FreeShares
from fitting.models.measurement import Scales
from fitting.models.model import Model
from fitting.models.population import Clock

SAME_TIME = 0.5  # hours: samples of one harvest are measured minutes apart
SAME_HARVEST = 4 * SAME_TIME
_MOST_OFFSET = 4.0  # in log brightness, and so within the label's bounds


def known_optimiser(optimiser: Any) -> Any:
    if optimiser not in ("fisher", "lbfgs", "adam") and not (
        hasattr(optimiser, "init") and hasattr(optimiser, "update")
    ):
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
    notices: tuple[Notice, ...] = ()
    grows: bool = False  # whether the number of generations is the fit's to choose
    rules_out_unlabelled: bool = False  # the model file says that there are none
    level: float = 0.95  # of the intervals
    optimiser: Any = "fisher"  # or "lbfgs", "adam", or an optax transformation

    @property
    def kinetic(self) -> bool:
        return not isinstance(self.model.population, FreeShares)

    @property
    def has_label(self) -> bool:
        return not self.experiment.is_by_generation

    @property
    def grid_tolerance(self) -> float:
        """Counts by generation are far noisier than the shares that a histogram shows."""
        return GRID_TOLERANCE * (1 if self.has_label else 5)

    @property
    def least_squares(self) -> bool:
        return self.model.likelihood.least_squares

    @property
    def is_anchored(self) -> bool:
        """Whether some sample is known to be undivided, which shows where generation 0 lies."""
        return not self.has_label or any(map(self.is_undivided, self.experiment.samples))

    def is_undivided(self, sample: Sample) -> bool:
        is_at_origin = sample.time is not None and self.hours(sample.time) <= SAME_HARVEST
        return sample.role == "undivided" or (sample.role == "sample" and is_at_origin)

    def harvest(self, sample: Sample) -> int:
        """The samples of one harvest have the same number, and later harvests higher ones."""
        return self._harvests[self.hours(sample.time)]

    @cached_property
    def _harvests(self) -> dict[float, int]:
        hours = sorted({self.hours(sample.time) for sample in self.experiment.samples})
        gaps = (later - earlier > SAME_HARVEST for earlier, later in itertools.pairwise(hours))
        return dict(zip(hours, itertools.accumulate(gaps, initial=0)))

    @property
    def origin(self) -> float:
        return self.clock.origin * self.clock.unit.hours / self.unit.hours

    @property
    def reference_hours(self) -> float:
        return self.clock.hours(self.model.label.reference_time or 0.0)

    def hours(self, time: float | None) -> float:
        return 0.0 if time is None else max(0.0, (time - self.origin) * self.unit.hours)

    @cached_property
    def donor_brightness(self) -> dict[str | None, float]:
        by_donor: dict[str | None, list[Sample]] = {}
        for sample in self.experiment.samples:
            if sample.population in (None, *self.experiment.populations[:1]):
                by_donor.setdefault(sample.donor, []).append(sample)
        return {
            donor: self.log_brightness(own)
            for donor, own in by_donor.items()
            if donor and len(self.experiment.donors) > 1
        }

    @cached_property
    def population_brightness(self) -> dict[str | None, float]:
        """On top of the donors'."""
        pools: dict[str | None, dict[str | None, list[Sample]]] = {}
        for sample in self.experiment.samples if len(self.experiment.populations) > 1 else ():
            pools.setdefault(sample.population, {}).setdefault(sample.donor, []).append(sample)
        return {
            population: statistics.median(
                self.log_brightness(own) - self.donor_brightness.get(donor, 0.0) for donor, own in by_donor.items()
            )
            for population, by_donor in pools.items()
        }

    def expected_label(self, sample: Sample) -> float:
        """Roughly, the brightness of its undivided cells."""
        offsets = self.donor_brightness.get(sample.donor, 0.0), self.population_brightness.get(sample.population, 0.0)
        return self.scales.label * math.exp(sum(offsets))

    def log_brightness(self, samples: Sequence[Sample]) -> float:
        """Of cells that were stained apart, over the experiment's; a fit cannot slide there over a whole peak."""
        stained = [sample for sample in samples if sample.role != "unstained"]
        if not stained:
            return 0.0
        hours = [0.0 if s.time is None else self.hours(s.time) - self.reference_hours for s in stained]
        dimmest = self.scales.unlabelled.limit if self.scales.unlabelled else 1e-30
        label = survey(stained, hours, [None] * len(stained), self.scales.loss_rate, dimmest).label
        offset = min(max(math.log(label / self.scales.label), -_MOST_OFFSET), _MOST_OFFSET)
        if offset > 0 or any(map(self.is_undivided, stained)):
            return offset
        # A dimmer leading peak may be any generation.
        return math.remainder(offset, math.log(2)) if self.scales.resolved else 0.0

    def cell_count(self, sample: Sample) -> float | None:
        source = self.model.likelihood.cell_counts
        if sample.role != "sample" or source == "none":
            return None
        return float(sample.events) if source == "events" else sample.cells

    def first_cell_count(self, samples: Sequence[Sample]) -> float | None:
        """The mean at the first harvest that has any."""
        counted = [(self.harvest(sample), count) for sample in samples if (count := self.cell_count(sample))]
        return statistics.mean(count for harvest, count in counted if harvest == min(counted)[0]) if counted else None
