"""Whole commands in fresh processes: wall time and peak memory. Needs Linux or macOS."""

import io
import itertools
import json
import os
import re
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import flowio
import numpy as np

import fitting
from benchmarks.harness import Findings, Settings, course_file, require
from benchmarks.speed.batch import varied_rows
from fitting.simulation.demo import demo_table

_ROOT = Path(__file__).resolve().parents[2]
RELEASE = "a699d38"  # 1.1
_PLATE = 24
# A child starts with its parent's peak memory, so a small go-between runs the command.
_MEASURE = """
import os, signal, subprocess, sys
child = subprocess.Popen(sys.argv[2:], stdout=subprocess.DEVNULL)
if patience := int(sys.argv[1]):
    signal.signal(signal.SIGALRM, lambda *_: os.kill(child.pid, signal.SIGKILL))
    signal.alarm(patience)
_, status, usage = os.wait4(child.pid, 0)
is_stopped = patience > 0 and signal.alarm(0) == 0
print(usage.ru_maxrss, usage.ru_utime + usage.ru_stime, int(is_stopped))
sys.exit(status > 0 and not is_stopped)
"""


def run_dlsp(cache: Path, *arguments: object, code: Path = _ROOT, patience: int = 0) -> dict[str, float]:
    """With a `patience`, the command is stopped after so many seconds, and its costs are lower bounds."""
    dlsp = [sys.executable, "-P", "-c", "from fitting.cli import main; main()", *map(str, arguments)]
    inherited = {name: value for name, value in os.environ.items() if not re.search("JAX_.*CACHE|BYTECODE", name)}
    environment = inherited | {"DLSP_CACHE": str(cache), "PYTHONPATH": str(code)}
    start = time.perf_counter()
    measured = [sys.executable, "-c", _MEASURE, str(patience), *dlsp]
    done = subprocess.run(measured, env=environment, stdout=subprocess.PIPE, check=False)
    require(done.returncode == 0, f"dlsp {arguments[0]} failed")
    memory, cpu_seconds, is_stopped = map(float, done.stdout.split())
    per_gigabyte = 2**30 if sys.platform == "darwin" else 2**20  # macOS counts bytes, and Linux kilobytes
    cost = {"seconds": time.perf_counter() - start, "cpu_seconds": cpu_seconds, "peak_gb": memory / per_gigabyte}
    if is_stopped:
        cost["was_stopped"] = True
    return cost


def convergence_in(folder: Path) -> Findings:
    diagnostics = json.loads((folder / "result.json").read_text())["diagnostics"]
    return {key: diagnostics[key] for key in ("max_rhat", "min_ess_bulk", "divergences", "chains", "draws")}


def released_code(folder: Path) -> Path:
    """Its code, from this repository's history. It runs on the libraries that are installed now."""
    archive = subprocess.run(["git", "-C", _ROOT, "archive", RELEASE], stdout=subprocess.PIPE, check=False)
    require(archive.returncode == 0, "this needs a clone with its history")
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder / "release", filter="data")
    return folder / "release"


def fit(settings: Settings) -> Findings:
    """In turns with release 1.1, from an empty cache and again. The best of three rounds counts."""
    seconds: dict[str, list[float]] = {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        codes = {"release": released_code(folder), "now": _ROOT}
        for turn, version, state in itertools.product(range(1 if settings.quick else 3), codes, ("cold", "warm")):
            arguments = "fit", course_file(settings), "--out", folder / version
            cost = run_dlsp(folder / f"{version}_{turn}", *arguments, code=codes[version])
            seconds.setdefault(f"{version}_{state}", []).append(cost["seconds"])
    best = {key: min(rounds) for key, rounds in seconds.items()}
    ratios = {
        f"fit_{state}_over_release": best[f"now_{state}"] / best[f"release_{state}"] for state in ("cold", "warm")
    }
    return {"seconds": seconds, "peak_gb_warm": cost["peak_gb"], "ratios": ratios}


def seeds(settings: Settings) -> Findings:
    """The default fit's log-likelihood, from each of ten seeds."""
    experiment = fitting.read_experiment(course_file(settings))
    return {"log_likelihoods": [fitting.fit(experiment, seed=seed).log_likelihood for seed in range(10)]}


def sample(settings: Settings) -> Findings:
    """In turns with release 1.1, for three seeds, each from an empty cache."""
    runs: dict[str, list[Findings]] = {"release": [], "now": []}
    with tempfile.TemporaryDirectory() as name:
        codes = {"release": released_code(Path(name)), "now": _ROOT}
        for seed, version in itertools.product(range(1 if settings.quick else 3), codes):
            out = settings.out / f"posterior_{version}"
            arguments = "sample", course_file(settings), "--seed", seed, "--out", out
            cost = run_dlsp(Path(name) / f"{version}_{seed}", *arguments, code=codes[version])
            runs[version].append(cost | convergence_in(out))
    now, release = (sum(run["seconds"] for run in runs[version]) for version in ("now", "release"))
    return runs | {"ratios": {"sample_over_release": now / release}}


def plate(settings: Settings) -> Findings:
    """With --quick, two cold runs stand for all."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = [folder / f"experiment_{seed}.csv" for seed in range(_PLATE)]
        for seed, file in enumerate(files):
            demo_table(seed).to_csv(file, index=False)
        together = run_dlsp(folder / "cache", "batch", *files, "--out", folder / "all")
        cold = [
            run_dlsp(folder / f"cache_{file.stem}", "fit", file, "--out", folder / "one")["seconds"]
            for file in files[: 2 if settings.quick else None]
        ]
    apart = float(np.mean(cold)) * _PLATE
    return {
        "batch": together,
        "cold_runs": len(cold),
        "cold_seconds": apart,
        "ratios": {"plate_over_cold_runs": together["seconds"] / apart},
    }


def memory(settings: Settings) -> Findings:
    """A million simulations, which write 7 GB, and files of five million events."""
    rows, events = (10**5, 10**6) if settings.quick else (10**6, 5 * 10**6)
    with tempfile.TemporaryDirectory(dir=settings.out) as name:
        folder = Path(name)
        varied_rows(rows).to_csv(folder / "sets.csv", index=False, float_format="%.6g")
        simulations = run_dlsp(folder / "cache", "simulate", "paper", "--batch", folder / "sets.csv", "--out", folder)
        values = np.random.default_rng(0).lognormal(7, 1, (events, 8)).astype(np.float32)
        channels = [f"FL{i}-A" for i in range(8)]
        with (folder / "large.fcs").open("wb") as file:
            flowio.create_fcs(file, values.ravel(), channels)
        np.savetxt(folder / "large.csv", values, "%.6g", ",", header=",".join(channels), comments="")
        reading = {
            path.suffix[1:]: run_dlsp(folder / "cache", "inspect", path) | {"file_gb": path.stat().st_size / 2**30}
            for path in folder.glob("large.*")
        }
    return {"simulations": simulations | {"rows": rows}, "reading": reading | {"events": events}}
