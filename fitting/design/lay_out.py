"""Laying out a setup: the declared parameters, each arm's copies and ties, dose curves, effects, and the rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fitting.base.arrays import Integers
from fitting.base.errors import InputError, suggest
from fitting.design import dose_curves
from fitting.design.arms import Arms, an_arm_for_each_well, find_arms, without_population
from fitting.design.effects import STAINING, WELL_EFFECTS, Effects, replicate_cultures
from fitting.design.layout import Culture, Layout, Row
from fitting.design.mapping import LINKS, Design
from fitting.design.setup import Setup
from fitting.design.slot_list import SlotList
from fitting.design.slots import MOST_AUTOMATIC_COMPONENTS, NOTHING, Slot, Slots, Stage, matches
from fitting.design.treated import Treatment
from fitting.design.typed_layout import Types
from fitting.experiment import Sample
from fitting.models import measurement
from fitting.models.free_shares import FreeShares, going_on
from fitting.models.parameter import Parameter
from fitting.models.scatter import WELL_SCATTER, link_of
from fitting.models.treatment import TREATED_FROM, borrowed_names
from fitting.models.typed import CELL_TYPE, MISGATED, common_parameters, typed_names

_OWN_TO_EACH_WELL = "unlabelled_share"
_BY_HARVEST = ("background_offset", "instrument_noise")
_PER_HOUR = {"hour": 1, "1/hour": -1}

Owners = Sequence[str | None]  # for each arm, whose copy of a parameter it takes


def lay_out(setup: Setup) -> Layout:
    experiment, slots = setup.experiment, SlotList(setup)
    arms = (
        find_arms(experiment, setup.model.conditions.reference) if setup.kinetic else an_arm_for_each_well(experiment)
    )
    declared = _declare(setup)
    local = (*(slot.name for slot in declared), *WELL_EFFECTS)
    arm_design = _arm_design(setup, arms, slots, declared)

    reads = [_varied_between_cultures(slots, column) for column in arm_design.base.T[: len(declared)]]
    reads += [Slot(STAINING, "label") if name == STAINING.name and setup.has_label else None for name in WELL_EFFECTS]
    effects = Effects(setup, arms, slots, arm_design, [None] * len(reads) if setup.least_squares else reads)
    changes = setup.model.measurement.signed is True and len(set(map(setup.harvest, experiment.samples))) > 1
    by_harvest = [slot if changes and slot.name in _BY_HARVEST else None for slot in declared] + [None] * len(
        WELL_EFFECTS
    )
    varied = [of_culture or of_harvest for of_culture, of_harvest in zip(reads, by_harvest)]
    links = np.array([LINKS.index(link_of(slot.parameter)) if slot else 0 for slot in varied])
    if setup.has_types:  # a well's size is an effect on it, even if it is fixed
        links[local.index("founders")] = LINKS.index("log")
    arm_design = arm_design._replace(link=links)
    treatment = Treatment(setup, arms, slots, local) if _follows_baselines(setup, arms) else None
    if treatment:
        treatment.lay_out_arms(arm_design)
    types = Types(setup, arms, slots, local) if setup.has_types else None
    if types:
        types.lay_out_arms(arm_design)
    rows = _rows(setup, arms, declared, arm_design, treatment)

    def design_of(cultures: Sequence[Culture], grow: Sequence[bool]) -> Design:
        design = arm_design.at([c.arm for c in cultures])._replace(effects=effects.of_cultures(cultures, grow))
        if treatment:
            treatment.lay_out_cultures(design, cultures, effects.of_cultures(cultures, grow, treatment.follows))
        if types:
            types.lay_out_cultures(design, cultures, lambda siblings: effects.of_cultures(siblings, grow))
        return design

    design = design_of([row.culture for row in rows], [row.sample.role == "sample" for row in rows])
    design.base[:, len(declared) :] = effects.of_wells(rows)
    if changes:
        design = design._replace(effects=np.dstack([design.effects, effects.of_harvests(rows, by_harvest)]))
    if types:
        design = design._replace(effects=np.dstack([design.effects, effects.of_sizes(rows, local.index("founders"))]))
    if _OWN_TO_EACH_WELL in local:
        design.base[:, local.index(_OWN_TO_EACH_WELL)] = _unlabelled_shares(
            slots, declared[local.index(_OWN_TO_EACH_WELL)], rows
        )
    has_donors = any(len(own) > 1 for own in arms.donors)
    donor_cultures = tuple(Culture(arm, donor) for arm, own in enumerate(arms.donors) for donor in own if has_donors)
    donor_design = design_of(donor_cultures, [True] * len(donor_cultures))
    slots.refuse_unused_keys()
    chosen = _without_parts(setup, Slots(slots.slots))
    chosen = types.settled(chosen, arm_design) if types else chosen
    return Layout(chosen, local, arms, tuple(rows), design, arm_design, donor_cultures, donor_design)


def _follows_baselines(setup: Setup, arms: Arms) -> bool:
    """A simulation has one arm, whose values before the treatment are stated like any others."""
    return setup.is_treated and len(arms.each) > 1


def _kinetics(declared: list[Slot]) -> list[str]:
    names = [slot.name for slot in declared if slot.stage == "population"]
    return [name for name in names if name not in ("founders", CELL_TYPE.name, *typed_names(names))]


def _without_parts(setup: Setup, slots: Slots) -> Slots:
    parts, owners = setup.model.population.switches(), [slot.owner for slot in slots if slot.stage == "population"]
    for owner, lacking in setup.model.conditions.without.items():
        for word, known in ((owner, list(filter(None, owners))), *((part, list(parts)) for part in lacking)):
            if word not in known:
                raise InputError(f"conditions.without: there is no '{word}'. {suggest(word, known)}")
        off = {name: value for part in lacking for name, value in parts[part].items()}
        slots = slots.switched_off(off, among=np.array([slot.owner == owner for slot in slots]))
    return slots


def _unlabelled_shares(slots: SlotList, declared: Slot, rows: list[Row]) -> list[int]:
    stained = dict.fromkeys(row.sample for row in rows if row.sample.role != "unstained")
    own = {sample: slots.add(slots.configured(declared._replace(owner=sample.name))[0]) for sample in stained}
    return [own.get(row.sample, NOTHING) for row in rows]


def _declare(setup: Setup) -> list[Slot]:
    """The parameters that every row reads, before the model file's settings."""
    model, scales, label = setup.model, setup.scales, setup.model.label
    signed = model.measurement.signed is True
    components = MOST_AUTOMATIC_COMPONENTS if model.label.components == "auto" else model.label.components
    counted = model.likelihood.cell_counts != "none"
    stages: dict[Stage, Sequence[Parameter]] = {
        "population": [
            *(_at_the_pace(setup, own) for own in setup.population.parameters),
            measurement.founders_parameter(scales, counted),
        ],
        "label": measurement.label_parameters(
            scales, components, model.label.loss, label.uneven_partition is True, label.shoulder is True, setup.kinetic
        ),
        "outliers": [measurement.OUTLIER_SHARE, *[measurement.NEGATIVE_SHARE] * signed],
        "background": measurement.background_parameters(
            scales, bool(model.measurement.noise), signed, model.measurement.heavy_tails is True
        ),
        "unlabelled": measurement.unlabelled_parameters(scales, scales.unlabelled) if scales.unlabelled else [],
        "scatter": [measurement.OVERDISPERSION, measurement.COUNT_ERROR],
    }
    if not setup.has_label:
        stages |= {"label": [], "background": [], "scatter": [measurement.OVERDISPERSION, measurement.BEAD_ERROR]}
    if setup.has_types:
        stages["scatter"] = [measurement.OVERDISPERSION, measurement.TYPE_ERROR]
    unused = ["founders"] * (not counted) + ["count_error"] * (not (counted or setup.has_types))
    unused += ["outlier_share", "count_error"] * setup.least_squares
    slots = [
        Slot(replace(p, fixed=True), stage, hidden=True) if p.name in unused else Slot(_as_read(setup, p), stage)
        for stage, parameters in stages.items()
        for p in parameters
    ]
    names = [*(slot.name for slot in slots), *WELL_EFFECTS, *(scatter.name for scatter in WELL_SCATTER.values())]
    if clash := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"the population model's parameter '{clash}' has a reserved name. Rename it.")
    return slots


