"""Laying out types that turn into each other: a row reads the slots of every type of its culture."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fitting.base.arrays import Integers
from fitting.design.arms import Arms
from fitting.design.layout import Culture
from fitting.design.mapping import Design
from fitting.design.setup import Setup
from fitting.design.slot_list import SlotList
from fitting.design.slots import Slot, Slots
from fitting.models.catalogue import build_population
from fitting.models.transitions import dividing_types, giving_types, types_of
from fitting.models.typed import CELL_TYPE, typed_names


class Types:
    def __init__(self, setup: Setup, arms: Arms, slots: SlotList, local: Sequence[str]) -> None:
        self._setup, self._arms, self._slots, self._selector = setup, arms, slots, local.index(CELL_TYPE.name)
        self._names, borrowed = types_of(setup.model.transitions), typed_names(local)
        self._columns = [
            np.transpose(
                [(local.index(name), local.index(plain)) for name, (plain, own) in borrowed.items() if own == number]
            )
            for number in range(len(self._names))
        ]
        # (type, arm): the arm of that type in the same culture. One that is missing there is taken from another.
        cultures = arms.of_cultures.names
        self._siblings = []
        for name in self._names:
            own = {cultures[index]: index for index, arm in enumerate(arms.each) if arm.population == name}
            self._siblings.append([own.get(culture, next(iter(own.values()))) for culture in cultures])

    def lay_out_arms(self, design: Design) -> None:
        for (borrowed, plain), siblings in zip(self._columns, self._siblings):
            for part in (design.base, design.curve, design.dose):
                part[:, borrowed] = part[siblings][:, plain]
            design.link[borrowed] = design.link[plain]
        selectors = {
            name: self._slots.add(Slot(replace(CELL_TYPE, typical=float(number)), "population", name, hidden=True))
            for number, name in enumerate(self._names)
        }
        design.base[:, self._selector] = [selectors[str(arm.population)] for arm in self._arms.each]

    def lay_out_cultures(
        self, design: Design, cultures: Sequence[Culture], effects_of: Callable[[Sequence[Culture]], Integers]
    ) -> None:
        for (borrowed, plain), siblings in zip(self._columns, self._siblings):
            design.effects[:, borrowed] = effects_of([own._replace(arm=siblings[own.arm]) for own in cultures])[
                :, plain
            ]

    def without_idle_parameters(self, slots: Slots, arm_design: Design) -> Slots:
        """A type without founders has no first division of its own, and one that does not divide has only its death.

        Without cell counts the first type has no death, and that of the others is what they have beyond it.
        """
        model, populations = self._setup.model, np.array([arm.population for arm in self._arms.each])
        dying = self._names[1:] if model.likelihood.cell_counts == "none" else self._names
        for column, declared in enumerate(build_population(model.population, self._setup.clock).parameters):
            using = set(dying if declared.name.startswith("death") else dividing_types(model.transitions))
            if declared.name.startswith(model.population.of_the_first_division()):
                using &= set(giving_types(model.transitions))
            base = arm_design.base[:, column]
            for slot in set(base) - set(base[np.isin(populations, list(using))]):
                if not (own := slots[slot].parameter).fixed:
                    value = 0.0 if own.name.startswith("death_rate") else own.typical
                    slots = slots.switched_off({own.name: value}, among=np.arange(len(slots)) == slot)
        return slots
