"""A model made ready to simulate without data: its parameters, times and bins."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError, suggest
from fitting.base.units import HOURS, TimeUnit, as_times, time_unit
from fitting.design.build_layout import build_layout
from fitting.design.dose_curves import CURVE_PARTS
from fitting.design.layout import Layout
from fitting.design.settle import origin_of
from fitting.design.setup import Setup
from fitting.design.slots import matches
from fitting.experiment import CountedSample, Experiment, Sample
from fitting.models.measurement import Scales
from fitting.models.model import ConditionOptions, LikelihoodOptions, Model
from fitting.models.model_file import ModelLike, load_model, with_solver
from fitting.models.population import Clock, Harvests
from fitting.models.transitions import types_of
from fitting.models.treatment import BEFORE, TREATED_FROM, borrowed_names
from fitting.objective.forward import Structure
from fitting.objective.problem import structure_of
from fitting.results.result import Result
from fitting.results.store import load_result
from fitting.simulation.typed_values import for_culture, is_of_one_type, pick_culture, with_whole_death
from fitting.simulation.without_data import bin_edges, with_mentioned_parts

_GENERATIONS = 20  # unless the model says; few cultures get further
_LABEL, _DILUTION = 1000.0, 2.0  # unless the values say
# How the names of the parameters begin that only histograms have.
OF_THE_LABEL = (
    *("label_", "shoulder_", "doublet_share", "dilution", "partition_variance", "staining"),
    *("autofluorescence_", "instrument_noise", "background_offset", "noise_tail_", "negative_share"),
)
_DEFAULT_HOURS = np.arange(7) * 24.0  # daily, from the origin

Source = ModelLike | Result


@dataclass(frozen=True)
class Simulator:
    setup: Setup
    layout: Layout
    structure: Structure
    values: Floats  # of each slot, in hours
    given: frozenset[str]  # the parameters whose values were stated rather than assumed
    times: Floats
    edges: Floats
    arm: int = 0  # the type that it shows, where there are several

    @property
    def of_types(self) -> dict[str, "Simulator"]:
        """Empty for a model without transitions."""
        names = self.layout.arms.names if self.setup.has_types else ()
        return {str(name): replace(self, arm=arm) for arm, name in enumerate(names)}

    @property
    def hours(self) -> Floats:
        return np.array([self.setup.hours(time) for time in self.times])

    @property
    def coordinates(self) -> dict[str, Any]:
        coordinates: dict[str, Any] = {"time": self.times, "generation": np.arange(self.structure.generations)}
        if self.setup.has_label:
            coordinates |= {"lower": ("bin", self.edges[:-1]), "upper": ("bin", self.edges[1:])}
        return coordinates

    def value(self, name: str) -> float:
        if name in self.layout.local:  # it may be tied to another
            return float(self.local[self.layout.local.index(name)])
        return float(self.values[self.layout.slots.first(name)])

    @property
    def local(self) -> Floats:
        return self.local_of(self.values)

    def local_of(self, values: Floats) -> Floats:
        """(..., local) from (..., slot), for a well without effects."""
        return values[..., self.layout.arm_design.base[self.arm]]

    def slots_of(self, name: str, place: str) -> list[int]:
        """The slots that a user's `name` sets. `place` says where it stood, for the message."""
        listed = {index: slot for index, slot in enumerate(self.layout.slots) if slot.is_listed}
        matching = [
            index
            for index, slot in listed.items()
            if matches(name.removesuffix(f"[{slot.owner}]"), slot.parameter.name)
        ]
        if not matching:
            hint = suggest(name, [slot.name for slot in listed.values()])
            raise InputError(f"{place}: the model has no parameter '{name}'. {hint}")
        return matching

    def factor(self, slot: int) -> float:
        """From the user's unit to hours."""
        return self.setup.unit.in_hours(self.layout.slots[slot].parameter.unit)


class _Stated(NamedTuple):
    """What a model or a result says of a simulation."""

    values: dict[str, float]
    times: Sequence[float] | None
    unit: TimeUnit  # of both
    clock: Clock  # of the model file


def as_result(source: Source) -> Result | None:
    if isinstance(source, Result):
        return source
    if isinstance(source, str | Path) and (Path(source) / "result.json").is_file():
        return load_result(source)
    return None


def for_condition(entries: Mapping[str, Any], condition: str | None) -> dict[str, Any]:
    """Shared entries and one condition's own, under their plain names."""
    of_condition = {
        name.removesuffix(f"[{condition}]"): entry for name, entry in entries.items() if name.endswith(f"[{condition}]")
    }
    return {name: entry for name, entry in entries.items() if not name.endswith("]")} | of_condition


