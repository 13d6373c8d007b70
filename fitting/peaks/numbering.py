"""Which rung is generation 0. Free shares fit alike under every numbering, so other evidence has to tell.

It is followed through the harvests first. Then each condition, and each well, may turn out to be stained apart.
"""

import math
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Integers, Mask
from fitting.models.measurement import USUAL_LOSS_RATE
from fitting.peaks.candidates import Candidates, candidates
from fitting.peaks.course import DRIFT, Control, beside_controls, best_paths
from fitting.peaks.ladder import Ladder
from fitting.peaks.pools import Pool, condition_of
from fitting.peaks.stated import as_stated

_MOST_PATHS = 4  # the best and its nearest rivals
_VAGUE = 0.12  # the error of a position at which a well shows none
_CONDITION_APART, _WELL_APART = 0.05, 0.005  # the chances of a brightness of its own
_ON_THE_LATTICE = 1.5 * DRIFT  # a well whose peaks lie further from its harvest's has no say in the path
_WITHIN_THE_PEAK = 0.6  # the quantile of an undivided well that is taken for its peak
_RUNGS_APART = np.arange(-2, 3)  # how far the generation 0 of wells that were stained apart is sought


class Numbering(NamedTuple):
    """Of a pool's cultures."""

    log_odds: float  # against the best
    positions: Floats  # the log label of generation 0
    expected: Floats  # where the rest of its condition has it


class _Change(NamedTuple):
    """What a rival adds to the position of each culture's generation 0."""

    log_odds: float
    by_culture: Floats


class _Offset(NamedTuple):
    log_odds: float
    size: float  # in log label


def numberings(ladder: Ladder, errors: Floats, pool: Pool, stated: str | float) -> list[Numbering]:
    """The likeliest first. `errors` are those of the wells' positions.

    Each rival differs from the best in one thing: the path, or one condition's brightness.
    """
    cultures = pool.cultures
    is_sharp = errors[cultures] < _VAGUE
    (_, common), *other_paths = _paths(ladder, cultures, _harvests(ladder, errors, pool, stated))
    apart, rivals = _conditions_apart(ladder, cultures, is_sharp, common)
    rivals += [_Change(log_odds, levels - common) for log_odds, levels in other_paths]

    expected = common + apart
    positions = expected.copy()
    for index in np.flatnonzero(is_sharp):
        likeliest, _ = _offsets(ladder, cultures[[index]], expected[[index]], _WELL_APART)
        positions[index] += likeliest.size
    changes = [_Change(0.0, np.zeros(len(cultures))), *sorted(rivals, key=lambda rival: -rival.log_odds)]
    return [Numbering(log_odds, positions + change, expected + change) for log_odds, change in changes]


def _paths(ladder: Ladder, cultures: Integers, harvests: list[Candidates]) -> list[tuple[float, Floats]]:
    """The log odds of the best paths, and where each has every culture's generation 0."""
    known, hours = np.array([harvest.hours for harvest in harvests]), np.nan_to_num(ladder.wells.hours[cultures])
    paths = []
    for log_odds, rungs in best_paths(harvests)[:_MOST_PATHS]:
        unfaded = [harvest.levels[rung] for harvest, rung in zip(harvests, rungs)] + USUAL_LOSS_RATE * known
        paths.append((log_odds, np.interp(hours, known, unfaded) - USUAL_LOSS_RATE * hours))
    return paths


def _conditions_apart(
    ladder: Ladder, cultures: Integers, is_sharp: Mask, common: Floats
) -> tuple[Floats, list[_Change]]:
    """By culture, how far its condition lies from the `common` path; and each condition's next likeliest place."""
    conditions = np.array([condition_of(ladder.wells.samples[well]) or "" for well in cultures])
    apart = np.zeros(len(cultures))
    if len(set(conditions)) < 2:
        return apart, []
    rivals = []
    for condition in np.unique(conditions[is_sharp]):
        has_condition = conditions == condition
        telling = has_condition & is_sharp
        likeliest, rival = _offsets(ladder, cultures[telling], common[telling], _CONDITION_APART)
        apart[has_condition] = likeliest.size
        rivals.append(_Change(rival.log_odds, (rival.size - likeliest.size) * has_condition))
    return apart, rivals


