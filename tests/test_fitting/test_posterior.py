import os
import subprocess
import sys
import time
from dataclasses import replace

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from numpyro.infer import Predictive
from numpyro.infer.util import log_density, potential_energy
from scipy import signal, sparse, stats

import dlsp_jax
import fitting
from fitting.bayes.draws import draw_posterior
from fitting.bayes.given_scatter import given_scatter
from fitting.bayes.groups import _log_likelihood
from fitting.bayes.mode import ModeFinder
from fitting.bayes.model import by_site, constrain, energy, model_arguments, posterior_model, unconstrain
from fitting.bayes.sampled import lean_problem, sampled_of
from fitting.bayes.weights import LogMass, bridge, weights_of
from fitting.bayes.whitening import unwhiten, whitening_at
from fitting.design.build_layout import build_layout
from fitting.design.settle import settle
from fitting.inference.checks.optimum import piled_slots
from fitting.inference.maximum import scatter
from fitting.inference.maximum.find import find_maximum
from fitting.inference.uncertainty.ensemble import DrawnCloud
from fitting.objective.barrier import Priors
from fitting.objective.information import information
from fitting.objective.problem import build_problem
from fitting.results.convergence import bulk_ess, monte_carlo_error, rhat, tail_ess, worst
from fitting.running.runtime import AS_ACCELERATOR, computing
from tests.helpers import DLSP, SMALL, codes, covers, small_table


def maximum_of(model):
    return find_maximum(settle(fitting.read_experiment(small_table()), fitting.load_model(model)), 2, 0)


def test_posterior_converges_and_opens_in_arviz(tmp_path, small_fit):
    result = fitting.sample(small_table(), SMALL, out=tmp_path, predict=[96])
    assert result.diagnostics["converged"]
    assert result.diagnostics["max_rhat"] <= 1.01
    assert result.diagnostics["min_ess_bulk"] >= 400
    assert not codes(result) & {"not_converged", "divergences", "prior_conflict", "at_bound"}
    rate = result.record["parameters"]["division_rate"]
    assert covers(rate, 0.014)
    assert rate["standard_error"] == pytest.approx(small_fit.parameters.loc["division_rate", "standard_error"], rel=0.5)

    stored = arviz.from_netcdf(tmp_path / "posterior.nc")
    assert stored.posterior["staining"].dims == ("chain", "draw", "staining_well")
    assert stored.posterior.sizes["chain"] == 4
    assert int(stored.sample_stats["diverging"].sum()) == result.diagnostics["divergences"]
    replicated, observed = stored.posterior_predictive["counts"], stored.observed_data["counts"]
    assert (replicated.sum("bin") == observed.sum("bin")).all()
    assert np.abs((replicated.mean(["chain", "draw"]) - observed) / np.sqrt(observed + 2)).max() < 5
    assert set(stored.posterior_predictive.dims) - set(stored.observed_data.dims) == {"chain", "draw"}  # for plots
    assert stored.log_likelihood["counts"].dims == ("chain", "draw", "well")
    assert arviz.compare({"one": stored, "again": stored}).shape[0] == 2
    summary = arviz.summary(stored, var_names=["doubling_time"], round_to="none")
    assert summary["mean"].item() == pytest.approx(np.log(2) / 0.014, rel=0.1)
    assert not list(tmp_path.glob("checkpoint*"))
    assert_array_equal(
        fitting.load_result(tmp_path).to_arviz().posterior["division_rate"], stored.posterior["division_rate"]
    )

    batch = fitting.simulate_batch(tmp_path, posterior_draws=50)
    assert np.isin(batch["division_rate"], stored.posterior["division_rate"]).all()
    assert_allclose(np.log(batch["cells"].sum("generation").sel(time=48)), 48 * batch["division_rate"], rtol=1e-3)


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_draws(tmp_path, small_files, monkeypatch):
    data, model = small_files
    out = tmp_path / "resumed"
    run = subprocess.Popen([*DLSP, "sample", data, "--model", model, "--draws", "400", "--out", out])
    saves = set()
    while len(saves) < 23 and run.poll() is None:  # past the 21 chunks of warm-up
        saves |= {path.stat().st_mtime_ns for path in out.glob("checkpoint*")}
        time.sleep(0.01)
    run.kill()
    run.wait()
    assert not (out / "result.json").exists()

    chunks = []
    monkeypatch.setattr("fitting.bayes.chains.save_checkpoint", lambda path, state: chunks.append(state.chunks))
    resumed, whole = fitting.sample(data, model, draws=400, out=out), fitting.sample(data, model, draws=400)
    assert chunks[0] > 23
    assert resumed.posterior_groups["posterior"].equals(whole.posterior_groups["posterior"])
    pd.testing.assert_frame_equal(resumed.generations, whole.generations)


