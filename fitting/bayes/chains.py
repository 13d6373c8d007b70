"""NumPyro's NUTS in whitened coordinates, run in short chunks that can be saved and resumed.

The chains share one step size and one correction of the whitening, which are adapted between the chunks. NumPyro's own
adaptation starts afresh near the end of a short warm-up, and sees one chain at a time.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpyro.infer import NUTS

from fitting.base.limits import GOOD_DIVERGENT_SHARE
from fitting.bayes.adaptation import Correction, next_step_size, no_correction, refined
from fitting.bayes.checkpoint import load_checkpoint, save_checkpoint
from fitting.bayes.model import Sites
from fitting.bayes.target import Target
from fitting.results.convergence import bulk_ess
from fitting.running.progress import progress_bar
from fitting.running.runtime import in_batches, in_threads, quick_jit

CHUNK = 10  # iterations
_BETWEEN_SAVES = 5  # chunks
_STAGE_ENDS = (4, 9, 17, 21)  # of warm-up, in chunks: all but the last stage correct the whitening
WARMUP = _STAGE_ENDS[-1] * CHUNK
FIRST_DRAWS = 250  # of each chain, before its mixing is first judged
_SLOW = 0.08  # effective draws per draw, under which the chains warm up once more
_ACCEPTANCES = (0.85, 0.93, 0.97)  # each stage in which steps diverge aims at the next
_FIRST_DEPTH, _MOST_DEPTH = 5, 9  # of NUTS's trees: short in the first stage, whose step size is still a guess
_FIRST_STEP = 0.4  # in one dimension; the best step shrinks with the fourth root of their number
_SETTLING = 2  # iterations at the start of a later stage, which its correction leaves out
_UNKNOWN_ENERGY = 1e12  # of a point that has yet to be evaluated, so that the first step leaves it
_START = 0.3  # standard deviations from the mode


class ChainDraws(NamedTuple):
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
    """All that a checkpoint holds. Its numbers come back from there as arrays."""

    chunks: Any  # done so far
    has_warmed_again: Any
    caution: Any  # an index into `_ACCEPTANCES`
    step_size: Any
    correction: Correction
    chains: _Chain  # with a leading axis
    draws: ChainDraws  # of the present stage


def _chunk(
    sites: Sites, target: Target, correction: Correction, step_size: Array, iteration: Array, chain: _Chain
) -> tuple[_Chain, ChainDraws]:
    energy = jax.jit(functools.partial(target.energy, sites, correction))
    kernel = NUTS(
        potential_fn=energy,
        step_size=step_size,
        adapt_step_size=False,
        adapt_mass_matrix=False,
        max_tree_depth=(_FIRST_DEPTH, _MOST_DEPTH),
    )
    # What `init` evaluates is replaced, and so the model is compiled once.
    state = kernel.init(chain.key, num_warmup=_STAGE_ENDS[0] * CHUNK, init_params=chain.white)
    state = state._replace(i=iteration, potential_energy=chain.energy, energy=chain.energy, z_grad=chain.gradient)

    def iterate(state: Any, _: None) -> tuple[Any, ChainDraws]:
        state = kernel.sample(state, model_args=(), model_kwargs={})
        position, log_factor = target.locate(sites, correction, state.z)
        return state, ChainDraws(
            white=state.z,
            gradient=state.z_grad,
            white_energy=state.potential_energy,
            position=position,
            lp=-state.potential_energy - log_factor,
            step_size=step_size,
            energy=state.energy,
            diverging=state.diverging,
            n_steps=state.num_steps,
            acceptance_rate=state.accept_prob,
        )

    state, draws = jax.lax.scan(iterate, state, length=CHUNK)
    return _Chain(state.z, state.z_grad, state.potential_energy, state.rng_key), draws


_one_chain = quick_jit(_chunk)
_all_chains = quick_jit(jax.vmap(_chunk, in_axes=(None, None, None, None, None, 0)))  # along the chains alone


def run_chains(
    sites: Sites,
    target: Target,
    seed: int,
    chains: int,
    more_wanted: Callable[[ChainDraws], int],
    checkpoint: Path | None = None,
) -> tuple[ChainDraws, Correction]:
    """`more_wanted` says how many more draws each chain should make, given those so far.

    Chains run in threads on a CPU, and vectorised on an accelerator.
    """
    runner = _Runner(sites, jax.device_put(target), chains, checkpoint)
    run = _new_run(len(sites.slots), chains, seed)
    if checkpoint is not None:
        run = load_checkpoint(checkpoint, like=run)
    run = runner.warm_up(run)
    while (more := more_wanted(run.draws)) > 0:
        if _needs_more_warmup(run):
            run = _rewhitened(_with_caution(run), skipped=0)
            run = runner.warm_up(run._replace(chunks=_STAGE_ENDS[-2], has_warmed_again=True))
        else:
            run = runner.draw(run, more)
    return run.draws, run.correction


@dataclass(frozen=True)
class _Runner:
    """What stays the same throughout a run."""

    sites: Sites
    target: Target
    chains: int
    checkpoint: Path | None

    def warm_up(self, run: _Run) -> _Run:
        done = min(int(run.chunks) * CHUNK, WARMUP)
        with progress_bar(f"Warming up {self.chains} chains", WARMUP, done) as advance_bar:
            while run.chunks * CHUNK < WARMUP:
                run = _adapted(self._advanced(run, chunks=1))
                self._save(run)
                advance_bar(CHUNK)
        return run

    def draw(self, run: _Run, more: int) -> _Run:
        done = run.draws.lp.shape[1]
        with progress_bar(f"Sampling {self.chains} chains", done + more, done) as advance_bar:
            for _ in range(0, more, _BETWEEN_SAVES * CHUNK):
                run = self._advanced(run, chunks=_BETWEEN_SAVES)
                self._save(run)
                advance_bar(_BETWEEN_SAVES * CHUNK)
        return run

    def _advanced(self, run: _Run, chunks: int) -> _Run:
        correction = jax.device_put(run.correction)
        step_size, iteration = np.float64(run.step_size), np.int64(run.chunks * CHUNK)

        def run_chunks(run_chunk: Callable[..., Any], chain: _Chain, draw_axis: int) -> tuple[_Chain, ChainDraws]:
            pieces = []
            for _ in range(chunks):
                outcome = run_chunk(self.sites, self.target, correction, step_size, iteration, chain)
                chain, draws = jax.device_get(outcome)
                pieces.append(draws)
            return chain, _joined(pieces, draw_axis)

        if in_batches():
            moved, draws = run_chunks(_all_chains, run.chains, draw_axis=1)
        else:
            chains = [_Chain(*fields) for fields in zip(*run.chains)]
            outcomes = in_threads(lambda chain: run_chunks(_one_chain, chain, draw_axis=0), chains)
            moved, draws = jax.tree.map(lambda *leaves: np.stack(leaves), *outcomes)
        if run.draws.lp.size:
            draws = _joined([run.draws, draws], axis=1)
        return run._replace(chunks=int(run.chunks) + chunks, chains=moved, draws=draws)

    def _save(self, run: _Run) -> None:
        if self.checkpoint is not None:
            save_checkpoint(self.checkpoint, run)


def _new_run(size: int, chains: int, seed: int) -> _Run:
    positions = _START * np.random.default_rng(seed).normal(size=(chains, size))
    keys = np.random.default_rng(seed).integers(2**32, size=(chains, 2), dtype=np.uint32)
    return _Run(
        chunks=0,
        has_warmed_again=False,
        caution=0,
        step_size=_FIRST_STEP * size**-0.25,
        correction=no_correction(size),
        chains=_chains_at(positions, keys),
        draws=_no_draws(chains),
    )


def _chains_at(positions: Any, keys: Any) -> _Chain:
    return _Chain(positions, np.zeros_like(positions), np.full(len(positions), _UNKNOWN_ENERGY), keys)


def _no_draws(chains: int) -> ChainDraws:
    return ChainDraws(*[np.zeros((chains, 0))] * len(ChainDraws._fields))


def _joined(pieces: list[ChainDraws], axis: int) -> ChainDraws:
    return ChainDraws(*(np.concatenate(parts, axis) for parts in zip(*pieces)))


def _adapted(run: _Run) -> _Run:
    """After a chunk of warm-up. A stage's first iteration starts from an unknown energy, and says nothing."""
    draws, chunks_in_stage = run.draws, run.draws.lp.shape[1] // CHUNK
    accepted = float(draws.acceptance_rate[:, 1:][:, -CHUNK:].mean())
    step_size = next_step_size(float(run.step_size), accepted, _ACCEPTANCES[int(run.caution)], chunks_in_stage)
    run = run._replace(step_size=step_size)
    if run.chunks == _STAGE_ENDS[0]:
        return _rewhitened(run, skipped=CHUNK)
    if run.chunks in _STAGE_ENDS[1:-1]:
        return _rewhitened(_with_caution(run), skipped=_SETTLING)
    if run.chunks == _STAGE_ENDS[-1]:
        return run._replace(draws=_no_draws(len(draws.lp)))
    return run


