import contextlib
import json
import os
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest

import fitting
from tests.helpers import DLSP, HOURS, SMALL, SMALL_TOML, covers, dlsp, memoryless_events, small_table, write_fcs


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_help_imports_nothing_heavy():
    script = (
        "import sys\nfrom fitting.cli import main\ntry: main()\nfinally: print({'jax', 'numpy', 'pandas'} & "
        "set(sys.modules))"
    )
    output = subprocess.run([sys.executable, "-c", script, "--help"], capture_output=True, text=True).stdout
    assert "generations" in output
    assert output.endswith("set()\n")


@pytest.mark.slow
def test_demo_recovers_its_truth_and_is_quiet_when_piped(tmp_path):
    done = dlsp("demo", "--out", tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert "\x1b" not in done.stdout
    assert done.stdout.endswith(f"Report: {tmp_path / 'report.html'}\n")
    record = json.loads((tmp_path / "result.json").read_text())
    entries = record["parameters"] | record["derived"]
    truth = {"responders": 0.8, "first_division_mean": 1.75, "cycle_mean": 0.625, "death_rate": 0.144}
    # Death takes some founders first, and more of the slow ones: the mean moves by the rate times the variance.
    truth |= {"responding_share": 0.623, "time_to_first_division": 1.75 - 0.144 * (0.25 * 1.75) ** 2}
    assert all(covers(entries[name], value) for name, value in truth.items())
    assert record["warnings"] == []
    for name, columns in {
        "histograms": "sample,time,lower,upper,observed,expected\n",
        "generations": "sample,time,generation,fraction,cells,",
        "statistics": (
            "sample,time,percent_divided,division_index,proliferation_index,expansion_index,replication_index,mean_divisions,"
        ),
    }.items():
        assert (tmp_path / f"{name}.csv").read_text().startswith(columns)


def test_bad_input_exits_with_2_and_leaves_earlier_results_whole(tmp_path, small_files, small_fit):
    data, _ = small_files
    out = tmp_path / "out"
    fitting.save_result(small_fit, out)
    before = snapshot(out)
    (tmp_path / "bad.csv").write_text(data.read_text().replace(",0\n", ",-1\n", 1))
    cases = [
        ([tmp_path / "bad.csv"], "bad.csv, line 2"),
        ([data, "--model", "constnat"], "'constant'"),
        ([data, "--origin", "9d"], "origin"),
    ]
    cases += [([data, "--device", "gpu"], "JAX finds none")] * (jax.default_backend() == "cpu")
    for arguments, message in cases:
        done = dlsp("fit", *arguments, "--out", out)
        assert done.returncode == 2
        assert message in done.stderr
        assert done.stderr.count("\n") == 1
    assert "cannot be written" in dlsp("fit", data, "--out", data).stderr
    assert snapshot(out) == before


def test_a_failure_while_writing_leaves_earlier_results_whole(tmp_path, small_fit):
    fitting.save_result(small_fit, tmp_path)
    before = snapshot(tmp_path)
    with pytest.raises(fitting.InputError):
        fitting.save_result(fitting.Result(small_fit.record | {"seed": 7}, small_fit.tables), tmp_path, "bmp")
    assert snapshot(tmp_path) == before


@pytest.mark.slow
def test_from_a_folder_of_fcs_files_to_a_report(tmp_path):
    random = np.random.default_rng(0)
    for hours in HOURS:
        columns = {
            "FSC-A": random.uniform(0, 100, 5000),
            "FL1-A": memoryless_events(hours, 5000, random),
            "FL2-A": np.ones(5000),
        }
        write_fcs(tmp_path / f"T cells {hours}h.fcs", columns, keywords={"$P2S": "CFSE"})
    found = json.loads(dlsp("inspect", tmp_path / "T cells 72h.fcs", "--json").stdout)
    assert found["events"] == 5000
    assert found["channels"][1] == {
        "name": "FL1-A",
        "label": "CFSE",
        "median": pytest.approx(np.median(columns["FL1-A"])),
    }

    assert dlsp("init", tmp_path).returncode == 0
    model = tmp_path / "model.toml"
    model.write_text(
        SMALL_TOML + "[data]" + model.read_text().split("[data]")[1] + '[[data.gates]]\nchannel = "FSC-A"\nlower = 25\n'
    )
    assert (
        dlsp(
            "fit", tmp_path / "samples.csv", "--model", model, "--out", tmp_path / "out", "--figures", "pdf"
        ).returncode
        == 0
    )
    result = fitting.load_result(tmp_path / "out")
    assert covers(result.record["parameters"]["division_rate"], 0.014)
    assert f"<td>{(columns['FSC-A'] < 25).sum():,}</td>" in (tmp_path / "out" / "report.html").read_text()
    assert (tmp_path / "out" / "figures" / "fit.pdf").read_bytes().startswith(b"%PDF")


def test_simulate_paper(tmp_path):
    assert dlsp("simulate", "paper", "--out", tmp_path, "--events", 500).returncode == 0
    cells = pd.read_csv(tmp_path / "generations.csv").query("time == 144")["cells"]
    assert (cells.iloc[0], cells.sum()) == pytest.approx((0.0486064034, 6.00928371), rel=2e-9)
    truncation = pd.read_csv(tmp_path / "truncation.csv").query("time == 144 and generations_kept == 11").iloc[0]
    assert (truncation["truncation_error"], truncation["truncation_bound"]) == pytest.approx(
        (5.76386e-6, 9.20112), rel=2e-6
    )
    assert {path.stem for path in (tmp_path / "figures").iterdir()} == {"densities", "subpopulations", "truncation"}
    assert [sample.events for sample in fitting.read_experiment(tmp_path / "data.csv").samples] == [500] * 7


def test_simulate_a_table(tmp_path):
    (tmp_path / "sets.csv").write_text("Division_Rate;death_rate\n0,02;0,001\n;0,001\n")
    done = dlsp("simulate", "paper", "--batch", tmp_path / "sets.csv", "--out", tmp_path)
    assert done.stdout.split()[2:6] == ["done", "1", "impossible", "1"]


def test_no_command_replaces_an_input_or_a_fit(tmp_path):
    small_table().to_csv(tmp_path / "histograms.csv", index=False)
    result, before = fitting.fit(tmp_path / "histograms.csv", SMALL), snapshot(tmp_path)
    with pytest.raises(fitting.InputError, match="replace this input"):
        fitting.save_result(result, tmp_path)
    assert snapshot(tmp_path) == before
    fitting.save_result(result, tmp_path / "fit")
    assert "holds a fit" in dlsp("simulate", "paper", "--out", tmp_path / "fit").stderr


@pytest.mark.slow
def test_a_terminal_shows_progress(tmp_path, small_files):
    pty = pytest.importorskip("pty")
    screen, terminal = pty.openpty()
    command = [*DLSP, "fit", small_files[0], "--model", small_files[1], "--out", tmp_path / "out"]
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=os.environ | {"TERM": "xterm"}):
        os.close(terminal)
        shown = b""
        with contextlib.suppress(OSError):  # how Linux reports the end
            while chunk := os.read(screen, 4096):
                shown += chunk
    os.close(screen)
    assert shown.index(b"Fitting") < shown.index(b"Doubling time") < shown.index(b"report.html")


@pytest.mark.slow
def test_leftovers_of_an_earlier_result_are_set_aside(tmp_path, small_fit):
    posterior = fitting.load_result(Path(__file__).parents[1] / "stored" / "v1" / "posterior")
    (tmp_path / "notes.txt").write_text("mine")
    fitting.save_result(posterior, tmp_path)
    draws = (tmp_path / "posterior.nc").read_bytes()
    fitting.save_result(small_fit, tmp_path)
    assert (tmp_path / "superseded-1" / "posterior.nc").read_bytes() == draws
    assert (tmp_path / "superseded-1" / "figures" / "traces.svg").is_file()
    present = {path.relative_to(tmp_path).as_posix() for path in (*tmp_path.glob("*.*"), *tmp_path.glob("figures/*"))}
    assert present == {"notes.txt", "result.json", *json.loads((tmp_path / "result.json").read_text())["files"]}
    fitting.save_result(small_fit, tmp_path)
    assert not (tmp_path / "superseded-2").exists()
    fitting.save_result(posterior, tmp_path)
    assert (tmp_path / "superseded-2" / "predictions.csv").is_file()
    assert "holds no readable" in dlsp("init", tmp_path).stderr
