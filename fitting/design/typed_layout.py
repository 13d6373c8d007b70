"""Laying out types that turn into each other: a row reads the slots of every type of its culture."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from fitting.base.arrays import Integers, Mask
from fitting.design.arms import Arms
from fitting.design.layout import Culture
from fitting.design.mapping import Design
from fitting.design.setup import Setup
from fitting.design.slot_list import SlotList
from fitting.design.slots import Slot, Slots
from fitting.models.catalogue import build_population
from fitting.models.parameter import Parameter
from fitting.models.priors import Prior
from fitting.models.transitions import dividing_types, giving_types, types_of
from fitting.models.typed import CELL_TYPE, declared_for, typed_names


class Types:
    def __init__(self, setup: Setup, arms: Arms, slots: SlotList, local: Sequence[str]) -> None:
        self._setup, self._arms, self._slots, self._selector = setup, arms, slots, local.index(CELL_TYPE.name)
        self._local = local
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

    def settled(self, slots: Slots, arm_design: Design) -> Slots:
        """With only what the types' data can determine."""
        slots = self._without_absent_targets(self._without_idle_kinetics(slots, arm_design), arm_design)
        return self._with_relative_death(slots) if self._setup.model.likelihood.cell_counts == "none" else slots

    def _without_idle_kinetics(self, slots: Slots, arm_design: Design) -> Slots:
        """A type without founders has no first division of its own, and one that does not divide has only its death."""
        model, populations = self._setup.model, np.array([arm.population for arm in self._arms.each])
        dying = self._names[1:] if model.likelihood.cell_counts == "none" else self._names
        for column, declared in enumerate(build_population(model.population, self._setup.clock).parameters):
            using = set(dying if declared.name.startswith("death") else dividing_types(model.transitions))
            if declared.name.startswith(model.population.of_the_first_division()):
                using &= set(giving_types(model.transitions))
            value = 0.0 if declared.name.startswith("death_rate") else None
            slots = _used_only_by(slots, arm_design.base[:, column], np.isin(populations, list(using)), value)
        return slots

    def _without_absent_targets(self, slots: Slots, arm_design: Design) -> Slots:
        """No cell changes to a type that no well of its culture holds."""
        cultures = self._arms.of_cultures.names
        for transition in self._setup.model.transitions:
            having = {name for name, arm in zip(cultures, self._arms.each) if arm.population == transition.target}
            for declared in declared_for(transition):
                base = arm_design.base[:, self._local.index(declared.name)]
                slots = _used_only_by(slots, base, np.array([name in having for name in cultures]), 0.0)
        return slots

    def _with_relative_death(self, slots: Slots) -> Slots:
        """Without cell counts, the types' sizes show only how their death differs, which may be either way."""
        description = f"Rate at which cells die, less that of {self._names[0]}"
        relative = Parameter("", 0.0, -0.2, 0.2, "1/hour", description, "real", Prior("normal", 0.0, 0.015))
        is_stated = any(key.startswith("death_rate") for key in self._setup.model.parameters)
        is_relative = slots.named("death_rate") & slots.free & (not is_stated)
        return Slots(
            slot._replace(parameter=replace(relative, name=slot.parameter.name)) if changes else slot
            for slot, changes in zip(slots, is_relative)
        )


def _used_only_by(slots: Slots, base: Integers, users: Mask, value: float | None) -> Slots:
    """Each arm's slot is switched off, at `value` or as it is, unless one of the `users` reads it."""
    for slot in set(base) - set(base[users]):
        if not (own := slots[slot].parameter).fixed:
            off = {own.name: own.typical if value is None else value}
            slots = slots.switched_off(off, among=np.arange(len(slots)) == slot)
    return slots