def _at_the_pace(setup: Setup, declared: Parameter) -> Parameter:
    """The built-in declarations suit cells that take days."""
    factor = setup.brevity ** _PER_HOUR.get(declared.unit, 0)
    if factor == 1 or declared.support == "real" or not setup.model.population.is_built_in:
        return declared
    lower, upper = min(declared.lower, declared.lower * factor), max(declared.upper, declared.upper * factor)
    prior = declared.effective_prior.rescaled(factor)
    return replace(declared, typical=declared.typical * factor, lower=lower, upper=upper, prior=prior)


def _as_read(setup: Setup, declared: Parameter) -> Parameter:
    """With the value that the peaks suggest, where it is to be fitted."""
    if declared.fixed or declared.name not in setup.scales.read:
        return declared
    typical = min(max(setup.scales.read[declared.name], declared.lower), declared.upper)
    return replace(declared, typical=typical, prior=declared.effective_prior)


def _listed(key: str, patterns: Sequence[str], names: list[str]) -> list[str]:
    for pattern in patterns:
        if not any(matches(pattern, name) for name in names):
            raise InputError(f"conditions.{key}: there is no parameter '{pattern}'. {suggest(pattern, names)}")
    return [name for name in names if any(matches(pattern, name) for pattern in patterns)]


def _owners(setup: Setup, arms: Arms, slots: SlotList, declared: list[Slot]) -> dict[str, Owners]:
    """The parameters that arms do not share."""
    options, samples = setup.model.conditions, setup.experiment.samples
    kinetics = _kinetics(declared)
    of_the_label = [
        slot.name for slot in declared if matches("label_median", slot.name) or slot.name == "label_width_1"
    ]
    populations = tuple(arm.population for arm in arms.each)
    owners: dict[str, Owners] = {}
    if len(set(populations)) > 1:
        owners |= dict.fromkeys([*kinetics, "founders", *of_the_label], populations)
    if not setup.kinetic:
        return owners | dict.fromkeys(kinetics, arms.names)
    own = dose_curves.starting_series(arms) if options.dose_acts_on else arms.names
    common = [sample for sample in samples if len({arms.each[arm].series for arm in arms.members[sample]}) > 1]
    if options.separate is None:
        owners |= dict.fromkeys(kinetics, own)
        # A stained sample that is common to the conditions says that they come from one stained pool.
        if all(sample.role == "unstained" for sample in common):
            medians = [slot.name for slot in declared if matches("label_median", slot.name)]
            owners |= dict.fromkeys(medians, tuple(arm.series for arm in arms.each))
    elif len(arms.each) > 1:
        names = [slot.name for slot in declared if slot.stage not in ("scatter", "unlabelled")]
        owners |= dict.fromkeys(_listed("separate", options.separate, names), own)

    if setup.is_treated:
        owners = {name: own for name, own in owners.items() if name not in setup.model.population.of_the_founders()}

    # Arms that share their founders would turn a difference in seeding into one in death.
    founders = slots.configured(next(slot for slot in declared if slot.name == "founders"))[0]
    is_seeded_as_one = any(setup.cell_count(sample) and len(arms.members[sample]) > 1 for sample in samples)
    if not (founders.parameter.fixed or is_seeded_as_one):
        owners["founders"] = arms.names
    if setup.has_types:
        owners = _shared_by_the_types(setup, arms, owners, of_the_label)
    return {name: by_arm for name, by_arm in owners.items() if len(set(by_arm)) > 1}


