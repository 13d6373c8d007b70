"""Derived quantities and rates against cells that are simulated one by one."""

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm

import dlsp_jax
import fitting
from fitting.objective.course import course
from fitting.simulation.cells import SimulatedCulture, gamma_times, lognormal_times
from fitting.simulation.simulator import make_simulator
from tests.helpers import EDGES, SMALL, codes, covers, small_table

LAST, FOUNDERS = 96.0, 60_000
HOURS = np.linspace(0, LAST, 121)


def lives(wait, life):
    """A row for each cell; `wait` and `life` draw ages from the generation and the birth times."""
    born, frames = np.zeros(FOUNDERS), []
    while len(born):
        waits, spans = wait(len(frames), born), life(len(frames), born)
        ends, divides = born + np.minimum(waits, spans), waits < spans
        frames.append(pd.DataFrame({"generation": len(frames), "born": born, "ends": ends, "divides": divides}))
        born = np.repeat(ends[divides & (ends <= LAST)], 2)
    return pd.concat(frames)


def chain_cells(random):
    def death(generation, born):
        return random.exponential(1 / (0.002 if generation else 0.03), len(born))

    return lives(lambda generation, born: random.exponential(1 / 0.014, len(born)), death)


def age_waits(random, responders=0.8):
    def wait(generation, born):
        ages = (gamma_times(18, 0.3) if generation else gamma_times(36, 0.25))(random, len(born))
        return np.where(random.random(len(born)) < (1 if generation else responders), ages, np.inf)

    return wait


def age_cells(random):
    return lives(age_waits(random), lambda generation, born: random.exponential(1 / 0.01, len(born)))


def lifespan_cells(random):
    return lives(age_waits(random), lambda g, born: gamma_times(45 * np.exp(-0.2 * g), 0.5)(random, len(born)))


def slowing_cells(random):
    """Later cycles and all lifespans run on a clock whose pace is 1 at 48 h and falls by 0.8% an hour."""

    def real_age(born, inner_age):
        left = np.exp(-0.008 * born) - 0.008 * inner_age * np.exp(-0.008 * 48)
        return np.where(left > 0, -np.log(np.abs(left)) / 0.008 - born, np.inf)

    def wait(generation, born):
        ages = age_waits(random)(generation, born)
        return real_age(born, ages) if generation else ages

    return lives(wait, lambda generation, born: real_age(born, gamma_times(70, 0.5)(random, len(born))))


def cyton_cells(random):
    first, destiny, death = (lognormal_times(mean, 0.35)(random, FOUNDERS) for mean in (36, 70, 80))
    family, born, frames = np.arange(FOUNDERS), np.zeros(FOUNDERS), []
    while len(family):
        due = first[family] + 14 * len(frames)
        divides = (due < destiny[family]) & (due < death[family])
        ends = np.where(divides, due, death[family])
        frames.append(pd.DataFrame({"generation": len(frames), "born": born, "ends": ends, "divides": divides}))
        family, born = (np.repeat(own[divides & (ends <= LAST)], 2) for own in (family, ends))
    return pd.concat(frames)


def mixed_cells(random):
    resting = lives(lambda g, born: born + np.inf, lambda g, born: random.exponential(1 / 0.02, len(born)))
    return pd.concat([chain_cells(random), age_cells(random), resting])


CHAIN = {"model": "chain", "death": "per_generation", "distinct_generations": 2}
CHAIN_VALUES = {"division_rate": 0.014, "death_rate_0": 0.03, "death_rate_1": 0.002}
AGE_VALUES = {
    "first_division_mean": 36,
    "first_division_cv": 0.25,
    "cycle_mean": 18,
    "cycle_cv": 0.3,
    "responders": 0.8,
}
CASES = {
    "chain": (CHAIN, CHAIN_VALUES, chain_cells),
    "age": ({"model": "age"}, AGE_VALUES | {"death_rate": 0.01}, age_cells),
    "lifespans": (
        {"model": "age", "death": "gamma", "death_by_generation": "trend"},
        AGE_VALUES | {"lifespan_mean": 45, "lifespan_cv": 0.5, "lifespan_slowing": -0.2},
        lifespan_cells,
    ),
    "slowdown": (
        {"model": "age", "death": "gamma", "slowdown": True},
        AGE_VALUES | {"lifespan_mean": 70, "lifespan_cv": 0.5, "slowdown": 0.008},
        slowing_cells,
    ),
    "cyton2": ({"model": "cyton2"}, {"first_division_mean": 36, "destiny_mean": 70, "lifespan_mean": 80}, cyton_cells),
    "mixture": (
        {"model": "mixture", "parts": {"a": CHAIN, "b": {"model": "age"}, "c": {"model": "resting"}}},
        {f"a_{name}": value for name, value in CHAIN_VALUES.items()}
        | {f"b_{name}": value for name, value in AGE_VALUES.items()}
        | {"b_death_rate": 0.01, "c_death_rate": 0.02},
        mixed_cells,
    ),
}


