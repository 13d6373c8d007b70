"""The arms of an experiment: each combination of condition, further factors and dose that was cultured."""

import statistics
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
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
    population = arm.level("population")
    if population is None or title is None:
        return title
    return title.removeprefix(population).removeprefix(", ") or None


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
        by_arm: list[list[Sample]] = [[] for _ in self.each]
        for sample, arms in self.members.items():
            if sample.role == "sample" and len(arms) == 1:
                by_arm[arms[0]].append(sample)
        return by_arm

    @cached_property
    def of_series(self) -> dict[str | None, list[Sample]]:
        """For each series, the cultures that belong to one of its arms alone."""
        wells: dict[str | None, list[Sample]] = {}
        for arm, samples in zip(self.each, self.own_samples):
            wells.setdefault(arm.series, []).extend(samples)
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
        is_stated = any(well.treated_from is not None for well in self.own_samples[arm])
        wells = self.own_samples[arm] if is_stated else self.of_series[self.each[arm].series]
        times = {(well.donor, well.treated_from) for well in wells if well.treated_from is not None}
        has_two_for_a_donor = len(times) > len({donor for donor, _ in times})
        if has_two_for_a_donor and (is_stated or self.each[arm].amount > 0):
            raise InputError(f"treated_from: '{self.each[arm].name}' has several times. Make each a condition.")
        return dict(sorted(times, key=lambda pair: pair[1]))

    @cached_property
    def baselines(self) -> list[int | None]:
        return find_baselines(self.each)

    @cached_property
    def donors(self) -> list[list[str]]:
        return [list(dict.fromkeys(well.donor for well in samples if well.donor)) for samples in self.own_samples]


def find_arms(experiment: Experiment, reference: str | None = None) -> Arms:
    doses = read_doses(sample.dose for sample in experiment.samples if sample.dose)
    first_spelling = {dose or label: label for label, dose in reversed(doses.items())}

    def levels_of(sample: Sample) -> dict[str, str]:
        dose = sample.dose and first_spelling.get(doses.get(sample.dose) or sample.dose, sample.dose)
        population = sample.population if len(experiment.populations) > 1 else None
        stated = {"population": population, "condition": sample.condition, **sample.factors, "dose": dose}
        return {factor: level for factor, level in stated.items() if level}

    combinations = _fullest([levels_of(sample) for sample in experiment.samples if sample.role == "sample"])
    only_population = next(iter(experiment.populations), None)
    arms = [
        arm._replace(population=arm.level("population") or only_population)
        for arm in _in_order(_named(combinations, doses), reference, experiment.source)
    ]
    members = _members(experiment.samples, arms, levels_of)
    return _with_treatments(_within_donors(Arms(tuple(arms), members)))


def an_arm_for_each_well(experiment: Experiment) -> Arms:
    """Where nothing ties one well's generations to another's."""
    wells = {sample: index for index, sample in enumerate(s for s in experiment.samples if s.role == "sample")}
    first_of = {well.population: index for well, index in reversed(wells.items())}
    return Arms(
        tuple(Arm(well.name, series=well.name, population=well.population) for well in wells),
        {sample: (wells.get(sample, first_of.get(sample.population, 0)),) for sample in experiment.samples},
    )


def _fullest(combinations: list[dict[str, str]]) -> list[dict[str, str]]:
    """Each once, and without those that only leave some factors of another blank."""
    distinct = {frozenset(levels.items()): levels for levels in combinations}
    return [levels for key, levels in distinct.items() if not any(key < fuller for fuller in distinct)]


def _members(
    samples: Sequence[Sample], arms: list[Arm], levels_of: Callable[[Sample], dict[str, str]]
) -> dict[Sample, tuple[int, ...]]:
    """The arms that have all of a sample's levels; failing that, those of its population; failing that, all."""

    @cache
    def arms_with(levels: Levels) -> tuple[int, ...]:
        return tuple(index for index, arm in enumerate(arms) if levels <= arm.levels)

    members = {}
    for sample in samples:
        of_population = tuple(index for index, arm in enumerate(arms) if arm.population == sample.population)
        its_arms = arms_with(frozenset(levels_of(sample).items())) or of_population or tuple(range(len(arms)))
        if isinstance(sample, CountedSample) and sample.among:
            listed: set[int] = set()
            for condition, dose in sample.among:
                listed.update(arms_with(frozenset(levels_of(replace(sample, condition=condition, dose=dose)).items())))
            its_arms = tuple(index for index in its_arms if index in listed) or its_arms
        members[sample] = its_arms
    return members


def _named(combinations: list[dict[str, str]], doses: dict[str, Dose | None]) -> list[Arm]:
    """The dose is part of a name only where it tells arms apart."""
    series = [
        ", ".join(level for factor, level in levels.items() if factor != "dose") or None for levels in combinations
    ]
    sizes, arms = Counter(series), []
    for levels, name in zip(combinations, series):
        dose, full_name = levels.get("dose"), name
        if dose and (sizes[name] > 1 or name is None) and len(combinations) > 1:
            full_name = f"{name}, {dose}" if name else f"dose {dose}"
        arms.append(Arm(full_name, frozenset(levels.items()), name, doses[dose] if dose else None))
    for name, count in Counter(arm.name for arm in arms).items():
        if name and count > 1:
            raise InputError(
                f"two different combinations of condition, factors and dose are both '{name}'. Rename one."
            )
    return arms


def _in_order(arms: Sequence[Arm], reference: str | None, source: str) -> list[Arm]:
    """The reference, then each series as it first appears, by rising dose."""
    appearance = list(dict.fromkeys(arm.series for arm in arms))
    ordered = sorted(arms, key=lambda arm: (appearance.index(arm.series), arm.amount))
    candidates = ordered
    if reference is not None:
        named = [arm for arm in ordered if arm.name == reference]
        candidates = named or [arm for arm in ordered if reference in (arm.series, *dict(arm.levels).values())]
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
    members = {}
    for sample, its_arms in arms.members.items():
        with_the_donor = tuple(index for index in its_arms if sample.donor in arms.donors[index])
        members[sample] = with_the_donor or its_arms
    return Arms(arms.each, members)


def _with_treatments(arms: Arms) -> Arms:
    """With each arm's baseline and time of treatment, which one row of the sheet may give for its whole series."""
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
