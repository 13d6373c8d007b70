"""Making a model's automatic choices for one experiment."""

from dataclasses import replace

from fitting.base.doses import read_doses
from fitting.base.errors import InputError, Notice, listing
from fitting.base.units import HOURS, UNNAMED, TimeUnit, split_time, time_unit
from fitting.design.arms import find_arms
from fitting.design.conditions import chosen_conditions
from fitting.design.measurement import with_measurement
from fitting.design.setup import Setup
from fitting.experiment import CountedSample, Experiment, Sample
from fitting.models.measurement import Scales
from fitting.models.model import Model
from fitting.models.population import Clock, Harvests

FIRST_GENERATIONS = 12
_MANY_WELLS = 12


def origin_of(model: Model, unit: TimeUnit) -> float:
    if not isinstance(model.origin, str):
        return model.origin
    number, own = split_time(model.origin) or ("0", None)
    if own and unit.name == UNNAMED:
        raise InputError(
            f"origin: '{model.origin}' has a unit, and the data have none. Name the column time_hours or time_days."
        )
    return float(number) * (HOURS[own] / unit.hours if own else 1)


def settle(experiment: Experiment, model: Model) -> Setup:
    experiment = chosen_conditions(experiment, model.conditions)
    unit, notices = _unit(experiment, model)
    file_unit = time_unit(model.time_unit) if model.time_unit else unit
    clock = Clock(file_unit, origin_of(model, file_unit))
    setup = Setup(experiment, model, unit, clock, Scales(), rules_out_unlabelled=not model.measurement.unlabelled)

    early = [
        s
        for s in experiment.samples
        if s.role != "unstained"
        and s.time is not None
        and (s.time - setup.origin) * unit.hours < -setup.same_harvest / 4
    ]
    samples = [sample for sample in experiment.samples if sample not in early]
    if early:
        notices.append(
            Notice("before_origin", f"Left out because they precede the origin: {', '.join(s.name for s in early)}.")
        )
    _check_design(samples, setup)
    notices += _blank_notices(samples, setup)

    counted = any(sample.cells for sample in samples if sample.role == "sample") and setup.kinetic
    source = model.likelihood.cell_counts
    if source == "column" and not counted:
        raise InputError(f"{experiment.source}: the model asks for cell counts, and there is no `cells` column.")
    source = source if source != "auto" else "column" if counted else "none"
    stained = sorted({setup.hours(sample.time) for sample in samples if sample.role != "unstained"})
    harvests = _most_harvests(replace(setup, experiment=replace(experiment, samples=tuple(samples))))

    def in_file(hours: float) -> float:
        return round(clock.origin + hours / file_unit.hours, 9)

    label, measurement = model.label, model.measurement
    if not setup.has_label:
        label, measurement = (
            label.changed(components=1, loss="none", shoulder=False, uneven_partition=False),
            measurement.changed(convolution="fenton", noise=False, signed=False, heavy_tails=False, unlabelled=False),
        )
    if label.loss == "auto":
        label = label.changed(loss="none" if harvests == 1 else "constant" if harvests < 4 else "gompertz")
    if label.reference_time is None:
        label = label.changed(reference_time=in_file(stained[0]))
    population = model.settled_population(Harvests(tuple(map(in_file, sorted({0.0, *stained}))), source != "none"))
    least_generations = max(FIRST_GENERATIONS, *(len(s.counts) + 2 for s in samples if not setup.has_label), 0)
    settled = model.changed(
        time_unit=None if file_unit.name == UNNAMED else file_unit.name,
        origin=clock.origin,
        generations=model.generations or population.generations or least_generations,
        population=population,
        label=label,
        measurement=measurement,
        likelihood=model.likelihood.changed(cell_counts=source),
    )
    setup = replace(setup, experiment=replace(experiment, samples=tuple(samples)), model=settled)
    if settled.likelihood.fit_wells == "auto":
        likelihood = settled.likelihood.changed(fit_wells=not (setup.has_label and _is_one_series(setup)))
        setup = replace(setup, model=settled.changed(likelihood=likelihood))
    setup = replace(
        setup,
        scales=Scales(founders=setup.first_cell_count(samples) or 1.0),
        notices=(*experiment.notices, *notices),
        grows=model.generations is None and population.generations is None,
    )
    return _with_room_for_the_peaks(with_measurement(setup)) if setup.has_label else setup


