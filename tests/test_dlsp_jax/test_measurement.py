import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import quad, solve_ivp

import dlsp_jax as dlsp
from dlsp_jax import LogNormal, Mixture, Rate
from dlsp_jax.measurement.tiled import tiled_cdf
from dlsp_jax.numerics import normal_cdf

pytestmark = pytest.mark.usefixtures("float64")
LABEL, BACKGROUND = Mixture(np.ones(1), np.array([3.0]), np.array([0.7])), LogNormal(2.2, 0.35)
POINTS, EXACT = np.array([15.0, 30.0, 60.0]), [0.05496482, 0.50170453, 0.90383694]
INITIAL = Mixture(np.array([0.8, 0.2]), np.array([6.0, 6.5]), np.array([0.2, 0.5]))
COURSE = Mixture(np.full(10, 0.1), 6 - 0.69 * np.arange(10), np.full(10, 0.2))


def test_normal_cdf_keeps_relative_accuracy_in_the_tail():
    z = np.linspace(-36, 9, 2001)
    assert_allclose(normal_cdf(jnp.asarray(z)), stats.norm.cdf(z), rtol=2e-12)


def test_fenton_reference_values():
    measured = dlsp.add_autofluorescence(LABEL, BACKGROUND)
    assert_allclose([measured.mu[0], measured.sigma[0]], [3.41459746, 0.54417010], atol=5e-9)
    assert_allclose(dlsp.cdf(measured, POINTS), [0.09707597, 0.49017712, 0.89419389], atol=5e-9)


def test_exact_convolution_reference_values():
    assert_allclose(dlsp.cdf(dlsp.convolve_autofluorescence(LABEL, BACKGROUND), POINTS), EXACT, atol=5e-9)
    grid = dlsp.make_grid(POINTS, 0.15, exact=True)
    assert_allclose(dlsp.measured_cdf(grid, LABEL, BACKGROUND), EXACT, atol=1e-6)


@pytest.mark.slow
@given(st.floats(0, 2), st.floats(1.1, 2), st.floats(0, 0.2))
def test_densities_integrate_to_one(loss, dilution, partition_cv):
    log_y = np.linspace(-6, 12, 1500)
    label = dlsp.label_mixture(INITIAL, np.array([loss]), 5, dilution, partition_cv)
    for mixture in (label, dlsp.add_autofluorescence(label, BACKGROUND)):
        assert_allclose(np.trapezoid(dlsp.density(mixture, np.exp(log_y)) * np.exp(log_y), log_y), 1, atol=1e-9)
        assert_allclose(dlsp.bin_probabilities(mixture, [-np.inf, -1, 0, 50, np.inf]).sum(-1), 1, atol=1e-12)


def test_corollary_one_agrees_with_the_lognormal_form():
    x, loss = np.geomspace(5, 2000, 50), np.array([0.0, 0.4])

    def initial(x):
        return sum(w * stats.lognorm.pdf(x, s, scale=np.exp(m)) for w, m, s in zip(*INITIAL))

    expected = dlsp.density(dlsp.label_mixture(INITIAL, loss, 4, 1.9), x)
    assert_allclose(dlsp.label_density(initial, x, loss, 4, 1.9), expected, atol=1e-14)
    cells = dlsp.chain(Rate(0.5), Rate(0.1), [0.0, 2.0], 25)
    whole = dlsp.density(dlsp.pool_generations(cells, dlsp.label_mixture(INITIAL, loss, 25)), x)
    assert_allclose(dlsp.label_structured(initial, x, 0.5, 0.1, loss, [0.0, 2.0], 25), whole, atol=1e-12)


def test_uneven_partition_matches_simulated_divisions():
    random = np.random.default_rng(1)
    dye = random.lognormal(6, 0.2, 400_000) * random.normal(0.5, 0.04, (4, 400_000)).prod(axis=0)
    label = dlsp.label_mixture(Mixture([1.0], [6.0], [0.2]), np.zeros(1), 5, partition_cv=0.08)
    assert_allclose([label.mu[0, 4, 0], label.sigma[0, 4, 0]], [np.log(dye).mean(), np.log(dye).std()], atol=2e-3)


def test_finite_volume_solution_of_the_coupled_pdes():
    per_halving, size = 40, 5
    width = np.log(2) / per_halving
    faces = 1 + width * np.arange(480)
    start = np.zeros((size, len(faces) - 1))
    start[0] = np.diff(stats.norm.cdf(faces, 7, 0.3))

    def flow(t, flat):
        cells = flat.reshape(start.shape)
        division, death = ((0.6 + 0.1 * np.arange(size)[:, None]) * t / (1 + t), 0.05 * np.arange(size)[:, None])
        padded = np.pad(cells, ((0, 0), (1, 2)))
        downward = 0.3 * np.exp(-0.2 * t) / width * (2 * padded[:, :-2] + 5 * padded[:, 1:-1] - padded[:, 2:]) / 6
        change = np.diff(downward) - (division + death) * cells
        change[1:, :-per_halving] += 2 * (division * cells)[:-1, per_halving:]
        return change.ravel()

    volumes = solve_ivp(flow, (0, 3), start.ravel(), rtol=1e-8, atol=1e-11).y[:, -1].reshape(start.shape)
    cells = dlsp.chain(lambda t, i: (0.6 + 0.1 * i) * t / (1 + t), lambda t, i: 0.05 * i, [3.0], size)
    label = dlsp.label_mixture(Mixture([1.0], [7.0], [0.3]), dlsp.gompertz_loss(0.3, 0.2, [3.0]), size)
    ours = cells[0, :, None] * dlsp.bin_probabilities(label, np.exp(faces))[0]
    assert np.abs(ours - volumes).sum() < 1e-3 * volumes.sum()


