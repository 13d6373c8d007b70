"""Laying out a setup: the declared parameters, each arm's slots, the rows, and the effects on them."""

from collections.abc import Sequence

import numpy as np

from fitting.base.arrays import Integers
from fitting.base.errors import InputError, suggest
from fitting.design.arm_design import design_of_arms
from fitting.design.arms import Arms, an_arm_for_each_well, find_arms
from fitting.design.declared import declared_slots
from fitting.design.effects import STAINING, WELL_EFFECTS, Effects
from fitting.design.layout import Culture, Layout, Row
from fitting.design.mapping import LINKS, Design
from fitting.design.rows import find_rows
from fitting.design.setup import Setup
from fitting.design.slot_list import SlotList
from fitting.design.slots import NOTHING, Slot, Slots
from fitting.design.treated import Treatment, follows_baselines
from fitting.design.typed_layout import Types
from fitting.models.scatter import link_of

_BY_HARVEST = ("background_offset", "instrument_noise")


def build_layout(setup: Setup) -> Layout:
    """Slots are numbered in the order in which these steps add them."""
    slots, arms = SlotList(setup), _arms_of(setup)
    declared = declared_slots(setup)
    local = (*(slot.name for slot in declared), *WELL_EFFECTS)
    arm_design = design_of_arms(setup, arms, slots, declared)

    by_culture = _varied_by_culture(setup, slots, arm_design.base[:, : len(declared)])
    by_harvest = _varied_by_harvest(setup, declared)
    effects = Effects(setup, arms, slots, arm_design, [None] * len(local) if setup.least_squares else by_culture)
    arm_design = arm_design._replace(link=_links(setup, local, by_culture, by_harvest))

    treatment, types = None, None
    if follows_baselines(setup, arms):
        treatment = Treatment(setup, arms, slots, local)
        treatment.lay_out_arms(arm_design)
    if setup.has_types:
        types = Types(setup, arms, slots, local)
        types.lay_out_arms(arm_design)

    def design_of(cultures: Sequence[Culture], grow: Sequence[bool]) -> Design:
        design = arm_design.at([culture.arm for culture in cultures])
        design = design._replace(effects=effects.of_cultures(cultures, grow))
        if treatment:
            treatment.lay_out_cultures(design, cultures, effects.of_cultures(cultures, grow, treatment.follows))
        if types:
            types.lay_out_cultures(design, cultures, lambda siblings: effects.of_cultures(siblings, grow))
        return design

    rows = find_rows(setup, arms, declared, arm_design, treatment)
    design = design_of([row.culture for row in rows], grow=[row.sample.role == "sample" for row in rows])
    design.base[:, len(declared) :] = effects.of_wells(rows)
    if _background_changes(setup):
        design = _with_level(design, effects.of_harvests(rows, by_harvest))
    if types:
        design = _with_level(design, effects.of_sizes(rows, local.index("founders")))
    if "unlabelled_share" in local:
        column = local.index("unlabelled_share")
        design.base[:, column] = _slot_for_each_stained_well(slots, declared[column], rows)

    donor_cultures = _donor_cultures(arms)
    donor_design = design_of(donor_cultures, grow=[True] * len(donor_cultures))
    slots.refuse_unused_keys()
    settled = _without_parts(setup, Slots(slots.slots))
    if types:
        settled = types.settled(settled, arm_design)
    return Layout(settled, local, arms, tuple(rows), design, arm_design, donor_cultures, donor_design)


def _arms_of(setup: Setup) -> Arms:
    if setup.kinetic:
        return find_arms(setup.experiment, setup.model.conditions.reference)
    return an_arm_for_each_well(setup.experiment)


def _varied_by_culture(setup: Setup, slots: SlotList, arm_slots: Integers) -> list[Slot | None]:
    """The parameter behind each local value, if donors and replicates may differ in it: kinetics, width, staining."""
    varied = []
    for column in arm_slots.T:
        free = [slots.slots[index] for index in dict.fromkeys(column) if not slots.slots[index].parameter.fixed]
        may_vary = (slot for slot in free if slot.stage == "population" or slot.parameter.name == "label_width_1")
        varied.append(next(may_vary, None))
    staining = Slot(STAINING, "label") if setup.has_label else None
    return varied + [staining if name == STAINING.name else None for name in WELL_EFFECTS]


def _background_changes(setup: Setup) -> bool:
    harvests = {setup.harvest(sample) for sample in setup.experiment.samples}
    return setup.model.measurement.signed is True and len(harvests) > 1


def _varied_by_harvest(setup: Setup, declared: list[Slot]) -> list[Slot | None]:
    """The parameter behind each local value, if harvests may differ in it."""
    names = _BY_HARVEST if _background_changes(setup) else ()
    return [slot if slot.name in names else None for slot in declared] + [None] * len(WELL_EFFECTS)


def _links(
    setup: Setup, local: Sequence[str], by_culture: list[Slot | None], by_harvest: list[Slot | None]
) -> Integers:
    """The scale on which effects add to each local value."""
    varied = [of_culture or of_harvest for of_culture, of_harvest in zip(by_culture, by_harvest)]
    links = [link_of(slot.parameter) if slot else "identity" for slot in varied]
    if setup.has_types:  # a well's size is an effect on its founders, even if they are fixed
        links[local.index("founders")] = "log"
    return np.array([LINKS.index(link) for link in links])


def _with_level(design: Design, effects: Integers) -> Design:
    return design._replace(effects=np.dstack([design.effects, effects]))


def _slot_for_each_stained_well(slots: SlotList, declared: Slot, rows: list[Row]) -> list[int]:
    slot_of = {}
    for sample in dict.fromkeys(row.sample for row in rows if row.sample.role != "unstained"):
        slot, _ = slots.configured(declared._replace(owner=sample.name))
        slot_of[sample] = slots.add(slot)
    return [slot_of.get(row.sample, NOTHING) for row in rows]


def _donor_cultures(arms: Arms) -> tuple[Culture, ...]:
    """Each donor in each of its arms, if some arm has several."""
    if all(len(donors) < 2 for donors in arms.donors):
        return ()
    return tuple(Culture(arm, donor) for arm, donors in enumerate(arms.donors) for donor in donors)


def _without_parts(setup: Setup, slots: Slots) -> Slots:
    """With the optional parts switched off that `conditions.without` denies an arm."""
    parts = setup.model.population.switches()
    owners = [slot.owner for slot in slots if slot.stage == "population" and slot.owner]
    for owner, lacking in setup.model.conditions.without.items():
        _refuse_unknown(owner, owners)
        off: dict[str, float] = {}
        for part in lacking:
            _refuse_unknown(part, list(parts))
            off |= parts[part]
        slots = slots.switched_off(off, among=np.array([slot.owner == owner for slot in slots]))
    return slots


def _refuse_unknown(word: str, known: list[str]) -> None:
    if word not in known:
        raise InputError(f"conditions.without: there is no '{word}'. {suggest(word, known)}")
