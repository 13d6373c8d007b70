"""NumPyro's NUTS in whitened coordinates, run in short chunks that can be saved and resumed.

The chains share one step size and one whitening, which are adapted between the chunks. NumPyro's own
adaptation starts afresh near the end of a short warm-up, and sees one chain at a time.
"""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from fitting.bayes.adaptation import next_step_size, refined
from fitting.bayes.checkpoint import load_checkpoint, save_checkpoint
from fitting.bayes.model import Numbers, Sites
from fitting.bayes.regions import Region
from fitting.bayes.transition import MOST_DEPTH, UNKNOWN_ENERGY, Point, transition
from fitting.bayes.whitening import Whitening, unwhiten, whitened_energy
from fitting.results.arviz_compat import convergence
from fitting.running.progress import progress_bar
from fitting.running.runtime import in_threads, on_cpu

CHUNK = 10  # iterations
_BETWEEN_SAVES = 5  # chunks
_STAGE_ENDS = (4, 9, 17, 21)  # of warm-up, in chunks: all but the last stage correct the whitening
WARMUP = _STAGE_ENDS[-1] * CHUNK
FIRST_DRAWS = 250
_SLOW = 0.08  # effective draws to a draw
_TARGET = 0.8  # of exp(-|energy error|), for a step before it is split
_FIRST_DEPTH = 5


class Draws(NamedTuple):
    """Each has the leading axes (chain, draw). The statistics carry ArviZ's names."""

    white: Any
    gradient: Any
    white_energy: Any
    position: Any  # in NumPyro's coordinates
    lp: Any
    step_size: Any
    energy: Any
    diverging: Any
    n_steps: Any
    acceptance_rate: Any


class _Chain(NamedTuple):
    white: Any
    gradient: Any
    energy: Any
    key: Any


class _Run(NamedTuple):
    chunks: Any
    has_warmed_again: Any
    step_size: Any
    whitening: Whitening
    chains: _Chain  # with a leading axis
    draws: Draws


def _chunk(
    sites: Sites,
    numbers: Numbers,
    region: Region | None,
    whitening: Whitening,
    step_size: Array,
    depth: Array,
    chain: _Chain,
) -> tuple[_Chain, Draws]:
    energy = functools.partial(whitened_energy, sites, numbers, whitening)

    def is_allowed(white: Array) -> Any:
        return region is None or region.holds(unwhiten(sites, numbers, whitening, white)[0])

    def iterate(point: Point, key: Array) -> tuple[Point, Draws]:
        point, statistics = transition(energy, point, step_size, depth, key, is_allowed)
        position, log_determinant = unwhiten(sites, numbers, whitening, point.position)
        lp = -point.energy - log_determinant
        return point, Draws(point.position, point.gradient, point.energy, position, lp, step_size, *statistics)

    keys = jax.random.split(chain.key, CHUNK + 1)
    point, draws = jax.lax.scan(iterate, Point(chain.white, chain.energy, chain.gradient), keys[1:])
    return _Chain(point.position, point.gradient, point.energy, keys[0]), draws


_one_chain = jax.jit(_chunk, static_argnums=0)
_all_chains = jax.jit(jax.vmap(_chunk, (*[None] * 6, 0)), static_argnums=0)


