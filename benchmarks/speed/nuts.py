"""Effective draws per second against NumPyro's default NUTS on the plain JAX likelihood.

Both sides use two cores, and their times include compilation and warm-up. Ours includes the search
for the mode; the baseline is handed that mode for nothing.
"""

import functools
import time
from typing import Any

import jax
import numpy as np
from numpyro.infer import MCMC, NUTS

import fitting
from benchmarks.baselines.plain_jax import course_log_likelihood
from benchmarks.harness import MODELS, Findings, Settings, course_file, require
from benchmarks.speed.gradient import plain_data
from fitting.bayes.draws import draw_posterior, sampled_problem
from fitting.bayes.model import constrain, unconstrain
from fitting.bayes.whitening import energy
from fitting.inference.maximum import find_maximum
from fitting.limits import DEFAULT_STARTS
from fitting.objective.settle import settle
from fitting.results.arviz_compat import convergence
from fitting.runtime import computing, in_threads

_CHAINS = 4


def run(settings: Settings) -> Findings:
    # Without well effects: with them, the default sampler would need hours.
    model = fitting.load_model(MODELS / "cd4_generation.toml", parameters={"staining_scatter": 0, "timing_scatter": 0})
    setup, draws, chains = (
        settle(fitting.read_experiment(course_file(settings)), model),
        (300 if settings.quick else 1000),
        (2 if settings.quick else _CHAINS),
    )
    with computing():
        start = time.perf_counter()
        maximum = find_maximum(setup, DEFAULT_STARTS, 0)
        posterior = draw_posterior(maximum, 0, chains, draws)
        ours = _summary(
            (posterior.values / posterior.numbers.to_hours)[..., posterior.sites.slots], time.perf_counter() - start
        )

        sites, numbers, data = posterior.sites, posterior.numbers, plain_data(posterior.problem)
        mode = unconstrain(sites, numbers, sampled_problem(maximum)[1], 0.02)

        def plain(structure: Any, rows: Any, local: Any, overdispersed: bool) -> Any:
            return course_log_likelihood(structure.named(local[0]), *data, overdispersed=overdispersed)

        def chain(seed: int) -> np.ndarray:
            kernel = NUTS(potential_fn=functools.partial(energy, sites, jax.device_put(numbers), likelihood=plain))
            sampler = MCMC(kernel, num_warmup=draws, num_samples=draws, progress_bar=False)
            sampler.run(jax.random.PRNGKey(seed), init_params=jax.device_put(mode))
            return (constrain(sites, numbers, np.asarray(sampler.get_samples())) / numbers.to_hours)[:, sites.slots]

        start = time.perf_counter()
        theirs = _summary(np.stack(in_threads(chain, range(chains))), time.perf_counter() - start)
    gap = float(np.max(np.abs(ours.pop("mean") - theirs.pop("mean")) / np.hypot(ours.pop("mcse"), theirs.pop("mcse"))))
    require(gap < 4, f"posterior means differ by {gap:.1f} Monte Carlo errors")
    ratio = ours["ess_per_second"] / theirs["ess_per_second"]
    return {
        "ours": ours,
        "default_nuts": theirs,
        "largest_mean_gap_in_mcse": gap,
        "ratios": {"ess_vs_default_nuts": ratio},
    }


def _summary(draws: np.ndarray, seconds: float) -> Findings:
    found = convergence(draws)
    ess = float(found["ess_bulk"].min())
    return {
        "seconds": seconds,
        "min_ess": ess,
        "max_rhat": float(found["rhat"].max()),
        "ess_per_second": ess / seconds,
    } | {"mean": draws.mean(axis=(0, 1)), "mcse": found["mcse"]}
