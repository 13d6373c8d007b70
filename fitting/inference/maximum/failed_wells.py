"""Finding wells that failed: never stimulated, mislabelled, or measured through a clog.

A well has failed if it is far from what all the others predict for it, in plain terms and by their own
scatter, and if other wells show that the model is not to blame.
"""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from fitting.base.arrays import Floats
from fitting.experiment import Sample
from fitting.inference.maximum.optimiser import maximise
from fitting.inference.maximum.scatter import estimate_scatter
from fitting.objective.information import Information, information
from fitting.objective.quadratic import Quadratic
from fitting.observations import histogram

_FAR, _FAILED = 0.15, 0.2  # between cumulative histograms: while a well still drags its culture along, and without it
_TIMES_USUAL = 3.0  # the median distance
_SURPRISE = 30.0  # twice the log-likelihood that the others lose by it: about 5.5 standard deviations
_MISSHAPEN = 8.0  # times the usual scatter of the bins
_MOST_SHARE = 0.25  # more wells than this are no accidents
_MOST_ROUNDS = 3
_MANY_DONORS = 6
_NEARLY_THEN = 0.1  # of the time: donors are harvested hours apart


def culture_distances(point: Quadratic) -> Floats:
    """Each row's distance from its culture's prediction, at the well's own brightness."""
    slots = point.problem.layout.slots
    own_kinetics = slots.effects_of("well") & ~slots.named("staining")
    predicted = information(point.problem, np.where(own_kinetics, 0, point.values), point.information)
    return histogram.cdf_distance(point.problem.observed.histograms.counts, predicted.probabilities)


def find_failed_wells(point: Quadratic) -> frozenset[Sample]:
    """`point` is an optimum with all wells in, and without their effects."""
    problem = point.problem
    failed: set[Sample] = set()
    tested: set[Sample] = set()
    for _ in range(_MOST_ROUNDS):
        room = int(_MOST_SHARE * len(problem.layout.rows_of)) - len(failed)
        suspects = _worst_harvests(point, [sample for sample in _suspects(point) if sample not in tested])[:room]
        if not suspects:
            break
        tested.update(suspects)
        # All suspects go out together, because a failed well makes its good duplicate look as bad.
        without = _refitted(point, failed | set(suspects))
        guilty = _surprising(without, suspects)
        if guilty != set(suspects) and guilty:
            without = _refitted(without, failed | guilty)
            guilty = _surprising(without, guilty)
        guilty = {sample for sample in guilty if _has_witnesses(without, sample, guilty)}
        if not guilty:
            break
        failed |= guilty
        point = without if without.problem.left_out == failed else _refitted(without, failed)
    return frozenset(failed)


def _refitted(point: Quadratic, left_out: set[Sample]) -> Quadratic:
    problem = point.problem.without(frozenset(left_out))
    climbed = maximise(problem, point.values, problem.varied, None, 60, 0.1, point.information)
    return estimate_scatter(climbed.point).optimum.point


def _dispersions(point: Quadratic) -> Floats:
    statistic, freedom = point.problem.observed.histograms.pearson(point.information.probabilities)
    return statistic / np.maximum(freedom, 1)


def _suspects(point: Quadratic) -> list[Sample]:
    """The worst first. A culture without duplicates can bend towards a failed well, whose shape then gives it away."""
    rows, distances, dispersions = point.problem.layout.rows, culture_distances(point), _dispersions(point)
    distances = distances - histogram.counting_distance(point.problem.observed.histograms.counts.sum(axis=1)) / 2
    is_far = distances > max(_FAR, _TIMES_USUAL * np.median(distances))
    is_misshapen = (dispersions > _MISSHAPEN * max(1, np.median(dispersions))) & (distances > _FAR / 3)
    is_suspect = (is_far | is_misshapen) & (point.problem.observed.weight == 1) & point.problem.observed.stained
    return [rows[row].sample for row in np.argsort(-distances) if is_suspect[row]]


