import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.linalg import expm

import dlsp_jax as dlsp
from dlsp_jax import Onset, Piecewise, Rate

pytestmark = pytest.mark.usefixtures("float64")
PAPER = Rate(0.02, decline=0.23), Rate(0.001)
PAPER_SIZES = [0.0486064034, 0.381882141, 1.13802540, 1.72923839, 1.51712264, 0.824050154]
TIMES = np.array([3.0, 0.0, 1.2, 4.0, 1.2])
jitted_chain = jax.jit(dlsp.chain, static_argnums=3)


def by_expm(division, death, times):
    generator = np.diag(2 * division[:-1], -1) - np.diag(division + death)
    return np.array([expm(generator * t)[:, 0] for t in times])


def by_scipy(division, death, size):
    def flow(t, n):
        a, b = division(t, np.arange(size)), death(t, np.arange(size))
        return -(a + b) * n + 2 * np.r_[0, (a * n)[:-1]]

    path = solve_ivp(flow, (0, 4), np.eye(size)[0], rtol=1e-11, atol=1e-13, dense_output=True, max_step=0.02)
    return path.sol(TIMES).T


@pytest.mark.parametrize("solver", [dlsp.chain, dlsp.solve_chain])
def test_paper_example(solver):
    cells = solver(*PAPER, [144.0], 100)[0]
    assert_allclose(cells[:6], PAPER_SIZES, rtol=5e-9 if solver is dlsp.chain else 1e-7)
    assert dlsp.population_size(cells) == pytest.approx(6.00928371, abs=1e-8)
    assert dlsp.mean_divisions(cells) == pytest.approx(3.38655335, abs=1e-8)
    assert_allclose(dlsp.truncation_error(cells)[10:12], [1.03295e-4, 5.76386e-6], rtol=5e-6)


def test_truncation_bound_and_choice_of_generations():
    bounds = dlsp.truncation_bound(np.array([11, 19, 20, 100]), 144.0, 0.02, 0.0, 0.001)
    assert_allclose(bounds, [9.20112, 2.78485e-3, 7.87778e-4, 1.08441e-82], rtol=5e-6)
    assert jax.jit(dlsp.required_generations)(1e-3, 144.0, 0.02, 0.0, 0.001) == 20
    assert dlsp.required_generations(1e-3, 144.0, 0.02, limit=5) == -1


def test_bound_is_attained_for_equal_rates_and_differentiable():
    lost = dlsp.truncation_error(dlsp.equal_rate_chain(0.7, 0.1, [3.0], 80))[0, 6]
    assert dlsp.truncation_bound(6, 3.0, 0.7, 0.7, 0.1) == pytest.approx(float(lost), rel=1e-10)
    curvature = jax.hessian(lambda rate: dlsp.truncation_bound(6, 3.0, rate))
    assert np.isfinite([curvature(0.0), curvature(0.7)]).all()


def test_lemmas_match_the_matrix_exponential():
    division, death = np.array([0.9, 0.5, 0.31, 0.0, 1.4]), np.array([0.1, 0.2, 0.0, 0.05, 0.3])
    assert_allclose(dlsp.distinct_rate_chain(division, death, TIMES), by_expm(division, death, TIMES), atol=1e-11)
    expected = by_expm(np.full(9, 0.8), np.full(9, 0.1), TIMES)
    assert_allclose(dlsp.equal_rate_chain(0.8, 0.1, TIMES, 9), expected, atol=1e-12)


rates = st.lists(st.sampled_from([0.0, 0.5, 0.5 + 1e-13, 300.0]) | st.floats(1e-6, 5), min_size=6, max_size=6)


@given(rates, rates)
def test_exact_path_at_any_rates(division, death):
    division, death = np.array(division), np.array(death)
    # SciPy's shortcut for triangular matrices loses digits at nearly equal rates; a rotation avoids it.
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(6, 6)))[0]
    generator = rotation @ (np.diag(2 * division[:-1], -1) - np.diag(division + death)) @ rotation.T
    expected = [(rotation.T @ expm(generator * t) @ rotation)[:, 0] for t in TIMES]
    assert_allclose(jitted_chain(Rate(division), Rate(death), TIMES, 6), expected, atol=1e-9)