def _shared_by_the_types(
    setup: Setup, arms: Arms, owners: dict[str, Owners], of_the_label: list[str]
) -> dict[str, Owners]:
    """The label, the founders and the transitions belong to a whole culture."""
    common = {*of_the_label, "founders", *(own.name for own in common_parameters(setup.model.transitions))}
    plain = {
        name: [without_population(arm, owner) for arm, owner in zip(arms.each, owners[name])]
        for name in common & set(owners)
    }
    return owners | plain | {MISGATED.name: [None]}


def _arm_design(setup: Setup, arms: Arms, slots: SlotList, declared: list[Slot]) -> Design:
    count, owners = len(arms.each), _owners(setup, arms, slots, declared)
    copies = {
        slot.name: [slot._replace(owner=owner) for owner in owners.get(slot.name, [None] * count)] for slot in declared
    }
    if setup.scales.unlabelled:
        copies[_OWN_TO_EACH_WELL] = []
    if _follows_baselines(setup, arms):
        copies |= {name: [] for name in (*borrowed_names(copies), TREATED_FROM.name)}
    if setup.has_types:
        copies |= {name: [] for name in (*typed_names(copies), CELL_TYPE.name)}
    if isinstance(setup.model.population, FreeShares) and not setup.model.population.smooth:
        copies |= _ending_in_the_background(setup, arms, copies)
    if setup.least_squares:
        copies["founders"] = _at_the_first_count(setup, arms, copies["founders"])
    curves = _curve_slots(setup, arms, slots, declared)
    position = _place(slots, {**copies, **curves})

    size = len(declared) + len(WELL_EFFECTS)
    base = np.full((count, size), NOTHING)
    curve, dose = np.full((count, size, len(dose_curves.CURVE_PARTS) * bool(curves)), NOTHING), np.zeros((count, size))
    for column, slot in enumerate(declared):
        base[:, column] = position[slot.name] if copies[slot.name] else NOTHING
        # A parameter that is tied to one with a curve follows that curve.
        names = [f"{slots.slots[base[0, column]].parameter.name}_{part}" for part in dose_curves.CURVE_PARTS]
        if names[0] in curves:
            curve[:, column] = np.column_stack([position[name] for name in names])
            dose[:, column] = [arm.amount for arm in arms.each]
    return Design(base, curve, dose, np.zeros((count, size, 0), int), np.zeros(size, int))


