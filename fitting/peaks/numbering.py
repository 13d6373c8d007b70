"""Which rung is generation 0. Free shares fit alike under every numbering, so other evidence has to tell.

It is followed through the harvests first. Then each condition, and each well, may turn out to be stained apart.
"""

import math
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Integers
from fitting.models.measurement import USUAL_LOSS_RATE
from fitting.peaks.candidates import Candidates, candidates
from fitting.peaks.course import DRIFT, beside_controls, best_paths
from fitting.peaks.ladder import Ladder
from fitting.peaks.pools import Pool, condition_of
from fitting.peaks.stated import as_stated

_KEPT = 4  # paths
_VAGUE = 0.12  # the error of a position at which a well shows none
_CONDITION_APART, _WELL_APART = 0.05, 0.005  # the chances of a brightness of its own


class Numbering(NamedTuple):
    """Of a pool's cultures."""

    log_odds: float  # against the best
    positions: Floats  # the log label of generation 0
    expected: Floats  # where the rest of its condition has it


def numberings(ladder: Ladder, errors: Floats, pool: Pool, stated: str | float) -> list[Numbering]:
    """The likeliest first. `errors` are those of the wells' positions."""
    cultures, harvests = pool.cultures, _harvests(ladder, errors, pool, stated)
    known, hours = np.array([own.hours for own in harvests]), np.nan_to_num(ladder.wells.hours[cultures])
    paths = []
    for log_odds, rungs in best_paths(harvests)[:_KEPT]:
        unfaded = [own.levels[rung] for own, rung in zip(harvests, rungs)] + USUAL_LOSS_RATE * known
        paths.append((log_odds, np.interp(hours, known, unfaded) - USUAL_LOSS_RATE * hours))

    # Each rival differs from the best in one thing: the path, or one condition's brightness.
    common, apart, rivals = paths[0][1], np.zeros(len(cultures)), []
    conditions = np.array([condition_of(ladder.wells.samples[well]) or "" for well in cultures])
    is_sharp = errors[cultures] < _VAGUE
    for condition in np.unique(conditions[is_sharp]) if len(set(conditions)) > 1 else ():
        own = conditions == condition
        (_, offset), (log_odds, other) = _offsets(
            ladder, cultures[own & is_sharp], common[own & is_sharp], _CONDITION_APART
        )
        apart[own] = offset
        rivals.append((log_odds, (other - offset) * own))
    expected = common + apart
    positions = expected.copy()
    for index in np.flatnonzero(is_sharp):
        positions[index] += _offsets(ladder, cultures[[index]], expected[[index]], _WELL_APART)[0][1]
    rivals += [(log_odds, levels - common) for log_odds, levels in paths[1:]]
    changes = [(0.0, 0 * common), *sorted(rivals, key=lambda rival: -rival[0])]
    return [Numbering(log_odds, positions + change, expected + change) for log_odds, change in changes]


def _harvests(ladder: Ladder, errors: Floats, pool: Pool, stated: str | float) -> list[Candidates]:
    """Those that show where their peaks lie, or that have a control; and the first."""
    wells, cultures = ladder.wells, pool.cultures
    groups = [cultures[wells.harvest[cultures] == number] for number in np.unique(wells.harvest[cultures])]
    hours = np.array([np.nan_to_num(wells.hours[own]).mean() for own in groups])
    nearest = np.abs(np.nan_to_num(wells.hours[pool.controls])[:, None] - hours).argmin(axis=1)
    bound, leading = _stated_harvest(ladder, groups, nearest, stated), _leading_condition(ladder, groups, pool, nearest)
    harvests = []
    for index, own in enumerate(groups):
        controls, control = pool.controls[nearest == index], None
        if len(controls):
            control = (
                float(np.median(ladder.main_peak[controls])),
                float(np.median(np.nan_to_num(wells.hours[controls], nan=hours[index]))),
            )
        if errors[own].min() < _VAGUE:
            level = _common_level(ladder, errors, own, leading)
            own = own[np.abs(_off_lattice(ladder, ladder.position[own] - level)) < 1.5 * DRIFT + errors[own]]
        elif index == bound and isinstance(stated, float):  # merged peaks lie wherever an anchor puts them
            level = math.log(stated)
        elif control or index in (0, bound):
            level = control[0] if control else ladder.position[own].max()
        else:
            continue
        harvest = candidates(ladder, own, level)
        if control:
            harvest = harvest._replace(scores=harvest.scores + beside_controls(harvest, *control))
        harvests.append(as_stated(harvest, stated, control) if index == bound else harvest)
    return harvests


