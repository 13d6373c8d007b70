"""The quantities by which cultures are described and compared: derived ones, and the parameters that differ."""

from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.inference.uncertainty.ensemble import Kind
from fitting.models.fluxes import gives_fluxes
from fitting.objective.course import Course
from fitting.objective.problem import Problem

_NO_DEATH = 1e-4  # the share of the lines of descent that may die in a model without death, through its numerics

_KIND_OF_SUPPORT: dict[str, Kind] = {"share": "share", "real": "real"}


class Meaning(NamedTuple):
    unit: str
    kind: Kind
    description: str


DERIVED = {
    "time_to_first_division": Meaning(
        "hour", "positive", "Mean time from the origin to the first division, of cells that divide by the last time"
    ),
    "time_to_first_division_sd": Meaning("hour", "rate", "SD of the time to first division"),
    "cycle_time": Meaning("hour", "positive", "Mean time from the first division to the second"),
    "cycle_time_sd": Meaning("hour", "rate", "SD of the time from the first division to the second"),
    "doubling_time": Meaning(
        "hour", "positive", "Time in which division doubles the cells, after the mean first division"
    ),
    "responding_share": Meaning("", "share", "Share of the founders that divide by the last time"),
    "survival": Meaning("", "share", "Chance that a line of descent escapes death until the last time"),
    "median_lifespan": Meaning("hour", "positive", "Time by which half of the founders would die if none divided"),
}


class Quantity(NamedTuple):
    outcomes: Floats  # (member, point), in hours
    meaning: Meaning


def cells_die(courses: Course) -> bool:
    return bool((np.median(courses.derived["survival"], axis=0) < 1 - _NO_DEATH).any())


def death_is_measured(problem: Problem, courses: Course) -> bool:
    return problem.setup.model.likelihood.cell_counts != "none" and cells_die(courses)


def fluxes_are_known(problem: Problem, courses: Course) -> bool:
    """Living cells alone do not say whether those that are missing died before or after dividing."""
    return gives_fluxes(problem.structure.population) or not cells_die(courses)


def derived_names(problem: Problem, courses: Course) -> list[str]:
    of_death = ("survival", "median_lifespan")
    has_death, has_fluxes = death_is_measured(problem, courses), fluxes_are_known(problem, courses)
    known = courses.derived.keys() - set(problem.setup.model.population.without_meaning())
    is_determined = {name: has_death if name in of_death else has_fluxes for name in DERIVED}
    return [name for name in DERIVED if name in known and is_determined[name]]


def derived_quantities(names: list[str], courses: Course) -> dict[str, Quantity]:
    return {name: Quantity(courses.derived[name], DERIVED[name]) for name in names}


def parameter_quantities(problem: Problem, members: Floats, columns: Mask) -> dict[str, Quantity]:
    layout, quantities = problem.layout, {}
    for column in np.flatnonzero(columns):
        base = layout.arm_design.base[:, column]
        parameter = layout.slots[base[0]].parameter
        kind: Kind = "positive" if layout.slots.is_log[base].all() else _KIND_OF_SUPPORT.get(parameter.support, "rate")
        meaning = Meaning(parameter.unit, kind, parameter.description)
        quantities[layout.local[column]] = Quantity(members[..., column], meaning)
    return quantities
