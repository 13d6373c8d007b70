"""The arms of an experiment: each combination of condition, further factors and dose that was cultured."""

import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from fitting.base.doses import Dose, read_doses
from fitting.base.errors import InputError, suggest
from fitting.design.baselines import UNTREATED_NAMES, find_baselines
from fitting.experiment import CountedSample, Experiment, Sample

_REFERENCE_NAMES = (*UNTREATED_NAMES, "wt", "wild type")

Levels = frozenset[tuple[str, str]]  # (factor, level)


class Arm(NamedTuple):
    name: str | None
    levels: Levels = frozenset()
    series: str | None = None  # the name without the dose
    dose: Dose | None = None
    population: str | None = None
    treated_from: float | None = None  # in the data's unit; the median, where donors differ
    stated_baseline: str | None = None

    @property
    def amount(self) -> float:
        return self.dose.amount if self.dose else 0.0

    @property
    def condition(self) -> str | None:
        """What tables call it beside its population and its dose. A dose that is a word stays in it."""
        return without_population(self, self.series if self.dose else self.name)

    def level(self, factor: str) -> str | None:
        return dict(self.levels).get(factor)


def without_population(arm: Arm, title: str | None) -> str | None:
    own = arm.level("population")
    return title if own is None or title is None else title.removeprefix(own).removeprefix(", ") or None


@dataclass(frozen=True)
class Arms:
    """`members` has the arms of each sample. One that leaves a factor blank is common to all of its levels."""

    each: tuple[Arm, ...]  # the reference first
    members: dict[Sample, tuple[int, ...]]

    @property
    def names(self) -> tuple[str | None, ...]:
        return tuple(arm.name for arm in self.each)

    @cached_property
    def own_samples(self) -> list[list[Sample]]:
        """For each arm, the cultures that belong to it alone."""
        own: list[list[Sample]] = [[] for _ in self.each]
        for sample, arms in self.members.items():
            if sample.role == "sample" and len(arms) == 1:
                own[arms[0]].append(sample)
        return own

    @cached_property
    def of_series(self) -> dict[str | None, list[Sample]]:
        wells: dict[str | None, list[Sample]] = {}
        for arm, own in zip(self.each, self.own_samples):
            wells.setdefault(arm.series, []).extend(own)
        return wells

    @cached_property
    def of_cultures(self) -> "Arms":
        """The same arms, named without their populations."""
        each = (
            arm._replace(name=without_population(arm, arm.name), series=without_population(arm, arm.series))
            for arm in self.each
        )
        return Arms(tuple(each), self.members)

    def treatment_times(self, arm: int) -> dict[str | None, float]:
        """By donor: what the arm's wells state or, if none does, those of its series."""
        own = self.own_samples[arm]
        wells = own if any(well.treated_from is not None for well in own) else self.of_series[self.each[arm].series]
        times = {(well.donor, well.treated_from) for well in wells if well.treated_from is not None}
        if len(times) > len(dict(times)) and (wells is own or self.each[arm].amount > 0):
            raise InputError(f"treated_from: '{self.each[arm].name}' has several times. Make each a condition.")
        return dict(sorted(times, key=lambda pair: pair[1]))

    @cached_property
    def baselines(self) -> list[int | None]:
        return find_baselines(self.each)

    @cached_property
    def donors(self) -> list[list[str]]:
        return [list(dict.fromkeys(s.donor for s in samples if s.donor)) for samples in self.own_samples]


def find_arms(experiment: Experiment, reference: str | None = None) -> Arms:
    doses = read_doses(sample.dose for sample in experiment.samples if sample.dose)
    first_spelling = {dose or label: label for label, dose in reversed(doses.items())}

    def levels_of(sample: Sample) -> dict[str, str]:
        dose = sample.dose and first_spelling.get(doses.get(sample.dose) or sample.dose, sample.dose)
        population = sample.population if len(experiment.populations) > 1 else None
        stated = {"population": population, "condition": sample.condition, **sample.factors, "dose": dose}
        return {factor: level for factor, level in stated.items() if level}

    stated = {frozenset(own.items()): own for own in (levels_of(s) for s in experiment.samples if s.role == "sample")}
    fullest = [own for key, own in stated.items() if not any(key < other for other in stated)]
    arms = _in_order(_named(fullest, doses), reference, experiment.source)
    arms = [
        arm._replace(population=arm.level("population") or next(iter(experiment.populations), None)) for arm in arms
    ]

    fitting_arms: dict[Levels, tuple[int, ...]] = {}
    members = {}
    for sample in experiment.samples:
        key = frozenset(levels_of(sample).items())
        if key not in fitting_arms:
            fitting_arms[key] = tuple(index for index, arm in enumerate(arms) if key <= arm.levels)
        alike = tuple(index for index, arm in enumerate(arms) if arm.population == sample.population)
        members[sample] = fitting_arms[key] or alike or tuple(range(len(arms)))
        if isinstance(sample, CountedSample) and sample.among:
            listed = [levels_of(replace(sample, condition=name, dose=dose)).items() for name, dose in sample.among]
            own = tuple(index for index in members[sample] if any(set(one) <= arms[index].levels for one in listed))
            members[sample] = own or members[sample]
    return _with_treatments(_within_donors(Arms(tuple(arms), members)))


