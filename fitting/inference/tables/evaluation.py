"""The wells and the cultures of a problem, at every member of an ensemble."""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.design.layout import Culture, Row
from fitting.design.setup import Setup
from fitting.experiment import Sample
from fitting.inference.uncertainty.ensemble import Cloud, DonorGroups, Ensemble, centre
from fitting.objective.course import COURSE_POINTS, Course, course
from fitting.objective.problem import SHOWN_BINS, Problem, build_problem
from fitting.objective.wells import DRAWS_AT_ONCE, ModelledWells, describe_wells, lost_shares
from fitting.running.runtime import in_threads

_SHORTEST_COURSE = 1e-3  # hours, since a time grid needs some length


@dataclass(frozen=True)
class Evaluation:
    """What the model gives each well. The bins of `problem` are merged until they are few enough to draw."""

    problem: Problem
    cloud: Cloud
    all_cells: Floats  # (member, row, generation), with the spare generations
    probabilities: Floats  # (member, row, bin)
    parts: Floats  # (row, generation, bin): each generation's part of the probabilities, and last the unlabelled cells'
    grid_error: float

    @property
    def cells(self) -> Floats:
        return self.all_cells[..., : self.problem.structure.generations]

    @property
    def unlabelled_share(self) -> Floats:
        """(member, row)."""
        return self.problem.structure.named(self.cloud.members).get("unlabelled_share", 0 * self.cloud.members[..., 0])

    @property
    def lost_share(self) -> float:
        """The largest share of a sample's cells that lies beyond the last generation."""
        return float(lost_shares(centre(self.cloud, self.all_cells), self.problem.structure.generations).max())

    def of_sample(self, sample: Sample, by_row: Floats) -> Any:
        """A sample that is common to several arms gets the mean of their predictions."""
        rows = self.problem.layout.rows_of[sample]
        return by_row[rows[0]] if len(rows) == 1 else by_row[rows].mean(axis=0)


def evaluate_wells(shown: Problem, ensemble: Ensemble, donors: DonorGroups | None = None) -> Evaluation:
    cloud = ensemble.at(shown.layout.design, donors)

    def describe(member: int) -> ModelledWells:
        return describe_wells(shown, cloud.members[member], checks_grid=member == 0)

    cells, probabilities = [], []
    parts = np.zeros(())
    grid_error = 0.0
    members = range(len(cloud.members))
    for start in members[::DRAWS_AT_ONCE]:
        batch = members[start : start + DRAWS_AT_ONCE]
        for wells, weight in zip(in_threads(describe, batch), cloud.centre_weights[batch]):
            cells.append(wells.cells)
            probabilities.append(wells.parts.sum(axis=1) + wells.strays)
            if weight:
                parts = parts + weight * wells.parts
            grid_error = max(grid_error, wells.grid_error.max())
    return Evaluation(shown, cloud, np.stack(cells), np.stack(probabilities), parts, float(grid_error))


def course_hours(last: float) -> Floats:
    return np.linspace(0, max(last, _SHORTEST_COURSE), COURSE_POINTS)


def evaluate_courses(problem: Problem, members: Floats, hours: Floats, curves: bool = True) -> Course:
    """Each part has the leading axes (member, point) of `members`. Without `curves`, only what is derived is kept."""
    structure = problem.structure
    kinetics = members[..., : structure.kinetic_columns].reshape(members[..., 0].size, structure.kinetic_columns)
    distinct, which = np.unique(kinetics, axis=0, return_inverse=True)

    def course_at(values: Floats) -> Course:
        checks_grid = np.False_
        outcome = course(structure, values, hours, checks_grid)
        if not curves:
            outcome = outcome._replace(cells=None, division_rate=None, death_rate=None, grid_error=None)
        return jax.tree.map(np.asarray, outcome)

    courses = in_threads(course_at, distinct)
    return jax.tree.map(lambda *parts: np.stack(parts)[which.reshape(members.shape[:2])], *courses)


def check_predicted_times(setup: Setup, times: Any) -> None:
    if any(not setup.origin <= time < np.inf for time in times):
        raise InputError(f"predict: times must be finite, and no earlier than the origin ({setup.origin:g}).")


def unmeasured_problem(problem: Problem, time: float) -> Problem:
    """A well of each arm's typical donor at this time. Being a problem apart, it changes nothing that was measured."""
    setup, layout = problem.setup, problem.layout
    last = [sample for sample in setup.experiment.samples if sample.role == "sample"][-1]
    when = f"{setup.unit.name} {time:g} (predicted)"
    names = [f"{arm}, {when}" if arm else when for arm in layout.arms.names]
    rows = tuple(Row(replace(last, name=name, time=time), Culture(arm), weight=0.0) for arm, name in enumerate(names))
    predicted = replace(layout, rows=rows, design=layout.arm_design)
    return build_problem(setup, SHOWN_BINS, layout=predicted, like=problem, keep_ends=True)