def of_the_culture(entries: Mapping[str, Any], model: Model, condition: str | None) -> dict[str, Any]:
    return for_culture(entries, model, condition) if model.transitions else for_condition(entries, condition)


def describes_one_culture(entry: Mapping[str, Any]) -> bool:
    """Dose curves, unlabelled cells and donors' scatter describe an experiment; each arm has its own values listed."""
    return entry["stage"] not in ("dose", "unlabelled") and entry.get("level", "well") == "well"


def pick_condition(result: Result | None, condition: str | None) -> str | None:
    """The one that is asked for, or else the result's first."""
    if result is None:
        return condition or None
    known = [name for name in dict.fromkeys(result.tables["curves"]["condition"]) if name]
    if condition is not None and condition not in known:
        raise InputError(f"the result has no condition '{condition}'. {suggest(condition, known)}")
    return condition or next(iter(known), None)


def make_simulator(
    source: Source,
    values: Mapping[str, float] | None = None,
    times: Sequence[float] | None = None,
    condition: str | None = None,
    varied: Iterable[str] = (),
    solver: Any = None,
    counts: bool = False,
) -> Simulator:
    """From a result, the estimates are the values and its unit the unit. `varied` names what a batch will set.

    With `counts`, as from a fit of counts by generation, there is no label.
    """
    result, varied = as_result(source), list(varied)
    if result is not None and result.record["method"] == "generations":
        raise InputError("a result of `dlsp generations` has no kinetics to simulate.")
    model = load_model(source) if result is None else model_of(result)  # type: ignore[arg-type]
    shown_type = None
    if model.transitions:
        condition, shown_type = pick_culture(result, model, condition)
    else:
        condition = pick_condition(result, condition)
    counts = counts or (result is not None and "fitted_counts" in result.tables)
    model = of_one_culture(with_solver(model, solver).changed(likelihood=LikelihoodOptions()), condition)

    stated = _stated_by_model(model)
    if times is not None:
        stated = stated._replace(times=as_times(times, "times") or stated.times)
    if result is not None:
        stated = _with_estimates(stated, result, model, condition)
    if values is not None:
        stated = stated._replace(values=stated.values | dict(values))
    if counts:
        stated = stated._replace(values=_without_label(stated.values))
        model = model.changed(parameters=_without_label(model.parameters))

    spacing = stated.values.get("dilution", _DILUTION) if result else _DILUTION
    scales = Scales(label=stated.values.get("label_median_1", _LABEL), spacing=spacing)
    simulator = _at_typical_values(model, stated, scales, varied, counts)
    if shown_type:
        simulator = simulator.of_types[shown_type]
    _set_values(simulator, stated.values)
    if counts:
        return simulator
    return replace(simulator, edges=bin_edges(simulator.setup.model, simulator.structure.named(simulator.local)))


def _stated_by_model(model: Model) -> _Stated:
    unit = time_unit(model.time_unit or "hour")
    return _Stated(dict(model.simulation.values), model.simulation.times, unit, Clock(unit, origin_of(model, unit)))


def _with_estimates(stated: _Stated, result: Result, model: Model, condition: str | None) -> _Stated:
    """The result's values and unit take the place of the model's. Its times serve if there are no others."""
    record = result.record
    unit = TimeUnit(record["time_unit"], record["hours_per_time_unit"])
    clock = Clock(time_unit(model.time_unit) if model.time_unit in HOURS else unit, stated.clock.origin)
    entries = of_the_culture(record["parameters"], model, condition)
    values = {name: entry["estimate"] for name, entry in entries.items() if describes_one_culture(entry)}
    if model.transitions:
        values = with_whole_death(values, model)
    if TREATED_FROM.name in values:
        values |= _before_the_treatment(result, condition)
    times = stated.times or sorted({sample["time"] for sample in record["samples"] if sample["role"] == "sample"})
    return _Stated(values, times, unit, clock)


def _without_label(by_name: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in by_name.items() if not name.startswith(OF_THE_LABEL)}


