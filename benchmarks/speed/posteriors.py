"""`dlsp sample` with every default on whole experiments. Each run starts from an empty cache."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import COUNTS, DATA, Findings, Settings, require
from benchmarks.speed.commands import convergence_in, run_dlsp
from benchmarks.validation.plates import Plate
from fitting.simulation.suppression import write_plate


def _cold(command: str, file: Path, out: Path) -> Findings:
    require(file.is_file(), "this needs the real data in ../shared/data")
    with tempfile.TemporaryDirectory() as cache:
        cost = run_dlsp(Path(cache), command, file, "--out", out)
    return cost | convergence_in(out) if command == "sample" else cost


def courses(settings: Settings) -> Findings:
    """Two real courses of B cells, beside their fits."""
    costs = {
        name: {
            command: _cold(command, DATA / "b_cell_courses" / name / "samples.csv", settings.out / f"{name}_{command}")
            for command in ("fit", "sample")
        }
        for name in ("mr70", "mr23_12")[: 1 if settings.quick else None]
    }
    ratios = {
        f"{name}_sample_over_fit": cost["sample"]["seconds"] / cost["fit"]["seconds"] for name, cost in costs.items()
    }
    return costs | {"ratios": ratios}


def donors(settings: Settings) -> Findings:
    """The counts of 24 real donors."""
    return _cold("sample", COUNTS / "cd4_donors.csv", settings.out / "donors")


def wells(settings: Settings) -> Findings:
    """Simulated paired donors in two conditions, with four harvests and cell counts: 24 wells, and 96."""
    costs = {}
    for count in (3, 12):
        samples = Plate({"control": {}, "treated": {"cycle": 1.25}}, donors=count).samples(np.random.default_rng(0))
        with tempfile.TemporaryDirectory() as name:
            costs[count] = _cold("sample", write_plate(samples, Path(name), 24), settings.out / f"{count}_donors")
    ratio = costs[12]["seconds"] / costs[3]["seconds"]
    return {f"{count}_donors": cost for count, cost in costs.items()} | {"ratios": {"sample_96_wells_over_24": ratio}}
