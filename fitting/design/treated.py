"""Laying out a treatment that begins after the origin: until then, an arm reads its baseline's slots."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fitting.base.arrays import Integers
from fitting.design.arms import Arms
from fitting.design.layout import Culture
from fitting.design.mapping import Design
from fitting.design.setup import Setup
from fitting.design.slot_list import SlotList
from fitting.design.slots import Slot
from fitting.experiment import Sample
from fitting.models.treatment import TREATED_FROM, borrowed_names


def follows_baselines(setup: Setup, arms: Arms) -> bool:
    """A simulation has one arm, whose values before the treatment are stated like any others."""
    return setup.is_treated and len(arms.each) > 1


class Treatment:
    """`_earlier` and `_later` are the columns of the values before and after the treatment, and `_start` its time's."""

    def __init__(self, setup: Setup, arms: Arms, slots: SlotList, local: Sequence[str]) -> None:
        self._setup, self._arms, self._slots = setup, arms, slots
        borrowed = borrowed_names(local)
        self._earlier, self._later = list(map(local.index, borrowed)), list(map(local.index, borrowed.values()))
        self._start = local.index(TREATED_FROM.name)
        self._times = [arms.treatment_times(arm) for arm in range(len(arms.each))]
        self._starts: dict[tuple[int, float], int] = {}
        # For each arm, the one whose kinetics it has at first.
        self.follows = [
            index if arm.treated_from is None or baseline is None else baseline
            for index, (arm, baseline) in enumerate(zip(arms.each, arms.baselines))
        ]

    def lay_out_arms(self, design: Design) -> None:
        for part in (design.base, design.curve, design.dose):
            part[:, self._earlier] = part[self.follows][:, self._later]
        design.link[self._earlier] = design.link[self._later]
        design.base[:, self._start] = [self._start_slot(Culture(arm)) for arm in range(len(self.follows))]

    def lay_out_cultures(self, design: Design, cultures: Sequence[Culture], untreated_effects: Integers) -> None:
        design.effects[:, self._earlier] = untreated_effects[:, self._later]
        design.base[:, self._start] = list(map(self._start_slot, cultures))
        waiting = np.flatnonzero([culture.is_waiting for culture in cultures])[:, None]
        for part in (design.base, design.curve, design.dose, design.effects):
            part[waiting, self._later] = part[waiting, self._earlier]

    def waits(self, sample: Sample, arm: int) -> bool:
        return sample.role == "sample" and 0 < self._setup.hours(sample.time) <= self._hours(Culture(arm, sample.donor))

    def _hours(self, culture: Culture) -> float:
        """When the treatment begins. A donor may have been treated at a time of its own."""
        if self.follows[culture.arm] == culture.arm or culture.is_waiting:
            return 0.0
        arm = self._arms.each[culture.arm]
        time = self._times[culture.arm].get(culture.donor, arm.treated_from) if culture.donor else arm.treated_from
        return self._setup.hours(time)

    def _start_slot(self, culture: Culture) -> int:
        """The slot that holds that time. The result lists the arm's, and no donor's."""
        arm, hours = self._arms.each[culture.arm], self._hours(culture)
        if (culture.arm, hours) not in self._starts:
            is_listed = hours > 0 and culture.donor is None
            slot = Slot(replace(TREATED_FROM, typical=hours), "population", arm.name, hidden=not is_listed)
            self._starts[culture.arm, hours] = self._slots.add(slot)
        return self._starts[culture.arm, hours]
