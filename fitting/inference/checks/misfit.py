"""Whether the model fits, judged against the scatter that the wells really have."""

import math

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import Notice, listing
from fitting.design.effects import WELL_EFFECTS
from fitting.experiment import Sample
from fitting.inference.checks.well_effects import KINETIC_EFFECTS, shared_kinetics_notices, shifted_alike, stand_out
from fitting.objective.gated import gated_problem
from fitting.objective.information import information
from fitting.objective.problem import Problem
from fitting.objective.quadratic import Quadratic
from fitting.observations.histogram import cdf_distance, counting_distance

_TOLERATED_DISTANCE = 0.03  # between CDFs, on top of sampling error
_TOLERATED_IN_PEAKS = 0.05  # where peaks are apart, so that it hardly moves a share
_MANY, _FAR_OFF = 0.2, 0.15  # a fit is poor if it misses this share of the wells, or one by this distance
_TOLERATED_IN_GENERATIONS = 0.08  # replicates of real counts differ by as much
_TOLERATED_INFLATION = 12  # of the bins' variance, over that of counting
_TOLERATED_FACTOR = 1.35  # in the number of cells
_USUAL_COUNT_ERROR = 0.1  # until replicates show their own
_ENOUGH_TIMES = 4  # to do without the first


def sample_distances(problem: Problem, probabilities: Floats) -> dict[Sample, float]:
    counts = problem.observed.histograms.counts
    return {
        sample: float(cdf_distance(counts[rows[0]], probabilities[rows].mean(axis=0)))
        for sample, rows in problem.layout.rows_of.items()
    }


def misfit_notices(point: Quadratic, odd_wells: frozenset[Sample]) -> list[Notice]:
    """`point` has an effect for every well."""
    problem, setup = point.problem, point.problem.setup
    distances = sample_distances(problem, point.information.probabilities)
    notices = _failed_well_notices(problem, distances)
    notices += _odd_well_notices(problem, odd_wells)
    notices += _cell_number_notices(point)
    notices += shared_kinetics_notices(point)
    if setup.reading and not setup.kinetic:
        return notices + _peak_notices(problem, distances)
    if setup.reading and not setup.reading.is_clear:
        return notices + _histogram_notices(point)
    if setup.reading:
        notices += _peak_notices(problem, {sample: well.distance for sample, well in setup.reading.wells.items()})
    return notices + _kinetic_notices(point)


def _missed(problem: Problem, distances: dict[Sample, float], tolerated: float) -> list[Sample]:
    """The worst first, by what counting does not explain."""
    excess = {s: far - counting_distance(s.events) for s, far in distances.items() if s not in problem.left_out}
    return sorted((sample for sample in excess if excess[sample] > tolerated), key=lambda sample: -excess[sample])


def _report(
    problem: Problem, distances: dict[Sample, float], tolerated: float, subject: str, cure: str
) -> list[Notice]:
    """Real wells miss any model here and there. Many that do, or one that is far off, spoil the whole answer."""
    missed = _missed(problem, distances, tolerated)
    if not missed:
        return []
    is_serious = len(missed) >= _MANY * len(distances) or _missed(problem, distances, _FAR_OFF)
    worst = listing([f"{sample.name} ({distances[sample]:.0%})" for sample in missed], most=4)
    message = f"{subject} {len(missed)} of {len(distances)} wells, most in {worst}. {cure}"
    return [Notice("poor_fit" if is_serious else "partial_fit", message)]


def _peak_notices(problem: Problem, distances: dict[Sample, float]) -> list[Notice]:
    cure = "Look at their histograms for debris, doublets or other cells, and gate those away."
    return _report(problem, distances, _TOLERATED_IN_PEAKS, "The peaks are not well described in", cure)


def _kinetic_notices(point: Quadratic) -> list[Notice]:
    gated = gated_problem(point.problem, point.values)
    distances = _without_shared_effects(point, gated, KINETIC_EFFECTS)
    cure = _advice(point.problem, _missed(gated, distances, _TOLERATED_IN_GENERATIONS))
    return _report(gated, distances, _TOLERATED_IN_GENERATIONS, "The kinetics miss the generations of", cure)


