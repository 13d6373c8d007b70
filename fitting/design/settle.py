"""Making a model's automatic choices for one experiment."""

from dataclasses import replace

from fitting.base.errors import InputError, Notice
from fitting.base.units import HOURS, UNNAMED, TimeUnit, guessed_unit, split_time, time_unit
from fitting.design.arms import Arms, find_arms
from fitting.design.conditions import chosen_conditions
from fitting.design.measurement import with_measurement
from fitting.design.setup import FEW_WELLS, Setup
from fitting.design.sheet_checks import blank_notices, check_design, late_arms
from fitting.design.types import check_types, with_notices_of_types
from fitting.experiment import Experiment
from fitting.models.measurement import Scales
from fitting.models.model import Model
from fitting.models.population import Clock, Harvests

FIRST_GENERATIONS = 12  # a fit starts with so many, and adds more if cells reach the last
_SPARE_GENERATIONS = 2  # beyond the last that a table of counts has
_LOSS_BY_HARVESTS = {1: "none", 2: "constant", 3: "constant"}  # it takes more harvests to show that the loss slows
_EARLY_BY = 0.25  # of a harvest's duration: a sample so little before the origin counts as at it


def origin_of(model: Model, unit: TimeUnit) -> float:
    if not isinstance(model.origin, str):
        return model.origin
    number, stated_unit = split_time(model.origin) or ("0", None)
    if stated_unit and unit.name == UNNAMED:
        raise InputError(
            f"origin: '{model.origin}' has a unit, and the data have none. Name the column time_hours or time_days."
        )
    return float(number) * (HOURS[stated_unit] / unit.hours if stated_unit else 1)


def settle(experiment: Experiment, model: Model) -> Setup:
    setup = settle_by_sheet(experiment, model)
    return _with_room_for_the_peaks(with_measurement(setup)) if setup.has_label else setup


def settle_by_sheet(experiment: Experiment, model: Model) -> Setup:
    """With the choices that need no look at the peaks."""
    setup = _from_the_origin(chosen_conditions(experiment, model.conditions), model)
    arms = find_arms(setup.experiment, model.conditions.reference)
    check_design(setup, arms)
    check_types(setup)
    setup = replace(setup, model=_settled_model(setup, arms), notices=(*setup.notices, *blank_notices(setup)))
    setup = with_notices_of_types(setup, arms)
    return replace(
        setup,
        scales=Scales(founders=setup.first_cell_count(setup.experiment.samples) or 1.0),
        is_treated=bool(late_arms(setup, arms)),
        grows=model.generations is None and setup.model.population.generations is None,
    )


def _from_the_origin(experiment: Experiment, model: Model) -> Setup:
    unit, notices = _unit(experiment, model)
    file_unit = time_unit(model.time_unit) if model.time_unit else unit
    clock = Clock(file_unit, origin_of(model, file_unit))
    setup = Setup(experiment, model, unit, clock, Scales(), rules_out_unlabelled=not model.measurement.unlabelled)
    earliest = setup.origin - setup.same_harvest * _EARLY_BY / unit.hours
    early = [
        well
        for well in experiment.samples
        if well.role != "unstained" and well.time is not None and well.time < earliest
    ]
    if early:
        names = ", ".join(sample.name for sample in early)
        notices.append(Notice("before_origin", f"Left out because they precede the origin: {names}."))
    from_origin = tuple(sample for sample in experiment.samples if sample not in early)
    if not any(sample.role == "sample" for sample in from_origin):
        raise InputError(f"{experiment.source}: there is no sample at or after the origin, apart from controls.")
    return replace(setup, experiment=replace(experiment, samples=from_origin), notices=(*experiment.notices, *notices))


def _settled_model(setup: Setup, arms: Arms) -> Model:
    model, clock, samples = setup.model, setup.clock, setup.experiment.samples
    stained = sorted({setup.hours(sample.time) for sample in samples if sample.role != "unstained"})
    origin, *times = (round(clock.origin + hours / clock.unit.hours, 9) for hours in (0.0, *stained))
    is_counted = any(sample.cells for sample in samples if sample.role == "sample")
    is_one_series = setup.has_label and len(arms.each) == 1 and _has_lone_wells(setup)
    likelihood = model.likelihood.chosen(cell_counts="column" if is_counted else "none", fit_wells=not is_one_series)
    shows_death = likelihood.cell_counts != "none" or setup.has_types  # the types' sizes show how theirs differs
    population = model.settled_population(Harvests(tuple(sorted({origin, *times})), shows_death))
    label, measurement, generations = model.label, model.measurement, FIRST_GENERATIONS
    if not setup.has_label:
        label = label.changed(components=1, loss="none", shoulder=False, uneven_partition=False)
        measurement = measurement.changed(
            convolution="fenton", noise=False, signed=False, heavy_tails=False, unlabelled=False
        )
        generations = max(generations, *(len(sample.counts) + _SPARE_GENERATIONS for sample in samples))
    label = label.chosen(loss=_LOSS_BY_HARVESTS.get(_most_harvests(setup), "gompertz"))
    return model.changed(
        time_unit=None if clock.unit.name == UNNAMED else clock.unit.name,
        origin=clock.origin,
        generations=model.generations or population.generations or generations,
        population=population,
        label=label.changed(reference_time=times[0]) if label.reference_time is None else label,
        measurement=measurement,
        likelihood=likelihood,
    )


def _with_room_for_the_peaks(setup: Setup) -> Setup:
    """Generations come in steps of half as many again, so that similar experiments share a compilation."""
    assert setup.reading is not None
    needs_more = setup.grows and setup.reading.is_clear and setup.reading.generations >= FIRST_GENERATIONS - 1
    if not needs_more:
        return setup
    return replace(setup, model=setup.model.changed(generations=FIRST_GENERATIONS * 3 // 2))


def _most_harvests(setup: Setup) -> int:
    """Of any one donor: between donors, a loss of label cannot be told from their staining."""
    by_donor: dict[str | None, set[int]] = {None: set()}
    for sample in setup.experiment.samples:
        if sample.role != "unstained":
            by_donor.setdefault(sample.donor, set()).add(setup.harvest(sample))
    return max(len(harvests | by_donor[None]) for harvests in by_donor.values())


def _has_lone_wells(setup: Setup) -> bool:
    """One donor, with a few wells that were each harvested alone: nothing tells their scatter from a misfit."""
    wells = [sample for sample in setup.experiment.samples if sample.role == "sample"]
    is_alone = len(set(map(setup.harvest, wells))) == len(wells) < FEW_WELLS
    return is_alone and len(setup.experiment.donors) < 2


def _unit(experiment: Experiment, model: Model) -> tuple[TimeUnit, list[Notice]]:
    if name := experiment.time_unit or model.time_unit:
        return time_unit(name), []
    times = [sample.time for sample in experiment.samples if sample.time is not None]
    guess = guessed_unit(times)
    message = (
        f"The times have no unit, so results are per '{UNNAMED}'. Bounds and priors take it to be the {guess}. "
        "Name the column time_hours or time_days."
    )
    notices = [Notice("time_unit", message)] if times else []
    return TimeUnit(UNNAMED, HOURS[guess]), notices
