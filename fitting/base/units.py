"""Units of time. Models always compute in hours; users read and write their own unit."""

import re
from collections.abc import Sequence
from numbers import Real
from typing import Any, NamedTuple

from fitting.base.errors import InputError

HOURS = {"minute": 1 / 60, "hour": 1.0, "day": 24.0, "week": 168.0}
UNNAMED = "time unit"
NEARLY_THEN = 0.1  # times within this share of each other are one harvest, since donors are harvested hours apart
_MOST_DAYS = 16  # few cultures run for more days, and few end after fewer hours

_SPELLINGS = {
    "minute": ("min", "mins", "minute", "minutes"),
    "hour": ("h", "hr", "hrs", "hour", "hours"),
    "day": ("d", "day", "days"),
    "week": ("w", "wk", "week", "weeks"),
}
_TIME = re.compile(r"([a-z]*)[\s_.]*?([-+]?[.,]?\d[\d.,]*(?:e[-+]?\d+)?)[\s_]*([a-z]*)\.?")
_TIME_POWER = {"hour": 1, "1/hour": -1}


def unit_named(word: str) -> str | None:
    return next((unit for unit, spellings in _SPELLINGS.items() if word.lower() in spellings), None)


def is_misdeclared_time(unit: str) -> bool:
    """Whether a parameter's unit names a unit of time by any word but "hour"."""
    return any(unit_named(word) and word != "hour" for word in re.findall(r"[^\W\d_]+", unit))


def split_time(text: str) -> tuple[str, str | None] | None:
    """`48h`, `Day 2` or `1.5` as the number's text and its unit; None if it is no time."""
    match = _TIME.fullmatch(text.strip().lower())
    if match is None:
        return None
    words = [word for word in (match[1], match[3]) if word and word != "t"]
    if not words:
        return match[2], None
    unit = unit_named(words[0])
    if unit is None or len(words) > 1:
        return None
    return match[2], unit


def as_times(given: Any, argument: str) -> list[float]:
    """One time or several, as a caller gave them in Python."""
    try:
        return [float(time) for time in ([given] if isinstance(given, Real | str) else given)]
    except (TypeError, ValueError):
        raise InputError(f"{argument}: give a time, or a list of times, as numbers in the data's unit.") from None


class TimeUnit(NamedTuple):
    name: str
    hours: float

    def in_hours(self, unit: str) -> float:
        """The factor that takes a quantity from this unit of time to its declared `unit`."""
        return self.hours ** _TIME_POWER.get(unit, 0)

    def label(self, unit: str) -> str:
        return unit.replace("hour", self.name) if unit in _TIME_POWER else unit


def guessed_unit(times: Sequence[float]) -> str:
    """The likelier unit of harvest times that state none."""
    return "day" if max(times, default=0) <= _MOST_DAYS else "hour"


def time_unit(name: str) -> TimeUnit:
    return TimeUnit(name, HOURS[name])
