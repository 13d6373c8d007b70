"""What each solver and optimiser costs, on the published constant-rate set-up of the CD4 course."""

import time

import fitting
from benchmarks.harness import MODELS, Findings, Settings, course_file, require

_CHOICES = (("auto", "fisher"), ("diffrax", "fisher"), ("auto", "lbfgs"), ("diffrax", "lbfgs"), ("auto", "adam"))


def run(settings: Settings) -> Findings:
    """Whole fits, twice: the second compiles nothing."""
    experiment, found = fitting.read_experiment(course_file(settings)), {}
    for solver, optimiser in _CHOICES[: 3 if settings.quick else None]:
        seconds = []
        for _ in range(2):
            start = time.perf_counter()
            result = fitting.fit(experiment, MODELS / "cd4_constant.toml", solver=solver, optimiser=optimiser)
            seconds.append(time.perf_counter() - start)
        found[f"{solver}, {optimiser}"] = {
            "first": seconds[0],
            "again": seconds[1],
            "log_likelihood": result.log_likelihood,
        }
    heights = [fit["log_likelihood"] for name, fit in found.items() if "adam" not in name]
    require(max(heights) - min(heights) < 0.5, f"the optima differ: {found}")
    return found