@pytest.mark.slow
def test_vectorised_chains_return_the_prior_of_what_the_data_ignore(monkeypatch):
    prior = {"distribution": "lognormal", "median": 0.004, "sigma": 0.5}
    model = fitting.load_model(SMALL, population={"death": "constant"}, parameters={"death_rate": {"prior": prior}})
    with computing():
        maximum = maximum_of(model)
        monkeypatch.setenv(AS_ACCELERATOR, "1")
        posterior = draw_posterior(maximum, 0, 2, 600)
    logs = np.log(posterior.values[..., posterior.problem.layout.slots.named("death_rate")])
    assert abs(logs.mean() - np.log(0.004)) < 4 * monte_carlo_error(logs)[0]
    assert logs.std() == pytest.approx(0.5, rel=0.15)


def test_whitening_reports_its_own_determinant():
    with computing():
        maximum = maximum_of(SMALL)
        sampled = sampled_of(maximum, may_stand_in=False)
        sites, numbers = sampled.sites, sampled.numbers
        mode = ModeFinder(sampled.top, sites, numbers).from_the_searches([])[0]
        whitening = whitening_at(maximum.problem.layout.slots, sites, numbers, mode)
        jacobian = jax.jit(
            jax.jacfwd(lambda position: unwhiten(sites, jax.device_put(numbers), whitening, position), has_aux=True)
        )
        pairs = [jacobian(position) for position in np.random.default_rng(0).normal(size=(5, len(sites.slots)))]
    assert np.ptp([np.linalg.slogdet(matrix)[1] - float(reported) for matrix, reported in pairs]) < 1e-7


def test_modes_are_sought_under_the_prior_of_the_scatter_that_the_chains_have():
    """A fit's flatter tail would lead to modes at a scatter's upper bound, where the posterior has no mass."""
    with computing():
        top = sampled_of(maximum_of(SMALL), may_stand_in=False).top
    says_nothing = scatter._Evidence(squares=0.0, freedom=0.0, reliability=1.0)
    sizes, logs = scatter._posterior(top, top.problem.layout.slots.first("staining_scatter"), says_nothing)
    masses = stats.gamma.pdf(sizes, 0.7, scale=1 / 25) * sizes
    assert_allclose(logs, np.log(masses / masses.sum()))


