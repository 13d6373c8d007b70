"""The rows of the likelihood: each sample, in each of the arms that it can tell apart."""

import numpy as np

from fitting.design.arms import Arms
from fitting.design.effects import replicate_cultures
from fitting.design.layout import Culture, Row
from fitting.design.mapping import Design
from fitting.design.setup import Setup
from fitting.design.slots import Slot
from fitting.design.treated import Treatment
from fitting.experiment import Sample


def find_rows(
    setup: Setup, arms: Arms, declared: list[Slot], arm_design: Design, treatment: Treatment | None
) -> list[Row]:
    replicates = replicate_cultures(setup, arms)
    rows = []
    for sample, its_arms in arms.members.items():
        is_common = len(its_arms) > 1
        waiting = {arm for arm in its_arms if treatment and treatment.waits(sample, arm)}
        if treatment and is_common:  # a common well is its baseline's, until some treatment begins
            its_arms = tuple(dict.fromkeys(treatment.follows[arm] if arm in waiting else arm for arm in its_arms))
        acting = [column for column, slot in enumerate(declared) if _acts_on(slot, sample, setup)]
        if _are_alike(arm_design.at(list(its_arms)).of_values(acting)):
            its_arms = its_arms[:1]

        donor = None if sample.role == "unstained" else sample.donor
        may_be_replicate = sample.role == "sample" and not is_common
        for arm in its_arms:
            is_replicate = may_be_replicate and Culture(arm, donor, sample.replicate) in replicates
            culture = Culture(arm, donor, sample.replicate if is_replicate else None, is_waiting=arm in waiting)
            rows.append(Row(sample, culture, weight=1 / len(its_arms)))
    return rows


def _are_alike(design: Design) -> bool:
    """Whether all its points read the same slots at the same doses."""
    sources = np.hstack([design.base, design.dose])
    return bool((sources == sources[0]).all())


def _acts_on(slot: Slot, sample: Sample, setup: Setup) -> bool:
    if slot.name == "founders":
        return setup.cell_count(sample) is not None
    if slot.stage == "population":
        return sample.role == "sample" and setup.hours(sample.time) > 0
    return slot.stage != "label" or sample.role != "unstained"
