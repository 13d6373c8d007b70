"""The normal approximation of all other coordinates, given the sizes of the scatter.

Effects form a funnel with their scatter, and no fixed matrix whitens a funnel. So the arrow's sparse factor is computed
anew at every step. With x the parameters less their mode, and then the effects, the energy is

    ½ xᵀ (curvature + scatter⁻²) x - pullᵀ x.

A level is *frozen* where passing its change on to the later levels would cost more than the model does. Those then keep
what it passes on at the mode. That changes little, since so many effects pin their scatter down.

The pull is stored as the matrix's last row and column, whose coordinate is always -1.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from scipy import sparse

from fitting.base.arrays import Floats, Mask, sums_by
from fitting.bayes.elimination import Level, plan_elimination
from fitting.running.runtime import in_batches

_ROUNDING = 1e-10  # a margin on the diagonal, for the Schur complements
_MOST_PRODUCTS = 2e6  # in the Schur complement of a level that is passed on at every step
_WRITTEN_OUT = 6  # members of a group, up to which its factor is computed without LAPACK


class GivenScatter(NamedTuple):
    entries: Any
    following: tuple[Level, ...]  # in the order of elimination
    leading: tuple[Level, ...]

    def __call__(self, white: Array, precision: Array, between: Callable[[Array], tuple[Array, Any]]) -> Any:
        """x, what `between` returns beside it, and the log-determinant. A coordinate that is in no level stays zero.

        `between` may change x once the leading levels are known, and the others follow what it makes of them.
        """
        # Two coordinates are added: the pull's, and that of the spare places.
        white, precision = jnp.pad(white, (0, 2)), jnp.append(precision, jnp.array([0.0, 1.0]))
        entries, factors, log_determinant = jnp.asarray(self.entries), [], jnp.zeros(())
        for level in (*self.following, *self.leading):
            among, coupling = level.among, level.coupling
            if level.update is not None:  # a frozen level holds its entries, not their places
                among, coupling = entries[among], entries[coupling]
            root = _inverse_root(among + precision[level.members][..., None] * np.eye(among.shape[-1]))
            if level.update is not None and level.front.shape[1] > 1:
                entries = entries.at[level.update].add(-_complement(root @ coupling))
            factors.append((level, root, coupling))
            log_determinant += jnp.sum(jnp.log(jnp.diagonal(root, axis1=-2, axis2=-1)))

        def substituted(position: Array, factors: Sequence[tuple[Level, Array, Array]]) -> Array:
            for level, root, coupling in reversed(factors):
                pushed = jnp.einsum("bgmn,bn->bgm", coupling, position[level.front])
                left = white[level.members] - jnp.sum(root * pushed[..., None, :], axis=-1)
                position = position.at[level.members].set(jnp.sum(root * left[..., None], axis=-2))
            return position

        position = substituted(jnp.zeros_like(white).at[-2].set(-1), factors[len(self.following) :])
        changed, beside = between(position[:-2])
        position = substituted(position.at[:-2].set(changed), factors[: len(self.following)])
        return position[:-2], beside, log_determinant


def _complement(solved: Any) -> Any:
    by_bundle = solved.reshape(len(solved), -1, solved.shape[-1])
    return by_bundle.mT @ by_bundle


@jax.custom_jvp
def _inverse_root(matrices: Array) -> Array:
    """L⁻¹, where L Lᵀ is the matrix. LAPACK gets one at a time: chains that hand it batches at once hang."""
    size = matrices.shape[-1]

    def by_lapack(matrix: Array) -> Array:
        return solve_triangular(jnp.linalg.cholesky(matrix), jnp.eye(size), lower=True)

    def eliminate(pivot: Array, both: Array) -> Array:
        row = both[..., pivot, :] / jnp.sqrt(both[..., pivot, pivot])[..., None]
        later = (jnp.arange(size) > pivot)[:, None] * row[..., :size, None] * row[..., None, :]
        return jnp.where((jnp.arange(size) == pivot)[:, None], row[..., None, :], both - later)

    if size > _WRITTEN_OUT and not in_batches():
        return jax.lax.map(by_lapack, matrices.reshape(-1, size, size)).reshape(matrices.shape)
    both = jnp.concatenate([matrices, jnp.broadcast_to(jnp.eye(size), matrices.shape)], axis=-1)
    return jax.lax.fori_loop(0, size, eliminate, both)[..., size:]


@_inverse_root.defjvp
def _inverse_root_slope(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    root, size = _inverse_root(*primals), primals[0].shape[-1]
    return root, -((root @ tangents[0] @ root.mT) * (np.tri(size) - np.eye(size) / 2)) @ root


def given_scatter(
    curvature: sparse.csr_array, precision: Floats, mode: Floats, following: Sequence[Mask], leading: Sequence[Mask]
) -> GivenScatter:
    """`precision` is the effects' at the `mode`, and `curvature` lacks it. The masks are the levels, in their order."""
    curvature = curvature + sparse.diags_array(_ROUNDING * curvature.diagonal())
    pull = curvature @ mode + precision * mode
    matrix = sparse.block_array([[curvature, pull[:, None]], [pull[None], None]], format="csr")
    entries, planned = plan_elimination(matrix, [np.append(level, False) for level in (*following, *leading)])
    levels = [level for level in planned if level is not None]
    frozen = _number_to_freeze(levels)
    for index in range(frozen):
        levels[index], entries = _frozen(levels[index], entries, np.append(precision, [0, 1]))
    levels[frozen:], entries = _without_unused_entries(levels[frozen:], entries)
    split = sum(level is not None for level in planned[: len(following)])
    return GivenScatter(entries, following=tuple(levels[:split]), leading=tuple(levels[split:]))


def _number_to_freeze(levels: list[Level]) -> int:
    """All up to the last that is too costly to pass on."""
    count = 0
    for number, level in enumerate(levels, start=1):
        if level.coupling.size * level.front.shape[1] > _MOST_PRODUCTS:
            count = number
    return count


def _without_unused_entries(levels: list[Level], entries: Floats) -> tuple[list[Level], Floats]:
    """Only the entries that these levels read or write, and the last one, which is zero."""
    places = [np.array([len(entries) - 1])]
    for level in levels:
        places += [level.among.ravel(), level.coupling.ravel(), level.update.ravel()]
    used = np.unique(np.concatenate(places))
    renumbered = [
        level._replace(
            among=np.searchsorted(used, level.among),
            coupling=np.searchsorted(used, level.coupling),
            update=np.searchsorted(used, level.update),
        )
        for level in levels
    ]
    return renumbered, entries[used]


def _frozen(level: Level, entries: Floats, precision: Floats) -> tuple[Level, Floats]:
    """The level with its entries in place of their places, and the entries that its elimination leaves."""
    among, coupling = entries[level.among], entries[level.coupling]
    root = np.linalg.cholesky(among + precision[level.members][..., None] * np.eye(among.shape[-1]))
    left = entries - sums_by(level.update, _complement(np.linalg.solve(root, coupling)), len(entries))
    return level._replace(among=among, coupling=coupling, update=None), left
