"""Convolutions on a lattice in time, which keep the lattice's length."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

_TAPS = 16  # entries of the kernel that one turn of the direct loop adds up

Convolver = Callable[[Array, Array], Float[Array, "law step"]]


def convolver(kernels: Float[Array, "row law step"]) -> Convolver:
    """A function of masses and of the row to convolve them with. The last row holds for later ones.

    An FFT spreads its rounding errors over all times, and each generation doubles those at the early ones. In float32
    that would show, so there the sums are taken directly.
    """
    steps, is_direct = kernels.shape[-1], kernels.dtype != jnp.float64
    prepared = kernels if is_direct else jnp.fft.rfft(kernels, 2 * steps)

    def convolve(masses: Array, row: Array) -> Array:
        kernel = prepared[0] if len(prepared) == 1 else prepared[jnp.minimum(row, len(prepared) - 1)]
        if is_direct:
            return _directly(masses, kernel)
        return jnp.fft.irfft(jnp.fft.rfft(masses, 2 * steps) * kernel)[:, :steps]

    return convolve


def _directly(masses: Array, kernels: Array) -> Array:
    steps = len(masses)
    groups = jnp.pad(kernels, ((0, 0), (0, -steps % _TAPS))).T.reshape(-1, _TAPS, len(kernels), 1)
    padded = jnp.pad(masses, (len(groups) * _TAPS, 0))

    def add(total: Array, group: tuple[Array, Array]) -> tuple[Array, None]:
        taps, start = group
        window = jax.lax.dynamic_slice_in_dim(padded, start, steps + _TAPS)
        return sum((taps[tap] * window[_TAPS - tap :][:steps] for tap in range(_TAPS)), total), None

    starts = _TAPS * jnp.arange(len(groups))[::-1]
    return jax.lax.scan(add, jnp.zeros(kernels.shape, jnp.result_type(masses, kernels)), (groups, starts))[0]