@pytest.mark.parametrize("most_products", [0, 200, 1e9])
def test_the_sparse_whitening_is_the_dense_one(float64, monkeypatch, most_products):
    """Two shared parameters, three donors with 7 effects, and unequally many wells with 2. Some levels are frozen."""
    monkeypatch.setattr("fitting.bayes.given_scatter._MOST_PRODUCTS", most_products)
    random, donors = np.random.default_rng(0), [0, 0, 0, 1, 2, 2]
    level = np.repeat([2, 1, 0], [2, 21, 12])
    curvature = np.diag(1.0 * (level == 2))
    for well, donor in enumerate(donors):
        reads = np.r_[:2, 2 + 7 * donor : 9 + 7 * donor, 23 + 2 * well : 25 + 2 * well]
        slopes = random.normal(size=(4, len(reads)))
        curvature[np.ix_(reads, reads)] += slopes.T @ slopes
    at_mode, mode = random.uniform(1, 3, 35) * (level < 2), random.normal(size=35) * (level < 2)
    given = given_scatter(sparse.csr_array(curvature), at_mode, mode, [level == 0, level == 1], [level == 2])

    @jax.jit
    def moments(given, precision):
        def locate(white):
            position, _, log_determinant = given(white, precision, lambda position: (position, None))
            return position, (position, log_determinant)

        return jax.jacfwd(locate, has_aux=True)(jnp.zeros(35))

    for precision in (at_mode, at_mode * random.uniform(0.2, 5, 35)):
        root, (mean, log_determinant) = moments(given, precision)
        assert float(log_determinant) == pytest.approx(np.linalg.slogdet(root)[1])
        if precision is at_mode or most_products == 1e9:
            covariance = np.linalg.inv(curvature + np.diag(precision))
            assert_allclose(root @ root.T, covariance, atol=1e-7)
            assert_allclose(mean, covariance @ (curvature + np.diag(at_mode)) @ mode, atol=1e-7)


def test_the_sampler_the_numpyro_model_and_the_fit_have_one_objective():
    priors = {"outlier_share": {"distribution": "beta", "a": 2, "b": 90}, "dilution": {"distribution": "loguniform"}}
    settings = {name: {"prior": prior} for name, prior in priors.items()} | {"overdispersion": 0.001}
    table = small_table(death=0.005).rename(columns={"time_hours": "time_days"}).eval("time_days = time_days / 24")
    with computing():
        setup = settle(fitting.read_experiment(table), fitting.load_model(SMALL, parameters=settings))
        maximum = find_maximum(setup, 2, 0)
        estimate, slots = maximum.scatter.optimum.point, maximum.problem.layout.slots
        is_sampled = slots.free & ~slots.where("scatter")
        sites, numbers = model_arguments(lean_problem(maximum.problem, maximum), estimate, is_sampled)

        @jax.jit
        def both(numbers, position):
            theirs = potential_energy(posterior_model, (sites, numbers), {}, by_site(sites, position))
            return energy(sites, numbers, position), theirs

        centre, gaps = unconstrain(sites, numbers, estimate.values, 0.02), []
        for position in centre + np.random.default_rng(0).normal(0, 0.02, (5, len(centre))):
            ours, numpyros = both(numbers, position)
            assert_allclose(ours, numpyros, rtol=1e-10, equal_nan=False)
            values, problem = constrain(sites, numbers, position), replace(estimate.problem, with_priors=True)
            gaps.append(
                ours - replace(estimate, problem=problem, values=values, information=information(problem, values)).loss
            )
    assert estimate.inflation.min() > 2 and np.ptp(gaps) < 1e-6


def test_convergence_statistics_are_those_of_arviz():
    draws = signal.lfilter([1], [1, -0.7], np.random.default_rng(0).standard_t(4, (4, 601, 3)), axis=1)
    draws[0, :, 1] += 1
    draws[0, :, 2] *= 3
    dataset = arviz.convert_to_dataset(draws)
    assert_allclose(rhat(draws), arviz.rhat(dataset)["x"])
    assert_allclose(bulk_ess(draws)[::2], arviz.ess(dataset)["x"][::2], rtol=0.05)
    of_the_tails = arviz.ess(dataset, method="tail", prob=(0.05, 0.95))["x"][0]
    assert tail_ess(draws)[0] == pytest.approx(float(of_the_tails), rel=0.05)
    assert worst(np.r_[1.0, 2.0, 3.0], 1) == worst(np.r_[3.0, 9.0, np.ones(99)], 1) == 3