def _ending_in_the_background(setup: Setup, arms: Arms, copies: dict[str, list[Slot]]) -> dict[str, list[Slot]]:
    """A well has free shares only for the generations that its peaks tell apart, which depends on its stain."""
    assert setup.reading is not None
    lasts = [len(setup.reading.wells[well].shares) - 1 for (well,) in arms.own_samples]
    changed = {}
    for generation in range(int(setup.model.generations or 0)):
        if (name := going_on(generation)) in copies:
            ended = [
                s._replace(parameter=replace(s.parameter, typical=0.0, fixed=True), hidden=True) for s in copies[name]
            ]
            changed[name] = [end if generation >= last else slot for slot, end, last in zip(copies[name], ended, lasts)]
    return changed


def _at_the_first_count(setup: Setup, arms: Arms, founders: list[Slot]) -> list[Slot]:
    """Published least-squares fits fix the founders at the mean total of the first harvest."""
    samples: dict[Slot, list[Sample]] = {slot: [] for slot in founders}
    for sample, own in arms.members.items():
        for slot in {founders[arm] for arm in own}:
            samples[slot].append(sample)
    counts = {slot: setup.first_cell_count(own) or slot.parameter.typical for slot, own in samples.items()}
    return [slot._replace(parameter=replace(slot.parameter, typical=counts[slot], fixed=True)) for slot in founders]


