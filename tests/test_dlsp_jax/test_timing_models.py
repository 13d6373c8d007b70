"""Age-structured and Cyton2 populations against cells simulated one by one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dlsp_jax as dlsp
from dlsp_jax import LogNormal, Rate
from dlsp_jax import waiting_times as laws

pytestmark = pytest.mark.usefixtures("float64")
TIMES, SIZE, FOUNDERS = np.array([0.0, 20.0, 47.0, 72.0]), 7, 60_000


def family_sizes(first, cycle, death, progressing, random):
    """Cells per (founder, time, generation)."""
    sizes = np.zeros((FOUNDERS, len(TIMES), SIZE))
    family, born = np.arange(FOUNDERS), np.zeros(FOUNDERS)
    for generation in range(SIZE):
        count = len(born)
        wait = (cycle if generation else first)(random, count)
        divides = born + np.where(random.random(count) < progressing, wait, np.inf)
        dies = born + death(random, count)
        for index, time in enumerate(TIMES):
            alive = (born <= time) & (time < np.minimum(divides, dies))
            sizes[:, index, generation] = np.bincount(family[alive], minlength=FOUNDERS)
        mothers = divides < np.minimum(dies, TIMES[-1])
        family, born = np.repeat(family[mothers], 2), np.repeat(divides[mothers], 2)
    return sizes


def assert_within_sampling_error(cells, sizes):
    error = sizes.std(axis=0) / np.sqrt(FOUNDERS) + 4 / FOUNDERS
    assert np.abs((cells - sizes.mean(axis=0)) / error).max() < 4


def hill_ages(random, count):
    ages = np.linspace(1e-9, 400, 400_001)
    return np.interp(random.exponential(size=count), np.cumsum(0.1 / (1 + (10 / ages) ** 6)) * 1e-3, ages)


def lognormal_ages(mean, cv):
    sigma = np.sqrt(np.log1p(cv**2))
    return lambda random, count: random.lognormal(np.log(mean) - sigma**2 / 2, sigma, count)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("law", "draw"),
    [
        (lambda: laws.gamma(15.0, 0.25), lambda random, count: random.gamma(16, 15 / 16, count)),
        (lambda: laws.lognormal(14.0, 0.3), lognormal_ages(14, 0.3)),
        (lambda: laws.smith_martin(8.0, 0.15), lambda random, count: 8 + random.exponential(1 / 0.15, count)),
        (lambda: laws.hill(0.1, 10.0, 6.0), hill_ages),
    ],
)
def test_age_model_matches_simulated_cells(law, draw):
    sizes = family_sizes(lognormal_ages(25, 0.3), draw, lognormal_ages(50, 0.8), 0.9, np.random.default_rng(2))
    cells = dlsp.age_structured(
        laws.lognormal(25.0, 0.3), law(), TIMES, SIZE, death=laws.lognormal(50.0, 0.8), progressing=0.9
    )
    assert_within_sampling_error(cells, sizes)


@pytest.mark.slow
def test_constant_hazards_give_the_chain_and_the_error_falls_with_the_step():
    division, death = np.array([0.02, 0.06, 0.04]), np.array([0.004, 0.01])
    expected = dlsp.chain(Rate(division), Rate(death), TIMES, 12)

    def error(steps):
        cells = dlsp.age_structured(
            laws.gamma(50.0, 1.0), laws.exponential(division[1:]), TIMES, 12, death=laws.exponential(death), steps=steps
        )
        return np.abs(cells - expected).max() / expected.max()

    assert error(128) < 1e-4
    assert error(256) < error(128) / 3


@pytest.mark.parametrize("cv", [0.05, 0.3, 1.0, 1.5])
def test_gamma_law_matches_scipy(cv):
    ages = np.arange(0.5, 128)
    expected = stats.gamma.sf(ages, cv**-2, scale=np.array([[12.0], [40.0]]) * cv**2)
    assert_allclose(laws.gamma(np.array([12.0, 40.0]), cv)(ages), expected, atol=1e-4)


@pytest.mark.parametrize("destiny_sigma", [0.3, 0.05])
def test_cyton2_matches_simulated_families(destiny_sigma):
    clocks = [LogNormal(np.log(25), 0.4), LogNormal(np.log(55), destiny_sigma), LogNormal(np.log(70), 0.5)]
    random = np.random.default_rng(3)
    first, destiny, death = (random.lognormal(*clock, (FOUNDERS, 1)) for clock in clocks)
    divisions = sum(first + 9 * k <= np.minimum(TIMES, destiny) for k in range(SIZE + 1))
    sizes = ((divisions[..., None] == np.arange(SIZE)) & (death > TIMES)[..., None]) * 2.0 ** np.arange(SIZE)
    assert_within_sampling_error(dlsp.cyton2(*clocks[:2], 9.0, TIMES, SIZE, death=clocks[2]), sizes)


def test_steady_state_matches_a_culture_that_has_long_been_growing():
    random, born, waits = np.random.default_rng(5), np.zeros(300), []
    while len(born):
        divides = born + random.gamma(6.25, 20 / 6.25, len(born))
        waits.append(divides[divides > 200] - 200)
        born = np.repeat(divides[divides <= 200], 2)
    ages = np.arange(0.25, 60, 0.5)
    expected = (np.concatenate(waits)[:, None] > ages).mean(axis=0)
    assert_allclose(laws.steady_state(laws.gamma(20.0, 0.4), 200.0)(ages), expected, atol=0.004)
    assert_allclose(laws.steady_state(laws.exponential(0.05), 300.0)(ages), np.exp(-0.05 * ages), atol=5e-4)


def test_mixed_population_matches_simulated_cells():
    random = np.random.default_rng(4)

    def at_rate(rate):
        return lambda random, count: random.exponential(1 / rate, count)

    fast, slow = (family_sizes(at_rate(rate), at_rate(rate), at_rate(0.01), 1, random) for rate in (0.04, 0.01))
    parts = [dlsp.chain(Rate(rate), Rate(0.01), TIMES, SIZE) for rate in (0.04, 0.01)]
    sizes = np.where(random.random((FOUNDERS, 1, 1)) < 0.3, fast, slow)
    assert_within_sampling_error(dlsp.mix_populations([0.3, 0.7], parts), sizes)
