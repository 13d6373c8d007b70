"""`dlsp devices`: the same simulated work on each kind of device, with its times and how far the answers differ."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats
from fitting.design.settle import settle
from fitting.files.load import load_experiment
from fitting.inference.maximum.find import find_maximum
from fitting.models.model_file import load_model
from fitting.running.progress import progress_bar
from fitting.running.runtime import computing
from fitting.simulation.api import simulate_batch
from fitting.simulation.demo import demo_table

_ROWS = 50_000  # enough to time, and quick on a CPU
_COMPARED_EVERY = 100  # rows
_SMALL_MODEL = {"population": {"model": "chain"}, "label": {"components": 1}, "generations": 12}


class Check(NamedTuple):
    name: str
    run: Callable[[str], Floats]
    measure: str  # of the difference between two devices
    tolerance: float


class CheckOutcome(NamedTuple):
    check: Check
    device: str
    first_seconds: float  # with the compilation
    seconds: float
    difference: float  # from the first device

    @property
    def agrees(self) -> bool:
        return self.difference <= self.check.tolerance


def _simulate(device: str) -> Floats:
    rates = {"division_rate": np.linspace(0.01, 0.03, _ROWS)}
    return simulate_batch("paper", rates, device=device)["probability"].to_numpy()[::_COMPARED_EVERY]


def _fit(device: str) -> Floats:
    model = load_model(_SMALL_MODEL)
    setup = settle(load_experiment(demo_table(), model.data), model)
    with computing(device):
        return np.array(find_maximum(setup, starts=2, seed=0).estimate.height)


CHECKS = (
    Check(f"{_ROWS:,} simulations", _simulate, "in a bin's probability", tolerance=1e-5),
    Check("a small fit", _fit, "in the log-likelihood", tolerance=0.1),
)


def check_devices(devices: list[str]) -> list[CheckOutcome]:
    outcomes = []
    with progress_bar("Checking the devices", len(CHECKS) * len(devices)) as advance:
        for check in CHECKS:
            first_answers = []
            for device in devices:
                first_answer, first_seconds = _timed(check, device)
                first_answers.append(first_answer)
                answer, seconds = _timed(check, device)
                difference = float(np.abs(answer - first_answers[0]).max())
                outcomes.append(CheckOutcome(check, device, first_seconds, seconds, difference))
                advance()
    return outcomes


def _timed(check: Check, device: str) -> tuple[Floats, float]:
    start = time.perf_counter()
    answer = check.run(device)
    return answer, time.perf_counter() - start
