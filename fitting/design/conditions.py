"""Which conditions are analysed, and the doses that their names may hold."""

import re
from dataclasses import replace

from fitting.base.doses import read_doses
from fitting.base.errors import InputError, suggest
from fitting.experiment import CountedSample, Experiment, Sample
from fitting.models.model import ConditionOptions

_ENDS_IN_A_DOSE = re.compile(r"(.*?)[\s_=]*((?<![\w.-])\d[\d.:]*\s*[^\d\s]*)")


def chosen_conditions(experiment: Experiment, options: ConditionOptions) -> Experiment:
    """A dose curve without a `dose` column takes the doses from names such as "CsA 25"."""
    samples, known = list(experiment.samples), experiment.conditions
    for name in options.only:
        if name not in known:
            raise InputError(f"conditions.only: {experiment.source} has no condition '{name}'. {suggest(name, known)}")
    if options.only:
        samples = [sample for sample in samples if _is_among(sample, options.only)]
    if options.dose_acts_on and not any(sample.dose for sample in samples):
        samples = list(map(_with_named_dose, samples))
    return replace(experiment, samples=tuple(samples))


def _is_among(sample: Sample, conditions: tuple[str, ...]) -> bool:
    if isinstance(sample, CountedSample) and sample.among:
        return any(name in conditions for name, _ in sample.among)
    return sample.role != "sample" or sample.condition in (None, *conditions)


def _with_named_dose(sample: Sample) -> Sample:
    if isinstance(sample, CountedSample):
        sample = replace(sample, among=tuple(_condition_and_dose(name) for name, _ in sample.among))
    condition, dose = _condition_and_dose(sample.condition)
    return replace(sample, condition=condition, dose=dose)


def _condition_and_dose(name: str | None) -> tuple[str | None, str | None]:
    if match := _ENDS_IN_A_DOSE.fullmatch(name or ""):
        condition, dose = match.groups()
        if read_doses([dose])[dose]:
            return condition or None, dose
    return name, None