def _with_room_for_the_peaks(setup: Setup) -> Setup:
    """Generations come in steps of half as many again, so that similar experiments share a compilation."""
    assert setup.reading is not None
    needs_more = setup.grows and setup.reading.is_clear and setup.reading.generations >= FIRST_GENERATIONS - 1
    return replace(setup, model=setup.model.changed(generations=FIRST_GENERATIONS * 3 // 2)) if needs_more else setup


def _blank_notices(samples: list[Sample], setup: Setup) -> list[Notice]:
    """A blank may be meant, as for wells that were harvested before the treatment; often it is forgotten."""
    cultures = [sample for sample in samples if sample.role == "sample" and not setup.is_undivided(sample)]
    latest_first = sorted(cultures, key=lambda sample: -setup.hours(sample.time))
    first_named = {sample.donor: setup.hours(sample.time) for sample in latest_first if sample.condition}
    doses = read_doses(sample.dose for sample in cultures if sample.dose)
    blank = [
        s
        for s in cultures
        if not (s.condition or (isinstance(s, CountedSample) and s.among) or doses.get(s.dose or "") == (0, ""))
    ]
    if not (first_named and blank):
        return []
    precede_all = all(
        setup.hours(s.time) < first_named.get(s.donor, min(first_named.values())) - setup.same_harvest for s in blank
    )
    message = (
        f"The condition is blank for {listing([sample.name for sample in blank])}. Such a sample is taken as common to "
        "all conditions, and belongs to none. If it had a treatment of its own, fill that in."
    )
    return [Notice("common_wells" if precede_all else "blank_condition", message)]


def _most_harvests(setup: Setup) -> int:
    """Of any one donor: between donors, a loss of label cannot be told from their staining."""
    by_donor: dict[str | None, set[int]] = {None: set()}
    for sample in setup.experiment.samples:
        if sample.role != "unstained":
            by_donor.setdefault(sample.donor, set()).add(setup.harvest(sample))
    return max(len(own | by_donor[None]) for own in by_donor.values())


def _is_one_series(setup: Setup) -> bool:
    """One culture, with a few wells that were each harvested alone: nothing tells their scatter from a misfit."""
    wells = [sample for sample in setup.experiment.samples if sample.role == "sample"]
    is_alone = len(set(map(setup.harvest, wells))) == len(wells) < _MANY_WELLS
    one_arm = len(find_arms(setup.experiment).each) == 1
    return is_alone and one_arm and len(setup.experiment.donors) < 2


def _unit(experiment: Experiment, model: Model) -> tuple[TimeUnit, list[Notice]]:
    if name := experiment.time_unit or model.time_unit:
        return time_unit(name), []
    times = [sample.time for sample in experiment.samples if sample.time is not None]
    guess = "day" if max(times, default=0) <= 16 else "hour"
    message = (
        f"The times have no unit, so results are per '{UNNAMED}'. Bounds and priors take it to be the {guess}. "
        "Name the column time_hours or time_days."
    )
    return TimeUnit(UNNAMED, HOURS[guess]), [Notice("time_unit", message)] if times else []


def _check_design(samples: list[Sample], setup: Setup) -> None:
    source = setup.experiment.source
    cultures = [sample for sample in samples if sample.role == "sample"]
    if not cultures:
        raise InputError(f"{source}: there is no sample at or after the origin, apart from controls.")
    find_arms(replace(setup.experiment, samples=tuple(samples)), setup.model.conditions.reference)
    if setup.least_squares and (
        setup.has_label or setup.model.likelihood.cell_counts == "none" or not all(s.cells for s in cultures)
    ):
        raise InputError(f"{source}: least squares is for tables of cells that were counted by generation.")
    if not setup.has_label and (not setup.kinetic or setup.model.likelihood.cell_counts == "events"):
        raise InputError(f"{source}: these are counts by generation, which have no peaks or events. Use `dlsp fit`.")
    if not setup.kinetic:
        return
    later = [setup.hours(sample.time) for sample in cultures if setup.hours(sample.time) > setup.same_harvest / 2]
    if any(sample.time is None for sample in cultures) or not later or max(later) - min(later) <= setup.same_harvest:
        raise InputError(
            f"{source}: rates need a `time` column with at least two times after the origin. For one time point, "
            "`dlsp generations` gives generation shares and proliferation statistics."
        )
