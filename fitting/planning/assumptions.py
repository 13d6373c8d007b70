"""What a plan takes to be true of the cells, from a preset or a model file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fitting.base.errors import InputError, Notice, suggest
from fitting.base.units import TimeUnit, guessed_unit, time_unit
from fitting.design.settle import origin_of
from fitting.design.setup import SHORT_COURSE
from fitting.design.slots import matches
from fitting.models.model import ConditionOptions, Model
from fitting.models.transitions import types_of
from fitting.models.treatment import TREATED_FROM
from fitting.peaks.reading import RESOLVED
from fitting.planning.design import PlannedDesign, in_unit
from fitting.planning.traits import Assay
from fitting.simulation.simulator import OF_THE_LABEL, Simulator, make_simulator, of_one_culture

# The scatter of a parameter between donors, say. The group is that parameter's name.
_OF_A_LEVEL = re.compile(r"(.+)_(?:donor|response|replicate|harvest)_scatter")


class CultureKey(NamedTuple):
    """How an arm's wells were set up. Arms that are populations of the same wells have the same key."""

    condition: str | None
    dose: str | None
    factors: frozenset[tuple[str, str]]


class PlannedArm(NamedTuple):
    name: str | None = None
    fields: Mapping[str, Any] = {}  # of its samples, such as the condition and the dose

    @property
    def culture(self) -> CultureKey:
        factors = self.fields.get("factors") or {}
        return CultureKey(self.fields.get("condition"), self.fields.get("dose"), frozenset(factors.items()))


@dataclass(frozen=True)
class Assumptions:
    """`values` go by `name` or `name[owner]`, in the user's units. What they lack has its typical value."""

    model: Model
    unit: TimeUnit
    values: Mapping[str, float]
    resolved: bool  # whether generations show as separate peaks
    arms: tuple[PlannedArm, ...] = (PlannedArm(),)  # the reference first
    pilot_arm: str | None = None  # where the plan takes one of several
    typical: Mapping[str, float] = field(default_factory=dict)  # in hours; a fit would shrink them for a short course
    errors: Mapping[str, float] = field(default_factory=dict)  # of the values that a pilot estimated
    stained_apart: bool = False  # each condition has its own cells, and so its own controls
    pilot_had_cell_counts: bool | None = None  # None without a pilot
    columns: int = 10  # the generations of a table of counts; the last holds all later ones
    founders_are_cells: bool = False  # `founders` is a number of cells, which limits a well's events
    factors: Mapping[str, float] = field(default_factory=dict)  # by which the treated arm's parameters differ
    suppression: float = 0.0  # per cent, of the treated arm at a single harvest
    generations: int | None = None  # that the design needs, where the model leaves their number open
    has_effect: bool = False  # the arms are a control and a treated one
    has_kinetics: bool = True  # not so from a result of `dlsp generations`
    assay: Assay | None = None  # stands for the kinetics at a single harvest
    notices: tuple[Notice, ...] = ()

    @property
    def arm_names(self) -> list[str | None]:
        return [arm.name for arm in self.arms]

    @cached_property
    def cultures(self) -> list[CultureKey]:
        return list(dict.fromkeys(arm.culture for arm in self.arms))


def type_arms(model: Model) -> tuple[PlannedArm, ...]:
    """The arms of one culture: one for each type of cell."""
    if not model.transitions:
        return (PlannedArm(),)
    return tuple(PlannedArm(name, {"population": name}) for name in types_of(model.transitions))


def shows_peaks(values: Mapping[str, float]) -> bool:
    return bool(values.get("label_width_1", 0.0) < RESOLVED * np.log(values.get("dilution", 2.0)))


def for_one_culture(model: Model, condition: str | None) -> Model:
    """Which parameters conditions share still matters, since an effect adds a second one."""
    return of_one_culture(model, condition).changed(conditions=ConditionOptions(separate=model.conditions.separate))


