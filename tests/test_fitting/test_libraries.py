"""diffrax and optax as choices, and the log-likelihood as a plain function."""

import diffrax
import jax
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import fitting
from benchmarks.harness import MODELS
from tests.helpers import SMALL, dlsp, small_table

PAPER = [0.0486064034, 0.381882141, 1.13802540, 1.72923839, 1.51712264, 0.824050154]


def test_the_users_solver_and_tolerances_are_used():
    def error(solver):
        cells = fitting.simulate("paper", times=[144], solver=solver, counts=True)["cells"][0, :6]
        return np.abs(cells / PAPER - 1).max()

    assert error("diffrax") < 1e-7
    assert 1e-5 < error({"method": diffrax.Heun(), "rtol": 1e-2}) < 0.05
    with pytest.raises(fitting.InputError, match="not finite"):
        error({"method": "Bosh3", "max_steps": 2})


def test_a_batch_goes_through_diffrax():
    sets = {"division_rate": [0.02, 1e4]}  # which is too stiff for it, and nothing to the exact method
    exact, solved = (fitting.simulate_batch("paper", sets, times=[144], solver=own) for own in ("auto", "diffrax"))
    assert_allclose(solved["cells"][0, 0, :6], PAPER, rtol=1e-4)
    assert np.isnan(solved["cells"][1]).all() and np.isfinite(exact["cells"][0]).all()


def test_choices_that_do_not_apply(tmp_path):
    assert "chain models" in dlsp("simulate", "gamma", "--solver", "diffrax", "--out", tmp_path).stderr
    for choice in ({"solver": "Euler"}, {"optimiser": "newton"}):
        with pytest.raises(fitting.InputError, match=next(iter(choice))):
            fitting.fit(small_table(), SMALL, **choice)


def test_the_log_likelihood_is_the_fits_and_is_differentiable(small_fit, float64):
    function = fitting.log_likelihood(small_table(), SMALL)
    best = small_fit.parameters["estimate"][list(function.start)].to_dict()
    assert float(function(best)) == pytest.approx(small_fit.log_likelihood, abs=1e-6)
    beside = best | {"division_rate": 0.015}
    lower, upper = (function(beside | {"division_rate": 0.015 + step}) for step in (-1e-7, 1e-7))
    assert float(jax.jit(jax.grad(function))(beside)["division_rate"]) == pytest.approx(
        float(upper - lower) / 2e-7, rel=1e-5
    )
    with pytest.raises(fitting.InputError, match="division_rate"):
        function({"divison_rate": 1.0})


@pytest.mark.slow
@pytest.mark.parametrize("optimiser", ["lbfgs", "adam", optax.adabelief(optax.cosine_decay_schedule(0.02, 1000))])
def test_optax_reaches_the_same_optimum(small_fit, optimiser):
    result = fitting.fit(small_table(), SMALL, optimiser=optimiser, starts=2)
    assert result.log_likelihood == pytest.approx(small_fit.log_likelihood, abs=0.1)
    assert result.diagnostics["converged"]


@pytest.mark.slow
def test_an_optimiser_that_stands_still_is_not_helped_along():
    result = fitting.fit(small_table(), SMALL, optimiser=optax.set_to_zero(), starts=1)
    assert not result.diagnostics["converged"]


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "optimiser"), [("diffrax", "fisher"), ("auto", "lbfgs")])
def test_the_constant_rate_optimum_of_the_cd4_course(shared, solver, optimiser):
    course = shared / "cd4_time_course" / "days_1_to_5.csv"
    result = fitting.fit(course, MODELS / "cd4_constant.toml", solver=solver, optimiser=optimiser)
    assert result.log_likelihood == pytest.approx(-22_415.79, abs=0.5)
