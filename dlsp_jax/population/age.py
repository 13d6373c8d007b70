"""Age-dependent division and death (the DALSP model), by repeated convolution over time."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dlsp_jax.numerics import as_float, by_generation, einsum
from dlsp_jax.population.convolution import Convolver, convolver
from dlsp_jax.population.lattice import cubic_weights, drops, lattice, sharpen, sums_until
from dlsp_jax.population.waiting_times import WaitingTime

_CHANGE_STEEPNESS = 4  # per step: a change of laws takes about one step, and is still smooth for a fit


class Change(NamedTuple):
    """The laws of the cells that are born after the time `at`."""

    at: Array
    cycle: WaitingTime
    progressing: Array


class _Exits(NamedTuple):
    """When cells leave their generation, as masses on the lattice."""

    first_divisions: Array  # (step,)
    by_age: Array  # (generation from 1, kind, step): the divisions and then, if cells die, all departures
    progressing: Array  # (generation from 1,): a factor that `by_age` leaves out


class _Cohort(NamedTuple):
    """The cells of generations 1 and later that follow one set of laws."""

    share_of_births: Array | float  # at each lattice point
    progressing: Array
    convolve: Convolver


def age_structured(
    first_division: WaitingTime,
    cycle: WaitingTime,
    times: ArrayLike,
    generations: int,
    *,
    death: WaitingTime | None = None,
    progressing: ArrayLike = 1.0,
    steps: int = 128,
    destiny: WaitingTime | None = None,
) -> Float[Array, "time generation"]:
    """Cells per founder, where founders have age 0 at time 0 and so has every newborn cell.

    Division and death compete independently in each cell. The rows of `cycle` start at generation 1,
    and those of `death` and `progressing` (the share of a generation that would ever divide) at
    generation 0; the last row holds for later generations.

    `destiny` is the law of the time, inherited by a whole family, after which it divides no more. It does not go
    with `death`: multiply the result by a chance of survival that is common to all cells.

    Time runs on a lattice of `steps` points up to the last of `times`. For smooth laws the error falls
    with the third or fourth power of the step; compare with twice the `steps` to measure it. A law
    narrower than about half a step is not resolved. The result is NaN at negative times.
    """
    cells, _ = age_structured_counts(first_division, cycle, times, generations, death, progressing, steps, destiny)
    return cells


def age_structured_counts(
    first_division: WaitingTime,
    cycle: WaitingTime,
    times: ArrayLike,
    generations: int,
    death: WaitingTime | None,
    progressing: ArrayLike,
    steps: int,
    destiny: WaitingTime | None = None,
    change: Change | None = None,
) -> tuple[Float[Array, "time generation"], Float[Array, "time generation"]]:
    """The living cells of `age_structured`, and the cells of each generation that have divided so far."""
    if death is not None and (destiny is not None or change is not None):
        raise ValueError("a destiny, or a change of laws, does not go with a law of death by age")
    times = as_float(times)
    step, ages = lattice(times, steps)
    waiting, waiting_at_times = _with_extra_ages(first_division, ages, times)
    cycling, progressing = jnp.atleast_2d(cycle(ages)), by_generation(progressing, generations)
    staying, alive = 1 - progressing[0] * (1 - waiting), jnp.ones((1, steps), times.dtype)
    if death is None:  # then a generation loses just what the next one gains, which saves a convolution
        exits = _Exits(drops(staying), drops(cycling)[:, None], progressing[1:])
    else:
        alive = by_generation(jnp.atleast_2d(death(ages)), generations)
        exits = _exits_with_death(staying, cycling, alive, progressing)
    first = sharpen(exits.first_divisions)
    flows = _later_flows(first, _cohorts(exits, change, step, ages), generations)

    columns, weights = cubic_weights(times / step, steps + 1)
    past = sums_until(times / step, steps)

    def at_times(by_column: Array) -> Array:
        return jnp.sum(by_column[..., columns] * weights, axis=-1)

    def so_far(masses: Array) -> Array:
        return einsum("...s,ts->...t", masses, past)

    waiting_on_lattice, surviving, undivided_founders = at_times(
        _with_origin(jnp.stack([waiting, alive[0], staying * alive[0]]))
    )
    # The first division can set in more sharply than the lattice shows, and its law is known exactly.
    missed = progressing[0] * surviving * (waiting_at_times - waiting_on_lattice)
    if destiny is not None:
        # It is independent of the divisions, so it only thins them: N(t) = N(0) + ∫ S dN.
        active = jnp.ravel(destiny(jnp.maximum(ages - step / 2, 1e-6 * step)))
        undivided_founders += so_far(first * (1 - active))
        first, flows = first * active, flows * active
        missed *= at_times(_with_origin(active))
    totals = so_far(flows).transpose(1, 2, 0)
    divided = jnp.hstack([(so_far(first) - missed)[:, None], totals[0]])
    cells = jnp.hstack([(undivided_founders + missed)[:, None], 2 * divided[:, :-1] - totals[-1]])
    return jnp.where(times[:, None] < 0, jnp.nan, jnp.where(cells < 0, 0, cells)), divided


def _exits_with_death(staying: Array, cycling: Array, alive: Array, progressing: Array) -> _Exits:
    """Division and death compete. The survival curves are of undivided founders, of later cycles, and of life."""
    generations = len(progressing)
    undivided = 1 - progressing[1:, None] * (1 - by_generation(cycling, generations - 1))
    alive_midway = alive + drops(alive) / 2
    first_divisions, no_factor = drops(staying) * alive_midway[0], jnp.ones_like(progressing[1:])
    by_age = jnp.stack([drops(undivided) * alive_midway[1:], drops(undivided * alive[1:])], axis=1)
    return _Exits(first_divisions, by_age, no_factor)


def _cohorts(exits: _Exits, change: Change | None, step: Array, ages: Array) -> list[_Cohort]:
    """One for all cells, or one for those born before the change and one for those born after it."""
    convolve = convolver(sharpen(exits.by_age))
    if change is None:
        return [_Cohort(share_of_births=1.0, progressing=exits.progressing, convolve=convolve)]
    late = jax.nn.sigmoid(_CHANGE_STEEPNESS * (jnp.arange(len(ages)) - change.at / step))
    late_exits = sharpen(drops(jnp.atleast_2d(change.cycle(ages)))[:, None])
    return [
        _Cohort(1 - late, exits.progressing, convolve),
        _Cohort(late, change.progressing[1:], convolver(late_exits)),
    ]


def _later_flows(first_divisions: Array, cohorts: list[_Cohort], generations: int) -> Array:
    """(generation from 1, kind, step): the exits of `_Exits.by_age`, in time and no longer by age."""

    def next_generation(divisions: Array, generation: Array) -> tuple[Array, Array]:
        leaving = [
            cohort.convolve(2 * cohort.progressing[generation] * divisions * cohort.share_of_births, generation)
            for cohort in cohorts
        ]
        gone = functools.reduce(jnp.add, leaving)
        return gone[0], gone

    return jax.lax.scan(next_generation, first_divisions, jnp.arange(generations - 1))[1]


def _with_origin(survival: Array) -> Array:
    """From the midpoints to the columns of `cubic_weights`, which begin with the 1 that survives at time 0."""
    return jnp.pad(survival, [(0, 0)] * (survival.ndim - 1) + [(1, 0)], constant_values=1)


def _with_extra_ages(law: WaitingTime, ages: Array, extra: Array) -> tuple[Array, Array]:
    """The law at the ascending `ages`, and at the `extra` ones, which come in any order.

    A law takes ascending ages, so the two are merged. Counting finds their places much faster than a sort.
    """
    extra = jnp.maximum(extra, 1e-12 * ages[0])
    is_earlier = (extra[:, None] > extra) | ((extra[:, None] == extra) & np.tri(len(extra), k=-1, dtype=bool))
    is_past = extra[:, None] >= ages
    of_ages = jnp.arange(len(ages)) + jnp.sum(~is_past, axis=0)
    of_extra = jnp.sum(is_past, axis=1) + jnp.sum(is_earlier, axis=1)
    together = jnp.zeros(len(ages) + len(extra), ages.dtype).at[of_ages].set(ages).at[of_extra].set(extra)
    survival = jnp.ravel(law(together))
    return survival[of_ages], survival[of_extra]
