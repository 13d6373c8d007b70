"""A settled model and its experiment, as the arrays that compiled functions take."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from dlsp_jax import Grid
from fitting.base.arrays import Floats, Integers, Mask
from fitting.design.build_layout import build_layout
from fitting.design.layout import Layout
from fitting.design.setup import Setup
from fitting.design.slots import Slots
from fitting.design.types import type_sizes
from fitting.events.binning import merged_bins, merged_starts
from fitting.experiment import Sample
from fitting.models.model import Model
from fitting.objective.arrow import Arrow
from fitting.objective.barrier import Barrier, Priors
from fitting.objective.blocks import Blocks, cheapest_block_size, pack
from fitting.objective.forward import Observed, Structure
from fitting.objective.grid import measurement_grid
from fitting.observations.cell_total import Totals, totals
from fitting.observations.generation_counts import USUAL_CORRELATION, squared_errors
from fitting.observations.histogram import histograms

_BIN_BATCH = 32  # bins are padded to a multiple, so that similar experiments share a compilation
_SPARE_BINS = 4  # merging may leave a few more than were asked for, at the ends
SHOWN_BINS = 192  # few enough to draw
MERGED_BINS = 96  # enough to search or to sample on


@dataclass(frozen=True)
class Problem:
    setup: Setup
    layout: Layout
    structure: Structure
    blocks: Blocks
    first_bins: tuple[Integers, ...]  # for each row, the first of the sample's own bins in each of its bins
    left_out: frozenset[Sample] = frozenset()  # their rows are predicted, and count for nothing
    with_priors: bool = False  # for the mode of a posterior
    lack_of_fit: float = 0.0  # the least overdispersion, from what replicate wells miss alike
    held: Mask | np.bool_ = np.False_  # the slots that stay as they are given

    @cached_property
    def observed(self) -> Observed:
        is_used = [row.sample not in self.left_out for row in self.layout.rows]
        return self.blocks.observed._replace(weight=self.blocks.observed.weight * is_used)

    @cached_property
    def arrow(self) -> Arrow:
        slots = self.layout.slots
        return Arrow(self.layout.design.terms, slots.free & ~slots.where("scatter") & ~self.held)

    @cached_property
    def varied(self) -> Mask:
        """The slots that the rows depend on and that may move."""
        return self.layout.slots.free & self.layout.in_rows & ~self.layout.slots.where("scatter") & ~self.held

    @cached_property
    def fitted(self) -> Mask:
        """What the estimate varies."""
        return self.varied & self.setup.fitted_among(self.layout.slots)

    @cached_property
    def fitted_parameters(self) -> Mask:
        return self.fitted & ~self.layout.slots.where("effect")

    @cached_property
    def barrier(self) -> Any:
        slots = self.layout.slots
        if self.with_priors:
            return Priors(slots, self.varied & ~slots.where("effect"))
        return Barrier(*slots.free_bounds, slots.kept_inside & self.varied & (not self.setup.least_squares))

    @property
    def loss_mimics_division(self) -> bool:
        """Without separate peaks, only the model's assumptions tell a cell that divided from one that faded."""
        setup, slots = self.setup, self.layout.slots
        stated = setup.model.parameters.get("label_loss_rate")
        is_pinned = stated is not None and (stated.prior is not None or None not in (stated.lower, stated.upper))
        has_later_control = any(
            s.role == "undivided" and setup.hours(s.time) > setup.reference_hours for s in setup.experiment.samples
        )
        is_settled = setup.scales.resolved or has_later_control or setup.model.likelihood.cell_counts != "none"
        return bool(
            setup.kinetic and (slots.named("label_loss_rate") & slots.free).any() and not (is_settled or is_pinned)
        )

    @property
    def confounded(self) -> Mask:
        """The slots that are then open, whatever their curvature says."""
        slots = self.layout.slots
        loss = slots.named("label_loss_rate") | slots.named("label_loss_decay")
        return (slots.where("population", "dose") | loss) & slots.free & self.loss_mimics_division

    @property
    def is_of_histograms(self) -> bool:
        """Otherwise the bins are generations, as they were counted or gated."""
        return isinstance(self.observed.grid, Grid)

    @property
    def first_inflation(self) -> Floats:
        """Until it is estimated. Without any, a search would give up the totals of counts for their shares."""
        if self.setup.least_squares:
            return np.ones(len(self.layout.rows))
        usual = 0.0 if self.is_of_histograms else USUAL_CORRELATION
        return self.observed.histograms.inflation(max(self.lack_of_fit, usual))

    @property
    def observations(self) -> float:
        """BIC's n: the events of histograms, or the numbers in a table of counts."""
        bins = self.observed.histograms
        by_bin = bins.counts if self.setup.has_label else bins.outlier_spread > 0
        return float(self.observed.weight @ by_bin.sum(axis=1))

    @property
    def block_size(self) -> int:
        return self.blocks.observed.block_rows.shape[1]

    def under(self, model: Model) -> "Problem":
        """The same wells, laid out afresh."""
        return build_problem(replace(self.setup, model=model)).without(self.left_out)

    def with_slots(self, slots: Slots) -> "Problem":
        return replace(self, layout=replace(self.layout, slots=slots))

    def holding(self, slots: Mask) -> "Problem":
        return replace(self, held=self.held | slots)

    def with_components(self, components: int) -> "Problem":
        """The other label components are switched off, not removed, so that the compiled shape stays."""
        return self.with_slots(self.layout.slots.with_components(components))

    def with_parts(self, parts: Collection[str]) -> "Problem":
        """Likewise, for the optional parts of the population model."""
        return self.with_slots(self.layout.slots.switched_off(self.setup.model.population.off_values(but=parts)))

    def part(self, rows: Sequence[int]) -> "Problem":
        """These rows alone, with the same slots and the same compiled shape."""
        layout = self.layout.with_rows(rows)
        blocks = self.blocks.part(list(rows), *pack(layout.rows, self.block_size))
        return replace(self, layout=layout, blocks=blocks, first_bins=tuple(self.first_bins[row] for row in rows))

    def without(self, samples: Sequence[Sample] | frozenset[Sample]) -> "Problem":
        return replace(self, left_out=frozenset(samples))

    def edges(self, row: int) -> Floats:
        edges = self.layout.rows[row].sample.edges
        return np.append(edges[self.first_bins[row]], edges[-1])


