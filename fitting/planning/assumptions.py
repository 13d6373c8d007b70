"""What a plan takes to be true of the cells, from a preset or a model file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from fitting.base.errors import InputError, Notice, suggest
from fitting.base.units import TimeUnit, guessed_unit, time_unit
from fitting.design.settle import origin_of
from fitting.design.slots import matches
from fitting.models.model import ConditionOptions, Model
from fitting.models.treatment import TREATED_FROM
from fitting.peaks.reading import RESOLVED
from fitting.planning.design import PlannedDesign, in_unit
from fitting.planning.traits import Assay
from fitting.simulation.simulator import make_simulator, of_one_culture

_OF_A_LEVEL = re.compile(r"(.+)_(?:donor|response|replicate|harvest)_scatter")


class PlannedArm(NamedTuple):
    name: str | None = None
    fields: Mapping[str, Any] = {}  # of its samples, such as the condition and the dose


@dataclass(frozen=True)
class Assumptions:
    """`values` go by `name` or `name[owner]`, in the user's units. What they lack has its typical value."""

    model: Model
    unit: TimeUnit
    values: Mapping[str, float]
    resolved: bool  # whether generations show as separate peaks
    arms: tuple[PlannedArm, ...] = (PlannedArm(),)  # the reference first
    errors: Mapping[str, float] = field(default_factory=dict)  # of the values that a pilot estimated
    stained_apart: bool = False  # each condition has its own cells, and so its own controls
    pilot_was_counted: bool | None = None  # None without a pilot
    columns: int = 10  # the generations of a table of counts; the last holds all later ones
    counts_cells: bool = False  # `founders` is a number of cells, which limits a well's events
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


def shows_peaks(values: Mapping[str, float]) -> bool:
    return bool(values.get("label_width_1", 0.0) < RESOLVED * np.log(values.get("dilution", 2.0)))


def for_one_culture(model: Model, condition: str | None) -> Model:
    """Which parameters conditions share still matters, since an effect adds a second one."""
    return of_one_culture(model, condition).changed(conditions=ConditionOptions(separate=model.conditions.separate))


def from_model(
    model: Model, times: Sequence[tuple[float, str | None]], counts: bool
) -> tuple[Assumptions, PlannedDesign]:
    """Also the design that stands for whatever the user leaves unsaid."""
    unit, notices = _unit(model, times)
    model = model.changed(time_unit=unit.name)
    chosen = in_unit(times, unit) or tuple(sorted(model.simulation.times or ()))
    if not chosen:
        raise InputError("give the times of the harvests, such as --time 48h --time 72h --time 96h.")
    is_counted = model.likelihood.cell_counts in ("column", "events")
    has_founders = "founders" in model.simulation.values
    design = PlannedDesign(chosen, origin_of(model, unit), cell_counts=has_founders or is_counted)
    values = {"label_loss_decay": 0.0} | _stated_values(model, design, counts)  # a steady loss, as in a simulation
    model = for_one_culture(model, None)
    fixed = {name: own.fixed for name, own in model.parameters.items() if own.fixed is not None}
    return Assumptions(
        model, unit, values, shows_peaks(values | fixed), counts_cells=has_founders, notices=notices
    ), design


def _unit(model: Model, times: Sequence[tuple[float, str | None]]) -> tuple[TimeUnit, tuple[Notice, ...]]:
    """That of the model file. Without one, its values are in hours as for a simulation, or else the times decide."""
    if model.time_unit or model.simulation.values or not times:
        return time_unit(model.time_unit or "hour"), ()
    if named := next((unit for _, unit in times if unit), None):
        return time_unit(named), ()
    guess = guessed_unit([number for number, _ in times])
    message = "The times have no unit, and are taken as days. Write 12h for hours."
    return time_unit(guess), (Notice("time_unit", message),) if guess == "day" else ()


def _stated_values(model: Model, design: PlannedDesign, counts: bool) -> dict[str, float]:
    """Checked as for a simulation, which has no donors and so no scatter between them."""
    stated = model.simulation.values
    if TREATED_FROM.name in stated:
        raise InputError("simulation.values: a late treatment is planned from a result that has one.")
    of_levels = {name: found[1] for name in stated if (found := _OF_A_LEVEL.fullmatch(name))}
    others = {name: value for name, value in stated.items() if name not in of_levels}
    simulated = model.changed(
        simulation=model.simulation.changed(values=others),
        parameters={key: own for key, own in model.parameters.items() if not _OF_A_LEVEL.fullmatch(key)},
    )
    simulator = make_simulator(simulated, times=design.times, counts=counts)
    for name, parameter in of_levels.items():
        if parameter not in simulator.layout.local:
            raise InputError(
                f"simulation.values: {name} names no parameter. {suggest(parameter, simulator.layout.local)}"
            )
        if stated[name] < 0:
            raise InputError(f"simulation.values: {name} = {stated[name]:g} is impossible; it must be zero or more.")
    return {name: stated[name] for name in of_levels} | {
        slot.name: simulator.values[index] / simulator.factor(index)
        for index, slot in enumerate(simulator.layout.slots)
        if slot.is_listed and any(matches(name, slot.name) for name in others)
    }
