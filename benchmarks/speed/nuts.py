"""The sampler on posteriors that `dlsp sample` meets: against plain NumPyro, and with several modes."""

import time
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer import NUTS

import fitting
from benchmarks.harness import MODELS, Findings, Settings, course_file, require
from fitting.base.limits import DEFAULT_STARTS
from fitting.bayes.draws import draw_posterior
from fitting.bayes.model import constrain, energy, unconstrain
from fitting.bayes.sampled import Sampled
from fitting.bayes.whitening import effect_scatter, staining_effects
from fitting.design.settle import settle
from fitting.design.setup import Setup
from fitting.inference.maximum.find import find_maximum
from fitting.results.convergence import bulk_ess, monte_carlo_error, rhat
from fitting.running.runtime import computing, in_threads


class _Run(NamedTuple):
    draws: np.ndarray  # (chain, draw, parameter)
    seconds: float
    compile_seconds: float


def run(settings: Settings) -> Findings:
    """The default posterior of the CD4 course. Both sides use two cores, and their times include warm-up.

    Ours includes the search for the mode. The baseline is handed that mode, and our own likelihood.
    --quick changes nothing: a shorter baseline does not converge, and then its means cannot be compared.
    """
    with computing():
        sampled, our_run = _ours(settle(fitting.read_experiment(course_file(settings)), fitting.load_model()))
        runs = our_run, _dense_nuts(sampled, chains=2, draws=500)
    ours, theirs = map(_summary, runs)
    gap = np.abs(np.subtract(*(side.draws.mean(axis=(0, 1)) for side in runs)))
    largest_gap = float(np.max(gap / np.hypot(*(monte_carlo_error(side.draws) for side in runs))))
    require(largest_gap < 4, f"posterior means differ by {largest_gap:.1f} Monte Carlo errors: {ours}, {theirs}")
    speeds = {end: ours[f"ess_per_second{end}"] / theirs[f"ess_per_second{end}"] for end in ("", "_cold")}
    return {
        "ours": ours,
        "dense_nuts": theirs,
        "largest_mean_gap_in_mcse": largest_gap,
        "ratios": {f"ess_vs_dense_nuts{end}": ratio for end, ratio in speeds.items()},
    }


def multimodal(settings: Settings) -> Findings:
    """Overdispersion absorbs this model's misfit, and leaves it several modes."""
    model = fitting.load_model(MODELS / "cd4_generation.toml", parameters={"staining_scatter": 0, "timing_scatter": 0})
    start, result = time.perf_counter(), fitting.sample(course_file(settings), model)
    shown = ("max_rhat", "min_ess_bulk", "divergences", "draws", "modes")
    return {"seconds": time.perf_counter() - start} | {key: result.diagnostics[key] for key in shown}


def _ours(setup: Setup) -> tuple[Sampled, _Run]:
    """The second of two equal runs compiles nothing."""
    jax.clear_caches()
    seconds = []
    for _ in range(2):
        start = time.perf_counter()
        posterior = draw_posterior(find_maximum(setup, DEFAULT_STARTS, seed=0), seed=0)
        seconds.append(time.perf_counter() - start)
    draws = posterior.values[..., posterior.sampled.sites.slots]
    return posterior.sampled, _Run(draws, seconds[1], seconds[0] - seconds[1])


def _dense_nuts(sampled: Sampled, chains: int, draws: int) -> _Run:
    """With as many warm-up iterations as draws. The effects that the data hardly pin are not centred.

    NumPyro's `MCMC` would compile anew for each chain; this does so once.
    """
    sites, numbers, mode = sampled.sites, sampled.numbers, sampled.top.values
    on_device, size = jax.device_put(numbers), len(sites.parameters)

    def scales(position: jax.Array) -> jax.Array:
        scatter = effect_scatter(sites, on_device, position[:size], jnp).at[staining_effects(sites)].set(1)
        return jnp.append(jnp.ones(size), scatter)

    def potential(position: jax.Array) -> jax.Array:
        return energy(sites, on_device, position * scales(position)) - jnp.sum(jnp.log(scales(position)))

    def chain(key: jax.Array) -> jax.Array:
        kernel, start = NUTS(potential_fn=potential, dense_mass=True), unconstrain(sites, numbers, mode, 0.02)
        state = kernel.init(key, draws, start / scales(jnp.asarray(start)))
        positions = jax.lax.scan(lambda state, _: (kernel.sample(state, (), {}), state.z), state, length=2 * draws + 1)
        return positions[1] * jax.vmap(scales)(positions[1])

    keys, start = jax.random.split(jax.random.PRNGKey(0), chains), time.perf_counter()
    compiled = jax.jit(chain).lower(keys[0]).compile()
    ready = time.perf_counter()
    positions = np.stack(in_threads(lambda key: np.asarray(compiled(key))[-draws:], keys))
    return _Run(constrain(sites, numbers, positions)[..., sites.slots], time.perf_counter() - ready, ready - start)


def _summary(run: _Run) -> Findings:
    ess = float(bulk_ess(run.draws).min())
    return {
        "seconds": run.seconds,
        "compile_seconds": run.compile_seconds,
        "min_ess": ess,
        "max_rhat": float(rhat(run.draws).max()),
        "ess_per_second": ess / run.seconds,
        "ess_per_second_cold": ess / (run.seconds + run.compile_seconds),
    }
