"""Which parameters all arms share, and whose copy of the others each arm takes."""

from collections.abc import Sequence

from fitting.base.errors import InputError, suggest
from fitting.design.arms import Arms, without_population
from fitting.design.declared import kinetic_names
from fitting.design.dose_curves import starting_series
from fitting.design.setup import Setup
from fitting.design.slot_list import SlotList
from fitting.design.slots import Slot, matches
from fitting.models.typed import MISGATED, common_parameters

Owners = Sequence[str | None]  # for each arm, whose copy of a parameter it takes


def find_owners(setup: Setup, arms: Arms, slots: SlotList, declared: list[Slot]) -> dict[str, Owners]:
    """The parameters that arms do not share."""
    kinetics = kinetic_names(declared)
    label_names = [slot.name for slot in declared if matches("label_median", slot.name) or slot.name == "label_width_1"]
    populations = tuple(arm.population for arm in arms.each)
    owners: dict[str, Owners] = {}
    if len(set(populations)) > 1:
        owners |= dict.fromkeys([*kinetics, "founders", *label_names], populations)
    if not setup.kinetic:
        return owners | dict.fromkeys(kinetics, arms.names)

    owners |= _separate_by_condition(setup, arms, declared)
    if setup.is_treated:  # a late treatment cannot change what the founders were
        for name in setup.model.population.of_the_founders():
            owners.pop(name, None)
    if _are_seeded_apart(setup, arms, slots, declared):
        owners["founders"] = arms.names
    if setup.has_types:
        owners = _shared_by_the_types(setup, arms, owners, label_names)
    return {name: by_arm for name, by_arm in owners.items() if len(set(by_arm)) > 1}


def matching_names(key: str, patterns: Sequence[str], names: list[str]) -> list[str]:
    """Those of `names` that the model file lists under `conditions.<key>`."""
    for pattern in patterns:
        if not any(matches(pattern, name) for name in names):
            raise InputError(f"conditions.{key}: there is no parameter '{pattern}'. {suggest(pattern, names)}")
    return [name for name in names if any(matches(pattern, name) for pattern in patterns)]


def _separate_by_condition(setup: Setup, arms: Arms, declared: list[Slot]) -> dict[str, Owners]:
    """What the model file lists or, if it does not say, the kinetics and perhaps the brightness."""
    options = setup.model.conditions
    by_arm = starting_series(arms) if options.dose_acts_on else arms.names
    if options.separate is not None:
        if len(arms.each) < 2:
            return {}
        names = [slot.name for slot in declared if slot.stage not in ("scatter", "unlabelled")]
        return dict.fromkeys(matching_names("separate", options.separate, names), by_arm)

    owners: dict[str, Owners] = dict.fromkeys(kinetic_names(declared), by_arm)
    if not _are_stained_as_one(arms):
        medians = [slot.name for slot in declared if matches("label_median", slot.name)]
        owners |= dict.fromkeys(medians, tuple(arm.series for arm in arms.each))
    return owners


def _are_stained_as_one(arms: Arms) -> bool:
    """A stained sample that is common to the conditions says that they come from one stained pool."""
    return any(
        sample.role != "unstained" and len({arms.each[arm].series for arm in its_arms}) > 1
        for sample, its_arms in arms.members.items()
    )


def _are_seeded_apart(setup: Setup, arms: Arms, slots: SlotList, declared: list[Slot]) -> bool:
    """Arms that share their founders would turn a difference in seeding into one in death."""
    founders, _ = slots.configured(next(slot for slot in declared if slot.name == "founders"))
    has_common_count = any(setup.cell_count(sample) and len(its_arms) > 1 for sample, its_arms in arms.members.items())
    return not (founders.parameter.fixed or has_common_count)


def _shared_by_the_types(
    setup: Setup, arms: Arms, owners: dict[str, Owners], label_names: list[str]
) -> dict[str, Owners]:
    """The label, the founders and the transitions belong to a whole culture."""
    common = {*label_names, "founders", *(parameter.name for parameter in common_parameters(setup.model.transitions))}
    by_culture = {
        name: [without_population(arm, owner) for arm, owner in zip(arms.each, owners[name])]
        for name in common & set(owners)
    }
    return owners | by_culture | {MISGATED.name: [None]}
