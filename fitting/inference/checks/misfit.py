"""Whether the model fits, judged against the scatter that the wells really have."""

import math

import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import Notice, listing
from fitting.design.effects import WELL_EFFECTS
from fitting.experiment import Sample
from fitting.objective.information import information
from fitting.objective.problem import Problem
from fitting.objective.quadratic import Quadratic
from fitting.observations.histogram import cdf_distance

_TOLERATED_DISTANCE = 0.03  # between CDFs, on top of sampling error
_TOLERATED_IN_GENERATIONS = 0.08  # replicates of real counts differ by as much
TOLERATED_INFLATION = 12
_TOLERATED_FACTOR = 1.35  # in the number of cells
_USUAL_COUNT_ERROR = 0.1
_SYSTEMATIC = 4.5  # standard errors of the mean effect of one harvest's wells
# What is taken for the scatter between duplicates until they show their own, and how many duplicates that is worth.
_USUAL_SCATTER = {"staining": 0.05, "timing": 0.035, "well_delay": 1.5, "well_activation": 0.25, "well_synchrony": 0.3}
_USUAL_WORTH = 3


def sample_distances(problem: Problem, probabilities: Floats) -> dict[Sample, float]:
    counts = problem.observed.histograms.counts
    return {
        sample: float(cdf_distance(counts[rows[0]], probabilities[rows].mean(axis=0)))
        for sample, rows in problem.layout.rows_of.items()
    }


def misfit_notices(point: Quadratic) -> list[Notice]:
    """`point` has an effect for every well."""
    problem, setup = point.problem, point.problem.setup
    distances = sample_distances(problem, point.information.probabilities)
    notices = _failed_well_notices(problem, distances)
    notices += _cell_number_notices(point)
    tolerated = _TOLERATED_DISTANCE if setup.has_label else _TOLERATED_IN_GENERATIONS
    if systematic := _shifted_alike(point):
        values = np.where(problem.layout.slots.effects_of("well"), 0, point.values)
        unshifted = sample_distances(problem, information(problem, values, point.information).probabilities)
        distances |= {sample: max(distances[sample], unshifted[sample]) for sample in systematic}
    poor = [
        sample
        for sample, distance in distances.items()
        if distance > tolerated + 1.63 / math.sqrt(sample.events) and sample not in problem.left_out
    ]
    if poor:
        worst = listing([f"{s.name} ({distances[s]:.1%})" for s in sorted(poor, key=lambda s: -distances[s])])
        message = (
            f"The model does not fit {len(poor)} of {len(distances)} samples, beyond the scatter between wells. The "
            f"cumulative {'histograms' if setup.has_label else 'shares'} differ by up to: {worst}."
        )
        return [*notices, Notice("poor_fit", message + _advice(problem, poor) * setup.kinetic)]
    if setup.has_label and point.inflation.mean() > TOLERATED_INFLATION:
        message = (
            f"The counts scatter {point.inflation.mean():.0f} times as much as counting explains: the model misses "
            "the peaks' shapes."
        )
        notices.append(Notice("poor_fit", message))
    return notices


def _cell_number_notices(point: Quadratic) -> list[Notice]:
    """The estimate of the counts' error would swallow any misfit, so they are judged by their replicates."""
    problem, setup = point.problem, point.problem.setup
    harvests: dict[tuple[object, int], dict[str, float]] = {}
    for row, log_cells in zip(problem.layout.rows, point.information.log_cells):
        if (count := setup.cell_count(row.sample)) and row.weight == 1 and row.sample not in problem.left_out:
            key = row.culture.arm, setup.harvest(row.sample)
            harvests.setdefault(key, {})[row.sample.name] = log_cells - math.log(count)
    misses = [np.array(list(own.values())) for own in harvests.values()]
    squares = sum(own.var() * len(own) for own in misses) + _USUAL_WORTH * _USUAL_COUNT_ERROR**2
    scatter = math.sqrt(squares / (sum(len(own) - 1 for own in misses) + _USUAL_WORTH))
    far = [
        f"{next(iter(wells))} ({math.expm1(own.mean()):+.0%})"
        for wells, own in zip(harvests.values(), misses)
        if abs(own.mean()) > max(math.log(_TOLERATED_FACTOR), _SYSTEMATIC * scatter / math.sqrt(len(own)))
    ]
    message = f"The model misses the number of cells at the harvest of {listing(far, 6, '; ')}. Do not quote its death."
    return [Notice("poor_cell_numbers", message)] * bool(far)


def _advice(problem: Problem, poor: list[Sample]) -> str:
    setup = problem.setup
    cultures = [sample for sample in setup.experiment.samples if sample.role == "sample"]
    times = sorted({setup.harvest(sample): sample.time or 0.0 for sample in reversed(cultures)}.values())
    if setup.has_label and len(times) > 3 and any(s.role == "sample" and setup.hours(s.time) == 0 for s in poor):
        return (
            f" The first sample, at {setup.unit.name} {times[0]:g}, is among them. Dye behaves differently on the "
            f"first day after staining: try --origin {times[1]:g}."
        )
    if problem.layout.arm_design.dose.any():
        return " The dose may act on more parameters than `dose_acts_on` names. `dlsp compare` tries other models."
    return " `dlsp compare` tries other models."


def _shifted_alike(point: Quadratic) -> set[Sample]:
    """The wells of each arm and harvest whose effects point one way: there they stand in for what the model lacks."""
    problem, layout, shifted = point.problem, point.problem.layout, set()
    for name in WELL_EFFECTS if problem.setup.kinetic else ():
        harvests: dict[tuple[int, int, str], dict[Sample, float]] = {}
        for row, slot in zip(layout.rows, layout.design.base[:, layout.local.index(name)]):
            if layout.slots.free[slot] and row.sample not in problem.left_out:
                key = row.culture.arm, problem.setup.harvest(row.sample), row.sample.role
                harvests.setdefault(key, {})[row.sample] = point.values[slot]
        effects = [np.array(list(own.values())) for own in harvests.values()]
        squares = sum(own.var() * len(own) for own in effects) + _USUAL_WORTH * _USUAL_SCATTER[name] ** 2
        scatter = math.sqrt(squares / (sum(len(own) - 1 for own in effects) + _USUAL_WORTH))
        for wells, own in zip(harvests.values(), effects):
            if abs(own.mean()) > max(_SYSTEMATIC * scatter / math.sqrt(len(own)), _USUAL_SCATTER[name]):
                shifted |= set(wells)
    return shifted


def _failed_well_notices(problem: Problem, distances: dict[Sample, float]) -> list[Notice]:
    failed = [f"{sample.name} ({distance:.0%})" for sample, distance in distances.items() if sample in problem.left_out]
    message = (
        f"Left out as failed, for a histogram far from what all the other wells predict: {listing(failed, 24)}. "
        'Check the well\'s label and its stimulation. To keep every well, set failed_wells = "keep" under [likelihood].'
    )
    return [Notice("failed_well", message)] * bool(failed)
