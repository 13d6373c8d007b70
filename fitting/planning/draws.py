"""What else a pilot leaves possible."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtri

from fitting.inference.uncertainty.covariance import Covariance, dense_root, unit_vectors
from fitting.inference.uncertainty.intervals import OPEN_ERROR
from fitting.planning.assumptions import Assumptions
from fitting.planning.design import PlannedDesign
from fitting.planning.expected import expected_point
from fitting.planning.planned import planned


def pilot_draws(
    assumptions: Assumptions, pilot: PlannedDesign, count: int, random: np.random.Generator
) -> list[Assumptions]:
    """Other assumptions that the pilot's errors allow. The list is empty without a pilot."""
    if assumptions.assay is not None:
        return _of_the_scatter(assumptions, count)
    if assumptions.errors and not pilot.is_endpoint:
        return _of_the_kinetics(assumptions, pilot, count, random)
    return []


def _of_the_kinetics(
    assumptions: Assumptions, pilot: PlannedDesign, count: int, random: np.random.Generator
) -> list[Assumptions]:
    """Draws in opposite pairs. The pilot gives each parameter's error, and a forecast of its design their correlations.

    What the pilot left open stays at its estimate. Its scatter allows for its own uncertainty already.
    """
    point = expected_point(planned(assumptions, pilot), assumptions.founders_are_cells)
    problem, slots = point.problem, point.problem.layout.slots
    factors = np.array([assumptions.unit.in_hours(slot.parameter.unit) for slot in slots])
    errors = np.array([assumptions.errors.get(slot.name, 0.0) for slot in slots]) * factors / slots.slope(point.values)
    is_drawn = problem.fitted_parameters & (errors > 0) & (errors < OPEN_ERROR)
    if not is_drawn.any():
        return []
    covariance = Covariance(point, problem.fitted & (is_drawn | ~slots.where("population", "dose")))
    root = dense_root(covariance.times(unit_vectors(is_drawn)), is_drawn)[is_drawn]
    root *= (errors[is_drawn] / np.linalg.norm(root, axis=1))[:, None]
    steps = np.zeros((count, len(slots)))
    halves = random.normal(size=((count + 1) // 2, is_drawn.sum())) @ root.T
    steps[:, is_drawn] = np.vstack([halves, -halves])[:count]
    names = [slots[slot].name for slot in np.flatnonzero(is_drawn)]
    drawn = (slots.from_free(point.position + steps).clip(*slots.bounds) / factors)[:, is_drawn]
    return [replace(assumptions, values={**assumptions.values, **dict(zip(names, draw))}) for draw in drawn]


def _of_the_scatter(assumptions: Assumptions, count: int) -> list[Assumptions]:
    """A variance that rests on ν degrees of freedom may be ν/χ² times as large."""
    assay = assumptions.assay
    assert assay is not None
    if not assay.freedom:
        return []
    draws = []
    for quantile in (np.arange(count) + 0.5) / count:
        factors = {level: freedom / chdtri(freedom, quantile) for level, freedom in assay.freedom.items()}
        scatter = {level: covariance * factors.get(level, 1.0) for level, covariance in assay.scatter.items()}
        draws.append(replace(assumptions, assay=replace(assay, scatter=scatter)))
    return draws
