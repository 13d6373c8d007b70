"""One run of a planned experiment, with its donors, its wells and their events drawn at random."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.experiment import Experiment, Sample, vessel_of
from fitting.objective.wells import describe_wells, peak_templates
from fitting.observations import cell_total, histogram
from fitting.planning.assumptions import Assumptions
from fitting.planning.design import PlannedDesign
from fitting.planning.planned import Planned, planned
from fitting.planning.traits import with_traits


class _TrueSample(NamedTuple):
    """What a sample holds before it is measured."""

    sample: Sample
    probabilities: Floats  # by bin
    cells: float


def simulated_experiment(assumptions: Assumptions, design: PlannedDesign, random: np.random.Generator) -> Experiment:
    plan = planned(assumptions, design, whole=True)
    problem, layout = plan.problem, plan.problem.layout
    local = layout.design.values(_with_drawn_effects(plan, random))
    if design.is_endpoint:
        probabilities = _at_one_harvest(assumptions, plan, local, random)
        cells = np.full(len(local), np.inf)
    else:
        described = describe_wells(problem, local)
        labelled = 1 - problem.structure.named(local).get("unlabelled_share", 0.0)
        probabilities = described.parts.sum(axis=1) + described.strays
        cells = described.cells.sum(axis=1) / labelled

    wells: dict[str, list[_TrueSample]] = {}
    for sample, (row, *_) in layout.rows_of.items():
        truth = _TrueSample(sample, probabilities[row, : len(sample.counts)], cells[row])
        wells.setdefault(vessel_of(sample), []).append(truth)
    samples = []
    for well in wells.values():
        samples += _measured(well, assumptions, plan, random)
    return replace(problem.setup.experiment, samples=tuple(samples))


def _with_drawn_effects(plan: Planned, random: np.random.Generator) -> Floats:
    slots = plan.problem.layout.slots
    is_drawn = (slots.scatter_of >= 0) & slots.free
    return np.where(is_drawn, random.normal(0, plan.values[slots.scatter_of] * is_drawn), plan.values)


def _measured(
    well: list[_TrueSample], assumptions: Assumptions, plan: Planned, random: np.random.Generator
) -> list[Sample]:
    """One well's samples: one for each type that has events."""
    design, slots = plan.design, plan.problem.layout.slots
    correlation, count_error = plan.values[slots.first("overdispersion")], plan.values[slots.first("count_error")]
    sizes = cell_total.draw(np.array([truth.cells for truth in well]), np.full(len(well), count_error), random)
    is_counted = well[0].sample.cells is not None and not design.is_endpoint
    all_events = design.events
    if assumptions.founders_are_cells and is_counted:
        all_events = int(np.clip(sizes.sum(), 1, design.events))
    events_by_type = [all_events]
    if len(well) > 1:
        events_by_type = random.multinomial(all_events, sizes / sizes.sum()).tolist()

    samples = []
    for truth, events in zip(well, events_by_type):
        if events:
            counts = histogram.draw(truth.probabilities, events, correlation, random).astype(np.float64)
            cells = float(sizes.sum() * events / all_events) if is_counted else None
            samples.append(_with_data(truth.sample, counts, events, cells, design))
    return samples


def _with_data(sample: Sample, counts: Floats, events: int, cells: float | None, design: PlannedDesign) -> Sample:
    """A table of counts by generation holds cells, where those were counted, and says how many events it is worth."""
    data: dict[str, Any] = {"counts": counts, "cells": cells, "well": None}
    if design.counts:
        data["worth"] = events
        if cells:
            data["counts"] = counts * (cells / events)
    return replace(sample, **data)


def _at_one_harvest(assumptions: Assumptions, plan: Planned, local: Floats, random: np.random.Generator) -> Floats:
    """The probabilities (row, bin), where wells differ by their traits and not by their kinetics."""
    assay, layout = assumptions.assay, plan.problem.layout
    assert assay is not None
    drawn = {}

    def traits_at(level: str, *owner: Any) -> Floats:
        if (level, owner) not in drawn:
            drawn[level, owner] = random.multivariate_normal(np.zeros(2), assay.scatter[level], check_valid="ignore")
        return drawn[level, owner]

    probabilities = []
    for (sample, culture, _), peaks, others in zip(layout.rows, *peak_templates(plan.problem, local)):
        traits = traits_at("well", sample)
        if sample.donor:
            traits = traits + traits_at("donor", sample.donor) + traits_at("response", sample.donor, culture.arm)
        shares = with_traits(assay.shares[layout.arms.names[culture.arm]], traits)
        is_undivided = sample.role != "sample" or sample.time == plan.design.origin
        labelled = peaks[0] if is_undivided else shares @ peaks[: len(shares)]
        probabilities.append((1 - others.sum()) * labelled / labelled.sum() + others)
    return np.array(probabilities)