def _harvests(ladder: Ladder, errors: Floats, pool: Pool, stated: str | float) -> list[Candidates]:
    """Those that show where their peaks lie, or that have a control; and the first."""
    wells, cultures = ladder.wells, pool.cultures
    groups = [cultures[wells.harvest[cultures] == number] for number in np.unique(wells.harvest[cultures])]
    hours = np.array([np.nan_to_num(wells.hours[group]).mean() for group in groups])
    nearest = np.abs(np.nan_to_num(wells.hours[pool.controls])[:, None] - hours).argmin(axis=1)
    stated_index = _stated_harvest(ladder, groups, nearest, stated)
    leading = _leading_condition(ladder, groups, pool, nearest)
    harvests = []
    for index, group in enumerate(groups):
        control = _typical_control(ladder, pool.controls[nearest == index], hours[index])
        if errors[group].min() < _VAGUE:
            level = _common_level(ladder, errors, group, leading)
            distances = np.abs(_off_lattice(ladder, ladder.position[group] - level))
            group = group[distances < _ON_THE_LATTICE + errors[group]]
        elif index == stated_index and isinstance(stated, float):  # merged peaks lie wherever an anchor puts them
            level = math.log(stated)
        elif control or index in (0, stated_index):
            level = control.position if control else ladder.position[group].max()
        else:
            continue
        harvest = candidates(ladder, group, level)
        if control:
            harvest = harvest._replace(scores=harvest.scores + beside_controls(harvest, control))
        if index == stated_index:
            harvest = as_stated(harvest, stated, control)
        harvests.append(harvest)
    return harvests


def _typical_control(ladder: Ladder, controls: Integers, harvest_hours: float) -> Control | None:
    """The median of them. One without a time is taken to be from the harvest's."""
    if not len(controls):
        return None
    hours = np.nan_to_num(ladder.wells.hours[controls], nan=harvest_hours)
    return Control(position=float(np.median(ladder.main_peak[controls])), hours=float(np.median(hours)))


def _stated_harvest(ladder: Ladder, groups: list[Integers], controlled: Integers, stated: str | float) -> int | None:
    """The harvest that a stated generation 0 speaks of. `controlled` has each control's harvest.

    That is the first with a control, or else the first after the origin, unless the stated peak is the origin's.
    """
    if stated == "auto":
        return None
    if stated == "control":
        return int(min(controlled, default=0))
    if len(groups) == 1 or not ladder.wells.is_undivided[groups[0]].all():
        return 0
    if stated == "brightest":
        return 1
    at_origin = math.log(max(np.median(ladder.wells.at(groups[0]).quantile(_WITHIN_THE_PEAK)), 1))
    return 1 if abs(math.log(float(stated)) - at_origin) > DRIFT else 0


def _off_lattice(ladder: Ladder, distances: Floats) -> Floats:
    return distances - ladder.spacing * np.round(distances / ladder.spacing)


def _leading_condition(ladder: Ladder, groups: list[Integers], pool: Pool, controlled: Integers) -> str | None:
    """That of the well whose peaks agree best with a control; without one, of the fullest well."""
    if len(pool.controls):
        beside = groups[controlled[0]]
        distances = np.abs(_off_lattice(ladder, ladder.position[beside] - ladder.position[pool.controls[0]]))
        well = beside[distances.argmin()]
    else:
        well = pool.cultures[ladder.wells.events[pool.cultures].argmax()]
    return condition_of(ladder.wells.samples[well])


def _common_level(ladder: Ladder, errors: Floats, wells: Integers, leading: str | None) -> float:
    """A rung of the well that agrees best with the others. The leading condition has the say, wherever it is there."""
    sharp = wells[errors[wells] < _VAGUE]
    is_leading = np.array([condition_of(ladder.wells.samples[well]) == leading for well in sharp])
    voters = sharp[is_leading] if is_leading.any() else sharp
    positions = ladder.position[voters]
    return float(positions[np.abs(_off_lattice(ladder, positions[:, None] - positions)).sum(axis=1).argmin()])


def _offsets(ladder: Ladder, wells: Integers, expected: Floats, chance_apart: float) -> list[_Offset]:
    """The two likeliest offsets of these wells' generation 0 from where it is `expected`, with their log odds."""
    turns = np.exp(2j * np.pi * (ladder.position[wells] - expected) / ladder.spacing)
    offsets = ladder.spacing * (np.angle(turns.sum()) / (2 * np.pi) + _RUNGS_APART)
    usual = np.exp(-0.5 * (offsets / DRIFT) ** 2) / (DRIFT * math.sqrt(2 * math.pi))
    scores, numbers = np.log(usual + chance_apart * np.exp(-2 * np.abs(offsets))), ladder.wells.harvest[wells]
    for number in np.unique(numbers):
        level = expected[numbers == number].mean()
        harvest = candidates(ladder, wells[numbers == number], level + offsets[0])
        rungs = [harvest.nearest(level + offset) for offset in offsets]
        # A trace of brighter cells may be anything. It takes a peak to set wells apart from the rest.
        brighter = np.maximum.accumulate(np.pad(harvest.fullness, (1, 0)))
        by_rung = harvest.scores * brighter[:-1]
        if number == numbers.min():  # by later harvests, generation 0 may well have emptied
            by_rung += harvest.if_empty()
        scores += by_rung[rungs]
    return [_Offset(float(scores[index] - scores.max()), float(offsets[index])) for index in np.argsort(-scores)[:2]]
