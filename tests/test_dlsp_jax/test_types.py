"""Several types of cell, against a matrix exponential and against cells simulated one by one."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm

import dlsp_jax as dlsp
from benchmarks.validation.typed_cells import CellType, gamma_law, typed_cells
from dlsp_jax import Onset, Rate, Transitions
from dlsp_jax import waiting_times as laws

pytestmark = pytest.mark.usefixtures("float64")
GENERATIONS, TYPES, TIMES = 7, 3, np.array([60.0, 0.0, 25.0, 90.0])
OTHERS = 1 - np.eye(TYPES)


def drawn(seed):
    """Division, death, the two kinds of transitions, and the founders. The last type does not divide."""
    random = np.random.default_rng(seed)
    division, death = random.uniform(0, [[[0.08]], [[0.02]]], (2, TYPES, GENERATIONS))
    at_division, any_time = random.uniform(0, 1, (2, GENERATIONS, TYPES, TYPES)) * OTHERS
    division[-1] = 0
    return division, death, 0.3 * at_division, 0.02 * any_time, random.dirichlet(np.ones(TYPES))


def by_matrix_exponential(division, death, at_division, any_time, founders, times=TIMES):
    rates = np.zeros((GENERATIONS, TYPES, GENERATIONS, TYPES))
    for generation, kind in np.ndindex(GENERATIONS, TYPES):
        own = rates[generation, kind]
        own[generation] = any_time[generation, kind]
        own[generation, kind] = -division[kind, generation] - death[kind, generation] - any_time[generation, kind].sum()
        if generation + 1 < GENERATIONS:
            chances = at_division[generation + 1, kind]
            own[generation + 1] = 2 * division[kind, generation] * (chances + np.eye(TYPES)[kind] * (1 - chances.sum()))
    generator = rates.reshape(GENERATIONS * TYPES, -1)
    return np.array([founders @ expm(generator * time)[:TYPES] for time in times]).reshape(-1, GENERATIONS, TYPES)


def as_chain(division, death, at_division, any_time, founders, times=TIMES, profile=None, **options):
    rates = [Rate(own, profile=profile) for own in division], [Rate(own, profile=profile) for own in death]
    return dlsp.typed_chain(
        *rates, Transitions(at_division, any_time), times, GENERATIONS, founders=founders, **options
    )


def as_ages(division, death, at_division, any_time, founders, times=TIMES):
    return dlsp.typed_age_structured(
        [laws.exponential(own[0]) for own in division],
        [laws.exponential(own[1:]) for own in division],
        Transitions(at_division, any_time),
        times,
        GENERATIONS,
        founders=founders,
        death=[laws.exponential(own) for own in death],
    )


SOLVERS = {
    "exact": (jax.jit(as_chain), 1e-9),
    "diffrax": (jax.jit(lambda *values: as_chain(*values, tolerance=1e-9)), 1e-7),
    "ages": (jax.jit(as_ages), 3e-4),
}


@pytest.mark.parametrize("name", SOLVERS)
@given(st.integers(0, 10**6))
def test_memoryless_cells_follow_the_matrix_exponential(name, seed):
    solve, tolerance = SOLVERS[name]
    assert_allclose(solve(*drawn(seed)), by_matrix_exponential(*drawn(seed)), atol=tolerance)


def test_a_profile_on_all_rates_only_changes_the_clock():
    division, death, at_division, any_time, founders = drawn(0)
    onset, values = Onset(30.0, 5.0), (division, death, at_division, 0 * any_time, founders)
    expected = by_matrix_exponential(*values, np.asarray(onset.integral(TIMES)))
    assert_allclose(as_chain(*values, profile=onset), expected, atol=1e-7)


@pytest.mark.parametrize("kinds", [(1, 0), (0, 1), (1, 1)])
def test_the_age_model_agrees_with_cells_simulated_one_by_one(kinds):
    at_division, any_time = (own * is_on for own, is_on in zip(drawn(1)[2:4], kinds))
    means, deaths, founders = [(40, 20), (30, 12), (50, 50)], [0.005, 0.015, 0.0], [80_000, 20_000, 0]
    types = [CellType(gamma_law(lag, 0.25), gamma_law(cycle, 0.3), death) for (lag, cycle), death in zip(means, deaths)]
    types[-1] = CellType(None, None)
    simulated = typed_cells(types, founders, at_division, any_time, 85.0, np.random.default_rng(0)) / sum(founders)
    cells = dlsp.typed_age_structured(
        [laws.gamma(lag, 0.25) for lag, _ in means],
        [laws.gamma(cycle, 0.3) for _, cycle in means],
        Transitions(at_division if kinds[0] else None, any_time if kinds[1] else None),
        [85.0],
        GENERATIONS,
        founders=np.array(founders) / sum(founders),
        death=[laws.exponential(own) for own in deaths],
        progressing=[1, 1, 0],
    )[0]
    families = 2.0 ** np.arange(GENERATIONS)[:, None]  # relatives go together, at most so many
    assert (np.abs(cells - simulated) <= 3 * np.sqrt(cells * families / sum(founders)) + 1e-9).all()
    assert_allclose(cells.sum(axis=0), simulated.sum(axis=0), rtol=0.015)


def test_one_type_is_the_plain_model_and_so_are_types_that_are_alike():
    first, cycle, division, death = laws.gamma(40, 0.25), laws.gamma(15, 0.3), Rate(0.03, 0.1), Rate(0.01)
    plain = dlsp.age_structured(first, cycle, TIMES, GENERATIONS, progressing=[0.8, 0.9])
    alone = dlsp.typed_age_structured([first], [cycle], Transitions(), TIMES, GENERATIONS, progressing=[[0.8, 0.9]])
    assert_array_equal(alone[..., 0], plain)
    alike = dlsp.typed_age_structured(
        [first] * 3, [cycle] * 3, Transitions(*drawn(2)[2:4]), TIMES, GENERATIONS, progressing=[[0.8, 0.9]] * 3
    )
    assert_allclose(alike.sum(axis=-1), plain, atol=1e-5)
    alone = dlsp.typed_chain([division], [death], Transitions(), TIMES, GENERATIONS)
    assert_array_equal(alone[..., 0], dlsp.chain(division, death, TIMES, GENERATIONS))


@pytest.mark.slow
@pytest.mark.parametrize("solve", [as_chain, as_ages])
def test_gradients_and_single_precision(solve):
    values, direction = drawn(3), drawn(4)

    @jax.jit
    def summary(distance):
        return jnp.sum(solve(*(own + distance * step for own, step in zip(values, direction))) ** 2)

    assert float(jax.grad(summary)(0.0)) == pytest.approx(float(summary(1e-6) - summary(-1e-6)) / 2e-6, rel=1e-6)
    single = jax.jit(solve)(*(own.astype(np.float32) for own in (*values, TIMES)))
    assert single.dtype == np.float32
    assert_allclose(single, solve(*values), atol=2e-5)


def test_lists_of_the_wrong_length_are_refused():
    with pytest.raises(ValueError, match="shape"):
        dlsp.typed_chain([Rate(1.0)] * 2, [Rate(0.0)] * 2, Transitions(OTHERS), TIMES, 4)
    with pytest.raises(ValueError, match="each type"):
        dlsp.typed_chain([Rate(1.0)] * 2, [Rate(0.0)], Transitions(), TIMES, 4)
