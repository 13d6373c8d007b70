"""The effects of donors, of their responses to each arm, of replicate cultures and of wells."""

from collections.abc import Hashable, Sequence
from dataclasses import replace

import numpy as np

from fitting.base.arrays import Floats, Integers
from fitting.base.errors import InputError
from fitting.design.arms import Arms
from fitting.design.layout import Culture, Row
from fitting.design.mapping import Design
from fitting.design.setup import Setup
from fitting.design.slot_list import SlotList
from fitting.design.slots import NOTHING, Slot
from fitting.experiment import Sample, vessel_of
from fitting.models.parameter import Parameter
from fitting.models.priors import Prior
from fitting.models.scatter import FINER_WELL_EFFECTS, IN_ONE_SERIES, SIZE_SCATTER, WELL_SCATTER, Level, declare_scatter

WELL_EFFECTS = tuple(WELL_SCATTER)
# The log of a factor on the label.
STAINING = Parameter("staining", typical=0.0, lower=-1.0, upper=1.0, support="real")
_SIZE = Parameter("size", typical=0.0, lower=-30.0, upper=30.0, support="real", prior=Prior("normal", 0.0, 1.0))
_SHARED_LEVELS: tuple[Level, ...] = ("donor", "response", "replicate")
# An effect's natural step, which scales the optimiser's coordinate: a fixed one, or so many typical scatters.
_STEP_WITHOUT_UNIT = 0.3
_STEP_IN_SCATTERS = 5
_EFFECT_REACH = 20.0  # an effect's bounds, in steps: so wide that they are never met


def replicate_cultures(setup: Setup, arms: Arms) -> set[Culture]:
    """The cultures whose replicate label recurs over time, if some arm has two of them for one donor.

    Otherwise a label only names a well. So it does where every arm has several donors, whose spread holds that of
    their cultures.
    """
    if all(len(donors) > 1 for donors in arms.donors):
        return set()
    times: dict[Culture, set[int]] = {}
    for arm, samples in enumerate(arms.own_samples):
        for sample in samples:
            if sample.replicate:
                times.setdefault(Culture(arm, sample.donor, sample.replicate), set()).add(setup.harvest(sample))
    recurring = {culture for culture, harvests in times.items() if len(harvests) > 1}
    parents = {(culture.arm, culture.donor) for culture in recurring}
    return recurring if len(parents) < len(recurring) else set()


def _first_equal(rows: Floats) -> Integers:
    """For each row, the index of the first that equals it."""
    _, first, which = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return first[which.ravel()]


