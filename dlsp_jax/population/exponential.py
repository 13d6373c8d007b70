"""The chain with time-constant rates, as a bidiagonal matrix exponential."""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from dlsp_jax.numerics import einsum
from dlsp_jax.population.linear import base_steps

_SQUARINGS = 16  # with `_LARGEST_STEP`, this sets the largest rate times time: 2^16 / 4
_TAYLOR_TERMS = 7
_LARGEST_STEP = 0.25  # rate times base step; the Taylor error there is 4e-10
_LARGEST_FUSED = 12  # generations up to which a library's matrix product costs more to call than to run
_LONGEST_SERIES = 25.0  # the largest rate times the last time for which the series is the cheaper


@jax.custom_jvp
def constant_rate_chain(
    division: Float[Array, " generation"], death: Float[Array, " generation"], times: Float[Array, " time"]
) -> Float[Array, "time generation"]:
    """Cells per founder. Nothing divides by a difference of rates, so equal and zero rates are ordinary points.

    The result is NaN at negative times, and where a rate times the last time exceeds 16,384.
    """
    is_short = (jnp.max(division + death) * jnp.max(times) <= _LONGEST_SERIES) & (jnp.min(times) >= 0)
    # A loop of at most one turn: under vmap, `cond` would run both methods for every row. The body
    # reads its state only so that XLA does not lift it out of the loop.
    return jax.lax.while_loop(
        lambda state: ~state[0],
        lambda state: (jnp.array(True), _by_squaring(jnp.where(state[0], 0, division), death, times)),
        (is_short, _by_series(division, death, times, is_short)),
    )[1]


# The series has a length of its own for each input, which reverse mode cannot follow.
constant_rate_chain.defjvp(lambda primals, tangents: jax.jvp(_by_squaring, primals, tangents))


def _by_series(division: Array, death: Array, times: Array, is_wanted: Array) -> Array:
    """Uniformisation: a Poisson mixture of the steps of a discrete chain, all terms non-negative.

    Unless it `is_wanted`, it takes no term and so costs nothing.
    """
    dtype = jnp.result_type(division, death, times)
    pace = jnp.maximum(jnp.max(division + death), 1e-30).astype(dtype)
    staying, born = 1 - (division + death) / pace, 2 * division / pace
    mean = 2 * pace * jnp.max(times)  # each step can double the cells
    reach = 9 if dtype == jnp.float64 else 6  # standard deviations, beyond which the terms are lost in rounding
    terms = jnp.where(is_wanted, mean + reach * (jnp.sqrt(mean) + 1.5), 0)

    def add_term(state: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
        count, cells, weights, total = state
        following = staying * cells + jnp.pad((born * cells)[:-1], (1, 0))
        return count + 1, following, weights * (pace * times) / count, total + weights[:, None] * cells

    founder = (jnp.arange(len(division)) == 0).astype(dtype)
    start = jnp.ones((), dtype), founder, jnp.exp(-pace * times), jnp.zeros((len(times), len(division)), dtype)
    return jax.lax.while_loop(lambda state: state[0] <= terms, add_term, start)[-1]


def _by_squaring(division: Array, death: Array, times: Array) -> Array:
    """Scaling and squaring, with one sequence of squares for all times.

    Unlike `linear_flow`, it uses the chain's shape: the generator has two bands, and the propagator a known diagonal.
    """
    dtype = jnp.result_type(division, death, times)
    size = len(division)
    leaving = (division + death).astype(dtype)

    last = jax.lax.stop_gradient(jnp.max(times)).astype(dtype)
    step, whole_steps = base_steps(times, last, _SQUARINGS)

    # The rows of one array carry the propagator over a step and the state at each time.
    identity = jnp.eye(size, dtype=dtype)
    start = jnp.concatenate([identity, jnp.broadcast_to(identity[0], (len(times), size))])
    durations = jnp.concatenate([jnp.full(size, step), times - whole_steps * step])[:, None]

    def taylor_term(rows: Array, order: Array) -> tuple[Array, None]:
        change = jnp.pad((2 * division * rows)[:, :-1], ((0, 0), (1, 0))) - leaving * rows
        return start + durations / order * change, None

    rows, _ = jax.lax.scan(taylor_term, start, jnp.arange(_TAYLOR_TERMS, 0, -1, dtype=dtype))

    levels = jnp.arange(_SQUARINGS, dtype=jnp.int32)[:, None]
    advances = jnp.pad((whole_steps >> levels) & 1, ((0, 0), (size, 0)), constant_values=1).astype(bool)
    # An exact diagonal keeps rounding errors from doubling with every square.
    diagonals = jnp.exp(-leaving * step * (2 << levels).astype(dtype))
    on_diagonal = jnp.eye(size + len(times), size, dtype=bool)

    def square(rows: Array, level: tuple[Array, Array]) -> tuple[Array, None]:
        advance, diagonal = level
        advanced = jnp.where(advance[:, None], _product(rows, rows[:size]), rows)
        return jnp.where(on_diagonal, diagonal, advanced), None

    rows, _ = jax.lax.scan(square, rows, (advances, diagonals))
    in_range = (jnp.max(leaving) * step <= _LARGEST_STEP) & (times >= 0)
    return jnp.where(in_range[:, None], rows[size:], jnp.nan)


def _product(rows: Array, matrix: Array) -> Array:
    if len(matrix) <= _LARGEST_FUSED:
        return jnp.sum(rows[:, :, None] * matrix, axis=1)
    return einsum("ri,ij->rj", rows, matrix)
