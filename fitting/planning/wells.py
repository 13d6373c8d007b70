"""The wells of a planned experiment, as samples that hold no data yet."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.units import HOURS
from fitting.experiment import CountedSample, Experiment, Sample
from fitting.planning.assumptions import Assumptions, PlannedArm
from fitting.planning.design import PlannedDesign

FIRST_WELL = "1"  # among its copies


def planned_experiment(assumptions: Assumptions, design: PlannedDesign, edges: Floats) -> Experiment:
    """Conditions that come from one stained pool share their controls and their sample at the origin."""
    wells: dict[str, dict[str, Any]] = {}  # by name, so that a shared one is there once
    for arm in assumptions.arms:
        for fields in _wells_of_arm(assumptions, design, arm):
            if assumptions.model.transitions:
                fields["vessel"] = _name(fields | {"population": None})
            wells[_name(fields)] = fields
    unit = next(name for name, hours in HOURS.items() if hours == assumptions.unit.hours)
    samples = [_sample(name, fields, design, edges, assumptions.columns) for name, fields in wells.items()]
    return Experiment(tuple(samples), unit, source="the plan")


def _wells_of_arm(assumptions: Assumptions, design: PlannedDesign, arm: PlannedArm) -> Iterator[dict[str, Any]]:
    """The fields of each of its samples, and of its undivided controls."""
    earlier_donors = 0 if design.paired else assumptions.cultures.index(arm.culture) * design.donors
    of_the_pool = ("population", "condition", "factors") if assumptions.stained_apart else ("population",)
    pool = {key: value for key, value in arm.fields.items() if key in of_the_pool}
    for donor, time, copy in itertools.product(range(design.donors), design.times, range(design.replicates)):
        number = earlier_donors + donor + 1
        place = {"time": time, "well": str(copy + 1), "donor": f"donor {number}" if design.donors > 1 else None}
        cells = pool if time == design.origin else dict(arm.fields)
        yield cells | place | _culture(assumptions, design, copy)
        if design.control and time > design.origin:
            yield pool | place | {"role": "undivided"}


def _culture(assumptions: Assumptions, design: PlannedDesign, copy: int) -> dict[str, Any]:
    """Replicates are cultures of their own, harvested again and again, where their scatter is known."""
    are_cultures = any(name.endswith("_replicate_scatter") for name in assumptions.values)
    return {"cells": 1.0 if design.cell_counts else None, "replicate": str(copy + 1) if are_cultures else None}


def _name(fields: dict[str, Any]) -> str:
    who = [fields.get(key) for key in ("donor", "role", "population", "condition", "dose")]
    levels = (fields.get("factors") or {}).values()
    return ", ".join(filter(None, [*who, *levels, f"time {fields['time']!r}", f"well {fields['well']}"]))


def _sample(name: str, fields: dict[str, Any], design: PlannedDesign, edges: Floats, columns: int) -> Sample:
    """All events lie in its first bin: only their number matters."""
    if design.counts:
        edges = np.append(np.arange(columns) - 0.5, np.inf)
    counts = design.events * (np.arange(len(edges) - 1) == 0)
    if design.counts:
        return CountedSample(name=name, edges=edges, counts=counts, worth=design.events, **fields)
    return Sample(name=name, edges=edges, counts=counts, **fields)
