"""What a kinetic model says of types that turn into each other: the chances and rates, and each type's share."""

import jax
import numpy as np
import pandas as pd

from fitting.base.arrays import Floats
from fitting.base.errors import Notice
from fitting.inference.tables.entries import Entry, in_user_units
from fitting.inference.tables.findings import arm_columns
from fitting.inference.uncertainty.ensemble import Cloud, centre
from fitting.models.transitions import types_of
from fitting.models.typed import MISGATED, transitions_at
from fitting.objective.problem import Problem

OF_A_TYPE = ("cycle_time", "cycle_time_sd")  # the other derived quantities are of the whole culture
_FEW_MISGATED = 0.02  # twice the standard deviation of that share's prior
_SEEN = 0.005  # of a type's cells, from which a generation counts as holding any


def first_type_arms(problem: Problem) -> list[int]:
    """The arms of the first type, each of which stands for its whole culture."""
    first = types_of(problem.setup.model.transitions)[0]
    return [index for index, arm in enumerate(problem.layout.arms.each) if arm.population == first]


def is_listed_elsewhere(problem: Problem, name: str, arm: int) -> bool:
    """Whether this parameter is one of the whole culture, and the arm not the type that stands for it."""
    if not problem.setup.has_types:
        return False
    return name not in problem.layout.borrowed.values() and arm not in first_type_arms(problem)


def is_repeat(problem: Problem, name: str, condition: str, reference: str) -> bool:
    """What belongs to a whole culture is compared in its first type alone. A type has no division index."""
    if name in (*problem.layout.borrowed.values(), *OF_A_TYPE):
        return False
    firsts = {problem.layout.arms.names[arm] for arm in first_type_arms(problem)}
    return name == "division_index" or not {condition, reference} <= firsts


def misgating_notices(parameters: dict[str, Entry]) -> list[Notice]:
    """Cells of a type that the model starts empty can only pass for misgated ones, and then bias every rate."""
    entry = parameters.get(MISGATED.name)
    if entry is None or entry["status"] == "fixed" or entry["estimate"] <= _FEW_MISGATED:
        return []
    message = (
        f"The fit takes {entry['estimate']:.1%} of the cells to be gated as the wrong type. If cells of a receiving "
        "type were there from the start, as after an impure sort, the chances and rates are wrong: set "
        "`starts_empty = false` under its [[transitions]]. Otherwise check the gates."
    )
    return [Notice("misgated_cells", message)]


def transitions_table(problem: Problem, cloud: Cloud, cells: Floats) -> pd.DataFrame:
    """`cloud` is of the arms, and `cells` are their courses. It ends with the last generation that holds cells."""
    transitions, arms = problem.setup.model.transitions, problem.layout.arms
    types, typical = types_of(transitions), centre(cloud, cells)
    generations = np.flatnonzero((typical > _SEEN * typical.sum(axis=-1, keepdims=True)).any(axis=(0, 1))).max() + 1

    def of_values(local: jax.Array) -> object:
        return transitions_at(transitions, problem.structure.named(local), max(generations, 2))

    matrices = jax.jit(jax.vmap(jax.vmap(of_values)))(cloud.members)
    rows = []
    for transition in transitions:
        is_chance = transition.at == "division"
        by_types = np.asarray(matrices.at_division if is_chance else matrices.any_time)
        outcomes = by_types[..., types.index(transition.source), types.index(transition.target)]
        band = cloud.band(outcomes, "share" if is_chance else "rate")
        first_generation = 1 if is_chance else 0  # no division leads to generation 0
        for arm in first_type_arms(problem):
            place = {key: value for key, value in arm_columns(arms.each[arm]).items() if key != "population"}
            rows += [
                {"from": transition.source, "to": transition.target, **place, "generation": generation}
                | in_user_units(band.at((arm, generation)), "" if is_chance else "1/hour", problem.setup.unit)
                | {"at": transition.at}
                for generation in range(first_generation, outcomes.shape[2])
            ]
    return pd.DataFrame(rows)


def types_table(problem: Problem, cloud: Cloud, cells: Floats, hours: Floats, times: list[float]) -> pd.DataFrame:
    """Each type's and generation's share of its culture's cells."""
    arms, wanted = problem.layout.arms, [problem.setup.hours(time) for time in times]
    typical = centre(cloud, cells)[..., : problem.structure.generations]  # (arm, hour, generation)
    at_times = np.apply_along_axis(lambda course: np.interp(wanted, hours, course), axis=1, arr=typical)
    rows = []
    for culture in dict.fromkeys(arms.of_cultures.names):
        type_arms = [arm for arm, name in enumerate(arms.of_cultures.names) if name == culture]
        shares = at_times[type_arms] / at_times[type_arms].sum(axis=(0, 2), keepdims=True)
        for time, generation, kind in np.ndindex(*shares.shape[1:], len(type_arms)):
            place = arm_columns(arms.each[type_arms[kind]]) | {"time": times[time], "generation": generation}
            rows.append(place | {"share": shares[kind, time, generation]})
    return pd.DataFrame(rows)