def _at_typical_values(model: Model, stated: _Stated, scales: Scales, varied: list[str], counts: bool) -> Simulator:
    """Laid out with the parts that are mentioned, but with neither the stated values nor the bins."""
    unit, clock = stated.unit, stated.clock
    is_treated = TREATED_FROM.name in {*stated.values, *varied}
    if model.transitions and is_treated:
        raise InputError("transitions: they do not go with a treatment that begins late.")
    setup = Setup(_placeholder(model, time=0.0, counts=counts), model, unit, clock, scales, is_treated=is_treated)
    times = np.array(stated.times or setup.origin + _DEFAULT_HOURS / unit.hours, np.float64)
    if not (np.isfinite(times).all() and (times >= setup.origin).all() and (np.diff(times) > 0).all()):
        raise InputError(f"simulation times must ascend, and be no earlier than the origin ({setup.origin:g}).")
    knots = sorted({clock.origin, *(times * unit.hours / clock.unit.hours).tolist()})
    model = _settled(model, [*stated.values, *model.parameters, *varied], clock, tuple(knots))
    setup = replace(setup, model=model, experiment=_placeholder(model, float(times[-1]), counts))
    layout = build_layout(setup)
    fixed = {slot.name for slot in layout.slots if slot.parameter.fixed and not slot.hidden}
    return Simulator(
        setup,
        layout,
        structure_of(setup, layout),
        values=layout.slots.typical.copy(),
        given=frozenset(fixed | set(stated.values)),
        times=times,
        edges=np.empty(0),
    )


def _set_values(simulator: Simulator, stated: Mapping[str, float]) -> None:
    """In place. A value from before a late treatment is the same as after it, unless it is stated."""
    layout = simulator.layout
    for name in sorted(stated, key=is_of_one_type):  # a type's own comes last
        value = stated[name]
        for slot in simulator.slots_of(name, "simulation.values"):
            declared = layout.slots[slot].parameter
            if not declared.allows(value):
                raise InputError(
                    f"simulation.values: {name} = {value:g} is impossible; it must be {declared.possible}."
                )
            simulator.values[slot] = value * simulator.factor(slot)
    for earlier, name in borrowed_names(layout.local).items():
        if earlier not in stated:
            simulator.values[layout.slots.first(earlier)] = simulator.value(name)


def of_one_culture(model: Model, condition: str | None) -> Model:
    """Without what describes the other conditions, dose curves and unlabelled cells."""
    on_curves = tuple(f"_{part}" for part in CURVE_PARTS) if model.conditions.dose_acts_on else ()
    settings = {
        key: setting
        for key, setting in of_the_culture(model.parameters, model, condition).items()
        if not key.partition("[")[0].endswith(on_curves) and not key.startswith("unlabelled_")
    }
    # A part that some arms lack is on if this one's values mention it.
    in_some_arms = {part: "auto" for parts in model.conditions.without.values() for part in parts}
    population = model.population.changed(**in_some_arms)
    return model.changed(parameters=settings, population=population, conditions=ConditionOptions())


def baseline_of(result: Result, condition: str | None) -> str | None:
    return next(arm.get("baseline") for arm in result.record["arms"] if arm["name"] == condition)


def _before_the_treatment(result: Result, condition: str | None) -> dict[str, float]:
    def kinetics(arm: str | None) -> dict[str, float]:
        entries = for_condition(result.record["parameters"], arm)
        estimates = {name: entry["estimate"] for name, entry in entries.items() if entry["stage"] == "population"}
        return {name: value for name, value in estimates.items() if name not in ("founders", TREATED_FROM.name)}

    earlier = kinetics(baseline_of(result, condition))
    if earlier.keys() != kinetics(condition).keys():
        raise InputError(f"'{condition}' and its baseline have different parts, which a simulation cannot join.")
    return {name + BEFORE: value for name, value in earlier.items()}


def model_of(result: Result) -> Model:
    try:
        return load_model(result.model)
    except InputError as error:
        raise InputError(
            f"a result holds no code, so this one's own population model cannot be built again ({error}) "
            "Simulate from the model itself, with the estimates as its values."
        ) from None


def _placeholder(model: Model, time: float, counts: bool) -> Experiment:
    """One well with made-up data, since a layout needs an experiment."""
    well: Sample = Sample("simulated", time, edges=np.arange(1.0, 6.0), counts=np.ones(4))
    if counts:
        well = CountedSample("simulated", time, edges=np.arange(3.0), counts=np.ones(2), worth=1)
    types = [
        replace(well, name=name, population=name, vessel=well.name, cells=1.0) for name in types_of(model.transitions)
    ]
    return Experiment(tuple(types or [well]))


def _settled(model: Model, mentioned: list[str], clock: Clock, times: tuple[float, ...]) -> Model:
    has_death = any("death" in name or "lifespan" in name for name in mentioned)
    model = model.changed(population=model.settled_population(Harvests(times, has_cell_counts=has_death)))
    model = with_mentioned_parts(model, mentioned)
    label = model.label
    return model.changed(
        generations=model.generations or model.population.generations or _GENERATIONS,
        label=label.changed(reference_time=clock.origin if label.reference_time is None else label.reference_time),
        likelihood=model.likelihood.changed(cell_counts="column"),
    )
