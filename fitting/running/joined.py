"""Many calls of an array function as one, with one transfer each way."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

_GROWTH = 4  # of the padded number of calls, so that few sizes are compiled
_LARGE = 10_000  # numbers in an argument that is not copied for each call, if all have the same


class JoinedFunction:
    """`function` takes arrays of these `shapes` and types, and returns a tree of float arrays."""

    def __init__(
        self, function: Callable[..., Any], shapes: Sequence[tuple[Any, Any]], options: dict[str, Any]
    ) -> None:
        self._function, self._shapes = function, shapes
        self._outputs: Any = None
        self.jitted = jax.jit(self._packed, static_argnums=0, compiler_options=options)

    def __call__(self, calls: list[Sequence[Any]]) -> list[Any]:
        packed = np.asarray(self.jitted(*self.arguments(calls)))
        leaves, tree = jax.tree.flatten(self._outputs)
        shapes = [leaf.shape for leaf in leaves]
        return [jax.tree.unflatten(tree, _split(row, shapes)) for row in packed[: len(calls)]]

    def arguments(self, calls: list[Sequence[Any]]) -> tuple[Any, ...]:
        """Which arguments all calls share, a row of the others for each call, and the shared ones."""
        is_shared = tuple(map(_is_shared, zip(*calls)))
        is_packed = [not shared for shared in is_shared]
        rows = []
        for call in calls:
            rows.append(np.concatenate([np.ravel(part) for part in itertools.compress(call, is_packed)], dtype=float))
        size = _GROWTH
        while size < len(calls):
            size *= _GROWTH
        padding = [rows[0]] * (size - len(rows))
        return is_shared, np.stack(rows + padding), list(itertools.compress(calls[0], is_shared))

    def _packed(self, is_shared: tuple[bool, ...], rows: jax.Array, shared: list[jax.Array]) -> jax.Array:
        packed_shapes = [shape for (shape, _), is_common in zip(self._shapes, is_shared) if not is_common]

        def one_call(row: jax.Array) -> jax.Array:
            unpacked, common = iter(_split(row, packed_shapes)), iter(shared)
            leaves = [
                next(common if is_common else unpacked).astype(jax.dtypes.canonicalize_dtype(dtype))
                for (_, dtype), is_common in zip(self._shapes, is_shared)
            ]
            outputs = self._function(*leaves)
            self._outputs = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype), outputs)
            return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(outputs)])

        return jax.vmap(one_call)(rows)


def _is_shared(by_call: Sequence[Any]) -> bool:
    return np.size(by_call[0]) > _LARGE and all(argument is by_call[0] for argument in by_call)


def _split(row: Any, shapes: list[tuple[int, ...]]) -> list[Any]:
    ends = list(itertools.accumulate(map(math.prod, shapes), initial=0))
    return [row[start:end].reshape(shape) for start, end, shape in zip(ends, ends[1:], shapes)]