def _stated_harvest(ladder: Ladder, groups: list[Integers], controlled: Integers, stated: str | float) -> int | None:
    """The first with a control, or else the first after the origin, unless the stated peak is the origin's own."""
    if stated in ("auto", "control"):
        return None if stated == "auto" else int(min(controlled, default=0))
    if len(groups) == 1 or not ladder.wells.is_undivided[groups[0]].all():
        return 0
    at_origin = math.log(max(np.median(ladder.wells.at(groups[0]).quantile(0.6)), 1))
    return int(stated == "brightest" or abs(math.log(float(stated)) - at_origin) > DRIFT)


def _off_lattice(ladder: Ladder, distances: Floats) -> Floats:
    return distances - ladder.spacing * np.round(distances / ladder.spacing)


def _leading_condition(ladder: Ladder, groups: list[Integers], pool: Pool, controlled: Integers) -> str | None:
    """That of the well whose peaks agree best with a control; without one, of the fullest well."""
    if len(pool.controls):
        beside = groups[controlled[0]]
        well = beside[
            np.abs(_off_lattice(ladder, ladder.position[beside] - ladder.position[pool.controls[0]])).argmin()
        ]
    else:
        well = pool.cultures[ladder.wells.events[pool.cultures].argmax()]
    return condition_of(ladder.wells.samples[well])


def _common_level(ladder: Ladder, errors: Floats, wells: Integers, leading: str | None) -> float:
    """A rung of the well that agrees best with the others. The leading condition has the say, wherever it is there."""
    says = np.array([condition_of(ladder.wells.samples[well]) == leading for well in wells]) & (errors[wells] < _VAGUE)
    voters = wells[says] if says.any() else wells[errors[wells] < _VAGUE]
    positions = ladder.position[voters]
    return float(positions[np.abs(_off_lattice(ladder, positions[:, None] - positions)).sum(axis=1).argmin()])


def _offsets(ladder: Ladder, wells: Integers, expected: Floats, chance_apart: float) -> list[tuple[float, float]]:
    """The two likeliest offsets of these wells' generation 0 from where it is `expected`, with their log odds."""
    turns = np.exp(2j * np.pi * (ladder.position[wells] - expected) / ladder.spacing)
    offsets = ladder.spacing * (np.angle(turns.sum()) / (2 * np.pi) + np.arange(-2, 3))
    usual = np.exp(-0.5 * (offsets / DRIFT) ** 2) / (DRIFT * math.sqrt(2 * math.pi))
    scores, numbers = np.log(usual + chance_apart * np.exp(-2 * np.abs(offsets))), ladder.wells.harvest[wells]
    for number in np.unique(numbers):
        level = expected[numbers == number].mean()
        harvest = candidates(ladder, wells[numbers == number], level + offsets[0])
        rungs = [harvest.nearest(level + offset) for offset in offsets]
        # A trace of brighter cells may be anything. It takes a peak to set wells apart from the rest.
        brighter = np.maximum.accumulate(np.pad(harvest.fullness, (1, 0)))
        scores += (harvest.scores * brighter[:-1] + harvest.if_empty() * (number == numbers.min()))[rungs]
    return [(float(scores[index] - scores.max()), float(offsets[index])) for index in np.argsort(-scores)[:2]]
