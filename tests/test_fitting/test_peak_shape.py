"""The signed measurement, against events drawn one by one and against finite differences."""

from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fitting
from fitting.events.binning import cut_off_at
from fitting.models.peak_shape import with_background, with_shoulder
from fitting.objective.shifted import shifted_cdf
from fitting.peaks.find import Shape, find_ladder
from fitting.peaks.wells import as_wells
from tests.helpers import stained

VALUES = {
    "shoulder_share": 0.25,
    "shoulder_shift": -0.2,
    "shoulder_widening": 1.8,
    "doublet_share": 0.03,
    "autofluorescence_median": 40.0,
    "autofluorescence_width": 0.4,
    "instrument_noise": 60.0,
    "background_offset": -90.0,
    "noise_tail_share": 0.1,
    "noise_tail_widening": 4.0,
}


def cdf(label, values, edges):
    peak = with_shoulder(jnp.ones(1), jnp.log(jnp.array([[label]])), jnp.array([0.15]), values, jnp)
    return shifted_cdf(with_background(*peak, values, jnp), edges)[0]


@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize("label", [1e-6, 30.0, 300.0, 30_000.0])
def test_a_peak_is_that_of_single_events(label):
    random, count = np.random.default_rng(0), 1_000_000
    spread = random.normal(0, 0.15, count)
    single = np.exp(np.where(random.random(count) < 0.25, 1.8 * spread - 0.2, spread))
    dye = label * np.where(random.random(count) < 0.03, 2 * np.exp(spread), single)
    noise = random.normal(0, 60, count) * np.where(random.random(count) < 0.1, 4, 1)
    events = dye + random.lognormal(np.log(40), 0.4, count) - 90 + noise
    shares = np.linspace(0.005, 0.995, 50)
    assert_allclose(cdf(label, VALUES, np.quantile(events, shares)), shares, atol=0.002)
    assert_allclose(cdf(label, VALUES, np.array([-np.inf, np.inf])), [0, 1], atol=1e-12)


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
def test_its_derivatives_are_finite_differences():
    edges = np.array([-np.inf, -400, -50, 100, 300, 700, np.inf])
    for derivative in (jax.jacfwd, jax.jacrev):
        for name, slopes in derivative(lambda values: cdf(200.0, values, edges))(VALUES).items():
            step = 1e-5 * abs(VALUES[name])
            above, below = (cdf(200.0, VALUES | {name: VALUES[name] + own}, edges) for own in (step, -step))
            assert_allclose(slopes, (above - below) / (2 * step), atol=1e-7)


def test_the_ladders_slopes_are_finite_differences():
    random = np.random.default_rng(0)
    events = [stained([0.3, 0.2, 0.5], 2000, random, label=900) + random.normal(0, 80, 2000) for _ in range(2)]
    samples = fitting.from_events([{"events": own} for own in events]).samples
    ladder = find_ladder(as_wells(samples, np.zeros(2), np.arange(2), np.zeros(2, bool)), Shape(True, True, True))
    steps = [{"by_well": 1e-4 * own} for own in np.eye(3)] + [
        {"shared": 1e-4 * own} for own in np.eye(len(ladder.shared))
    ]
    for slopes, ((field, step),) in zip(ladder.slopes.swapaxes(0, 1), map(dict.items, steps)):
        above, below = (replace(ladder, **{field: getattr(ladder, field) + own}).expected for own in (step, -step))
        assert_allclose(slopes, (above - below) / 2e-4, atol=0.02 * np.abs(slopes).max() + 1e-4)  # steps need no more


@given(st.integers(0, 10_000))
def test_a_few_strays_leave_the_peaks_apart(seed):
    random = np.random.default_rng(seed)
    cells = stained(np.full(6, 1 / 6), 10_000, random)
    strays = random.choice([-1, 1], 50) * 10 ** random.uniform(0, 8, 50)
    edges = fitting.from_events([{"events": np.append(cells, strays)}]).samples[0].edges
    assert np.diff(np.searchsorted(edges, 30_000 / 2.0 ** np.arange(5, -1, -1))).min() >= 10


@given(st.integers(0, 10_000))
def test_a_cut_is_found_and_a_small_last_peak_is_none(seed):
    random = np.random.default_rng(seed)
    signed = stained([0.5, 0, 0, 0, 0, 0, 0, 0.5], 5000, random, label=3000) + random.normal(0, 60, 5000)
    limit = random.choice([random.uniform(-30, 0), random.uniform(30, 80)])
    assert cut_off_at(signed[signed > limit]) == pytest.approx(limit, abs=1)
    assert cut_off_at(stained([0.5, 0.48, 0.02], 1000, random)) == -np.inf