def _diverges(run: _Run) -> bool:
    """Whether steps diverge, and could still be shortened. The first chunk of a stage is still finding its step."""
    return run.caution < len(_ACCEPTANCES) - 1 and run.draws.diverging[:, CHUNK:].mean() > GOOD_DIVERGENT_SHARE


def _with_caution(run: _Run) -> _Run:
    return run._replace(caution=run.caution + 1) if _diverges(run) else run


def _rewhitened(run: _Run, skipped: int) -> _Run:
    """The start of a new stage, corrected by all but the first `skipped` draws of the one before."""
    white = np.concatenate(run.draws.white[:, skipped:])
    gradients = np.concatenate(run.draws.gradient[:, skipped:])
    correction, positions = refined(run.correction, white, gradients, run.chains.white)
    chains = _chains_at(positions, run.chains.key)
    return run._replace(correction=correction, chains=chains, draws=_no_draws(len(positions)))


def _needs_more_warmup(run: _Run) -> bool:
    """The first draws show the long directions and the narrow tails, which warm-up was too short to see."""
    if run.has_warmed_again or run.draws.lp.shape[1] != FIRST_DRAWS:
        return False
    if _diverges(run):
        return True
    in_the_corner = run.draws.position[..., : len(run.correction.corner)]
    return bool(bulk_ess(in_the_corner).min() < _SLOW * run.draws.lp.size)
