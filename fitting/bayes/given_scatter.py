"""The normal approximation of all other coordinates, given the sizes of the scatter.

Effects form a funnel with their scatter, and no fixed matrix whitens a funnel. So the curvature is
factorised anew at every step. It is an arrow: the effects fall into groups, a donor's or a well's, that meet
only through the parameters. That keeps the cost linear in the groups.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular
from scipy.sparse.csgraph import connected_components

from fitting.base.arrays import Floats
from fitting.running.runtime import on_cpu

_ONE_GROUP = 24  # effects; so few are quicker in one piece


class GivenScatter(NamedTuple):
    """With δ the parameters less their mode, and effects u, the energy is

    ½ δᵀ P δ + δᵀ Cᵀ (u - u₀) + ½ uᵀ (A + scatter⁻²) u - pullᵀ u.
    """

    mode: Any  # (parameter,)
    among_parameters: Any  # P
    at_the_mode: Any  # Cᵀ u₀
    among_effects: Any  # A, (group, place, place)
    coupling: Any  # (group, place, parameter + 1): C, and the pull as its last column
    members: Any  # (group, place): each place's effect; a spare place has one past the last
    places: Any  # (effect,): the inverse

    def __call__(self, white_parameters: Array, white_effects: Array, scatter: Array) -> tuple[Array, Array, Array]:
        """The parameters, the effects, and the log-determinant."""
        precision, white = (jnp.append(*pair)[self.members] for pair in ((scatter**-2, 1.0), (white_effects, 0.0)))
        roots, solved = _each(_factorised, self.among_effects + jax.vmap(jnp.diag)(precision), self.coupling)
        products = jnp.einsum("gpi,gpj->ij", solved, solved)
        root = jnp.linalg.cholesky(self.among_parameters - products[:-1, :-1])
        centre = solve_triangular(root, self.at_the_mode - products[:-1, -1], lower=True)
        shift = solve_triangular(root, centre + white_parameters, lower=True, trans=1)
        pulled = solved[..., -1] - solved[..., :-1] @ shift + white
        effects = _each(functools.partial(solve_triangular, lower=True, trans=1), roots, pulled).ravel()[self.places]
        diagonals = jnp.append(jnp.diagonal(roots, axis1=1, axis2=2), jnp.diag(root))
        return self.mode + shift, effects, -jnp.sum(jnp.log(diagonals))


def _factorised(matrix: Array, coupling: Array) -> tuple[Array, Array]:
    root = jnp.linalg.cholesky(matrix)
    return root, solve_triangular(root, coupling, lower=True)


def _each(function: Callable[..., Any], *groups: Array) -> Any:
    """A loop on the CPU, where a batch of factorisations waits for JAX's threads: chains that do so at once hang."""
    if len(groups[0]) == 1:
        return jax.tree.map(lambda own: own[None], function(*(own[0] for own in groups)))
    return jax.lax.map(lambda own: function(*own), groups) if on_cpu() else jax.vmap(function)(*groups)


def given_scatter(mode: Floats, curvature: Floats, scatter: Floats) -> GivenScatter:
    """`curvature` lacks the effects' priors, and `scatter` is theirs at the `mode`."""
    size, count = len(mode) - len(scatter), len(scatter)
    effects, among, coupling = mode[size:], curvature[size:, size:], curvature[size:, :size]
    labels = connected_components(among != 0)[1] if count > _ONE_GROUP else np.zeros(count, int)
    groups = [np.flatnonzero(labels == label) for label in range(labels.max(initial=0) + 1)]
    width = max(1, *map(len, groups))
    members = np.array([np.pad(own, (0, width - len(own)), constant_values=count) for own in groups])
    pull = among @ effects + effects / scatter**2
    return GivenScatter(
        mode[:size],
        curvature[:size, :size] * (1 + 1e-10 * np.eye(size)),  # a margin for the rounding in the Schur complement
        coupling.T @ effects,
        np.pad(among, (0, 1))[members[:, :, None], members[:, None, :]],
        np.pad(np.column_stack([coupling, pull]), ((0, 1), (0, 0)))[members],
        members,
        np.argsort(members.ravel(), kind="stable")[:count],
    )
