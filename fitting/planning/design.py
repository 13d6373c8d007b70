"""The experiment that is being planned: when, how often and how its wells are measured."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

import numpy as np

from fitting.base.errors import InputError
from fitting.base.units import HOURS, TimeUnit, split_time

# Far beyond any real experiment: these catch slips of the keyboard.
MOST_DONORS = 10_000
_MOST = {"replicates": 1_000, "donors": MOST_DONORS, "events": 10**9}
_MOST_TIMES = 100


@dataclass(frozen=True)
class PlannedDesign:
    """Every condition has `donors` donors, and each of them `replicates` wells at every time."""

    times: tuple[float, ...]  # ascending, in the user's unit
    origin: float = 0.0
    replicates: int = 1
    donors: int = 1
    events: int = 10_000  # of a well
    cell_counts: bool = False
    control: bool = False  # undivided cells at every harvest
    paired: bool = True  # the same donors serve in all conditions
    counts: bool = False  # cells by generation, in place of histograms

    def __post_init__(self) -> None:
        for name, most in _MOST.items():
            size = getattr(self, name)
            if isinstance(size, bool) or not isinstance(size, Integral) or not 1 <= int(size) <= most:
                raise InputError(f"{name}: give a whole number between 1 and {most:,}, not {size!r}.")
        if self.counts and self.control:
            raise InputError("control: counts by generation are numbered already, and need no undivided control.")
        if not np.isfinite(self.times).all() or min(self.times, default=np.inf) < self.origin:
            raise InputError(f"times must be finite, and no earlier than the origin ({self.origin:g}).")
        if repeated := [time for time in self.times if self.times.count(time) > 1]:
            raise InputError(f"the time {repeated[0]:g} is given twice. For several wells at a time, give replicates.")
        if not 0 < len(self.harvests) <= _MOST_TIMES:
            raise InputError(f"give between 1 and {_MOST_TIMES} times after the origin ({self.origin:g}).")

    @property
    def harvests(self) -> tuple[float, ...]:
        """The times after the origin."""
        return tuple(time for time in self.times if time > self.origin)

    @property
    def is_endpoint(self) -> bool:
        """One harvest gives generation shares and their statistics, and no rates."""
        return len(self.harvests) == 1

    @property
    def copies(self) -> int:
        """The wells of one condition at one time."""
        return self.donors * self.replicates

    def with_time(self, time: float) -> "PlannedDesign":
        return replace(self, times=tuple(sorted({*self.times, time})))


def stated_times(given: Any) -> list[tuple[float, str | None]]:
    """Each number with its unit, from 72, "72h" or "day 3"."""
    try:
        listed = [given] if isinstance(given, Real | str) else list(given)
        return [_number_and_unit(time) for time in listed]
    except (TypeError, ValueError):
        raise InputError(f"times: give numbers, or text such as 72h or 3d, not {given!r}.") from None


def _number_and_unit(time: Any) -> tuple[float, str | None]:
    parts = split_time(time) if isinstance(time, str) else None
    number, unit = parts or (time, None)
    return float(number), unit


def in_unit(times: Sequence[tuple[float, str | None]], unit: TimeUnit) -> tuple[float, ...]:
    """Ascending. A number without a unit is in `unit` already."""
    return tuple(sorted(number * HOURS[stated] / unit.hours if stated else number for number, stated in times))
