"""The wells of an assay that may be compared with each other: those of one harvest."""

import numpy as np

from fitting.design.arms import Arms
from fitting.design.setup import Setup
from fitting.experiment import Sample

Harvest = dict[int, list[Sample]]  # by arm


def find_harvests(setup: Setup, arms: Arms) -> list[Harvest]:
    """Donors with equally many harvests are matched by their order, whatever the times."""
    of_donor: dict[str | None, set[int]] = {}
    for samples in arms.own_samples:
        for sample in samples:
            of_donor.setdefault(sample.donor, set()).add(setup.harvest(sample))
    by_order = len(set(map(len, of_donor.values()))) == 1
    harvests: dict[int, Harvest] = {}
    for arm, samples in enumerate(arms.own_samples):
        for sample in samples:
            number = setup.harvest(sample)
            if by_order:
                number = sorted(of_donor[sample.donor]).index(number)
            harvests.setdefault(number, {}).setdefault(arm, []).append(sample)
    return [harvests[number] for number in sorted(harvests)]


def hours_apart(setup: Setup, arms: list[list[Sample]]) -> float:
    """From one arm's last well to another's first; 0 if their times overlap."""
    hours = [[setup.hours(sample.time) for sample in samples] for samples in arms]
    gap = max(map(min, hours)) - min(map(max, hours))
    return gap if gap > setup.same_harvest else 0.0


def mean_time(samples: list[Sample]) -> float:
    times = [sample.time for sample in samples if sample.time is not None]
    return float(np.mean(times)) if times else np.nan