def course_of(population, values):
    simulator = make_simulator({"population": population, "generations": 8}, values)
    return course(simulator.structure, simulator.local[: simulator.structure.kinetic_columns], HOURS, np.False_)


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("name", CASES)
def test_fluxes_agree_with_single_cells(name):
    population, values, simulate = CASES[name]
    cells, computed = simulate(np.random.default_rng(0)), course_of(population, values)
    founders, ended = cells.query("generation == 0"), cells.query("ends <= @LAST")
    first = ended.query("generation == 0 and divides")["ends"]
    alive = [(cells["born"] <= hour).sum() - (cells["ends"] <= hour).sum() for hour in HOURS]
    later_divisions = ended[ended["divides"] & (ended["ends"] > first.mean())]["ends"]
    truth = {
        "responding_share": len(first) / len(founders),
        "time_to_first_division": first.mean(),
        "time_to_first_division_sd": first.std(),
        "doubling_time": (LAST - first.mean()) * np.log(2) / np.sum(1 / np.interp(later_divisions, HOURS, alive)),
        "survival": np.sum(0.5 ** cells.query("ends > @LAST")["generation"]) / len(founders),
    }
    if name in ("chain", "age", "lifespans", "mixture"):  # elsewhere it depends on when the first division was
        cycles = cells.query("generation == 1 and divides").eval("ends - born")[lambda ages: ages < 384]
        truth |= {"cycle_time": cycles.mean(), "cycle_time_sd": cycles.std()}
    assert {key: float(computed.derived[key]) for key in truth} == pytest.approx(truth, rel=0.02)

    for rates, divides in ((computed.division_rate, True), (computed.death_rate, False)):
        events = ended[ended["divides"] == divides]["generation"].value_counts().reindex(range(4), fill_value=0)
        expected = np.trapezoid(rates * computed.cells, HOURS, axis=0)[:4]
        assert_allclose(expected, events / len(founders), rtol=0.04, atol=0.004)


@pytest.mark.usefixtures("float64")
def test_the_lifespan_under_a_slowdown_is_on_the_real_clock():
    population, values, _ = CASES["slowdown"]
    inner_median = np.median(gamma_times(70, 0.5)(np.random.default_rng(0), 10**6))
    real = -np.log(1 - 0.008 * inner_median * np.exp(-0.008 * 48)) / 0.008
    assert float(course_of(population, values).derived["median_lifespan"]) == pytest.approx(real, rel=0.003)


def early_death_table():
    generator = 0.028 * np.eye(14, k=-1) - np.diag([0.044] + [0.016] * 13)
    dye, random, frames = SimulatedCulture(None, None), np.random.default_rng(0), []
    for hours in (0, 24, 48, 72, 96):
        cells = 1e5 * expm(generator * hours)[:, 0].clip(0)
        events = dye.stain(random.choice(14, 20_000, p=cells / cells.sum()), hours, random)
        columns = {"lower": EDGES[:-1], "upper": EDGES[1:], "count": np.histogram(events, EDGES)[0]}
        frames.append(pd.DataFrame(columns | {"time_hours": hours, "cells": cells.sum()}))
    return pd.concat(frames)


@pytest.mark.slow
def test_a_fit_counts_only_the_founders_that_lived_to_divide():
    derived = fitting.fit(early_death_table(), SMALL | {"population": CHAIN}).record["derived"]
    assert covers(derived["responding_share"], 0.3135)
    assert derived["responding_share"]["estimate"] == pytest.approx(0.3135, abs=0.01)
    assert derived["time_to_first_division"]["estimate"] == pytest.approx(21.3, abs=0.5)


def test_what_living_cells_do_not_determine_is_left_out():
    def cells(values, hours, generations):
        death = dlsp_jax.Rate(jnp.array([0.03, 0.002]))
        return dlsp_jax.chain(dlsp_jax.Rate(values["rate"]), death, hours, generations)

    population = fitting.Population([fitting.Parameter("rate", 0.01, 1e-4, 1, "1/hour")], cells)
    result = fitting.fit(early_death_table(), SMALL | {"population": population}, starts=2)
    assert covers(result.record["parameters"]["rate"], 0.014)
    assert list(result.derived.index) == ["survival"]
    assert not result.tables["curves"]["quantity"].str.endswith("rate").any()
    assert "no_rates" in codes(result)


@pytest.mark.slow
def test_a_distant_prediction_changes_nothing_that_was_measured():
    model = SMALL | {"population": {"model": "age"}}
    plain, distant = (fitting.fit(small_table(), model, predict=times, starts=2) for times in ([], [96, 1000]))
    assert distant.record["derived"] == plain.record["derived"]
    for name, table in plain.tables.items():
        pd.testing.assert_frame_equal(distant.tables[name][: len(table)], table)
    assert any(w.code == "truncation" and w.message.startswith("For the predicted") for w in distant.warnings)
