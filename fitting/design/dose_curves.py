"""Hill curves: a parameter runs from its value at dose 0 to its `top`, and is half way at the `ec50`."""

import math
from dataclasses import replace

import numpy as np

from fitting.base.errors import InputError
from fitting.base.units import is_misdeclared_time
from fitting.design.arms import Arm, Arms
from fitting.design.slots import Slot
from fitting.models.parameter import Parameter
from fitting.models.priors import Prior

CURVE_PARTS = ("top", "ec50", "hill")
_LEAST_DOSES = 3  # above zero: one for each part
_REACH = 100.0  # how far beyond the doses an EC50 may lie


def dosed_series(arms: Arms, source: str) -> dict[str | None, list[Arm]]:
    """The arms above dose 0 in each series that has any."""
    place = f"conditions.dose_acts_on: {source}"
    for arm in arms.each:
        word = arm.level("dose")
        if word and not arm.dose:
            raise InputError(f"{place} has the dose '{word}'. A curve needs numbers, like 2.5, 10 nM or 1:4.")
    series: dict[str | None, list[Arm]] = {}
    for arm in arms.each:
        if arm.amount > 0:
            series.setdefault(arm.series, []).append(arm)
    if not series:
        raise InputError(f"{place} has no dose above zero. Add a `dose` column.")
    for name, dosed in series.items():
        subject = f" for '{name}'" if name else ""
        units = {arm.dose.unit or "none" for arm in dosed if arm.dose}
        if len(units) > 1:
            raise InputError(f"{place} mixes units of dose{subject} ({', '.join(sorted(units))}). Use one.")
        if len(dosed) < _LEAST_DOSES:
            noun = "doses" if len(dosed) > 1 else "dose"
            raise InputError(
                f"{place} has {len(dosed)} {noun} above zero{subject}, and a curve needs "
                f"{_LEAST_DOSES}. Without this key, each dose is compared with dose 0."
            )
    return series


def starting_series(arms: Arms) -> list[str | None]:
    """For each arm, the series with its dose 0. Without a baseline, a curve has a start of its own."""
    return [
        arms.each[baseline].series if arm.amount > 0 and baseline is not None else arm.series
        for arm, baseline in zip(arms.each, arms.baselines)
    ]


def declare_curve(base: Parameter, dosed: list[Arm], owner: str | None) -> list[Slot]:
    """In the order of `CURVE_PARTS`."""
    logs = np.log([arm.amount for arm in dosed])
    unit = dosed[0].dose.unit if dosed[0].dose else ""
    middle = math.exp(logs.mean())
    top = replace(base, name=f"{base.name}_top", description=f"{base.description}, at a saturating dose", fixed=False)
    ec50 = Parameter(
        f"{base.name}_ec50",
        typical=middle,
        lower=math.exp(logs.min()) / _REACH,
        upper=math.exp(logs.max()) * _REACH,
        unit="dose" if is_misdeclared_time(unit) else unit,
        description=f"Dose with half the full effect on {base.name}",
        support="positive",
        prior=Prior("lognormal", middle, max(1.0, float(np.ptp(logs)) / 2)),
    )
    hill = Parameter(
        f"{base.name}_hill",
        typical=1.0,
        lower=0.2,
        upper=10.0,
        description=f"Steepness of the dose curve of {base.name}",
        support="positive",
        prior=Prior("lognormal", 1.2, 0.6),
    )
    return [Slot(parameter, "dose", owner, acts_on=base.name) for parameter in (top, ec50, hill)]