@pytest.mark.parametrize("exact", [False, True])
def test_grid_matches_the_plain_formula(exact):
    edges = np.r_[-np.inf, 0, np.geomspace(1, 3000, 1500), np.inf]
    grid = dlsp.make_grid(edges, 0.1, exact=exact)
    assert len(grid.log_nodes) < len(edges) / 4
    add = dlsp.convolve_autofluorescence if exact else dlsp.add_autofluorescence
    expected = dlsp.cdf(add(COURSE, BACKGROUND), edges)
    assert_allclose(dlsp.measured_cdf(grid, COURSE, BACKGROUND), expected, atol=1e-6)


@pytest.mark.parametrize("noise", [0.05, 2.0, 15.0])
def test_instrument_noise_matches_quadrature(noise):
    edges = np.array([-30.0, -3, 0, 4, 10, 25, 45, 110, 200, 330, 380, 450, 600])
    total = dlsp.add_autofluorescence(COURSE, BACKGROUND)
    mu, sigma = np.asarray(total.mu), np.asarray(total.sigma)

    def blurred(z, edge):
        return stats.norm.pdf(z) * stats.norm.cdf(np.log(max(edge - noise * z, 1e-9)), mu, sigma).mean()

    expected = [quad(blurred, -8, 8, args=(edge,), limit=200)[0] for edge in edges]
    grid = dlsp.make_grid(edges, 0.1, noise=True)
    assert_allclose(dlsp.measured_cdf(grid, COURSE, BACKGROUND, noise), expected, atol=2e-6)
    with pytest.raises(ValueError, match="noise"):
        dlsp.measured_cdf(grid, COURSE, BACKGROUND)


def test_cdf_differentiates_to_the_density():
    slope = jax.grad(lambda y: dlsp.cdf(COURSE, y).sum())(POINTS)
    assert_allclose(slope, dlsp.density(COURSE, POINTS), rtol=1e-10)


@pytest.mark.parametrize("narrowest", [0.03, 0.1, 0.3])
@pytest.mark.slow
def test_exact_grid_and_its_gradient_match_the_reference_at_the_narrowest_widths(narrowest):
    edges = np.geomspace(2, 400, 90)
    grid = dlsp.make_grid(edges, narrowest, exact=True)

    def on_grid(x):
        return dlsp.measured_cdf(grid, Mixture(np.ones(1), x[:1], x[1:2]), LogNormal(x[2], x[3]))

    def reference(x):
        total = dlsp.convolve_autofluorescence(Mixture(np.ones(1), x[:1], x[1:2]), LogNormal(x[2], x[3]))
        return dlsp.cdf(total, edges)

    ours, theirs = (jax.jit(lambda x, f=f: (f(x), jax.jacrev(f)(x))) for f in (on_grid, reference))
    for label in (0.0, 2.5, 3.0, 5.0):
        for width, tolerance in ((narrowest, 2e-4), (2 * narrowest, 2e-6)):
            x = np.array([label, 2 * narrowest, 3.0, width])
            assert_allclose(ours(x)[0], theirs(x)[0], atol=tolerance)
            assert_allclose(ours(x)[1], theirs(x)[1], atol=10 * tolerance / width)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1.5e-6), (np.float64, 1e-11)])
@pytest.mark.parametrize("edges", [2, 30, 150])
def test_tiles_leave_out_only_what_is_negligible(dtype, tolerance, edges):
    random, shape = np.random.default_rng(edges), (9, 3, 25)
    weight = random.dirichlet(np.full(25, 0.08), shape[:2]).astype(dtype)
    mu, sigma = random.uniform(-1, 9, shape).astype(dtype), np.exp(random.uniform(-2, 0.5, shape)).astype(dtype)
    points = np.geomspace(3, 3000, edges).astype(dtype)
    points[[0, -1]] = (-5, np.inf) if edges > 100 else points[[0, -1]]
    expected = stats.lognorm(sigma[..., None], scale=np.exp(mu.astype(float))[..., None]).cdf(points.astype(float))
    found = jax.jit(tiled_cdf)(Mixture(weight, mu, sigma), points)
    assert found.dtype == dtype
    assert_allclose(found, np.sum(weight[..., None] * expected, axis=2), atol=tolerance, rtol=0)
