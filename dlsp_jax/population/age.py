"""Age-dependent division and death (the DALSP model), by repeated convolution over time."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dlsp_jax.numerics import as_float, by_generation, einsum
from dlsp_jax.population.convolution import convolver
from dlsp_jax.population.lattice import cubic_weights, drops, lattice, sharpen, sums_until
from dlsp_jax.population.waiting_times import WaitingTime


class Change(NamedTuple):
    """The laws of the cells that are born after the time `at`."""

    at: Array
    cycle: WaitingTime
    progressing: Array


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
    return age_structured_counts(first_division, cycle, times, generations, death, progressing, steps, destiny)[0]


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
    founders, founders_at_times = _with_extra_ages(first_division, ages, times)
    later, progressing = jnp.atleast_2d(cycle(ages)), by_generation(progressing, generations)
    staying, alive = 1 - progressing[0] * (1 - founders), jnp.ones((1, steps), times.dtype)
    if death is None:  # then a generation loses just what the next one gains, which saves a convolution
        first, exits, factors = drops(staying), drops(later)[:, None], progressing[1:]
    else:
        alive = by_generation(jnp.atleast_2d(death(ages)), generations)
        undivided = 1 - progressing[1:, None] * (1 - by_generation(later, generations - 1))
        midway = alive + drops(alive) / 2
        first, factors = drops(staying) * midway[0], jnp.ones_like(progressing[1:])
        exits = jnp.stack([drops(undivided) * midway[1:], drops(undivided * alive[1:])], axis=1)
    first = sharpen(first)
    cohorts: list[tuple[Any, Array, Any]] = [(1.0, factors, convolver(sharpen(exits)))]
    if change is not None:
        late = jax.nn.sigmoid(4 * (jnp.arange(steps) - change.at / step))  # over one step, and smooth for a fit
        new_exits = sharpen(drops(jnp.atleast_2d(change.cycle(ages)))[:, None])
        cohorts = [(1 - late, *cohorts[0][1:]), (late, change.progressing[1:], convolver(new_exits))]

    def next_generation(divisions: Array, generation: Array) -> tuple[Array, Array]:
        leaving = [convolve(2 * own[generation] * divisions * born, generation) for born, own, convolve in cohorts]
        gone = functools.reduce(jnp.add, leaving)
        return gone[0], gone

    flows = jax.lax.scan(next_generation, first, jnp.arange(generations - 1))[1]  # divisions, and all who leave
    columns, weights = cubic_weights(times / step, steps + 1)

    def at_times(by_column: Array) -> Array:
        return jnp.sum(by_column[..., columns] * weights, axis=-1)

    past = sums_until(times / step, steps)

    def so_far(masses: Array) -> Array:
        return einsum("...s,ts->...t", masses, past)

    founders_on_lattice, surviving, undivided_founders = at_times(
        _from(1, jnp.stack([founders, alive[0], staying * alive[0]]))
    )
    # The first division can set in more sharply than the lattice shows, and its law is known exactly.
    missed = progressing[0] * surviving * (founders_at_times - founders_on_lattice)
    if destiny is not None:
        # It is independent of the divisions, so it only thins them: N(t) = N(0) + ∫ S dN.
        active = jnp.ravel(destiny(jnp.maximum(ages - step / 2, 1e-6 * step)))
        undivided_founders += so_far(first * (1 - active))
        first, flows = first * active, flows * active
        missed *= at_times(_from(1, active))
    totals = so_far(flows).transpose(1, 2, 0)
    divided = jnp.hstack([(so_far(first) - missed)[:, None], totals[0]])
    cells = jnp.hstack([(undivided_founders + missed)[:, None], 2 * divided[:, :-1] - totals[-1]])
    return jnp.where(times[:, None] < 0, jnp.nan, jnp.where(cells < 0, 0, cells)), divided


def _from(at_the_origin: float, at_midpoints: Array) -> Array:
    """By column."""
    return jnp.pad(at_midpoints, [(0, 0)] * (at_midpoints.ndim - 1) + [(1, 0)], constant_values=at_the_origin)


def _with_extra_ages(law: WaitingTime, ages: Array, extra: Array) -> tuple[Array, Array]:
    """A law takes ascending ages. Counting finds their places in a fraction of the time that a sort takes."""
    extra = jnp.maximum(extra, 1e-12 * ages[0])
    is_earlier = (extra[:, None] > extra) | ((extra[:, None] == extra) & np.tri(len(extra), k=-1, dtype=bool))
    is_past = extra[:, None] >= ages
    of_ages = jnp.arange(len(ages)) + jnp.sum(~is_past, axis=0)
    of_extra = jnp.sum(is_past, axis=1) + jnp.sum(is_earlier, axis=1)
    together = jnp.zeros(len(ages) + len(extra), ages.dtype).at[of_ages].set(ages).at[of_extra].set(extra)
    survival = jnp.ravel(law(together))
    return survival[of_ages], survival[of_extra]