def _curve_slots(setup: Setup, arms: Arms, slots: SlotList, declared: list[Slot]) -> dict[str, list[Slot | None]]:
    """For each part of each curve, every arm's slot."""
    if not (setup.kinetic and setup.model.conditions.dose_acts_on):
        return {}
    kinetics = _kinetics(declared)
    dosed = _listed("dose_acts_on", setup.model.conditions.dose_acts_on, kinetics)
    common = [own.name for own in common_parameters(setup.model.transitions)] if setup.has_types else []
    curves: dict[str, list[Slot | None]] = {}
    for slot in (slot for slot in declared if slot.name in dosed):
        owning = arms.of_cultures if slot.name in common else arms
        series = dose_curves.dosed_series(owning, setup.experiment.source)
        base, tied_to = slots.configured(slot)
        if tied_to:
            raise InputError(f"conditions.dose_acts_on: '{slot.name}' is tied to '{tied_to}'. Name that one instead.")
        parts = {
            name: dose_curves.declare_curve(base.parameter, own, name if len(series) > 1 else None)
            for name, own in series.items()
        }
        for index, part in enumerate(dose_curves.CURVE_PARTS):
            curves[f"{slot.name}_{part}"] = [parts[a.series][index] if a.series in parts else None for a in owning.each]
    return curves


def _place(slots: SlotList, wanted: dict[str, Sequence[Slot | None]]) -> dict[str, Integers]:
    """Adds a slot for each name and owner that is not tied to another. Returns each name's slot for every arm."""
    position: dict[str, Integers] = {}
    ties = []
    for name, by_arm in wanted.items():
        position[name] = np.full(len(by_arm), NOTHING)
        served: dict[Slot, list[int]] = {}
        for arm, slot in enumerate(by_arm):
            if slot is not None:
                served.setdefault(slot, []).append(arm)
        for slot, own_arms in served.items():
            configured, tied_to = slots.configured(slot)
            if tied_to is None:
                position[name][own_arms] = slots.add(configured)
            else:
                ties.append((slot, own_arms, tied_to))
    for slot, own_arms, tied_to in ties:
        targets = position[tied_to][own_arms] if tied_to in position else [NOTHING]
        if any(t == NOTHING or slots.slots[t].parameter.unit != slot.parameter.unit for t in targets):
            raise InputError(
                f"parameters.{slot.parameter.name}: `same_as` needs an untied parameter of the same unit. "
                f"{suggest(tied_to, slots.known_names)}"
            )
        position[slot.parameter.name][own_arms] = targets
    return position


def _varied_between_cultures(slots: SlotList, column: Integers) -> Slot | None:
    """The parameter behind a local value, if donors and replicates may differ in it: kinetics and peak width."""
    free = [slot for slot in (slots.slots[index] for index in dict.fromkeys(column)) if not slot.parameter.fixed]
    return next((s for s in free if s.stage == "population" or s.parameter.name == "label_width_1"), None)


def _rows(setup: Setup, arms: Arms, declared: list[Slot], arm_design: Design, treatment: Treatment | None) -> list[Row]:
    replicates, rows = replicate_cultures(setup, arms), []
    for sample, own_arms in arms.members.items():
        waiting = {arm for arm in own_arms if treatment and treatment.waits(sample, arm)}
        if treatment and len(own_arms) > 1:  # a common well is its baseline's, until some treatment begins
            own_arms = tuple(dict.fromkeys(treatment.follows[arm] if arm in waiting else arm for arm in own_arms))
        acting = [column for column, slot in enumerate(declared) if _acts_on(slot, sample, setup)]
        readings = np.hstack([arm_design.base[own_arms, :][:, acting], arm_design.dose[own_arms, :][:, acting]])
        if (readings == readings[0]).all():
            own_arms = own_arms[:1]
        for arm in own_arms:
            culture = Culture(arm, sample.donor if sample.role != "unstained" else None, sample.replicate)
            is_replicate = culture in replicates and sample.role == "sample" and len(arms.members[sample]) == 1
            culture = culture._replace(replicate=culture.replicate if is_replicate else None, is_waiting=arm in waiting)
            rows.append(Row(sample, culture, 1 / len(own_arms)))
    return rows


def _acts_on(slot: Slot, sample: Sample, setup: Setup) -> bool:
    if slot.name == "founders":
        return setup.cell_count(sample) is not None
    if slot.stage == "population":
        return sample.role == "sample" and setup.hours(sample.time) > 0
    return slot.stage != "label" or sample.role != "unstained"
