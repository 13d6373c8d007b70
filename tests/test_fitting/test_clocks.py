"""Division destiny, death clocks and Cyton2's options, against families that are simulated one by one."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fitting
from fitting.simulation.cells import gamma_times, lognormal_times

HOURS = (0, 24, 40, 56, 72, 96, 120)
AGE = {"model": "age", "destiny": True, "death_clock": True, "resting_death": True, "death": "constant"}
VALUES = {"first_division_mean": 32, "first_division_cv": 0.2, "cycle_mean": 11, "cycle_cv": 0.25, "responders": 0.7}
VALUES |= {"destiny_mean": 62, "destiny_cv": 0.15, "death_clock_mean": 100, "death_clock_cv": 0.3}
VALUES |= {"death_rate": 0.002, "resting_death_rate": 0.028, "resting_death_ratio": 2}


def cells_of(divisions, dies):
    """From one line of descent of each founder: a line that has divided i times stands for 2^i cells."""
    by_time = [np.bincount((divisions <= t).sum(axis=1), dies > t, 12)[:12] for t in HOURS]
    return np.array(by_time) * 2.0 ** np.arange(12) / len(dies)


def families(count=200_000):
    random = np.random.default_rng(0)
    waits = [gamma_times(32, 0.2)(random, count), *(gamma_times(11, 0.25)(random, count) for _ in range(11))]
    divisions, responds = np.cumsum(waits, axis=0).T, random.random(count) < 0.7
    divisions[(divisions > lognormal_times(62, 0.15)(random, count)[:, None]) | ~responds[:, None]] = np.inf
    dies = np.minimum(
        lognormal_times(100, 0.3)(random, count), random.exponential(1 / np.where(responds, 0.002, 0.032))
    )
    twice = np.where(responds, np.inf, lognormal_times(100, 0.3)(random, count))  # a second clock doubles the hazard
    return divisions, np.minimum(dies, twice)


def test_the_age_model_with_all_its_parts():
    simulated = fitting.simulate({"population": AGE, "generations": 12}, VALUES, times=HOURS, counts=True)
    assert_allclose(simulated["cells"], cells_of(*families()), rtol=0.02, atol=0.01)


def test_cyton2_with_normal_clocks_and_non_responders():
    clocks = {"first_division": (35, 5), "destiny": (55, 8), "lifespan": (90, 25), "resting_lifespan": (40, 10)}
    random, count = np.random.default_rng(0), 200_000
    first, destiny, lifespan, resting = (random.normal(*law, count) for law in clocks.values())
    divisions, responds = first[:, None] + 10 * np.arange(12), random.random(count) < 0.6
    divisions[(divisions > destiny[:, None]) | ~responds[:, None]] = np.inf
    values = {f"{name}_{part}": value for name, law in clocks.items() for part, value in zip(("mean", "sd"), law)}
    model = {"preset": "cyton2_normal", "population": {"non_responders": True}, "generations": 12}
    simulated = fitting.simulate(model, values | {"cycle_mean": 10, "responders": 0.6}, times=HOURS, counts=True)
    assert_allclose(
        simulated["cells"], cells_of(divisions, np.where(responds, lifespan, resting)), rtol=0.02, atol=0.01
    )


@pytest.mark.slow
def test_the_default_takes_up_the_parts_that_the_data_have():
    (divisions, dies), random, rows = families(), np.random.default_rng(1), []
    for hours, cells in zip(HOURS, 1e4 * cells_of(divisions, dies)):
        for _ in range(3):
            shares = random.multinomial(3000, cells / cells.sum()) / 3000
            rows.append([hours, *(shares * cells.sum() * random.lognormal(0, 0.05))])
    result = fitting.fit(pd.DataFrame(rows, columns=["time_hours", *map(str, range(12))]))
    assert [result.model["population"][part] for part in ("destiny", "death_clock", "resting_death")] == [True] * 3
    assert result.parameters.loc["destiny_mean", "estimate"] == pytest.approx(62, rel=0.04)
    divided = np.mean((divisions[:, 0] < dies) & (divisions[:, 0] < HOURS[-1]))
    assert result.derived.loc["responding_share", "estimate"] == pytest.approx(divided, abs=0.05)