def _histogram_notices(point: Quadratic) -> list[Notice]:
    """Where peaks merge, a small miss of the histograms can be a large one of the generations."""
    problem, reading = point.problem, point.problem.setup.reading
    assert reading is not None
    distances = _without_shared_effects(point, problem, WELL_EFFECTS)
    if problem.setup.model.population.has_one_label:  # it is known that undivided ones differ in their brightness
        distances = {sample: far for sample, far in distances.items() if not problem.setup.is_undivided(sample)}
    poor = _missed(problem, distances, _TOLERATED_DISTANCE)
    if poor:
        culprit = "the peaks' shape" if reading.wells[poor[0]].distance > distances[poor[0]] / 2 else "the kinetics"
        worst = listing([f"{sample.name} ({distances[sample]:.1%})" for sample in poor])
        message = (
            f"The model does not fit {len(poor)} of {len(distances)} samples, mainly in {culprit}. The cumulative "
            f"histograms differ by up to: {worst}. {_advice(problem, poor)}"
        )
        return [Notice("poor_fit", message)]
    bins, judged = problem.observed.histograms, [row.sample in distances for row in problem.layout.rows]
    correlation = bins.overdispersion(point.information.probabilities, problem.observed.weight * judged)
    inflation = bins.inflation(correlation).mean()
    message = (
        f"The counts scatter {inflation:.0f} times as much as counting explains: the model misses the peaks' shapes."
    )
    return [Notice("poor_fit", message)] if inflation > _TOLERATED_INFLATION else []


def _without_shared_effects(point: Quadratic, judged: Problem, effects: tuple[str, ...]) -> dict[Sample, float]:
    """Each well's distance on the bins of `judged`. Effects that a harvest's wells have in common do not count."""
    slots, harvest = judged.layout.slots, judged.setup.harvest
    distances = sample_distances(judged, information(judged, point.values).probabilities)
    systematic = shifted_alike(point, effects, lambda row: (row.culture.arm, harvest(row.sample), row.sample.role))
    if systematic:
        is_dropped = slots.effects_of("well") & np.any([slots.named(name) for name in effects], axis=0)
        unshifted = sample_distances(judged, information(judged, np.where(is_dropped, 0, point.values)).probabilities)
        distances |= {sample: max(distances[sample], unshifted[sample]) for sample in systematic}
    return distances


def _cell_number_notices(point: Quadratic) -> list[Notice]:
    """The estimate of the counts' error would swallow any misfit, so they are judged by their replicates."""
    problem, setup = point.problem, point.problem.setup
    harvests: dict[tuple[object, int], dict[str, float]] = {}
    for row, log_cells in zip(problem.layout.rows, point.information.log_cells):
        count = setup.cell_count(row.sample)
        if count and row.weight == 1 and row.sample not in problem.left_out:
            key = row.culture.arm, setup.harvest(row.sample)
            harvests.setdefault(key, {})[row.sample.name] = log_cells - math.log(count)
    misses = [list(by_well.values()) for by_well in harvests.values()]
    are_far = stand_out(misses, _USUAL_COUNT_ERROR, least=math.log(_TOLERATED_FACTOR))
    far = [
        f"{next(iter(wells))} ({math.expm1(np.mean(miss)):+.0%})"
        for wells, miss, is_far in zip(harvests.values(), misses, are_far)
        if is_far
    ]
    if not far:
        return []
    listed = listing(far, most=6, separator="; ")
    message = f"The model misses the number of cells at the harvest of {listed}. Do not quote its death."
    return [Notice("poor_cell_numbers", message)]


def _advice(problem: Problem, poor: list[Sample]) -> str:
    setup = problem.setup
    cultures = [sample for sample in setup.experiment.samples if sample.role == "sample"]
    times = sorted({setup.harvest(sample): sample.time or 0.0 for sample in reversed(cultures)}.values())
    if (
        setup.has_label
        and len(times) >= _ENOUGH_TIMES
        and any(s.role == "sample" and setup.hours(s.time) == 0 for s in poor)
    ):
        return (
            f"The first sample, at {setup.unit.name} {times[0]:g}, is among them. Dye behaves differently on the "
            f"first day after staining: try an origin of {times[1]:g}."
        )
    if problem.layout.arm_design.dose.any():
        return "The dose may act on more parameters than `dose_acts_on` names. Or try another model."
    return "Try another model."


def _failed_well_notices(problem: Problem, distances: dict[Sample, float]) -> list[Notice]:
    failed = [f"{sample.name} ({distance:.0%})" for sample, distance in distances.items() if sample in problem.left_out]
    if not failed:
        return []
    message = (
        f"Left out as failed, for generations far from what all the other wells predict: {listing(failed, most=24)}. "
        'Check the well\'s label and its stimulation. To keep every well, set failed_wells = "keep" under [likelihood].'
    )
    return [Notice("failed_well", message)]


def _odd_well_notices(problem: Problem, odd: frozenset[Sample]) -> list[Notice]:
    names = [sample.name for sample in problem.layout.rows_of if sample in odd]
    if not names:
        return []
    listed = listing(names, most=12)
    message = (
        f"Far from what the other wells predict: {listed}. Such a well is kept where the model may be to "
        "blame: another of its harvest looks like it, no good well is near it, or many are as far. Check its label."
    )
    return [Notice("odd_well", message)]
