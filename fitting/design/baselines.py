"""The arm that another one's doses start from, and that it follows until its treatment begins."""

import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from fitting.base.errors import InputError, suggest
from fitting.base.names import name_key

if TYPE_CHECKING:
    from fitting.design.arms import Arm

UNTREATED_NAMES = ("control", "ctrl", "untreated", "vehicle", "dmso")
_UNSTIMULATED = re.compile(
    r"\b(un|non|not?)[ -]?stim|\bno[ -]?(antigen|ag|peptide)\b|^(medium|media|nil)\b", re.IGNORECASE
)


def looks_unstimulated(arm: "Arm") -> bool:
    return is_called_unstimulated(arm.level("condition") or "")


def is_called_unstimulated(condition: str) -> bool:
    return bool(_UNSTIMULATED.search(condition))


def needs_baseline(arm: "Arm") -> bool:
    return _is_dosed(arm) or arm.treated_from is not None or arm.stated_baseline is not None


def find_baselines(arms: Sequence["Arm"]) -> list[int | None]:
    """None where an arm needs none, or where the sheet does not make it plain. A baseline is its own."""
    baselines = [_baseline_of(arm, arms) if needs_baseline(arm) else None for arm in arms]
    for index in set(baselines):
        if index is not None and baselines[index] is None:
            baselines[index] = index
    return baselines


def _is_dosed(arm: "Arm") -> bool:
    return arm.amount > 0 if arm.dose else arm.level("dose") is not None  # "high" is a dose too


def _baseline_of(arm: "Arm", arms: Sequence["Arm"]) -> int | None:
    undosed = [candidate for candidate in arms if candidate.population == arm.population and not _is_dosed(candidate)]
    candidates = _stated(arm, undosed) if arm.stated_baseline else _implied(arm, undosed, arms)
    return arms.index(candidates[0]) if len(candidates) == 1 else None


def _stated(arm: "Arm", undosed: list["Arm"]) -> list["Arm"]:
    """The candidates that go by the name in the column `baseline`."""

    def names(candidate: "Arm") -> list[str]:
        return [name for name in (candidate.name, candidate.series, candidate.level("condition")) if name]

    stated = str(arm.stated_baseline)
    named = [candidate for candidate in undosed if name_key(stated) in map(name_key, names(candidate))]
    if not named:
        hint = suggest(stated, [name for candidate in undosed for name in names(candidate)])
        raise InputError(f"baseline: there is no condition '{stated}' with the dose 0, or without a dose. {hint}")
    return _narrowed(named, lambda candidate: further_factors(candidate) <= arm.levels)


def _implied(arm: "Arm", undosed: list["Arm"], arms: Sequence["Arm"]) -> list["Arm"]:
    """The candidates where the sheet names none: the series' dose 0, else a namesake, else an unclaimed control."""
    of_series = [candidate for candidate in undosed if candidate.series == arm.series]
    if dose_0 := [candidate for candidate in of_series if candidate.dose or candidate is not arm]:
        return dose_0
    alike = [
        candidate
        for candidate in undosed
        if further_factors(candidate) <= arm.levels and (candidate is not arm or _is_called_untreated(candidate))
    ]
    alike = _narrowed(alike, lambda candidate: not looks_unstimulated(candidate))
    if namesakes := [candidate for candidate in alike if _words(candidate) < _words(arm)]:  # "KO" for "KO drug"
        return namesakes

    other_treatments = {_words(other) for other in arms if needs_baseline(other) and other.series != arm.series}
    unclaimed = [
        candidate
        for candidate in alike
        if _is_called_untreated(candidate) or not any(_words(candidate) <= words for words in other_treatments)
    ]
    with_dose_0 = _narrowed(unclaimed, lambda candidate: candidate.dose is not None)
    return _narrowed(with_dose_0, _is_called_untreated)


def _is_called_untreated(arm: "Arm") -> bool:
    return (arm.level("condition") or "").lower() in UNTREATED_NAMES


def _narrowed(candidates: list["Arm"], is_better: Callable[["Arm"], bool]) -> list["Arm"]:
    """To the better ones, if there are any."""
    return list(filter(is_better, candidates)) or candidates


def further_factors(arm: "Arm") -> set[tuple[str, str]]:
    return {(factor, level) for factor, level in arm.levels if factor not in ("condition", "dose")}


def _words(arm: "Arm") -> frozenset[str]:
    return frozenset(re.findall(r"[^\W_]+", (arm.level("condition") or "").casefold()))