def test_a_weight_has_the_monte_carlo_error_that_it_claims():
    """The target is 5 N(0, 1), its chains are autocorrelated, and the proposal is N(0.7, 1.3)."""
    random, masses = np.random.default_rng(0), []

    def log_ratio(x):
        return np.log(5) + stats.norm.logpdf(x) - stats.norm.logpdf(x, 0.7, 1.3)

    for _ in range(200):
        chains = signal.lfilter([0.6], [1, -0.8], random.normal(size=(4, 330)))[:, 30:]
        masses.append(bridge(log_ratio(chains), log_ratio(random.normal(0.7, 1.3, 700))))
    weights, errors = np.array([weights_of([own, LogMass(np.log(15), 0)]) for own in masses])[..., 0].T
    assert weights.mean() == pytest.approx(0.25, abs=0.002)
    assert errors.mean() == pytest.approx(weights.std(), rel=0.2)


def test_a_posterior_opens_where_no_cache_folder_can_be_made(tmp_path):
    (tmp_path / "file").touch()
    script = "from fitting.results.arviz_compat import container; container({})"
    homes = dict.fromkeys(("HOME", "XDG_CACHE_HOME"), str(tmp_path / "file" / "home"))
    subprocess.run([sys.executable, "-c", script], env=os.environ | homes, check=True)


@pytest.mark.slow
def test_gated_events_give_the_posterior_of_the_histograms():
    model = fitting.load_model(SMALL | {"label": {"components": 1}})  # the slowing of the loss lies on its bound
    table = pd.concat(small_table(seed).assign(sample=lambda t, seed=seed: t["time_hours"] + seed) for seed in range(4))
    with computing():
        maximum = find_maximum(settle(fitting.read_experiment(table), model), 2, 0)
        gated, whole = (draw_posterior(maximum, 0, draws=400, may_stand_in=may) for may in (True, False))
        likelihoods = [_log_likelihood(own)["counts"].sum("well").to_numpy() for own in (gated, whole)]
    slots = maximum.problem.layout.slots
    assert gated.sampled.of_histograms and not whole.sampled.of_histograms
    for slot in np.flatnonzero(slots.free & ~slots.where("effect")):
        ours, exact = (own.values[..., slot].ravel() for own in (gated, whole))
        if slot in gated.sampled.sites.slots:
            assert stats.ks_2samp(ours, exact).statistic < 0.12, slots[slot].name
        elif slots[slot].stage in ("label", "background"):
            quantiles = (np.quantile(own, [0.05, 0.5, 0.95]) for own in (ours, exact))
            assert_allclose(*quantiles, atol=exact.std(), err_msg=slots[slot].name)
    assert np.abs(likelihoods[0] - likelihoods[1].mean()).max() < 30
    effects, size = slots.named("staining") & slots.free, slots.named("staining_scatter")
    ours, exact = (np.std(own.values[..., effects] / own.values[..., size]) for own in (gated, whole))
    assert ours == pytest.approx(exact, rel=0.25)


@pytest.mark.slow
def test_held_peaks_leave_a_contrast_of_two_labels_its_width():
    model = fitting.load_model(SMALL | {"label": {"components": 1}})
    table = pd.concat(small_table(seed).assign(condition="ab"[seed % 2], well=f"A{seed + 1}") for seed in range(4))
    results = fitting.sample(table, model, starts=2, chains=2, draws=100), fitting.fit(table, model, starts=2)
    drawn, fitted = (result.contrasts.set_index("name").loc["label_median_1"] for result in results)
    assert results[0].diagnostics["peaks_held"]
    assert drawn["upper"] - drawn["lower"] == pytest.approx(fitted["upper"] - fitted["lower"], rel=0.5)


@pytest.mark.parametrize("law", [stats.norm, stats.t(3)])
@pytest.mark.parametrize("true_p", [0.2, 0.02, 1e-3, 1e-4])
def test_a_posteriors_p_value_goes_on_beyond_its_draws(law, true_p):
    draws = law.isf(true_p / 2) + law.rvs(size=(600, 1, 200), random_state=0)
    p_value = np.median(DrawnCloud(draws, 0.95).combined(draws, {0: -1.0}).p_value)
    assert abs(np.log10(p_value / true_p)) < (0.1 if true_p > 0.01 else 0.8)


