import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
import xarray
from jax.sharding import Mesh
from numpy.testing import assert_allclose, assert_array_equal

import fitting
from benchmarks.baselines.scipy_loop import paper_probabilities
from benchmarks.speed.batch import varied_rows
from fitting import InputError
from fitting.simulation import batch
from fitting.simulation.kernel import compiled_for, make_stage
from fitting.simulation.simulator import make_simulator
from tests.helpers import SMALL, covers

ROWS = varied_rows(200)


@pytest.mark.parametrize(("precision", "tolerance"), [("float32", 2e-6), ("float64", 2e-7)])
def test_batch_matches_scipy(precision, tolerance):
    found = fitting.simulate_batch("paper", ROWS, precision=precision)
    edges = np.append(found["lower"], found["upper"][-1])
    expected = [paper_probabilities(row, found["time"].to_numpy(), edges, 20) for row in ROWS[::20].to_dict("records")]
    assert found["probability"].dtype == precision
    assert_allclose(found["probability"][::20], expected, atol=tolerance)


@pytest.mark.slow
@pytest.mark.parametrize(
    "model", ["default", "cyton2", {"preset": "gamma", "measurement": {"convolution": "exact", "noise": True}}]
)
def test_float32_is_right_for_other_models(model):
    single, double = (
        fitting.simulate_batch(model, {"cycle_mean": [14.0, 25.0]}, precision=p) for p in ("float32", "float64")
    )
    assert_allclose(single["probability"], double["probability"], atol=1e-5)


def test_float32_holds_through_many_quick_generations():
    rows = varied_rows(64, {"first_division_mean": 30.0, "cycle_mean": 12.0, "cycle_cv": 0.35})
    single, double = (fitting.simulate_batch("default", rows, precision=p) for p in ("float32", "float64"))
    assert_allclose(single["probability"], double["probability"], atol=2e-6, rtol=0)


def test_a_failed_row_is_marked_and_harms_no_other():
    faulty = ROWS.copy()
    faulty.loc[3, "division_rate"], faulty.loc[4, "label_width_1"], faulty.loc[5, "division_rate"] = (-1, np.nan, 1e9)
    faulty.loc[6, "division_decline"] = -0.2
    found, clean = fitting.simulate_batch("paper", faulty), fitting.simulate_batch("paper", ROWS)
    meanings = np.array(found["status"].attrs["flag_meanings"].split())[found["status"]]
    assert list(meanings[2:8]) == ["done", "impossible", "impossible", "not_finite", "truncated", "done"]
    assert found["probability"][3:6].isnull().all()
    assert_array_equal(found["probability"][7:], clean["probability"][7:])


def test_an_interrupted_batch_resumes(tmp_path, monkeypatch):
    out, store, stored = tmp_path / "sweep.nc", batch._store_chunk, []

    def counting(*arguments):
        stored.append(arguments[1].start)
        if len(stored) == 3:
            raise KeyboardInterrupt
        store(*arguments)

    monkeypatch.setattr(batch, "_store_chunk", counting)
    with pytest.raises(KeyboardInterrupt):
        fitting.simulate_batch("paper", ROWS, out=out, memory_mb=2)
    assert not out.exists()
    fitting.simulate_batch("paper", ROWS, out=out, memory_mb=2).close()
    assert stored[3] == stored[2] > 0
    with xarray.open_dataset(out) as found:
        assert_allclose(found["probability"], fitting.simulate_batch("paper", ROWS)["probability"], atol=1e-6)
        assert_array_equal(found["death_rate"], ROWS["death_rate"])
    assert list(tmp_path.iterdir()) == [out]


@pytest.mark.slow
def test_four_devices_give_the_results_of_one(tmp_path):
    script = (
        "import jax, sys, fitting; from benchmarks.speed.batch import varied_rows; assert jax.device_count() == 4;"
        "fitting.simulate_batch('paper', varied_rows(200), out=sys.argv[1])"
    )
    environment = os.environ | {
        "XLA_FLAGS": "--xla_force_host_platform_device_count=4",
        "PYTHONPATH": os.pathsep.join(sys.path),
    }
    subprocess.run([sys.executable, "-c", script, tmp_path / "four.nc"], env=environment, check=True)
    with xarray.open_dataset(tmp_path / "four.nc") as four:
        # One rounding step apart: XLA fuses multiplications and additions differently for other shapes.
        assert_allclose(four["probability"], fitting.simulate_batch("paper", ROWS)["probability"], atol=5e-7)


@pytest.mark.parametrize(
    "model",
    [
        "paper",
        "default",
        "cyton2",
        {"population": {"model": "chain", "division_profile": "onset", "death": "per_generation"}},
    ],
)
def test_batch_lowers_for_cuda_without_callbacks(model):
    simulator = make_simulator(model)
    stage, local = (make_stage(simulator, simulator.values[None]), np.tile(simulator.local, (8, 1)))
    mesh = Mesh(np.array(jax.devices()[:1]), ("rows",))
    module = jax.export.export(compiled_for("gpu"), platforms=["cuda"])(
        simulator.structure, mesh, 4, stage, local
    ).mlir_module()
    assert not re.search(r"@\w*callback", module)
    assert "f64" not in module


def test_prior_draws_follow_the_model_file():
    model = fitting.load_model(
        SMALL,
        time_unit="day",
        parameters={"division_rate": {"prior": {"distribution": "normal", "mean": 0.4, "sd": 0.02}}},
    )
    found = fitting.simulate_batch(model, prior_draws=400)
    assert (float(found["division_rate"].mean()), float(found["division_rate"].std())) == pytest.approx(
        (0.4, 0.02), abs=0.003
    )
    assert_allclose(np.log(found["cells"].sel(time=2).sum("generation")), 2 * found["division_rate"], rtol=1e-3)


def test_simulated_data_are_fitted_back(small_fit):
    data = fitting.simulate_data(SMALL, {"division_rate": 0.012, "label_loss_rate": 0.002}, times=[0, 24, 48, 72])
    assert covers(fitting.fit(data, SMALL).record["parameters"]["division_rate"], 0.012)
    assert_allclose(
        fitting.simulate(small_fit)["cells"].to_numpy().ravel(), small_fit.generations["cells"], rtol=1e-9, atol=1e-12
    )


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fitting.simulate("paper", {"division_rate": -1}), "impossible"),
        (lambda: fitting.simulate("paper", {"divison_rate": 1}), "Did you mean 'division_rate'"),
        (lambda: fitting.simulate("paper", times=[-1]), "origin"),
        (lambda: fitting.simulate_batch("paper", {"death": [1]}), "no parameter 'death'"),
        (lambda: fitting.simulate_batch("paper", posterior_draws=5), "dlsp sample"),
        (lambda: fitting.simulate_batch("paper"), "one of the three"),
    ],
)
def test_bad_simulations_are_refused(call, message):
    with pytest.raises(InputError, match=message):
        call()
