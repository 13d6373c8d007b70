"""Which rung is generation 0. Free shares fit alike under every numbering, so other evidence has to tell.

Each harvest offers a few rungs. A path through the harvests scores the log chance of what it implies: the cells
that are brighter than generation 0 or missing from it, the fading of the label, the controls, and the cell counts.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtr

from fitting.base.arrays import Floats, Integers
from fitting.base.errors import InputError
from fitting.models.measurement import USUAL_LOSS_RATE
from fitting.peaks.ladder import Ladder

_ABOVE = 4  # rungs over a harvest's brightest events, where an empty generation 0 may lie
_PATHS = 64
_SURE = 10.0  # log units: no single piece of evidence counts for more
_STRAYS, _DOUBLETS = 0.003, 0.05  # the events on a rung that need no generation: of all, and of pairs from the next
_DRIFT = 0.1  # of the log brightness between wells and days
_VAGUE = 0.12  # the error of a position at which a well shows none
_EARLY_FADING, _EARLY_HOURS = 0.5, 40.0  # what the log label loses at first, beside the usual rate, and how soon
_COUNT_ERROR, _USUAL_DEATH = 0.25, 0.02  # of a log cohort; per hour
_MOST_BRIGHTER = 0.06  # of the cells, above a generation 0 that the user states


class Numbering(NamedTuple):
    """Of some wells."""

    log_odds: float  # against the best
    positions: Floats  # the log label of generation 0
    expected: Floats  # where the harvest as a whole has it


class _Harvest(NamedTuple):
    """Its fields go by candidate."""

    wells: Integers
    hours: float
    levels: Floats  # log label
    scores: Floats  # of this harvest alone
    occupied: Floats  # the chance that the rung holds cells
    abruptness: Floats  # what it costs if it holds none
    shares: Floats  # of the cells, on the rung
    cohorts: dict[object, float]  # by arm: the log precursors if the first candidate is generation 0


def numberings(
    ladder: Ladder, errors: Floats, cultures: Integers, controls: Integers, stated: str | float
) -> list[Numbering]:
    """The likeliest for cultures that were stained together, the best first. `errors` are those of the positions."""
    wells = ladder.wells
    groups = [cultures[wells.harvest[cultures] == number] for number in np.unique(wells.harvest[cultures])]
    hours = np.array([np.nan_to_num(wells.hours[own]).mean() for own in groups])
    nearest = np.abs(np.nan_to_num(wells.hours[controls])[:, None] - hours).argmin(axis=1)
    anchor = math.log(stated) if isinstance(stated, float) else None
    harvests = [
        _harvest(ladder, errors, own, controls[nearest == index], anchor if index == 0 else None)
        for index, own in enumerate(groups)
        if index == 0 or index in nearest or errors[own].min() < _VAGUE
    ]
    if stated != "auto":
        harvests[0] = _as_stated(ladder, harvests[0], controls, stated)

    found = []
    for log_odds, path in _best_paths(harvests):
        known = [own.hours for own in harvests]
        levels = [own.levels[rung] + USUAL_LOSS_RATE * own.hours for own, rung in zip(harvests, path)]
        of_wells = np.nan_to_num(wells.hours[cultures])
        expected = np.interp(hours, known, levels)[np.unique(wells.harvest[cultures], return_inverse=True)[1]]
        expected -= USUAL_LOSS_RATE * of_wells
        found.append(Numbering(log_odds, _own_rungs(ladder, errors, cultures, expected), expected))
    return found


def _best_paths(harvests: Sequence[_Harvest]) -> list[tuple[float, Integers]]:
    first = harvests[0]
    scores, paths = first.scores + _if_empty(first, 1.0), np.arange(len(first.levels))[:, None]
    for earlier, later in itertools.pairwise(harvests):
        extended = (scores[:, None] + _transitions(earlier, later)[paths[:, -1]] + later.scores).ravel()
        kept = np.argsort(-extended)[:_PATHS]
        before, rung = np.divmod(kept, len(later.levels))
        scores, paths = extended[kept], np.column_stack([paths[before], rung])
    order = [index for index in np.argsort(-scores) if scores[index] > scores.max() - _SURE]
    return [(float(scores[index] - scores.max()), paths[index]) for index in order[:_ABOVE]]


def _fullness(shares: Floats) -> Floats:
    """From 0 for a trace of cells to 1 for a full peak."""
    return np.sqrt(np.minimum(4 * shares, 1))


def _if_empty(harvest: _Harvest, was_full: Floats | float) -> Floats:
    return np.log(harvest.occupied + (1 - harvest.occupied) * np.exp(-harvest.abruptness * was_full))


def _transitions(earlier: _Harvest, later: _Harvest) -> Floats:
    """(earlier candidate, later candidate)."""
    usual = _usual_fading(earlier.hours, later.hours)
    scores = np.maximum(_log_of_a_fall(earlier.levels[:, None] - later.levels, usual, _DRIFT), -_SURE)
    scores += _if_empty(later, (earlier.occupied * _fullness(earlier.shares))[:, None])
    scores -= _SURE / 2 * (1 - earlier.occupied[:, None]) * later.occupied  # cells do not return to generation 0
    if arms := earlier.cohorts.keys() & later.cohorts.keys():  # nor do precursors multiply
        doublings = np.arange(len(earlier.levels))[:, None] - np.arange(len(later.levels))
        lost = np.mean([earlier.cohorts[arm] - later.cohorts[arm] for arm in arms]) + math.log(2) * doublings
        usual = _USUAL_DEATH * (later.hours - earlier.hours)
        scores += np.maximum(_log_of_a_fall(lost, usual, _COUNT_ERROR), -_SURE / 2)
    return scores


def _usual_fading(earlier: float, later: float) -> float:
    early = math.exp(-earlier / _EARLY_HOURS) - math.exp(-later / _EARLY_HOURS)
    return _EARLY_FADING * early + USUAL_LOSS_RATE * (later - earlier)


def _log_of_a_fall(fall: Floats, mean: float, error: float) -> Floats:
    """The log density of an exponential fall that is measured with a normal error."""
    mean = max(mean, error / 4)
    return (error / mean) ** 2 / 2 - fall / mean + log_ndtr(fall / error - error / mean) - math.log(mean)


def _harvest(ladder: Ladder, errors: Floats, own: Integers, controls: Integers, anchor: float | None) -> _Harvest:
    wells, spacing = ladder.wells, ladder.spacing
    hours, of_controls = float(np.nan_to_num(wells.hours[own]).mean()), ladder.position[controls]
    # The wells' rungs lie on one lattice. Where their peaks merge, an anchor has to place it.
    is_vague = errors[own].min() >= _VAGUE
    anchors = np.array([anchor]) if anchor is not None else of_controls
    turns = np.exp(2j * np.pi * (anchors if is_vague and len(anchors) else ladder.position[own]) / spacing)
    weights = 1.0 if is_vague else 1 / (errors[own] ** 2 + _DRIFT**2 / 4)
    phase = np.angle(np.sum(turns * weights)) / (2 * np.pi) * spacing
    top = phase + spacing * (np.round((ladder.position[own].max() - phase) / spacing) + _ABOVE)
    first = np.round((top - ladder.position[own]) / spacing).astype(int)
    amounts = np.zeros((len(own), first.max() + ladder.rungs.shape[1]))
    np.put_along_axis(amounts, first[:, None] + np.arange(ladder.rungs.shape[1]), ladder.rungs[own], axis=1)
    levels, pooled = top - spacing * np.arange(amounts.shape[1]), amounts.sum(axis=0)
    shares = pooled / pooled.sum()

    excess = _excess(amounts)
    occupied = ndtr(2 * (np.maximum(_excess(pooled[None])[0], excess.max(axis=0) - 1) - 1))
    scores = np.average(_if_brighter(excess), axis=0, weights=wells.discount[own] * wells.events[own])
    # Divisions set in gradually, so a full peak seldom has nothing at all above it.
    brightest = int(np.argmax(occupied > 0.5))
    abruptness = 1.5 + 2.2 * _fullness(shares)[brightest]
    abruptness *= 1 + 0.4 * (brightest - 1 - np.arange(len(levels))).clip(0)
    if wells.is_undivided[own].all():
        scores -= _SURE * (1 - shares / max(shares[: brightest + _ABOVE].max(), _STRAYS)).clip(0)
    if len(controls):
        scores += _beside_controls(levels, hours, of_controls, wells.hours[controls])
    cohorts: dict[object, list[float]] = {}
    for well, row in zip(own, amounts):
        if (sample := wells.samples[well]).cells:
            precursors = sample.cells * row @ 0.5 ** np.arange(len(row)) / row.sum()
            cohorts.setdefault((sample.condition, sample.dose, str(sample.factors)), []).append(math.log(precursors))
    means = {arm: float(np.mean(logs)) for arm, logs in cohorts.items()}
    return _Harvest(own, hours, levels, scores, occupied, abruptness, shares, means)


def _excess(amounts: Floats) -> Floats:
    """(well, rung): the events beyond what strays and doublets would give, in standard errors."""
    total = amounts.sum(axis=1, keepdims=True)
    others = total * (_STRAYS + _DOUBLETS * np.pad(amounts[:, 1:] / total, ((0, 0), (0, 1))) ** 2)
    return (amounts - others) / np.sqrt(1 + others + others**2 / 2)


def _if_brighter(excess: Floats) -> Floats:
    costs = np.minimum(excess.clip(0) ** 2 / 2, _SURE)
    return costs - np.cumsum(costs, axis=1)


def _beside_controls(levels: Floats, hours: float, positions: Floats, control_hours: Floats) -> Floats:
    """Resting cells are about as bright as generation 0. One time in ten they are from day 0, and far brighter."""
    then = float(np.median(np.where(np.isnan(control_hours), hours, control_hours)))
    fading = _usual_fading(then, hours)
    brighter, spread = np.median(positions) - levels, math.hypot(1.5 * _DRIFT, fading)
    alike = np.exp(-0.5 * ((brighter - fading) / spread) ** 2) / (spread * math.sqrt(2 * math.pi))
    return np.log(0.9 * alike + 0.1 * (brighter > 0) * np.exp(-np.abs(brighter) / 2) / 2 + math.exp(-_SURE))


def _as_stated(ladder: Ladder, harvest: _Harvest, controls: Integers, stated: str | float) -> _Harvest:
    if stated == "control" and not len(controls):
        raise InputError("generation 0: there is no undivided control for some wells. Choose `brightest`.")
    brightest = int(np.argmax(harvest.occupied > 0.5))
    if stated == "brightest":
        wanted = harvest.levels[brightest]
    else:
        wanted = np.median(ladder.position[controls]) if stated == "control" else math.log(float(stated))
    rung = int(np.abs(harvest.levels - wanted).argmin())
    place = f"generation 0 cannot lie at {math.exp(wanted):,.0f}"
    hint = f"The brightest peak is at {math.exp(harvest.levels[brightest]):,.0f}"
    if wanted > harvest.levels[0] + ladder.spacing:
        raise InputError(f"{place}, so far above every cell. {hint}.")
    if (brighter := harvest.shares[:rung].sum()) > _MOST_BRIGHTER:
        raise InputError(
            f"{place}: {brighter:.0%} of the cells are in brighter peaks, and division only dims a cell. "
            f"{hint}. If those are other cells, gate them away."
        )
    return harvest._replace(scores=np.where(np.arange(len(harvest.levels)) == rung, 0, -np.inf))


def _own_rungs(ladder: Ladder, errors: Floats, cultures: Integers, expected: Floats) -> Floats:
    """Each well's rung nearest to its harvest's. Half way between two, the one that holds its brightest cells."""
    position, spacing = ladder.position[cultures], ladder.spacing
    steps = (position - expected) / spacing
    nearest, is_between = np.round(steps), np.abs(steps - np.round(steps)) > 1 / 3
    brightest = np.argmax(_excess(ladder.rungs[cultures]) > 2, axis=1)
    rungs = np.where(is_between & (np.abs(brightest - steps) < 1), brightest, nearest)
    return np.where(errors[cultures] < _VAGUE, position - rungs * spacing, expected)