def test_a_position_on_a_bound_has_no_posterior_mass():
    """Whether or not its value rounds to the bound."""
    for upper in np.linspace(0.012, 0.02, 12):
        model = fitting.load_model(SMALL, parameters={"division_rate": {"lower": 0.004, "upper": upper}})
        slots = build_layout(settle(fitting.read_experiment(small_table()), model)).slots
        own = slots.named("division_rate")
        with np.errstate(all="ignore"):
            assert Priors(slots, own).losses(slots.free_bounds[1])[own] == np.inf


@pytest.mark.parametrize(
    ("peak", "spread", "is_piled"), [(0.016, 0.02, False), (0.02, 0.02, False), (0.021, 0.02, True), (0.016, 9, False)]
)
def test_draws_pile_up_against_a_bound_only_if_their_peak_lies_beyond(peak, spread, is_piled):
    model = fitting.load_model(SMALL, parameters={"division_rate": {"lower": 0.004, "upper": 0.02}})
    problem = build_problem(settle(fitting.read_experiment(small_table()), model))
    own, draws = problem.layout.slots.named("division_rate"), np.tile(problem.layout.slots.typical, (2000, 1))
    ends = np.log(np.array([0.004, 0.02]) / peak) / spread
    draws[:, own] = peak * np.exp(spread * stats.truncnorm.rvs(*ends, size=(2000, 1), random_state=0))
    assert_array_equal(piled_slots(problem, draws), own & is_piled)


@pytest.mark.slow
def test_a_posterior_says_that_a_bound_cuts_it_short():
    model = fitting.load_model(SMALL, parameters={"division_rate": {"lower": 0.004, "upper": 0.013}})
    warnings = dict(fitting.sample(small_table(), model, starts=2, chains=2, draws=200).warnings)
    assert "division_rate" in warnings["at_bound"]


def test_public_numpyro_model():
    prior = {"distribution": "lognormal", "median": 0.5, "sigma": 0.2}
    model = fitting.numpyro_model(
        small_table(), fitting.load_model(SMALL, time_unit="day", parameters={"division_rate": {"prior": prior}})
    )
    with pytest.raises(RuntimeError, match="enable_x64"):
        model()
    with jax.enable_x64(True):
        site = jax.jit(lambda values: log_density(model, (), {}, values)[1]["division_rate"]["fn"])(model.start)
        assert float(site.log_prob(0.02)) == pytest.approx(stats.lognorm.logpdf(0.02, 0.2, scale=0.5 / 24), abs=1e-4)
        draws = Predictive(model, num_samples=500, return_sites=["division_rate"])(jax.random.PRNGKey(0))[
            "division_rate"
        ]
    assert stats.kstest(np.asarray(draws), stats.lognorm(0.2, scale=0.5 / 24).cdf).pvalue > 0.01


@pytest.mark.slow
@pytest.mark.parametrize("squeeze", [1.0, 0.3])
def test_two_modes_get_their_known_weights(squeeze):
    """The data give x² alone. Each sign's weight is its prior density, times the width of its mode."""

    def cells(values, hours, generations):
        x = jnp.where(values["x"] < 0, values["x"] / squeeze, values["x"])
        return dlsp_jax.equal_rate_chain(0.014 * x**2 + 1e-6, 0.0, hours, generations)

    x = fitting.Parameter("x", 0.5, -2.0, 2.0, support="real", prior=fitting.Prior("normal", 0.3, 1.0))
    model = fitting.load_model(SMALL, population=fitting.Population(name="square", cells=cells, parameters=[x]))
    result = fitting.sample(small_table(), model)
    positive, negative = stats.norm.pdf([1, -squeeze], 0.3) * [1, squeeze]
    weights = [mode["weight"] for mode in result.diagnostics["modes"]]
    assert weights == pytest.approx(np.array([positive, negative]) / (positive + negative), abs=0.03)
    assert float((result.posterior_groups["posterior"]["x"] > 0).mean()) == pytest.approx(weights[0], abs=0.01)
    assert 0 < result.diagnostics["modes"][0]["weight_error"] < 0.02
    assert "several_modes" in codes(result)
    assert "not_converged" not in codes(result)