def from_model(
    model: Model, times: Sequence[tuple[float, str | None]], counts: bool
) -> tuple[Assumptions, PlannedDesign]:
    """The assumptions, and the design that stands for whatever the user leaves unsaid."""
    unit, notices = _unit(model, times)
    harvest_times = in_unit(times, unit) or tuple(sorted(model.simulation.times or ()))
    if not harvest_times:
        raise InputError("give the times of the harvests, such as --time 48h --time 72h --time 96h.")
    has_founders = "founders" in model.simulation.values
    is_counted = has_founders or model.likelihood.cell_counts in ("column", "events")
    design = PlannedDesign(harvest_times, origin_of(model, unit), cell_counts=is_counted)
    simulator = _simulator(model.changed(time_unit=unit.name), design, counts)
    if model.time_unit is None and unit.name != "hour":
        _refuse_times_without_a_unit(model, simulator)
    values = {"label_loss_decay": 0.0} | _stated_values(model, simulator)  # a steady loss, as in a simulation
    fixed = {name: setting.fixed for name, setting in model.parameters.items() if setting.fixed is not None}
    assumptions = Assumptions(
        for_one_culture(model.changed(time_unit=unit.name), condition=None),
        unit,
        values,
        resolved=shows_peaks(values | fixed),
        arms=type_arms(model),
        typical={
            slot.parameter.name: slot.parameter.typical
            for slot in simulator.layout.slots
            if "hour" in slot.parameter.unit
        },
        founders_are_cells=has_founders,
        notices=notices,
    )
    return assumptions, design


def _unit(model: Model, times: Sequence[tuple[float, str | None]]) -> tuple[TimeUnit, tuple[Notice, ...]]:
    """That of the model file. Without one, its values are in hours as for a simulation, or else the times decide."""
    if model.time_unit or model.simulation.values or not times:
        return time_unit(model.time_unit or "hour"), ()
    if named := next((unit for _, unit in times if unit), None):
        return time_unit(named), ()
    guess = guessed_unit([number for number, _ in times])
    if guess != "day":
        return time_unit(guess), ()
    message = "The times have no unit, and are taken as days. Write 12h for hours."
    return time_unit(guess), (Notice("time_unit", message),)


def _simulator(model: Model, design: PlannedDesign, counts: bool) -> Simulator:
    """A simulator, to check the stated values. Its course is of a usual length, and it has no donors to scatter."""
    if TREATED_FROM.name in model.simulation.values:
        raise InputError("simulation.values: a late treatment is planned from a result that has one.")
    values = {name: value for name, value in model.simulation.values.items() if not _OF_A_LEVEL.fullmatch(name)}
    parameters = {key: setting for key, setting in model.parameters.items() if not _OF_A_LEVEL.fullmatch(key)}
    last = max(design.times[-1], design.origin + SHORT_COURSE / time_unit(str(model.time_unit)).hours)
    model = model.changed(simulation=model.simulation.changed(values=values), parameters=parameters)
    return make_simulator(model, times=(*design.times[:-1], last), counts=counts)


def _refuse_times_without_a_unit(model: Model, simulator: Simulator) -> None:
    """A fit would read them in the data's unit, and a simulation in hours."""
    timed = [slot.name for slot in simulator.layout.slots if "hour" in slot.parameter.unit]
    keys = [key for key in model.parameters if any(matches(key, name) for name in timed)]
    if isinstance(model.origin, float) and model.origin != 0:
        keys.append("origin")
    if keys:
        raise InputError(
            f"model '{model.name}': is {keys[0]} in hours or in days? Add a line such as time_unit = \"day\"."
        )


def _stated_values(model: Model, simulator: Simulator) -> dict[str, float]:
    known = simulator.layout.local
    values = {}
    for name, value in model.simulation.values.items():
        if of_a_level := _OF_A_LEVEL.fullmatch(name):
            if of_a_level[1] not in known:
                raise InputError(f"simulation.values: {name} names no parameter. {suggest(of_a_level[1], known)}")
            if value < 0:
                raise InputError(f"simulation.values: {name} = {value:g} is impossible; it must be zero or more.")
            values[name] = value
        elif simulator.setup.has_label or not name.startswith(OF_THE_LABEL):
            for slot in simulator.slots_of(name, "simulation.values"):
                values[simulator.layout.slots[slot].name] = simulator.values[slot] / simulator.factor(slot)
    return values
