"""Doses as people write them: a number, a number with its unit, or a ratio such as 1:4."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

_NUMBER = r"(\d+\.?\d*(?:e[-+]?\d+)?|\.\d+)"
_AMOUNT = re.compile(rf"{_NUMBER}\s*([^\d\s.,:+-].*)?", re.IGNORECASE)
# A spreadsheet takes 1:4 for a time of day, and gives it back as 01:04:00.
_RATIO = re.compile(rf"{_NUMBER}\s*:\s*{_NUMBER}(?::00)?")
_PREFIXED = re.compile(r"([fpnuµμmk])(m|mol|g|l|u|iu)(/.+)?", re.IGNORECASE)
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3}
RATIO = "ratio"


class Dose(NamedTuple):
    amount: float
    unit: str  # empty for a bare number


def read_doses(labels: Iterable[str]) -> dict[str, Dose | None]:
    """Each label's dose, in the commonest unit of its kind; None for a word such as "high".

    A ratio a:b is a/b, as in suppressors to responders. Where 1:0 stands for none, all are read as b/a.
    """
    labels = list(dict.fromkeys(labels))
    doses: dict[str, Dose | None] = dict.fromkeys(labels)
    for label, dose in (_ratios(labels) | _amounts(labels)).items():
        doses[label] = Dose(0.0, "") if dose.amount == 0 else dose  # zero is the same dose in every unit
    return doses


def _ratios(labels: list[str]) -> dict[str, Dose]:
    ratios = {}
    for label in labels:
        if match := _RATIO.fullmatch(label):
            ratios[label] = float(match[1]), float(match[2])
    if any(first > 0 and second == 0 for first, second in ratios.values()):
        ratios = {label: (second, first) for label, (first, second) in ratios.items()}
    return {label: Dose(part / whole, RATIO) for label, (part, whole) in ratios.items() if whole > 0}


def _amounts(labels: list[str]) -> dict[str, Dose]:
    written = {}
    for label in labels:
        if match := _AMOUNT.fullmatch(label):
            written[label] = Dose(float(match[1]), match[2] or "")
    usual_units: dict[str, str] = {}  # by the unit without its prefix
    for unit, _ in Counter(dose.unit for dose in written.values() if dose.amount).most_common():
        _, kind = _without_prefix(unit)
        usual_units.setdefault(kind, unit)
    doses = {}
    for label, (amount, unit) in written.items():
        factor, kind = _without_prefix(unit)
        usual_unit = usual_units.get(kind, unit)
        usual_factor, _ = _without_prefix(usual_unit)
        # Rounded, so that 1 µM is exactly 1000 nM.
        doses[label] = Dose(float(f"{amount * factor / usual_factor:.12g}"), usual_unit)
    return doses


def _without_prefix(unit: str) -> tuple[float, str]:
    """The prefix's factor, and the rest: ng/mL is 1e-9 times g/ml."""
    compact = unit.replace(" ", "").lower()
    match = _PREFIXED.fullmatch(compact)
    return (_PREFIXES[match[1]], compact[1:]) if match else (1.0, compact)