def _worst_harvests(point: Quadratic, suspects: list[Sample]) -> list[Sample]:
    """One in each culture. A failed well drags the others off too, and without them all nothing would hold it."""
    layout, harvest = point.problem.layout, point.problem.setup.harvest
    cultures = {sample: layout.rows[layout.rows_of[sample][0]].culture[:2] for sample in suspects}
    worst = {cultures[sample]: harvest(sample) for sample in reversed(suspects)}
    return [sample for sample in suspects if harvest(sample) == worst[cultures[sample]]]


def _surprising(without: Quadratic, suspects: Collection[Sample]) -> set[Sample]:
    distances, rows_of = culture_distances(without), without.problem.layout.rows_of
    usual = max(1.0, float(np.median(_dispersions(without) / without.inflation)))
    far = (own for own in suspects if distances[rows_of[own][0]] >= max(_FAILED, _TIMES_USUAL * np.median(distances)))
    return {sample for sample in far if _is_surprising(without, sample, usual)}


def _is_surprising(without: Quadratic, sample: Sample, usual_dispersion: float) -> bool:
    """Whether taking the well back costs the rest far more than their scatter explains, or leaves it unfitted."""
    whole = without.problem.layout
    culture, stages = whole.rows[whole.rows_of[sample][0]].culture, ["population", "dose", "effect"]
    if len(whole.arms.donors[culture.arm]) >= _MANY_DONORS:  # who hold the arm in place, and need not be computed
        rows = [index for index, row in enumerate(whole.rows) if row.culture.donor == culture.donor]
        known = Information(*(part[rows] for part in without.information))
        without, stages = (
            Quadratic(without.problem.part(rows), without.values, without.inflation[rows], known),
            ["effect"],
        )
    problem = without.problem.without(without.problem.left_out - {sample})
    layout, (row,) = problem.layout, problem.layout.rows_of[sample]
    # Only what this well reads, and not every well, may give way: the rest of the plate is not computed again.
    own = np.isin(np.arange(len(layout.slots)), layout.design.terms[row]) & layout.slots.where(*stages)  # type: ignore[arg-type]
    neighbours = [index for index, other in enumerate(layout.rows) if other.culture.arm == culture.arm]
    moving = own | (np.isin(np.arange(len(own)), layout.design.terms[neighbours]) & layout.slots.where("effect"))
    back = maximise(problem, without.values, moving, without.inflation, 40, 0.05, without.information).point
    cost = 2 * (replace(back, problem=without.problem).loss - without.loss)
    return bool(cost > _SURPRISE or _dispersions(back)[row] / back.inflation[row] > _MISSHAPEN * usual_dispersion)


def _has_witnesses(point: Quadratic, sample: Sample, guilty: set[Sample]) -> bool:
    """Good wells of the same harvest, or before and after it; and no duplicate that says the same as this one."""
    setup, layout, counts = point.problem.setup, point.problem.layout, point.problem.observed.histograms.counts
    (row,), harvest = layout.rows_of[sample], setup.harvest(sample)
    alike = [
        (index, other) for index, other in enumerate(layout.rows) if other.sample.role == sample.role and index != row
    ]
    culture = layout.rows[row].culture
    duplicates = [
        (i, o.sample) for i, o in alike if o.culture[:2] == culture[:2] and setup.harvest(o.sample) == harvest
    ]
    if duplicates and all(other in guilty for _, other in duplicates):
        return all(histogram.cdf_distance(counts[row], counts[index]) > _FAR for index, _ in duplicates)
    good, hours = [other for _, other in alike if other.sample not in guilty], setup.hours(sample.time)
    own = [setup.hours(other.sample.time) for other in good if other.culture.arm == culture.arm]
    is_between = min(own, default=hours) < hours < max(own, default=hours)
    near = max(setup.same_harvest, _NEARLY_THEN * hours)
    return is_between or any(abs(setup.hours(other.sample.time) - hours) <= near for other in good)
