"""Finding wells that failed: never stimulated, mislabelled, or measured through a clog.

A well is *odd* if it is far from what the other wells predict for it. It has *failed* if, besides, no well of its
arm and harvest looks like it, and good wells show that the model is not to blame.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.units import NEARLY_THEN
from fitting.design.layout import Culture
from fitting.experiment import Sample
from fitting.inference.maximum.optimiser import maximise
from fitting.objective.gated import gated_problem
from fitting.objective.problem import Problem
from fitting.observations.histogram import cdf_distance, counting_distance
from fitting.running.progress import progress_bar

_FAR = 0.2  # between cumulative shares
_TIMES_USUAL = 3.0  # where all wells fit badly, far is this many times their median distance
_MOST_SHARE = 0.25  # more wells than this are no accidents
_REFIT_STEPS, _REFIT_TOLERANCE = 60, 0.1  # a rough fit is enough to tell what is far


class Screening(NamedTuple):
    failed: frozenset[Sample] = frozenset()
    odd: frozenset[Sample] = frozenset()  # and kept


def screen_wells(problem: Problem, values: Floats) -> Screening:
    """Before the joint climb, in which the wells' effects and the kinetics would bend towards the failed ones."""
    setup, likelihood = problem.setup, problem.setup.model.likelihood
    if not (setup.kinetic and likelihood.fit_wells) or setup.least_squares or likelihood.failed_wells == "keep":
        return Screening()
    with progress_bar("Looking for failed wells"):
        return _screen_gated(replace(gated_problem(problem, values), lack_of_fit=0.0), values)


def _screen_gated(gated: Problem, values: Floats) -> Screening:
    """Each round predicts the suspect harvests without their wells, since a failed one drags the fit along."""
    gated = gated.holding(gated.layout.slots.effects_of("well"))
    rows, failed = gated.layout.rows, set[Sample]()
    most_failed = _MOST_SHARE * sum(sample.role == "sample" for sample in gated.layout.rows_of)
    while True:
        suspects = _suspects(gated, _remoteness(gated, values, failed), failed)
        if not suspects:
            return Screening(frozenset(failed))
        remoteness = _remoteness(gated, values, failed | {rows[row].sample for row in suspects})
        odd = [row for row in suspects if remoteness[row] > 1]
        newly_failed = {rows[row].sample for row in odd if _has_failed(gated, row, remoteness)}
        if not newly_failed or len(failed | newly_failed) > most_failed:
            return Screening(frozenset(failed), frozenset(rows[row].sample for row in odd))
        failed |= newly_failed


def _remoteness(gated: Problem, values: Floats, left_out: Collection[Sample]) -> Floats:
    """Each row's distance from a fit to the wells that are not `left_out`, where 1 is far."""
    others, counts = gated.without(frozenset(left_out)), gated.observed.histograms.counts
    steps = _REFIT_STEPS if left_out else 0  # `values` are a fit to all wells already
    fitted = maximise(others, values, others.fitted, iterations=steps, tolerance=_REFIT_TOLERANCE)
    distances = cdf_distance(counts, fitted.point.information.probabilities) - counting_distance(counts.sum(axis=1)) / 2
    return distances / max(_FAR, _TIMES_USUAL * np.median(distances))


def _suspects(gated: Problem, remoteness: Floats, failed: set[Sample]) -> list[int]:
    """The rows of each culture's worst harvest, and of those whose duplicates disagree.

    A replicate may be an animal that differs at every harvest. So it keeps all but one, to be predicted from.
    """
    cultures: dict[Culture, dict[int, list[int]]] = {}
    replicates: dict[object, list[int]] = {}
    for row, (sample, culture, weight) in enumerate(gated.layout.rows):
        if weight == 1 and sample.role == "sample" and sample not in failed:
            harvest = gated.setup.harvest(sample)
            cultures.setdefault(culture._replace(is_waiting=False), {}).setdefault(harvest, []).append(row)
            replicates.setdefault((culture.arm, culture.donor, harvest), []).append(row)
    oddness = 2 * remoteness  # while it is fitted, a well is only about half as far as it would be from the others
    for rows in replicates.values():
        if len({gated.layout.rows[row].culture.replicate for row in rows}) > 1:
            to_the_nearest = np.min(_apart(gated, rows) + np.diag(np.full(len(rows), np.inf)), axis=1)
            oddness[rows] = np.maximum(oddness[rows], to_the_nearest / _FAR)
    suspects = []
    for harvests in cultures.values():
        worst = max(harvests.values(), key=lambda rows: oddness[rows].max())
        for rows in harvests.values():
            if _apart(gated, rows).max() > _FAR or (rows is worst and oddness[rows].max() > 1):
                suspects += rows
    return suspects


def _apart(gated: Problem, rows: list[int]) -> Floats:
    """(row, row): the distances between these wells, beyond the noise of counting."""
    counts = gated.observed.histograms.counts[rows]
    noise = counting_distance(counts.sum(axis=1))
    return cdf_distance(counts[:, None], counts) - np.hypot(noise[:, None], noise)


def _has_failed(gated: Problem, row: int, remoteness: Floats) -> bool:
    """Its peers are the wells of its arm and harvest, of any donor.

    A first or last harvest is predicted poorly as a whole, so a well that is far nearer than this one is good too.
    """
    rows, hours, counts = gated.layout.rows, gated.observed.hours, gated.observed.histograms.counts
    of_arm = np.array([other.culture.arm == rows[row].culture.arm for other in rows]) & gated.observed.divides
    of_arm[row] = False
    later = hours - hours[row]
    is_peer = of_arm & (np.abs(later) <= max(gated.setup.same_harvest, NEARLY_THEN * hours[row]))
    is_good = of_arm & (remoteness <= max(1, remoteness[row] - 1))
    has_good_peer = (is_good & is_peer).any()
    is_between_good_wells = (is_good & (later < 0)).any() and (is_good & (later > 0)).any()
    if not (has_good_peer or is_between_good_wells):  # the model may be to blame
        return False
    return bool((cdf_distance(counts[row], counts[is_peer]) > _FAR).all())
