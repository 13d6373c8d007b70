"""A fit warns where the error of a table's cell counts ends at its cap, as a posterior does."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import fitting

CHAIN = {"generations": 10, "population": {"model": "chain"}}


def counts_with_error(count_error):
    """Of memoryless cells in triplicate, with this SD of each well's log total."""
    random, rows = np.random.default_rng(0), []
    for hours in (0, 24, 48, 72):
        shares = stats.poisson.pmf(np.arange(9), 2 * 0.014 * hours)
        for replicate in range(3):
            total = 1e4 * np.exp(0.009 * hours) * np.exp(count_error * random.normal())
            cells = random.multinomial(2000, shares / shares.sum()) / 2000 * total
            rows += [(hours, f"{hours}/{replicate}", generation, count) for generation, count in enumerate(cells)]
    return pd.DataFrame(rows, columns=["time_hours", "well", "generation", "cells"])


def bound_warnings(count_error, **sections):
    result = fitting.fit(counts_with_error(count_error), CHAIN | sections, starts=2)
    return [warning.message for warning in result.warnings if warning.code == "at_bound"]


@pytest.mark.parametrize("fit_wells", [True, False])
def test_an_error_beyond_the_cap_is_reported(fit_wells):
    (message,) = bound_warnings(0.9, likelihood={"fit_wells": fit_wells})
    assert "count_error" in message


@pytest.mark.parametrize("count_error", [0.0, 0.15])
def test_an_error_under_the_cap_is_not(count_error):
    assert not bound_warnings(count_error)


@pytest.mark.parametrize("stated", [0.3, {"upper": 3.0}])
def test_a_fixed_error_or_a_wider_bound_ends_the_warning(stated):
    assert not bound_warnings(0.9, parameters={"count_error": stated})
