"""What a kinetic model says of types that turn into each other: the chances and rates, and each type's share."""

import jax
import numpy as np
import pandas as pd

from fitting.base.arrays import Floats
from fitting.inference.tables.entries import in_user_units
from fitting.inference.tables.findings import arm_columns
from fitting.inference.uncertainty.ensemble import Cloud, centre
from fitting.models.transitions import types_of
from fitting.models.typed import transitions_at
from fitting.objective.problem import Problem

OF_A_TYPE = ("cycle_time", "cycle_time_sd")  # the other derived quantities are of the whole culture
_SEEN = 0.005  # of a type's cells


def first_type_arms(problem: Problem) -> list[int]:
    """They stand for their cultures."""
    first = types_of(problem.setup.model.transitions)[0]
    return [index for index, arm in enumerate(problem.layout.arms.each) if arm.population == first]


def is_repeat(problem: Problem, name: str, condition: str, reference: str) -> bool:
    """What belongs to a whole culture is compared in its first type alone. A type has no division index."""
    if name in (*problem.layout.borrowed.values(), *OF_A_TYPE):
        return False
    firsts = {problem.layout.arms.names[arm] for arm in first_type_arms(problem)}
    return name == "division_index" or not {condition, reference} <= firsts


def transitions_table(problem: Problem, cloud: Cloud, cells: Floats) -> pd.DataFrame:
    """`cloud` is of the arms, and `cells` are their courses. It ends with the last generation that holds cells."""
    transitions, arms = problem.setup.model.transitions, problem.layout.arms
    types, typical = types_of(transitions), centre(cloud, cells)
    generations = np.flatnonzero((typical > _SEEN * typical.sum(axis=-1, keepdims=True)).any(axis=(0, 1))).max() + 1

    def of_values(local: jax.Array) -> object:
        return transitions_at(transitions, problem.structure.named(local), max(generations, 2))

    matrices = jax.jit(jax.vmap(jax.vmap(of_values)))(cloud.members)
    rows = []
    for own in transitions:
        is_chance = own.at == "division"
        outcomes = np.asarray(matrices.at_division if is_chance else matrices.any_time)
        band = cloud.band(
            outcomes[..., types.index(own.source), types.index(own.target)], "share" if is_chance else "rate"
        )
        for arm in first_type_arms(problem):
            place = {key: value for key, value in arm_columns(arms.each[arm]).items() if key != "population"}
            rows += [
                {"from": own.source, "to": own.target, **place, "generation": generation}
                | in_user_units(band.at((arm, generation)), "" if is_chance else "1/hour", problem.setup.unit)
                | {"at": own.at}
                for generation in range(is_chance, outcomes.shape[2])
            ]
    return pd.DataFrame(rows)


def types_table(problem: Problem, cloud: Cloud, cells: Floats, hours: Floats, times: list[float]) -> pd.DataFrame:
    """Each type's and generation's share of its culture's cells."""
    setup, arms = problem.setup, problem.layout.arms
    at_times = np.apply_along_axis(
        lambda course: np.interp(list(map(setup.hours, times)), hours, course), 1, centre(cloud, cells)
    )[..., : problem.structure.generations]
    rows = []
    for culture in dict.fromkeys(arms.of_cultures.names):
        own = [index for index, name in enumerate(arms.of_cultures.names) if name == culture]
        shares = at_times[own] / at_times[own].sum(axis=(0, 2), keepdims=True)
        rows += [
            arm_columns(arms.each[own[kind]])
            | {"time": times[time], "generation": generation, "share": shares[kind, time, generation]}
            for time, generation, kind in np.ndindex(*shares.shape[1:], len(own))
        ]
    return pd.DataFrame(rows)
