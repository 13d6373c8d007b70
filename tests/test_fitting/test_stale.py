"""Nothing that was traced, compiled or stored outlives what it was made from."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

import dlsp_jax
import fitting
from tests.helpers import SMALL, dlsp, small_table


@pytest.mark.parametrize("in_a_mixture", [False, True])
def test_a_changed_constant_is_fitted_and_simulated_anew(in_a_mixture):
    pace = np.ones(5000)  # large, so that no printed form of it can be cut short unnoticed

    def cells(values, hours, generations):
        return dlsp_jax.equal_rate_chain(jnp.sum(jnp.array(pace)[2500:2501]) * values["rate"], 0.0, hours, generations)

    population, name = fitting.Population([fitting.Parameter("rate", 0.01, 1e-4, 1, "1/hour")], cells), "rate"
    model = {"population": population}
    if in_a_mixture:
        parts, name = {"own": population, "other": {"model": "resting"}}, "own_rate"
        model = {"population": {"model": "mixture", "parts": parts}, "parameters": {"own_share": 1}}
    model = fitting.load_model(SMALL | model)
    for factor in (1, 2):
        pace[2500] = factor
        simulated = fitting.simulate(model, {name: 0.004}, times=[24])["cells"].sum()
        assert simulated == pytest.approx(np.exp(factor * 0.004 * 24))
        if not in_a_mixture:
            fitted = fitting.fit(small_table(), model, starts=1).parameters.loc[name, "estimate"]
            assert fitted == pytest.approx(0.014 / factor, rel=0.03)


@pytest.mark.slow
def test_other_code_reuses_no_stored_executable_and_no_finished_fit(tmp_path, small_files):
    for package in (fitting, dlsp_jax):
        shutil.copytree(Path(package.__file__).parent, tmp_path / package.__name__)
    script = (
        "import fitting; row = fitting.fit_batch('data.csv', 'small.toml', out='out', starts=1).iloc[0]; "
        "print(row['status'], row['division_rate'])"
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path), "JAX_COMPILATION_CACHE_DIR": os.environ["DLSP_CACHE"]}

    def run():
        done = subprocess.run(
            [sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        status, rate = done.stdout.split()
        return status, float(rate)

    assert run() == ("fitted", pytest.approx(0.014, rel=0.03))
    source = tmp_path / "dlsp_jax" / "rates.py"
    source.write_text(source.read_text().replace("rates = by_generation(", "rates = 2 * by_generation("))
    assert run() == ("fitted", pytest.approx(0.007, rel=0.03))


@pytest.mark.slow
def test_executables_that_were_stored_a_second_time_still_run(tmp_path, small_files):
    """As after an upgrade, which leaves JAX's own cache valid and ours not."""
    cache, (data, model) = tmp_path / "cache", small_files
    for turn in ("first", "lost", "again", "damaged"):
        for path in cache.glob("executable-*"):
            if turn == "lost":
                path.unlink()
            if turn == "damaged":
                path.write_bytes(path.read_bytes()[:1000])
        environment = os.environ | {"DLSP_CACHE": str(cache)}
        done = dlsp("fit", data, "--model", model, "--out", tmp_path / "out", env=environment)
        assert done.returncode == 0, done.stderr
        assert list(cache.glob("executable-*"))


@pytest.mark.slow
def test_a_model_that_calls_lapack_runs_again_from_the_same_cache(tmp_path):
    values = {"division_rate": 0.02, "division_rate_before": 0.01, "treated_from": 30}
    script = f"""
import numpy, fitting.running.runtime as runtime, fitting.simulation.simulator as simulation
from fitting.objective.course import course
with runtime.computing():
    own = simulation.make_simulator("constant", {values}, counts=True)
    kinetics = own.local[: own.structure.kinetic_columns]
    print(course(own.structure, kinetics, numpy.linspace(0, 60, 121), numpy.False_).cells[-1].sum())
"""
    for _ in range(2):
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": str(tmp_path)}
        done = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, check=True)
        assert float(done.stdout) == pytest.approx(np.exp(0.01 * 30 + 0.02 * 30), rel=1e-3)
