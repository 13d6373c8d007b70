"""A design as the problem that its fit would solve, with the assumed values in its slots.

The design is balanced, so one donor's one well stands for all its copies, and a forecast costs the same at any size.
"""

from dataclasses import dataclass, replace

import numpy as np

from fitting.base.arrays import Floats
from fitting.design.build_layout import build_layout
from fitting.design.layout import Layout
from fitting.design.measurement import MISPLACED
from fitting.design.settle import settle_by_sheet
from fitting.design.setup import Setup
from fitting.models.measurement import Scales
from fitting.models.model import Model, SimulationOptions
from fitting.models.scatter import WELL_SCATTER
from fitting.objective.problem import Problem, build_problem
from fitting.peaks.fading import faded
from fitting.planning.assumptions import Assumptions
from fitting.planning.design import PlannedDesign
from fitting.planning.values import slot_values
from fitting.planning.wells import FIRST_WELL, planned_experiment
from fitting.simulation.simulator import OF_THE_LABEL
from fitting.simulation.without_data import bin_edges, with_mentioned_parts

_BINS = 128  # several to a peak; finer ones add little information
_BLOCK_SIZE = 4  # the same for every design, so that all share one compilation
_HEADROOM = 3.0  # above the typical label, for donors that stain more brightly
_NOMINAL_FOUNDERS = 10_000.0  # where cells are counted and the source gives no number
_NO_DEATH = {
    "death": "none",
    "death_profile": "none",
    "death_by_generation": "none",
    "death_clock": False,
    "resting_death": False,
}


@dataclass(frozen=True)
class Planned:
    design: PlannedDesign
    problem: Problem
    values: Floats  # (slot,), with all effects at zero


def planned(assumptions: Assumptions, design: PlannedDesign, whole: bool = False) -> Planned:
    """With `whole`, every well has its own row."""
    setup = _setup(assumptions, design, whole)
    if setup.grows and assumptions.generations:
        setup = replace(setup, model=setup.model.changed(generations=assumptions.generations))
    # Wells differ in every way, whether or not the fit allows for it.
    with_well_effects = setup.model.changed(likelihood=setup.model.likelihood.changed(fit_wells=True))
    layout = build_layout(replace(setup, model=with_well_effects))
    values = slot_values(assumptions, layout)
    problem = build_problem(setup, layout=layout if whole else _first_copies(layout), block_size=_BLOCK_SIZE)
    return Planned(design, problem, values)


def model_to_fit(assumptions: Assumptions, design: PlannedDesign) -> Model:
    """Death is in the model if the design counts cells, whatever the pilot did. Types show theirs without counts."""
    model, population, label = assumptions.model, assumptions.model.population, assumptions.model.label
    unwanted: tuple[str, ...] = ()
    if design.counts:
        unwanted += OF_THE_LABEL
    if not design.cell_counts:
        unwanted += ("founders", "count_error")
    if assumptions.pilot_had_cell_counts and not design.cell_counts and not model.transitions:
        population = population.changed(**{key: off for key, off in _NO_DEATH.items() if hasattr(population, key)})
        unwanted += ("death", "lifespan", "resting_death", "resting_lifespan")
    elif (
        assumptions.pilot_had_cell_counts is False and design.cell_counts and getattr(population, "death", "") == "none"
    ):
        population = population.changed(death="auto")
    return model.changed(
        population=population,
        parameters={key: setting for key, setting in model.parameters.items() if not key.startswith(unwanted)},
        label=label.changed(reference_time=design.origin) if label.reference_time is None else label,
        likelihood=model.likelihood.changed(cell_counts="auto", least_squares=False),
    )


def _setup(assumptions: Assumptions, design: PlannedDesign, whole: bool) -> Setup:
    """A single harvest is settled beside a second one, since a kinetic model needs two."""
    values, halfway = assumptions.values, (design.origin + design.times[-1]) / 2
    sketch = replace(design, donors=min(design.donors, 2), replicates=min(design.replicates, 2))
    any_bins = np.arange(1.0, 6.0)  # settling reads only the sheet
    settled_on = planned_experiment(assumptions, sketch.with_time(halfway) if design.is_endpoint else sketch, any_bins)
    setup = settle_by_sheet(settled_on, model_to_fit(assumptions, design))
    model = with_mentioned_parts(setup.model, [*(name for name in values if values[name]), *setup.model.parameters])
    scales = _scales(assumptions, design)
    setup = replace(setup, model=model, scales=scales, unit=assumptions.unit)
    # A fit gives each well its own brightness once the peaks are seen to differ.
    staining = values.get("staining_scatter", WELL_SCATTER["staining"].typical)
    edges = any_bins if design.counts else _edges(setup, assumptions)
    return replace(
        setup,
        experiment=planned_experiment(assumptions, design if whole else sketch, edges),
        places_peaks=scales.resolved and 2 * staining > MISPLACED,
    )


def _scales(assumptions: Assumptions, design: PlannedDesign) -> Scales:
    """The bounds of the measurement's parameters lie around the assumed values, as a fit's do around its reading."""
    values = {} if design.counts else assumptions.values
    usual = Scales()
    return Scales(
        label=values.get("label_median_1", usual.label),
        width=values.get("label_width_1", usual.width),
        background=values.get("autofluorescence_median", usual.background),
        noise=values.get("instrument_noise", usual.noise),
        founders=assumptions.values.get("founders", _NOMINAL_FOUNDERS) if design.cell_counts else 1.0,
        resolved=assumptions.resolved,
        spacing=values.get("dilution", usual.spacing),
        unlabelled=values.get("unlabelled_median"),
        read={"background_offset": values.get("background_offset", 0.0)},
    )


def _edges(setup: Setup, assumptions: Assumptions) -> Floats:
    """Up to the brightest cells of any arm, at the origin."""
    layout = build_layout(setup)
    local = layout.arm_design.values(slot_values(assumptions, layout))
    values = dict(zip(layout.local, local.max(axis=0)))
    lost = faded(values.get("label_loss_rate", 0.0), values.get("label_loss_decay", 0.0), -setup.reference_hours)
    values["label_median_1"] *= _HEADROOM * np.exp(-lost)
    return bin_edges(setup.model.changed(simulation=SimulationOptions(bins=_BINS)), values)


def _first_copies(layout: Layout) -> Layout:
    first_donors = {arm: next(iter(donors), None) for arm, donors in enumerate(layout.arms.donors)}
    return layout.with_rows(
        [
            index
            for index, (sample, culture, _) in enumerate(layout.rows)
            if sample.donor == first_donors[culture.arm] and sample.well == FIRST_WELL
        ]
    )