class Effects:
    """Adds each effect's slot when it is first asked for. `reads` has the parameter behind each local value."""

    def __init__(
        self, setup: Setup, arms: Arms, slots: SlotList, of_arms: Design, reads: Sequence[Slot | None]
    ) -> None:
        self._setup, self._arms, self._slots, self._reads = setup, arms, slots, reads
        # (arm, local): the first arm with the very same value. Arms that share one cannot respond differently in it.
        sources = np.dstack([of_arms.base, of_arms.dose, of_arms.curve * (of_arms.dose > 0)[..., None]])
        self._first_alike = np.column_stack([_first_equal(by_arm) for by_arm in sources.swapaxes(0, 1)])
        self._scatter: dict[tuple[str, Level | None], int] = {}
        self._effects: dict[tuple[str, Level, Hashable], int] = {}
        self._varied = {level: self._varied_columns(level) for level in _SHARED_LEVELS}
        self._levels = [level for level in _SHARED_LEVELS if self._varied[level]]

    def _varied_columns(self, level: Level) -> list[int]:
        """The local values that have effects at this level. Adds their scatter."""
        has_donors = any(len(donors) > 1 for donors in self._arms.donors)
        if level == "donor":
            kinetics_vary, staining_varies = has_donors, len(self._setup.experiment.donors) > 1
        elif level == "response":
            kinetics_vary, staining_varies = has_donors, False
        else:
            kinetics_vary = staining_varies = bool(replicate_cultures(self._setup, self._arms))

        columns = []
        for column, slot in enumerate(self._reads):
            if slot is None:
                continue
            scatter = Slot(declare_scatter(slot.parameter, level), "scatter", level=level)
            self._slots.keys_for(scatter)  # counts as used: a model file may serve experiments that lack this level
            varies = kinetics_vary if slot.stage == "population" else staining_varies
            if not varies or (level == "response" and not self._is_paired(column)):
                continue
            if self._declare(slot.parameter.name, scatter):
                columns.append(column)
        return columns

    def _is_paired(self, column: int) -> bool:
        """Whether some donor has this value twice, in arms that do not share it."""
        by_arm = zip(self._first_alike[:, column], self._arms.donors)
        pairs = {(donor, first) for first, donors in by_arm for donor in donors}
        return len(pairs) > len({donor for donor, _ in pairs})

    def _declare(self, name: str, scatter: Slot) -> bool:
        """Adds the scatter of this value's effects, and says whether it is switched on."""
        key = name, scatter.level
        if key not in self._scatter:
            scatter, tied_to = self._slots.configured(scatter)
            known = [index for index in self._scatter.values() if self._slots.slots[index].name == tied_to]
            if tied_to and not known:
                raise InputError(f"parameters.{scatter.name}: `same_as` needs a scatter that is listed before it.")
            self._scatter[key] = known[0] if known else self._slots.add(scatter)
        declared = self._slots.slots[self._scatter[key]].parameter
        return not (declared.fixed and declared.typical == 0)

    def _slot(self, name: str, level: Level, owner: str) -> int:
        if (name, level, owner) not in self._effects:
            scatter = self._scatter[name, level]
            declared = self._slots.slots[scatter].parameter
            step = _STEP_IN_SCATTERS * declared.typical if declared.unit else _STEP_WITHOUT_UNIT
            effect = Parameter(
                name if level == "well" else f"{name}_by_{level}",
                typical=0.0,
                lower=-_EFFECT_REACH * step,
                upper=_EFFECT_REACH * step,
                unit=declared.unit,
                support="real",
                prior=Prior("normal", 0.0, step),
            )
            slot = Slot(effect, "effect", owner, level=level, acts_on=name, scatter=scatter)
            self._effects[name, level, owner] = self._slots.add(slot)
        return self._effects[name, level, owner]

    def of_cultures(
        self, cultures: Sequence[Culture], grow: Sequence[bool], responding_as: Sequence[int] | None = None
    ) -> Integers:
        """(culture, local, level). A culture that does not `grow`, such as a control, has only its staining.

        `responding_as` has, for each arm, the one whose response it takes.
        """
        index = np.full((len(cultures), len(self._reads), len(self._levels)), NOTHING)
        varied = [(depth, level, column) for depth, level in enumerate(self._levels) for column in self._varied[level]]
        for point, (culture, grows) in enumerate(zip(cultures, grow)):
            alike = self._first_alike[responding_as[culture.arm] if responding_as else culture.arm]
            for depth, level, column in varied:
                slot = self._reads[column]
                assert slot is not None
                owner = self._owner(culture._replace(arm=alike[column]) if level == "response" else culture, level)
                if owner and (grows or slot.stage != "population"):
                    index[point, column, depth] = self._slot(slot.parameter.name, level, owner)
        return index

    def _owner(self, culture: Culture, level: Level) -> str | None:
        arm = self._arms.each[culture.arm].name
        if level == "donor":
            return culture.donor
        if level == "response":
            return f"{culture.donor}, {arm}" if culture.donor else None
        if not culture.replicate:
            return None
        return ", ".join(filter(None, [culture.donor, arm, f"replicate {culture.replicate}"]))

    def of_harvests(self, rows: Sequence[Row], background: Sequence[Slot | None]) -> Integers:
        """(row, local, 1). `background` has the parameters that change as cells grow and shrink."""
        index = np.full((len(rows), len(background), 1), NOTHING)
        for column, slot in enumerate(background):
            if slot is None:
                continue
            scatter = Slot(declare_scatter(slot.parameter, "harvest"), "scatter", level="harvest")
            if self._declare(slot.name, scatter):
                harvests = (f"harvest {self._setup.harvest(row.sample) + 1}" for row in rows)
                index[:, column, 0] = [self._slot(slot.name, "harvest", harvest) for harvest in harvests]
        return index

    def of_sizes(self, rows: Sequence[Row], founders: int) -> Integers:
        """(row, local, 1): a factor on the cells of all types of one well."""
        index = np.full((len(rows), len(self._reads), 1), NOTHING)
        scatter_of: dict[bool, int] = {}  # by whether the well's cells were counted
        slot_of: dict[str, int] = {}
        for point, (sample, _, _) in enumerate(rows):
            well = vessel_of(sample)
            if sample.role == "sample":
                is_counted = self._setup.cell_count(sample) is not None
                if is_counted not in scatter_of:
                    declared = Slot(SIZE_SCATTER[is_counted], "scatter", hidden=not is_counted, level="vessel")
                    scatter_of[is_counted] = self._slots.add(self._slots.configured(declared)[0])
                if well not in slot_of:
                    scatter = scatter_of[is_counted]
                    effect = Slot(_SIZE, "effect", well, level="vessel", acts_on="founders", scatter=scatter)
                    slot_of[well] = self._slots.add(effect)
            index[point, founders] = slot_of.get(well, NOTHING)
        return index

    def of_wells(self, rows: Sequence[Row]) -> Integers:
        """(row, well effect)."""
        index = np.full((len(rows), len(WELL_EFFECTS)), NOTHING)
        timing_is_on = True
        fits_wells = self._setup.model.likelihood.fit_wells
        declared = WELL_SCATTER if fits_wells else WELL_SCATTER | IN_ONE_SERIES
        for column, (name, parameter) in enumerate(declared.items()):
            scatter = Slot(parameter, "scatter", level="well")
            is_too_fine = name in FINER_WELL_EFFECTS and not fits_wells
            is_asked_for = bool(self._slots.keys_for(scatter))
            applies = self._setup.has_label if name == "staining" else self._setup.kinetic
            if not applies or self._setup.least_squares or (is_too_fine and not is_asked_for):
                continue
            if not timing_is_on:  # `timing_scatter = 0` says that wells have the same kinetics
                scatter = scatter._replace(parameter=replace(parameter, typical=0.0, lower=0.0, fixed=True))
            if not self._declare(name, scatter):
                if name == "timing":
                    timing_is_on = False
                continue
            for point, row in enumerate(rows):
                if self._shows(name, row.sample):
                    index[point, column] = self._slot(name, "well", vessel_of(row.sample))
        return index

    def _shows(self, effect: str, sample: Sample) -> bool:
        if effect == "staining":
            return sample.role != "unstained"
        return sample.role == "sample" and self._setup.hours(sample.time) > 0
