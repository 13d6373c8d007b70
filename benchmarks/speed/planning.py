"""What a plan costs, beside a warm fit of its pilot."""

import time
from collections.abc import Callable

import fitting
from benchmarks.harness import Findings, Settings, course_file


def _warm_seconds(work: Callable[[], object]) -> float:
    """The best of two, after a first call that compiles."""
    seconds = []
    for _ in range(3):
        start = time.perf_counter()
        work()
        seconds.append(time.perf_counter() - start)
    return min(seconds[1:])


def run(settings: Settings) -> Findings:
    experiment, model = fitting.read_experiment(course_file(settings)), fitting.load_model(origin=1)
    pilot, offered = fitting.fit(experiment, model), [1 + step / 2 for step in range(12)]
    seconds = {
        "fit": _warm_seconds(lambda: fitting.fit(experiment, model)),
        "forecast": _warm_seconds(lambda: fitting.plan(pilot)),
        "with_power": _warm_seconds(lambda: fitting.plan(pilot, donors=6, effect={"cycle_time": 1.25})),
        "choose_4_of_12": _warm_seconds(lambda: fitting.plan(pilot, offered, choose=4)),
    }
    return seconds | {"ratios": {f"plan_{name}_over_fit": seconds[name] / seconds["fit"] for name in list(seconds)[1:]}}
