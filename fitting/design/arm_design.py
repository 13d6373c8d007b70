"""The slots of each arm's typical donor: its copies of the parameters, their ties, and dose curves."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fitting.base.arrays import Integers
from fitting.base.errors import InputError, suggest
from fitting.design.arms import Arms
from fitting.design.declared import kinetic_names
from fitting.design.dose_curves import CURVE_PARTS, declare_curve, dosed_series
from fitting.design.effects import WELL_EFFECTS
from fitting.design.mapping import Design
from fitting.design.setup import Setup
from fitting.design.sharing import find_owners, matching_names
from fitting.design.slot_list import SlotList
from fitting.design.slots import NOTHING, Slot
from fitting.design.treated import follows_baselines
from fitting.experiment import Sample
from fitting.models.free_shares import FreeShares, going_on
from fitting.models.treatment import TREATED_FROM, borrowed_names
from fitting.models.typed import CELL_TYPE, common_parameters, typed_names


def design_of_arms(setup: Setup, arms: Arms, slots: SlotList, declared: list[Slot]) -> Design:
    """Adds the arms' slots. The design has no effects yet, and every link is the identity."""
    copies = _copies(setup, arms, slots, declared)
    curves = _curve_slots(setup, arms, slots, declared)
    position = _place(slots, {**copies, **curves})

    shape = len(arms.each), len(declared) + len(WELL_EFFECTS)
    base, dose = np.full(shape, NOTHING), np.zeros(shape)
    curve = np.full((*shape, len(CURVE_PARTS) if curves else 0), NOTHING)
    for column, slot in enumerate(declared):
        base[:, column] = position[slot.name] if copies[slot.name] else NOTHING
        # A parameter that is tied to one with a curve follows that curve.
        names = [f"{slots.slots[base[0, column]].parameter.name}_{part}" for part in CURVE_PARTS]
        if names[0] in curves:
            curve[:, column] = np.column_stack([position[name] for name in names])
            dose[:, column] = [arm.amount for arm in arms.each]
    return Design(base, curve, dose, effects=np.zeros((*shape, 0), int), link=np.zeros(shape[1], int))


def _copies(setup: Setup, arms: Arms, slots: SlotList, declared: list[Slot]) -> dict[str, list[Slot]]:
    """For each parameter, every arm's copy. Those of wells, baselines and other types are laid out later."""
    owners, shared = find_owners(setup, arms, slots, declared), [None] * len(arms.each)
    copies = {slot.name: [slot._replace(owner=owner) for owner in owners.get(slot.name, shared)] for slot in declared}
    if setup.scales.unlabelled:
        copies["unlabelled_share"] = []
    if follows_baselines(setup, arms):
        copies |= {name: [] for name in (*borrowed_names(copies), TREATED_FROM.name)}
    if setup.has_types:
        copies |= {name: [] for name in (*typed_names(copies), CELL_TYPE.name)}
    if isinstance(setup.model.population, FreeShares) and not setup.model.population.smooth:
        copies |= _ending_in_the_background(setup, arms, copies)
    if setup.least_squares:
        copies["founders"] = _at_the_first_count(setup, arms, copies["founders"])
    return copies


def _ending_in_the_background(setup: Setup, arms: Arms, copies: dict[str, list[Slot]]) -> dict[str, list[Slot]]:
    """A well has free shares only for the generations that its peaks tell apart, which depends on its stain."""
    assert setup.reading is not None
    last_generations = [len(setup.reading.wells[well].shares) - 1 for (well,) in arms.own_samples]
    changed = {}
    for generation in range(int(setup.model.generations or 0)):
        name = going_on(generation)
        if name in copies:
            changed[name] = [
                _held_at_zero(slot) if generation >= last else slot
                for slot, last in zip(copies[name], last_generations)
            ]
    return changed


def _held_at_zero(slot: Slot) -> Slot:
    return slot._replace(parameter=replace(slot.parameter, typical=0.0, fixed=True), hidden=True)


def _at_the_first_count(setup: Setup, arms: Arms, founders: list[Slot]) -> list[Slot]:
    """Published least-squares fits fix the founders at the mean total of the first harvest."""
    samples_of: dict[Slot, list[Sample]] = {slot: [] for slot in founders}
    for sample, its_arms in arms.members.items():
        for slot in {founders[arm] for arm in its_arms}:
            samples_of[slot].append(sample)
    counts = {slot: setup.first_cell_count(samples) or slot.parameter.typical for slot, samples in samples_of.items()}
    return [slot._replace(parameter=replace(slot.parameter, typical=counts[slot], fixed=True)) for slot in founders]


def _curve_slots(setup: Setup, arms: Arms, slots: SlotList, declared: list[Slot]) -> dict[str, list[Slot | None]]:
    """For each part of each curve, every arm's slot."""
    if not (setup.kinetic and setup.model.conditions.dose_acts_on):
        return {}
    dosed = matching_names("dose_acts_on", setup.model.conditions.dose_acts_on, kinetic_names(declared))
    common = [parameter.name for parameter in common_parameters(setup.model.transitions)] if setup.has_types else []
    curves: dict[str, list[Slot | None]] = {}
    for slot in declared:
        if slot.name not in dosed:
            continue
        owning = arms.of_cultures if slot.name in common else arms
        series = dosed_series(owning, setup.experiment.source)
        base, tied_to = slots.configured(slot)
        if tied_to:
            raise InputError(f"conditions.dose_acts_on: '{slot.name}' is tied to '{tied_to}'. Name that one instead.")
        curve_of = {
            name: declare_curve(base.parameter, dosed_arms, owner=name if len(series) > 1 else None)
            for name, dosed_arms in series.items()
        }
        for index, part in enumerate(CURVE_PARTS):
            curves[f"{slot.name}_{part}"] = [
                curve_of[arm.series][index] if arm.series in curve_of else None for arm in owning.each
            ]
    return curves


def _place(slots: SlotList, wanted: dict[str, Sequence[Slot | None]]) -> dict[str, Integers]:
    """Adds a slot for each name and owner that is not tied to another. Returns each name's slot for every arm."""
    position: dict[str, Integers] = {}
    ties = []
    for name, by_arm in wanted.items():
        position[name] = np.full(len(by_arm), NOTHING)
        for slot, its_arms in _arms_by_slot(by_arm).items():
            configured, tied_to = slots.configured(slot)
            if tied_to is None:
                position[name][its_arms] = slots.add(configured)
            else:
                ties.append((slot, its_arms, tied_to))
    for slot, its_arms, tied_to in ties:
        targets = position[tied_to][its_arms] if tied_to in position else [NOTHING]
        if any(target == NOTHING or slots.slots[target].parameter.unit != slot.parameter.unit for target in targets):
            raise InputError(
                f"parameters.{slot.parameter.name}: `same_as` needs an untied parameter of the same unit. "
                f"{suggest(tied_to, slots.known_names)}"
            )
        position[slot.parameter.name][its_arms] = targets
    return position


def _arms_by_slot(by_arm: Sequence[Slot | None]) -> dict[Slot, list[int]]:
    arms_of: dict[Slot, list[int]] = {}
    for arm, slot in enumerate(by_arm):
        if slot is not None:
            arms_of.setdefault(slot, []).append(arm)
    return arms_of