def run_chains(
    sites: Sites,
    numbers: Numbers,
    region: Region | None,
    whitening: Whitening,
    seed: int,
    chains: int,
    more_wanted: Callable[[Draws], int],
    checkpoint: Path | None = None,
    vectorised: bool | None = None,
) -> tuple[Draws, Whitening]:
    """`more_wanted` says how many more draws each chain should make, given those so far.

    Chains run in threads on a CPU, and vectorised on an accelerator.
    """
    vectorised = not on_cpu() if vectorised is None else vectorised
    numbers, size = jax.device_put(numbers), len(whitening.adapted.shift)
    positions = (0.3 if region is None else 0.01) * np.random.default_rng(seed).normal(size=(chains, size))
    keys = np.random.default_rng(seed).integers(2**32, size=(chains, 2), dtype=np.uint32)
    run = _Run(0, False, 0.4 * size**-0.25, whitening, _at(positions, keys), _no_draws(chains))
    run = run if checkpoint is None else load_checkpoint(checkpoint, run)
    has_run = False

    def advanced(run: _Run, chunks: int) -> _Run:
        nonlocal has_run
        depth = np.int64(_FIRST_DEPTH if run.chunks < _STAGE_ENDS[0] else MOST_DEPTH)
        shared = sites, numbers, *jax.device_put((region, run.whitening)), np.float64(run.step_size), depth

        def onwards(function: Callable[..., Any], chain: _Chain, axis: int) -> tuple[_Chain, Draws]:
            made = []
            for _ in range(chunks):
                chain, draws = jax.device_get(function(*shared, chain))
                made.append(draws)
            return chain, _joined(made, axis)

        if vectorised:
            moved, draws = onwards(_all_chains, run.chains, 1)
        else:
            each = [_Chain(*parts) for parts in zip(*run.chains)]
            alone = 0 if has_run else 1  # the first call compiles for all threads
            outcomes = [onwards(_one_chain, chain, 0) for chain in each[:alone]]
            outcomes += in_threads(lambda chain: onwards(_one_chain, chain, 0), each[alone:])
            moved, draws = jax.tree.map(lambda *leaves: np.stack(leaves), *outcomes)
        has_run = True
        draws = _joined([run.draws, draws], 1) if run.draws.lp.size else draws
        return run._replace(chunks=int(run.chunks) + chunks, chains=moved, draws=draws)

    def saved(run: _Run) -> _Run:
        if checkpoint is not None:
            save_checkpoint(checkpoint, run)
        return run

    def warmed(run: _Run) -> _Run:
        with progress_bar(f"Warming up {chains} chains", WARMUP, min(int(run.chunks) * CHUNK, WARMUP)) as advance_bar:
            while run.chunks * CHUNK < WARMUP:
                run = saved(_adapted(advanced(run, 1)))
                advance_bar(CHUNK)
        return run

    run = warmed(run)
    while (more := more_wanted(run.draws)) > 0:
        if _mixes_slowly(run):  # these draws show the long directions, which warm-up was too short to see
            run = warmed(_rewhitened(run, 0)._replace(chunks=_STAGE_ENDS[-2], has_warmed_again=True))
            continue
        done = run.draws.lp.shape[1]
        with progress_bar(f"Sampling {chains} chains", done + more, done) as advance_bar:
            for _ in range(0, more, _BETWEEN_SAVES * CHUNK):
                run = saved(advanced(run, _BETWEEN_SAVES))
                advance_bar(_BETWEEN_SAVES * CHUNK)
    return run.draws, run.whitening


def _at(positions: Any, keys: Any) -> _Chain:
    return _Chain(positions, np.zeros_like(positions), np.full(len(positions), UNKNOWN_ENERGY), keys)


def _no_draws(chains: int) -> Draws:
    return Draws(*[np.zeros((chains, 0))] * len(Draws._fields))


def _joined(pieces: list[Draws], axis: int) -> Draws:
    return Draws(*(np.concatenate(parts, axis) for parts in zip(*pieces)))


def _adapted(run: _Run) -> _Run:
    """After a chunk of warm-up. A stage's first iteration starts from an unknown energy, and says nothing."""
    draws, chunks_in_stage = run.draws, run.draws.lp.shape[1] // CHUNK
    # The median, since a chain in a narrow tail splits its own steps and need not slow the others.
    accepted = float(np.median(draws.acceptance_rate[:, 1:][:, -CHUNK:].mean(axis=1)))
    run = run._replace(step_size=next_step_size(float(run.step_size), accepted, _TARGET, chunks_in_stage))
    if run.chunks in _STAGE_ENDS[:-1]:
        return _rewhitened(run, CHUNK if run.chunks == _STAGE_ENDS[0] else 2)
    return run._replace(draws=_no_draws(len(draws.lp))) if run.chunks == _STAGE_ENDS[-1] else run


def _rewhitened(run: _Run, skipped: int) -> _Run:
    white, gradients = (np.concatenate(part[:, skipped:]) for part in (run.draws.white, run.draws.gradient))
    whitening, positions = refined(run.whitening, white, gradients, run.chains.white)
    return run._replace(whitening=whitening, chains=_at(positions, run.chains.key), draws=_no_draws(len(positions)))


def _mixes_slowly(run: _Run) -> bool:
    if run.has_warmed_again or run.draws.lp.shape[1] != FIRST_DRAWS:
        return False
    return bool(convergence(run.draws.position, ("ess_bulk",))["ess_bulk"].min() < _SLOW * run.draws.lp.size)