def structure_of(setup: Setup, layout: Layout, one_instrument: bool = True) -> Structure:
    model = setup.model
    options = model.population
    return Structure(
        population=setup.population,
        local=layout.local,
        generations=int(model.generations or 0),
        one_instrument=one_instrument,
        identity=repr((options if options.is_built_in else options.code_digest(), setup.clock)),
        is_built_in=options.is_built_in,
    )


def build_problem(
    setup: Setup,
    most_bins: int | None = None,
    *,
    layout: Layout | None = None,
    like: Problem | None = None,
    keep_ends: bool = False,
    block_size: int | None = None,
) -> Problem:
    """With `most_bins`, neighbouring bins are merged, which is exact for the likelihoods used here.

    `keep_ends` resolves the empty stretches at both ends too, where a prediction may lie. The problem takes
    its block size from `like`, and its population model runs for at least as long.
    """
    layout = layout or build_layout(setup)
    samples = [row.sample for row in layout.rows]
    same_bins = all(s.edges is samples[0].edges or np.array_equal(s.edges, samples[0].edges) for s in samples)
    first_bins = _first_bins(samples, most_bins if setup.has_label else None, same_bins, keep_ends)
    edges, counts, measured = merged_bins(
        samples, first_bins, _padded_size(samples, most_bins) if setup.has_label else 0
    )
    one_instrument = (
        setup.has_label and same_bins and not setup.model.measurement.signed and _has_one_background(layout)
    )
    grid: Any
    if setup.has_label:
        grid = measurement_grid(setup, layout.slots, edges, one_instrument)
    else:
        grid = np.array([len(sample.counts) - 1 for sample in samples])

    hours = np.array([setup.hours(sample.time) for sample in samples])
    divides = np.array([sample.role == "sample" for sample in samples])
    if like:
        block_size = like.block_size
    block_rows, place = pack(layout.rows, block_size or cheapest_block_size(layout.rows))
    observed = Observed(
        hours=hours,
        label_hours=np.array([setup.label_hours(sample) for sample in samples]),
        divides=divides,
        stained=np.array([sample.role != "unstained" for sample in samples]),
        weight=np.array([float(row.weight) for row in layout.rows]),
        histograms=_histograms(setup, samples, counts, measured),
        totals=_totals(setup, layout),
        grid=grid,
        block_rows=block_rows,
        place=place,
        horizon=np.max(hours * divides, initial=like.observed.horizon if like else 0.0),
    )
    structure = structure_of(setup, layout, one_instrument)
    return Problem(setup, layout, structure, Blocks(observed, one_instrument), tuple(first_bins))


def _first_bins(samples: list[Sample], most_bins: int | None, same_bins: bool, keep_ends: bool) -> list[Integers]:
    if most_bins is None:
        return [np.arange(len(sample.counts)) for sample in samples]
    if same_bins:
        return [merged_starts(np.stack([sample.counts for sample in samples]), most_bins, keep_ends)] * len(samples)
    return [merged_starts(sample.counts[None], most_bins, keep_ends) for sample in samples]


def _padded_size(samples: list[Sample], most_bins: int | None) -> int:
    unmerged = max(len(sample.counts) for sample in samples)
    if most_bins and most_bins < unmerged:
        return most_bins + _SPARE_BINS
    return _BIN_BATCH * math.ceil(unmerged / _BIN_BATCH)


def _has_one_background(layout: Layout) -> bool:
    background = layout.design.base[:, layout.slots.where("background")[layout.design.base[0]]]
    return bool((background == background[0]).all())


def _histograms(setup: Setup, samples: list[Sample], counts: Floats, measured: Floats) -> Any:
    if setup.least_squares:
        return squared_errors(counts, measured)
    if setup.has_label:
        return histograms(counts, measured)
    events = np.array([[sample.events] for sample in samples])  # what counts by generation are worth
    return histograms(events * counts / counts.sum(axis=1, keepdims=True), measured)


def _totals(setup: Setup, layout: Layout) -> Totals:
    of_types = type_sizes(setup) if setup.has_types else {}
    cells, in_range, noise = [], [], []
    for sample, _, weight in layout.rows:
        size, variance = of_types.get(sample, (setup.cell_count(sample), 0.0))
        cells.append(size if weight and not setup.least_squares else None)
        noise.append(variance)
        is_of_events = setup.model.likelihood.cell_counts == "events" or (setup.has_types and not sample.cells)
        in_range.append(sample.cells_are_in_range or is_of_events)
    return totals(cells, in_range, noise)


def coarse_problem(problem: Problem) -> Problem:
    """For a search: on merged bins, where the samples have so many that this repays a second compilation."""
    if problem.observed.histograms.counts.shape[1] <= 2 * SHOWN_BINS:
        return problem
    return build_problem(problem.setup, MERGED_BINS, layout=problem.layout, like=problem).without(problem.left_out)


def shown_problem(problem: Problem) -> Problem:
    """The same rows and slots on bins that are few enough to draw."""
    return build_problem(problem.setup, SHOWN_BINS, layout=problem.layout, like=problem).without(problem.left_out)
