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
from fitting.models.transitions import dividing_types, founding_types, types_of
from fitting.models.typed import CELL_TYPE, declared_for, relative_death, typed_names


class Types:
    def __init__(self, setup: Setup, arms: Arms, slots: SlotList, local: Sequence[str]) -> None:
        self._setup, self._arms, self._slots, self._selector = setup, arms, slots, local.index(CELL_TYPE.name)
        self._local = local
        self._names = types_of(setup.model.transitions)
        self._columns = [_borrowed_columns(local, number) for number in range(len(self._names))]
        self._siblings = [_sibling_arms(arms, name) for name in self._names]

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
            sibling_cultures = [culture._replace(arm=siblings[culture.arm]) for culture in cultures]
            design.effects[:, borrowed] = effects_of(sibling_cultures)[:, plain]

    def settled(self, slots: Slots, arm_design: Design) -> Slots:
        """With only what the types' data can determine."""
        slots = self._without_idle_kinetics(slots, arm_design)
        slots = self._without_absent_targets(slots, arm_design)
        return self._with_relative_death(slots) if self._setup.model.likelihood.cell_counts == "none" else slots

    def _without_idle_kinetics(self, slots: Slots, arm_design: Design) -> Slots:
        """A type without founders has no first division of its own, and one that does not divide has only its death."""
        model, populations = self._setup.model, np.array([arm.population for arm in self._arms.each])
        dying = self._names[1:] if model.likelihood.cell_counts == "none" else self._names
        for column, declared in enumerate(build_population(model.population, self._setup.clock).parameters):
            using = set(dying if declared.name.startswith("death") else dividing_types(model.transitions))
            if declared.name.startswith(model.population.of_the_first_division()):
                using &= set(founding_types(model.transitions))
            value = 0.0 if declared.name.startswith("death_rate") else None
            slots = _used_only_by(slots, arm_design.base[:, column], np.isin(populations, list(using)), value)
        return slots

    def _without_absent_targets(self, slots: Slots, arm_design: Design) -> Slots:
        """No cell changes to a type that no well of its culture holds. That zero is a finding, so it is listed."""
        cultures = self._arms.of_cultures.names
        for transition in self._setup.model.transitions:
            having = {name for name, arm in zip(cultures, self._arms.each) if arm.population == transition.target}
            for declared in declared_for(transition):
                base = arm_design.base[:, self._local.index(declared.name)]
                users = np.array([name in having for name in cultures])
                slots = _listed(_used_only_by(slots, base, users, value=0.0), among=set(base))
        return slots

    def _with_relative_death(self, slots: Slots) -> Slots:
        """Without cell counts, the types' sizes show only how their death differs, which may be either way."""
        if any(key.startswith("death_rate") for key in self._setup.model.parameters):
            return slots
        is_relative = slots.named("death_rate") & slots.free
        return Slots(
            slot._replace(parameter=relative_death(slot.parameter.name, self._names[0])) if changes else slot
            for slot, changes in zip(slots, is_relative)
        )


def _borrowed_columns(local: Sequence[str], type_number: int) -> Integers:
    """(2, value): the columns in which a row borrows this type's values, and those in which the type has them."""
    pairs = [
        (local.index(name), local.index(plain))
        for name, (plain, number) in typed_names(local).items()
        if number == type_number
    ]
    return np.transpose(pairs)


def _sibling_arms(arms: Arms, type_name: str) -> list[int]:
    """For each arm, that of this type in the same culture. A culture that lacks the type takes another's."""
    cultures = arms.of_cultures.names
    arm_of = {cultures[index]: index for index, arm in enumerate(arms.each) if arm.population == type_name}
    return [arm_of.get(culture, next(iter(arm_of.values()))) for culture in cultures]


def _listed(slots: Slots, among: set[int]) -> Slots:
    return Slots(slot._replace(hidden=False) if index in among else slot for index, slot in enumerate(slots))


def _used_only_by(slots: Slots, base: Integers, users: Mask, value: float | None) -> Slots:
    """Each arm's slot is switched off, at `value` or as it is, unless one of the `users` reads it."""
    for slot in set(base) - set(base[users]):
        parameter = slots[slot].parameter
        if not parameter.fixed:
            off = {parameter.name: parameter.typical if value is None else value}
            slots = slots.switched_off(off, among=np.arange(len(slots)) == slot)
    return slots
