"""Following generation 0 through the harvests. A path scores the log chance of what it implies."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from fitting.base.arrays import Floats, Integers
from fitting.models.measurement import USUAL_LOSS_RATE
from fitting.peaks.candidates import SURE, Candidates

DRIFT = 0.1  # of the log brightness between wells and days
_PATHS = 64  # the best so many are followed to the next harvest
_EARLY_FADING, _EARLY_HOURS = 0.5, 40.0  # what the log label loses at first, beside the usual rate, and how soon
_WASH_OUT, _WASH_OUT_HOURS = 1.5, 8.0  # what some dyes, such as CFSE, lose on top of that
_COUNT_ERROR = 0.25  # of a log cohort
_USUAL_DEATH = 0.02  # per hour
_CONTROL_DRIFT = 1.5 * DRIFT  # resting cells differ more from a culture than cultures do from each other
# The chances that a control is as bright as generation 0, far brighter since it is from day 0, or dimmer.
_CONTROL_ALIKE, _CONTROL_BRIGHTER, _CONTROL_DIMMER = 0.9, 0.1, 0.005


class Control(NamedTuple):
    """The undivided cells nearest in time to a harvest."""

    position: float  # their log label
    hours: float


def best_paths(harvests: Sequence[Candidates]) -> list[tuple[float, Integers]]:
    """The log odds against the best, and each harvest's rung; the best first."""
    first = harvests[0]
    scores, paths = first.scores + first.if_empty(), np.arange(len(first.levels))[:, None]
    for earlier, later in itertools.pairwise(harvests):
        extended = (scores[:, None] + _transitions(earlier, later)[paths[:, -1]] + later.scores).ravel()
        best = np.argsort(-extended)[:_PATHS]
        before, rung = np.divmod(best, len(later.levels))
        scores, paths = extended[best], np.column_stack([paths[before], rung])
    odds = scores - scores.max()
    return [(float(odds[index]), paths[index]) for index in np.argsort(-odds) if odds[index] > -SURE]


def beside_controls(harvest: Candidates, control: Control) -> Floats:
    """The score of each rung as generation 0, which is about as bright as resting cells."""
    fading = usual_fading(control.hours, harvest.hours)
    brighter, spread = control.position - harvest.levels, math.hypot(_CONTROL_DRIFT, fading)
    alike = np.exp(-0.5 * ((brighter - fading) / spread) ** 2) / (spread * math.sqrt(2 * math.pi))
    apart = np.where(brighter > 0, _CONTROL_BRIGHTER, _CONTROL_DIMMER) * np.exp(-np.abs(brighter) / 2) / 2
    return np.log(_CONTROL_ALIKE * alike + apart)


def usual_fading(earlier: float, later: float) -> float:
    return _EARLY_FADING * _part_between(earlier, later, _EARLY_HOURS) + USUAL_LOSS_RATE * (later - earlier)


def _part_between(earlier: float, later: float, lasting: float) -> float:
    """The part of an exponential decay that falls between two times."""
    return math.exp(-earlier / lasting) - math.exp(-later / lasting)


def _transitions(earlier: Candidates, later: Candidates) -> Floats:
    """(earlier rung, later rung): the score of generation 0 passing from one to the other."""
    fall, usual = earlier.levels[:, None] - later.levels, usual_fading(earlier.hours, later.hours)
    washed_out = usual + _WASH_OUT * _part_between(earlier.hours, later.hours, _WASH_OUT_HOURS)
    scores = np.logaddexp(_log_of_a_fall(fall, usual, DRIFT), _log_of_a_fall(fall, washed_out, DRIFT)).clip(-SURE)
    scores += later.if_empty((earlier.occupied * earlier.fullness)[:, None])
    scores -= SURE / 2 * (1 - earlier.occupied[:, None]) * later.occupied  # cells do not return to generation 0
    if arms := earlier.cohorts.keys() & later.cohorts.keys():  # nor do precursors multiply
        doublings = np.arange(len(earlier.levels))[:, None] - np.arange(len(later.levels))
        lost = np.mean([earlier.cohorts[arm] - later.cohorts[arm] for arm in arms]) + math.log(2) * doublings
        scores += _log_of_a_fall(lost, _USUAL_DEATH * (later.hours - earlier.hours), _COUNT_ERROR).clip(-SURE / 2)
    return scores


def _log_of_a_fall(fall: Floats, mean: float, error: float) -> Floats:
    """The log density of an exponential fall that is measured with a normal error."""
    mean = max(mean, error / 4)
    return (error / mean) ** 2 / 2 - fall / mean + log_ndtr(fall / error - error / mean) - math.log(mean)
