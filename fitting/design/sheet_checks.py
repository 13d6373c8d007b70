"""What the model cannot be fitted to, and what the sheet may not mean."""

from fitting.base.doses import Dose, read_doses
from fitting.base.errors import InputError, Notice, listing
from fitting.design.arms import Arms
from fitting.design.setup import Setup
from fitting.experiment import CountedSample, Sample


def check_design(setup: Setup, arms: Arms) -> None:
    source = setup.experiment.source
    cultures = [sample for sample in setup.experiment.samples if sample.role == "sample"]
    _check_treatments(setup, arms)
    are_all_counted = setup.model.likelihood.cell_counts != "none" and all(sample.cells for sample in cultures)
    if setup.least_squares and (setup.has_label or not are_all_counted):
        raise InputError(f"{source}: least squares is for tables of cells that were counted by generation.")
    if not setup.has_label and setup.model.likelihood.cell_counts == "events":
        raise InputError(f"{source}: these are counts by generation, which have no events. Remove `cell_counts`.")
    if setup.model.likelihood.cell_counts == "column" and not any(sample.cells for sample in cultures):
        raise InputError(f"{source}: the model asks for cell counts, and there is no `cells` column.")
    if not setup.kinetic:
        return
    later = [setup.hours(sample.time) for sample in cultures if setup.hours(sample.time) > setup.same_harvest / 2]
    if any(sample.time is None for sample in cultures) or not later or max(later) - min(later) <= setup.same_harvest:
        raise InputError(
            f"{source}: rates need a `time` column with at least two times after the origin. For one time point, "
            "`dlsp generations` gives generation shares and proliferation statistics."
        )


def late_arms(setup: Setup, arms: Arms) -> list[int]:
    """Those that follow another arm's kinetics for a while, in some donor."""
    return [
        arm
        for arm, baseline in enumerate(arms.baselines)
        if setup.kinetic and baseline != arm and any(map(setup.hours, arms.treatment_times(arm).values()))
    ]


def _check_treatments(setup: Setup, arms: Arms) -> None:
    source, late = setup.experiment.source, late_arms(setup, arms)
    for arm in late:
        name, baseline = arms.names[arm], arms.baselines[arm]
        if baseline is None:
            raise InputError(
                f"{source}: which condition does '{name}' follow until its treatment begins? Name it in a column "
                "`baseline`."
            )
        if baseline in late:
            raise InputError(
                f"{source}: '{name}' follows '{arms.names[baseline]}', whose own treatment begins late too. The "
                "kinetics of a culture can change only once."
            )
        if min(arms.treatment_times(arm).values()) >= max(well.time or 0 for well in arms.own_samples[arm]):
            raise InputError(
                f"{source}: `treated_from` of '{name}' is not before its last harvest. Check its unit, which is the "
                f"{setup.unit.name}."
            )


def blank_notices(setup: Setup) -> list[Notice]:
    """A blank may be meant, as for wells that were harvested before the treatment; often it is forgotten."""
    cultures = [
        sample for sample in setup.experiment.samples if sample.role == "sample" and not setup.is_undivided(sample)
    ]
    latest_first = sorted(cultures, key=lambda sample: -setup.hours(sample.time))
    first_named = {sample.donor: setup.hours(sample.time) for sample in latest_first if sample.condition}
    doses = read_doses(sample.dose for sample in cultures if sample.dose)
    blank = [sample for sample in cultures if _is_blank(sample, doses)]
    if not (first_named and blank):
        return []
    earliest_named = min(first_named.values())
    precede_all = all(
        setup.hours(sample.time) < first_named.get(sample.donor, earliest_named) - setup.same_harvest
        for sample in blank
    )
    message = (
        f"The condition is blank for {listing([sample.name for sample in blank])}. Such a sample is taken as common to "
        "all conditions, and belongs to none. If it had a treatment of its own, fill that in."
    )
    if precede_all and setup.kinetic and all(sample.treated_from is None for sample in cultures):
        message += " If the treatments began only then, give that time in a column `treated_from`."
    return [Notice("common_wells" if precede_all else "blank_condition", message)]


def _is_blank(sample: Sample, doses: dict[str, Dose | None]) -> bool:
    """A well with the dose 0 needs no condition, nor does one that lists those that it is common to."""
    lists_conditions = isinstance(sample, CountedSample) and sample.among
    has_dose_0 = doses.get(sample.dose or "") == Dose(amount=0.0, unit="")
    return not (sample.condition or lists_conditions or has_dose_0)
