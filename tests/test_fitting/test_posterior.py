import subprocess
import time

import arviz
import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from numpyro.infer import Predictive
from numpyro.infer.util import log_density, potential_energy
from scipy import stats

import dlsp_jax
import fitting
from fitting.bayes.draws import draw_posterior, sampled_problem
from fitting.bayes.mode import ModeFinder
from fitting.bayes.model import by_site, energy, model_arguments, posterior_model, unconstrain
from fitting.bayes.transition import UNKNOWN_ENERGY, Point, transition
from fitting.bayes.whitening import unwhiten, whitening_at
from fitting.design.settle import settle
from fitting.inference.maximum.find import find_maximum
from fitting.objective.problem import build_problem
from fitting.results.arviz_compat import convergence
from fitting.running.runtime import computing
from tests.helpers import DLSP, SMALL, codes, covers, small_table


def maximum_of(model):
    return find_maximum(settle(fitting.read_experiment(small_table()), fitting.load_model(model)), 2, 0)


def test_posterior_converges_and_opens_in_arviz(tmp_path, small_fit):
    result = fitting.sample(small_table(), SMALL, out=tmp_path, predict=[96])
    assert result.diagnostics["max_rhat"] <= 1.01
    assert result.diagnostics["min_ess_bulk"] >= 400
    assert not codes(result) & {"not_converged", "divergences", "prior_conflict"}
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
def test_vectorised_chains_return_the_prior_of_what_the_data_ignore():
    prior = {"distribution": "lognormal", "median": 0.004, "sigma": 0.5}
    model = fitting.load_model(SMALL, population={"death": "constant"}, parameters={"death_rate": {"prior": prior}})
    with computing():
        posterior = draw_posterior(maximum_of(model), 0, 2, 600, vectorised=True)
    logs = np.log(posterior.values[..., posterior.problem.layout.slots.named("death_rate")])
    assert abs(logs.mean() - np.log(0.004)) < 4 * convergence(logs)["mcse"][0]
    assert logs.std() == pytest.approx(0.5, rel=0.15)


def test_whitening_reports_its_own_determinant():
    with computing():
        maximum = maximum_of(SMALL)
        problem, _ = sampled_problem(maximum)
        sites, numbers = model_arguments(problem)
        mode = ModeFinder(maximum, problem.layout.slots, sites, numbers).from_the_search()[0]
        whitening = whitening_at(sites, numbers, mode.position, mode.curvature)
        jacobian = jax.jit(
            jax.jacfwd(lambda position: unwhiten(sites, jax.device_put(numbers), whitening, position), has_aux=True)
        )
        pairs = [jacobian(position) for position in np.random.default_rng(0).normal(size=(5, len(sites.slots)))]
    assert np.ptp([np.linalg.slogdet(matrix)[1] - float(reported) for matrix, reported in pairs]) < 1e-7


@pytest.mark.parametrize("overdispersion", [0, {"upper": 0.1}])
def test_the_samplers_energy_is_that_of_the_numpyro_model(overdispersion):
    priors = {"outlier_share": {"distribution": "beta", "a": 2, "b": 90}, "dilution": {"distribution": "loguniform"}}
    settings = {name: {"prior": prior} for name, prior in priors.items()} | {"overdispersion": overdispersion}
    table = small_table(death=0.005).rename(columns={"time_hours": "time_days"}).eval("time_days = time_days / 24")
    with computing():
        problem = build_problem(settle(fitting.read_experiment(table), fitting.load_model(SMALL, parameters=settings)))
        sites, numbers = model_arguments(problem)

        @jax.jit
        def both(numbers, position):
            theirs = potential_energy(posterior_model, (sites, numbers), {}, by_site(sites, position))
            return energy(sites, numbers, position), theirs

        centre = unconstrain(sites, numbers, problem.layout.slots.typical, 0.02)
        for step in np.random.default_rng(0).normal(0, 0.1, (5, len(centre))):
            assert_allclose(*both(numbers, centre + step), rtol=1e-10, equal_nan=False)
    assert sites.overdispersed == (overdispersion != 0)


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


def test_split_steps_sample_a_funnel_exactly(float64):
    """Neal's funnel, where x has the width exp(v / 2). Plain steps of this size cannot enter its neck."""

    def funnel(position):
        v, x = position[0], position[1:]
        return v**2 / 8 + jnp.sum(x**2) * jnp.exp(-v) / 2 + len(x) * v / 2

    def iterate(point, key):
        return transition(funnel, point, 0.6, 6, key)[0], None

    def chain(start, key):
        return jax.lax.scan(iterate, Point(start, UNKNOWN_ENERGY, 0 * start), jax.random.split(key, 30))[0].position

    # Chains that start from exact draws must end as exact draws, and somewhere else.
    random = np.random.default_rng(0)
    v = random.normal(0, 2, (4000, 1))
    starts = np.hstack([v, np.exp(v / 2) * random.normal(size=(len(v), 2))])
    keys = jax.random.split(jax.random.PRNGKey(0), len(v))
    ends = np.asarray(jax.lax.map(lambda pair: chain(*pair), (starts, keys)))
    assert stats.kstest(ends[:, 0] / 2, "norm").pvalue > 0.01
    assert stats.kstest(ends[:, 1] / np.exp(ends[:, 0] / 2), "norm").pvalue > 0.01
    assert (ends[starts[:, 0] < -4, 0] > -3).mean() > 0.1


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
    assert "several_modes" in codes(result)
    assert "not_converged" not in codes(result)
