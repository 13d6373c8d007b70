"""The truncated chain for arbitrary rates, through diffrax."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float

from dlsp_jax.numerics import as_float
from dlsp_jax.rates import Piecewise, Rate, RateFunction

_LONGEST_STEP = 0.25  # of an interval, so that the solver looks at the rates inside it
_LEAST_TOLERANCE = 10  # in rounding errors; the solver could not meet a smaller one


def solve_chain(
    division: RateFunction,
    death: RateFunction,
    times: ArrayLike,
    generations: int,
    *,
    breakpoints: ArrayLike | None = None,
    tolerance: float = 1e-8,
    max_steps: int = 1024,
    solver: Any = None,
    absolute_tolerance: float | None = None,
) -> Float[Array, "time generation"]:
    """Cells per founder at `times`, in any order, by Tsit5 or another adaptive `solver` of diffrax.

    `tolerance` is relative, and the absolute one is a hundredth of it unless it is given.

    Works in forward and reverse mode, and Tsit5 makes no host callback. No step crosses a time in
    `breakpoints`: list there where a rate jumps or has a short pulse. The result is NaN at negative
    times and from the first interval that needs more than `max_steps` steps.
    """
    times = as_float(times)
    generation = jnp.arange(generations)
    dtype = jnp.result_type(times, division(times[0], generation), death(times[0], generation))

    def change(time: Array, cells: Array) -> Array:
        dividing = division(time, generation) * cells
        return 2 * jnp.pad(dividing[:-1], (1, 0)) - dividing - death(time, generation) * cells

    founder, knots = (generation == 0).astype(dtype), knots_of([division, death])
    return solve_flow(change, founder, times, knots, breakpoints, tolerance, max_steps, solver, absolute_tolerance)


def knots_of(rates: Sequence[RateFunction]) -> list[Array]:
    """The times at which piecewise profiles bend."""
    return [rate.profile.knots for rate in rates if isinstance(rate, Rate) and isinstance(rate.profile, Piecewise)]


def solve_flow(
    change: Callable[[Array, Array], Array],
    start: Array,
    times: Array,
    knots: Sequence[Array],
    breakpoints: ArrayLike | None = None,
    tolerance: float = 1e-8,
    max_steps: int = 1024,
    solver: Any = None,
    absolute_tolerance: float | None = None,
) -> Array:
    """The cells at `times`, where `change(time, cells)` is their derivative."""
    import diffrax  # slow to import, and most models never need it

    dtype = start.dtype
    extra = [as_float(points) for points in (*knots, breakpoints) if points is not None]
    last = jax.lax.stop_gradient(jnp.max(times))
    stops = jnp.concatenate([times, *(jnp.clip(points, 0, last) for points in extra)]).astype(dtype)
    order = jnp.argsort(stops)
    ends = jnp.where(stops[order] < 0, 0, stops[order])
    rtol = max(tolerance, _LEAST_TOLERANCE * float(jnp.finfo(dtype).eps))

    def flow(progress: Array, cells: Array, interval: tuple[Array, Array]) -> Array:
        # Each interval is mapped to [0, 1], which keeps empty intervals differentiable.
        begin, end = interval
        return ((end - begin) * change(begin + progress * (end - begin), cells)).astype(dtype)

    def advance(cells: Array, interval: tuple[Array, Array]) -> tuple[Array, Array]:
        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(flow),  # type: ignore[arg-type]
            solver or diffrax.Tsit5(scan_kind="bounded"),
            t0=jnp.zeros((), dtype),
            t1=jnp.ones((), dtype),
            dt0=None,
            y0=cells,
            args=interval,
            stepsize_controller=diffrax.PIDController(
                rtol=rtol, atol=absolute_tolerance or rtol / 100, dtmax=_LONGEST_STEP
            ),
            adjoint=diffrax.DirectAdjoint(),
            max_steps=max_steps,
            throw=False,
        )
        assert solution.ys is not None
        cells = jnp.where(solution.result == diffrax.RESULTS.successful, solution.ys[0], jnp.nan)
        return cells, cells

    _, path = jax.lax.scan(advance, start, (jnp.pad(ends[:-1], (1, 0)), ends))
    return jnp.where(times.reshape(-1, *[1] * start.ndim) >= 0, path[jnp.argsort(order)[: len(times)]], jnp.nan)
