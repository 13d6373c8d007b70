"""The age model over several types of cell."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dlsp_jax.numerics import as_float, by_generation, einsum
from dlsp_jax.population.age import age_structured_counts
from dlsp_jax.population.convolution import convolver
from dlsp_jax.population.lattice import drops, lattice, sharpen, sums_until
from dlsp_jax.population.linear import propagator
from dlsp_jax.population.transitions import Transitions, founder_shares
from dlsp_jax.population.waiting_times import WaitingTime

_NONE_LEFT = 1e-9  # a survival under this is none: a cell that enters the type at such an age has its event at once


def typed_age_structured(
    first_division: Sequence[WaitingTime],
    cycle: Sequence[WaitingTime],
    transitions: Transitions,
    times: ArrayLike,
    generations: int,
    *,
    founders: ArrayLike | None = None,
    death: Sequence[WaitingTime] | None = None,
    progressing: Sequence[ArrayLike] | None = None,
    steps: int = 128,
) -> Float[Array, "time generation type"]:
    """Cells per founder. Each list has, for each type, what `age_structured` takes; `progressing` 0 never divides.

    A cell that changes its type between divisions keeps its age, and has the new type's hazards from then on.
    `founders` are the types' shares at time 0; by default all are of the first.
    """
    cells, _ = typed_age_counts(
        first_division, cycle, transitions, times, generations, founders, death, progressing, steps
    )
    return cells


def typed_age_counts(
    first_division: Sequence[WaitingTime],
    cycle: Sequence[WaitingTime],
    transitions: Transitions,
    times: ArrayLike,
    generations: int,
    founders: ArrayLike | None,
    death: Sequence[WaitingTime] | None,
    progressing: Sequence[ArrayLike] | None,
    steps: int,
) -> tuple[Float[Array, "time generation type"], Float[Array, "time generation type"]]:
    """The living cells, and the cells of each generation and type that have divided so far."""
    times, types = as_float(times), len(cycle)
    if progressing is None:
        progressing = [1.0] * types
    if any(len(by_type) != types for by_type in (first_division, progressing, death or cycle)):
        raise ValueError("each type needs its own entry in every list of laws")
    shares = founder_shares(founders, types).astype(times.dtype)
    if types == 1:
        cells, divided = age_structured_counts(
            first_division[0], cycle[0], times, generations, death[0] if death else None, progressing[0], steps
        )
        return cells[..., None] * shares, divided[..., None] * shares

    step, ages = lattice(times, steps)
    undivided = jnp.stack(
        [_undivided(*laws, ages, generations) for laws in zip(first_division, cycle, progressing)], axis=-1
    )
    alive = jnp.ones_like(undivided)
    if death is not None:
        alive = jnp.stack([by_generation(jnp.atleast_2d(law(ages)), generations) for law in death], axis=-1)
    flows = None if transitions.any_time is None else transitions.flows(generations, types).astype(undivided.dtype)
    exits = sharpen(_exits(undivided, alive, flows, step))  # (generation, born as, divides or leaves as, step)
    convolvers = [convolver(exits[1:, born_as]) for born_as in range(types)]
    inheritance = transitions.inheritance(generations, types).astype(exits.dtype)

    def next_generation(divisions: Array, index: Array) -> tuple[Array, Array]:
        births = 2 * einsum("ms,md->ds", divisions, inheritance[index + 1])
        gone = sum((convolve(born, index) for convolve, born in zip(convolvers, births)), jnp.zeros_like(exits[0, 0]))
        return gone[:types], jnp.stack([gone[:types], births - gone[types:]])

    first = einsum("k,kls->ls", shares.astype(exits.dtype), exits[0])
    later = jax.lax.scan(next_generation, first[:types], jnp.arange(generations - 1))[1]
    masses = jnp.concatenate([jnp.stack([first[:types], -first[types:]])[None], later])
    divided, gained = einsum("gpks,ts->ptgk", masses, sums_until(times / step, steps))
    cells = gained + (jnp.arange(generations) == 0)[:, None] * shares
    return jnp.where(times[:, None, None] < 0, jnp.nan, jnp.where(cells < 0, 0, cells)), divided


def _undivided(
    first_division: WaitingTime, cycle: WaitingTime, progressing: ArrayLike, ages: Array, generations: int
) -> Float[Array, "generation age"]:
    later = by_generation(jnp.atleast_2d(cycle(ages)), generations - 1)
    waiting = jnp.vstack([jnp.ravel(first_division(ages)), later])
    return 1 - by_generation(progressing, generations)[:, None] * (1 - waiting)


def _exits(undivided: Array, alive: Array, flows: Array | None, step: Array) -> Array:
    """By the type at birth and by age: the divisions as each type, and then each type's net loss of cells.

    The arguments are (generation, age, type).
    """
    types = undivided.shape[-1]
    if flows is None:
        undivided, alive = (survival.swapaxes(1, 2)[:, :, None] for survival in (undivided, alive))
        is_same_type = jnp.eye(types, dtype=bool)[..., None]
        dividing = drops(undivided) * (alive + drops(alive) / 2)
        return jnp.concatenate([is_same_type * dividing, is_same_type * drops(undivided * alive)], axis=2)

    def through_one_step(present: Array, chances: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        """Half of the step's changes, then its divisions and deaths, and the other half."""
        half, divides, dies = chances
        midway = einsum("gbi,gij->gbj", present, half)
        following = einsum("gbi,gij->gbj", midway * (1 - divides) * (1 - dies), half)
        return following, jnp.concatenate([midway * divides * (1 - dies / 2), present - following], axis=-1)

    halves = jnp.stack([propagator(flows, step / 4), propagator(flows, step / 2)])  # the first step is half as long
    halves = halves[(jnp.arange(undivided.shape[1]) > 0).astype(int)]
    start = jnp.broadcast_to(jnp.eye(types, dtype=undivided.dtype), flows.shape)
    exits = jax.lax.scan(through_one_step, start, (halves, _hazards(undivided), _hazards(alive)))[1]
    return jnp.moveaxis(exits, 0, -1)


def _hazards(survival: Array) -> Array:
    """(age, generation, 1, type): the chance of the event in each step, for a cell that has come so far."""
    earlier = jnp.pad(survival[:, :-1], ((0, 0), (1, 0), (0, 0)), constant_values=1)
    return jnp.moveaxis(1 - survival / jnp.maximum(earlier, _NONE_LEFT), 1, 0)[:, :, None]
