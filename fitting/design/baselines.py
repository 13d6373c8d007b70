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
    undosed = [own for own in arms if own.population == arm.population and not _is_dosed(own)]
    candidates = _stated(arm, undosed) if arm.stated_baseline else _plain(arm, undosed, arms)
    return arms.index(candidates[0]) if len(candidates) == 1 else None


def _stated(arm: "Arm", undosed: list["Arm"]) -> list["Arm"]:
    def names(own: "Arm") -> list[str]:
        return [name for name in (own.name, own.series, own.level("condition")) if name]

    stated = str(arm.stated_baseline)
    named = [own for own in undosed if name_key(stated) in map(name_key, names(own))]
    if not named:
        hint = suggest(stated, [name for own in undosed for name in names(own)])
        raise InputError(f"baseline: there is no condition '{stated}' with the dose 0, or without a dose. {hint}")
    return _narrowed(named, lambda own: further_factors(own) <= arm.levels)


def _plain(arm: "Arm", undosed: list["Arm"], arms: Sequence["Arm"]) -> list["Arm"]:
    if own_dose_0 := [own for own in undosed if own.series == arm.series and (own.dose or own is not arm)]:
        return own_dose_0
    alike = [
        own for own in undosed if further_factors(own) <= arm.levels and (own is not arm or _is_called_untreated(own))
    ]
    alike = _narrowed(alike, lambda own: not looks_unstimulated(own))
    if namesakes := [own for own in alike if _words(own) < _words(arm)]:  # "KO" for "KO drug"
        return namesakes

    others = {_words(other) for other in arms if needs_baseline(other) and other.series != arm.series}
    free = [own for own in alike if _is_called_untreated(own) or not any(map(_words(own).issubset, others))]
    with_dose_0 = _narrowed(free, lambda own: own.dose is not None)
    return _narrowed(with_dose_0, _is_called_untreated)


def _is_called_untreated(arm: "Arm") -> bool:
    return (arm.level("condition") or "").lower() in UNTREATED_NAMES


def _narrowed(candidates: list["Arm"], is_better: Callable[["Arm"], bool]) -> list["Arm"]:
    """To the better ones, if there are any."""
    return list(filter(is_better, candidates)) or candidates


def further_factors(arm: "Arm") -> set[tuple[str, str]]:
    return {level for level in arm.levels if level[0] not in ("condition", "dose")}


def _words(arm: "Arm") -> frozenset[str]:
    return frozenset(re.findall(r"[^\W_]+", (arm.level("condition") or "").casefold()))