def an_arm_for_each_well(experiment: Experiment) -> Arms:
    """Where nothing ties one well's generations to another's."""
    wells = {sample: index for index, sample in enumerate(s for s in experiment.samples if s.role == "sample")}
    first_of = {well.population: index for well, index in reversed(wells.items())}
    return Arms(
        tuple(Arm(well.name, series=well.name, population=well.population) for well in wells),
        {sample: (wells.get(sample, first_of.get(sample.population, 0)),) for sample in experiment.samples},
    )


def _named(combinations: list[dict[str, str]], doses: dict[str, Dose | None]) -> list[Arm]:
    """The dose is part of a name only where it tells arms apart."""
    series = [", ".join(level for factor, level in own.items() if factor != "dose") or None for own in combinations]
    sizes, arms = Counter(series), []
    for own, name in zip(combinations, series):
        dose, full_name = own.get("dose"), name
        if dose and (sizes[name] > 1 or name is None) and len(combinations) > 1:
            full_name = f"{name}, {dose}" if name else f"dose {dose}"
        arms.append(Arm(full_name, frozenset(own.items()), name, doses[dose] if dose else None))
    if repeated := next((name for name, count in Counter(arm.name for arm in arms).items() if count > 1), None):
        raise InputError(
            f"two different combinations of condition, factors and dose are both '{repeated}'. Rename one."
        )
    return arms


def _in_order(arms: Sequence[Arm], reference: str | None, source: str) -> list[Arm]:
    """The reference, then each series as it first appears, by rising dose."""
    appearance = list(dict.fromkeys(arm.series for arm in arms))
    ordered = sorted(arms, key=lambda arm: (appearance.index(arm.series), arm.dose.amount if arm.dose else 0))
    candidates = ordered
    if reference is not None:
        candidates = [arm for arm in ordered if arm.name == reference] or [
            arm for arm in ordered if reference in (arm.series, *dict(arm.levels).values())
        ]
    if not candidates:
        known = [name for arm in ordered for name in (arm.series, arm.name) if name]
        raise InputError(
            f"conditions.reference: {source} has no condition '{reference}'. {suggest(str(reference), known)}"
        )

    def looks_untreated(arm: Arm) -> tuple[int, bool]:
        usual_names = sum(level.lower() in _REFERENCE_NAMES for _, level in arm.levels)
        return usual_names, arm.dose is not None and arm.dose.amount == 0

    first = max(candidates, key=looks_untreated)
    return [first, *(arm for arm in ordered if arm is not first)]


def _within_donors(arms: Arms) -> Arms:
    """A donor's common samples belong only to the arms that have this donor."""
    members = {
        sample: tuple(index for index in own if sample.donor in arms.donors[index]) or own if sample.donor else own
        for sample, own in arms.members.items()
    }
    return Arms(arms.each, members)


def _with_treatments(arms: Arms) -> Arms:
    """One row may speak for its whole series."""
    each = []
    for index, arm in enumerate(arms.each):
        wells = arms.of_series[arm.series]
        baselines = list({well.baseline.casefold(): well.baseline for well in wells if well.baseline}.values())
        if len(baselines) > 1:
            raise InputError(f"baseline: '{arm.series}' has both '{baselines[0]}' and '{baselines[1]}'. Give it one.")
        times = arms.treatment_times(index).values()
        time = statistics.median(times) if times else None
        each.append(arm._replace(treated_from=time, stated_baseline=next(iter(baselines), None)))
    return Arms(tuple(each), arms.members)
