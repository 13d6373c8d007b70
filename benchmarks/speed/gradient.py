"""One value-and-gradient call on the CD4 course."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import fitting
from benchmarks.baselines.plain_jax import course_log_likelihood
from benchmarks.harness import MODELS, Findings, Settings, course_file, require, timed
from fitting.design.settle import settle
from fitting.inference.maximum.find import find_maximum
from fitting.objective.likelihood import log_likelihood
from fitting.objective.problem import Problem, build_problem
from fitting.running.runtime import computing


def plain_data(problem: Problem) -> tuple[Any, Any, Any, Any]:
    """Times, edges, counts and the outliers' spread, without this project's padding."""
    edges, histograms = problem.edges(0), problem.observed.histograms
    return (
        problem.observed.hours,
        edges,
        histograms.counts[:, : len(edges) - 1],
        histograms.outlier_spread[:, : len(edges) - 1],
    )


def run(settings: Settings) -> Findings:
    def problem_of(name: str, **sections: Any) -> Problem:
        model = fitting.load_model(MODELS / f"{name}.toml", **sections)
        return build_problem(settle(fitting.read_experiment(course_file(settings)), model))

    with computing():
        maximum = find_maximum(problem_of("cd4_time").setup, starts=4, seed=0)
        problem, best = maximum.problem, maximum.estimate.values
        names, data = [slot.name for slot in problem.layout.slots], plain_data(problem)
        plain = jax.jit(jax.value_and_grad(lambda values: course_log_likelihood(dict(zip(names, values)), *data)))
        on_device, age = jax.device_put(best), problem_of("cd4_age")
        calls = {
            "plain_jax": lambda: plain(on_device),
            "ours": _call(problem, best),
            "age": _call(age, age.layout.slots.adopt(problem.layout.slots, best)),
            "exact": _call(problem_of("cd4_time", measurement={"convolution": "exact"}), best),
        }
        # In turns, so that a machine whose speed drifts treats all alike.
        rounds = 2 if settings.quick else 6
        turns = [{name: timed(call, seconds=0.5) for name, call in calls.items()} for _ in range(rounds)]
        timings = {name: turns[0][name]._replace(seconds=min(turn[name].seconds for turn in turns)) for name in calls}
        difference = abs(float(calls["ours"]()[0] - calls["plain_jax"]()[0]))
        # At the optimum both gradients vanish, so they are compared beside it.
        beside = best * np.where(problem.layout.slots.free, 1.02, 1)
        compared = problem.layout.slots.free & ~problem.layout.slots.where("scatter", "effect")
        ours, theirs = (
            np.asarray(gradient * beside)[compared] for _, gradient in (_call(problem, beside)(), plain(beside))
        )
    gradient_error = float(np.abs(ours - theirs).max() / np.abs(theirs).max())
    require(
        difference < 0.01 and gradient_error < 1e-3,
        f"log-likelihoods differ by {difference:.3g}, gradients by {gradient_error:.3g}",
    )
    return {name: timing._asdict() for name, timing in timings.items()} | {
        "log_likelihood_difference": difference,
        "relative_gradient_difference": gradient_error,
        "ratios": {
            "gradient_vs_plain_jax": timings["plain_jax"].seconds / timings["ours"].seconds,
            "age_cost_over_time_dependent": timings["age"].seconds / timings["ours"].seconds,
            "exact_cost_over_fenton": timings["exact"].seconds / timings["ours"].seconds,
        },
    }


def _call(problem: Problem, values: np.ndarray) -> Callable[[], Any]:
    function = jax.jit(
        jax.value_and_grad(
            lambda values, rows: log_likelihood(problem.structure, rows, problem.layout.design.values(values, jnp))
        )
    )
    arguments = jax.device_put((values, problem.observed))
    return lambda: function(*arguments)
