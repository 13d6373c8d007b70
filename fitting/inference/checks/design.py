"""What the design of an experiment leaves its comparisons unable to say."""

import numpy as np

from fitting.base.errors import Notice, listing
from fitting.design.arms import Arms
from fitting.design.dose_curves import CURVE_PARTS
from fitting.design.effects import replicate_cultures
from fitting.design.layout import Layout
from fitting.design.setup import Setup
from fitting.inference.tables.entries import Entry
from fitting.inference.uncertainty.ec50 import ec50_of_slot


def replication_notices(setup: Setup, arms: Arms) -> list[Notice]:
    if len(arms.each) < 2:
        return []
    return _one_donor_notices(setup, arms) + _one_well_notices(setup, arms)


def _subject(names: list[str | None], arms: Arms) -> str:
    if len(names) == len(arms.each):
        return "Each condition has"
    return f"{listing(list(map(str, names)))}: there is"


def _one_donor_notices(setup: Setup, arms: Arms) -> list[Notice]:
    names = [name for name, donors in zip(arms.names, arms.donors) if len(donors) < 2]
    if not names:
        return []
    subject = _subject(names, arms)
    message = f"{subject} one donor or none named, so a contrast does not allow for differences between donors."
    if setup.kinetic and replicate_cultures(setup, arms):
        message += " It does allow for those between the replicates, which are taken as cultures of their own."
    if not setup.experiment.donors:
        message += " If the cells come from several, add a `donor` column."
    return [Notice("one_donor", message)]


def _one_well_notices(setup: Setup, arms: Arms) -> list[Notice]:
    names = [
        name
        for name, wells, donors in zip(arms.names, arms.own_samples, arms.donors)
        if len(donors) < 2 and len(set(map(setup.harvest, wells))) == len(wells)
    ]
    if not names:
        return []
    subject = _subject(names, arms)
    if setup.kinetic:
        message = (
            f"{subject} one well at each time. The scatter between wells is judged from how they miss the "
            "model, and a contrast does not allow for whatever went differently in setting a condition up."
        )
        return [Notice("one_series", message)]
    allowed_for = "the scatter of the other condition's wells" if len(names) < len(arms.each) else "counting noise"
    message = f"{subject} one well, so a contrast allows only for {allowed_for}. Wells differ by more: run replicates."
    return [Notice("one_well", message)]


def unpaired_notices(names: set[str]) -> list[Notice]:
    if not names:
        return []
    message = f"Left out of a paired contrast, for lack of a well in the other condition: {listing(sorted(names))}."
    return [Notice("unpaired", message)]


def dose_notices(layout: Layout, by_slot: dict[int, Entry]) -> list[Notice]:
    design, outside = layout.arm_design, []
    if not design.dose.any():
        return []
    for slot in np.unique(design.curve[..., CURVE_PARTS.index("ec50")][design.dose > 0]).tolist():
        if np.isnan(ec50_of_slot(design, slot, by_slot[slot]).estimate):
            outside.append(layout.slots[slot].name)
    if not outside:
        return []
    message = (
        f"The doses do not determine {listing(outside)}, so at most a bound is given. A wider range would settle it."
    )
    return [Notice("ec50_not_bracketed", message)]