@pytest.mark.parametrize("rate", [0.0, 0.7])
def test_gradient_at_equal_and_zero_rates(rate):
    division, death = np.full(5, rate), np.zeros(5)
    jacobian = jax.jacrev(lambda a: jitted_chain(Rate(a), Rate(death), TIMES, 5))(division)
    for i, nudge in enumerate(np.eye(5) * 1e-4):
        difference = by_expm(division + nudge, death, TIMES) - by_expm(division - nudge, death, TIMES)
        assert_allclose(jacobian[..., i], difference / 2e-4, atol=2e-6)


def test_rates_beyond_the_exact_range_and_negative_times_give_nan():
    assert np.isnan(dlsp.chain(Rate(1e6), Rate(0.0), [1.0], 3)).all()
    assert np.isnan(dlsp.chain(Rate(1.0), Rate(0.0), [-1.0, 1.0], 3)[0]).all()


KNOTS, LEVELS = np.array([0.5, 1.0, 2.5]), np.array([0.1, 1.0, 0.4])
PER_GENERATION = np.array([1.5, 0.7, 0.9, 0.9, 0.9, 0.9])
ONSET = Rate(PER_GENERATION[:3], profile=Onset(1.0, 0.2))


def onset(t, i):
    return PER_GENERATION / (1 + np.exp(-(t - 1) / 0.2))


@pytest.mark.parametrize(
    ("division", "death", "plain_division", "plain_death"),
    [
        (ONSET, Rate(0.3, profile=Piecewise(KNOTS, LEVELS)), onset, lambda t, i: 0.3 * np.interp(t, KNOTS, LEVELS)),
        (
            Rate(2.0, 0.1, Piecewise(KNOTS, LEVELS)),
            Rate(PER_GENERATION / 5),
            lambda t, i: 2 * np.exp(-0.1 * i) * np.interp(t, KNOTS, LEVELS),
            lambda t, i: PER_GENERATION / 5,
        ),
        (ONSET, lambda t, i: 0.1 * i * jnp.sin(t) ** 2, onset, lambda t, i: 0.1 * i * np.sin(t) ** 2),
    ],
)
def test_time_dependent_rates_match_scipy(division, death, plain_division, plain_death):
    assert_allclose(dlsp.chain(division, death, TIMES, 6), by_scipy(plain_division, plain_death, 6), atol=2e-7)


def test_a_short_pulse_is_found_through_its_breakpoints():
    def pulse(t, i):
        return jnp.where((t > 2) & (t < 2.001), 1000.0, 0.0)

    cells = dlsp.solve_chain(pulse, Rate(0.0), [4.0], 4, breakpoints=[2, 2.001])
    assert_allclose(cells, dlsp.equal_rate_chain(1.0, 0.0, [1.0], 4), atol=1e-5)


def test_label_loss():
    expected = [quad(lambda t: 0.3 * np.exp(-0.4 * t), 0, end)[0] for end in TIMES]
    assert_allclose(dlsp.gompertz_loss(0.3, 0.4, TIMES), expected, atol=1e-14)
    assert_allclose(dlsp.integrated_loss(lambda t: 0.3 * jnp.exp(-0.4 * t), TIMES), expected, atol=1e-14)
    for decay in (0.0, 1e-12):
        assert dlsp.gompertz_loss(0.3, decay, 2.0) == pytest.approx(dlsp.constant_loss(0.3, 2.0))
        assert jax.grad(dlsp.gompertz_loss, 1)(0.3, decay, 2.0) == pytest.approx(-0.3 * 4 / 2)
        assert jax.hessian(dlsp.gompertz_loss, 1)(0.3, decay, 2.0) == pytest.approx(0.3 * 8 / 3)


def test_population_size_is_the_exponential_growth_model():
    profile = Piecewise(KNOTS, LEVELS)
    cells = dlsp.chain(Rate(1.0, profile=profile), Rate(0.0), TIMES, 40)
    assert_allclose(dlsp.population_size(cells), dlsp.exponential_growth(profile, TIMES), rtol=1e-4)
