"""The rows in blocks of one size. A function that is compiled for one block serves plates of every size."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax
import numpy as np

from fitting.base.arrays import Integers
from fitting.design.layout import Culture, Row
from fitting.objective.forward import Observed
from fitting.running.runtime import cores, in_batches, in_threads

_SIZES = (1, 2, 3, 4, 5, 6, 8, 10, 12, 16, 24, 32)  # few, so that similar experiments share a compilation
_STAGE_1_COST = 4  # in rows of the other stages
_WORTH_THREADS = 8  # blocks; fewer run faster in one thread


def _by_culture(rows: Sequence[Row]) -> tuple[list[list[int]], list[int]]:
    """The rows of each culture, and the controls."""
    cultures: dict[Culture, list[int]] = {}
    for index, row in enumerate(rows):
        if row.sample.role == "sample":
            cultures.setdefault(row.culture, []).append(index)
    return list(cultures.values()), [index for index, row in enumerate(rows) if row.sample.role != "sample"]


def cheapest_block_size(rows: Sequence[Row]) -> int:
    cultures, _ = _by_culture(rows)
    # Whatever the number of controls, so that all plates of single wells share a compilation.
    if all(len(culture) == 1 for culture in cultures):
        return 1

    def cost(size: int) -> int:
        blocks = max(sum(math.ceil(len(culture) / size) for culture in cultures), math.ceil(len(rows) / size))
        return blocks * (_STAGE_1_COST + size)

    return min(_SIZES, key=cost)


def largest_culture(rows: Sequence[Row]) -> int:
    """The size of block at which no culture needs two, and no control one of its own."""
    cultures, _ = _by_culture(rows)
    return max(*map(len, cultures), math.ceil(len(rows) / len(cultures)))


def pack(rows: Sequence[Row], size: int) -> tuple[Integers, Integers]:
    """`block_rows` and `place` of `Observed`."""
    cultures, controls = _by_culture(rows)
    blocks = []
    for culture in cultures:
        blocks += _cut(culture, size)
    for block in blocks:
        while controls and len(block) < size:
            block.append(controls.pop())
    blocks += _cut(controls, size)
    block_rows = np.array([block + block[:1] * (size - len(block)) for block in blocks])
    _, place = np.unique(block_rows, return_index=True)
    return block_rows, place


def _cut(rows: list[int], size: int) -> list[list[int]]:
    return [rows[start : start + size] for start in range(0, len(rows), size)]


@dataclass(frozen=True)
class Blocks:
    observed: Observed
    one_instrument: bool

    def _of_rows(self, rows: Any) -> Observed:
        """Without what does not go by row."""
        dropped: dict[str, Any] = dict.fromkeys(["block_rows", "place", *self._shared])
        by_row = self.observed._replace(**dropped)
        return jax.tree.map(lambda part: part[rows], by_row)

    @property
    def _shared(self) -> dict[str, Any]:
        shared = {"horizon": self.observed.horizon}
        if self.one_instrument:
            shared["grid"] = self.observed.grid
        return shared

    def part(self, rows: list[int], block_rows: Integers, place: Integers) -> "Blocks":
        return Blocks(
            self._of_rows(rows)._replace(block_rows=block_rows, place=place, **self._shared), self.one_instrument
        )

    @cached_property
    def _each(self) -> list[Observed]:
        """Every block as an `Observed` of its own, on the device."""
        places = np.arange(self.observed.block_rows.shape[1])
        shared: dict[str, Any] = {"block_rows": places[None], "place": places} | self._shared
        blocks = [self._of_rows(rows) for rows in self.observed.block_rows]
        if not in_batches():  # joined calls are packed on the host
            shared, blocks = jax.device_put(shared), jax.device_put(blocks)
        return [block._replace(**shared) for block in blocks]

    def run(self, function: Callable[[Observed, Integers], Any], blocks: Sequence[int]) -> list[Any]:
        """`function(block, its rows)` for these blocks, as NumPy arrays."""
        each, rows = self._each, self.observed.block_rows

        def in_turn(share: Sequence[int]) -> list[Any]:
            return [jax.tree.map(np.asarray, function(each[block], rows[block])) for block in share]

        if in_batches():
            return [outcome for (outcome,) in in_threads(in_turn, ([block] for block in blocks))]
        if len(blocks) < _WORTH_THREADS:
            return in_turn(blocks)
        shares = [share.tolist() for share in np.array_split(blocks, cores())]
        return [outcome for outcomes in in_threads(in_turn, shares) for outcome in outcomes]

    def map(self, function: Callable[[Observed, Integers], Any]) -> Any:
        """The same for all blocks, with outcomes of a leading axis of places joined into one of rows."""
        outcomes = self.run(function, range(len(self._each)))
        return jax.tree.map(lambda *parts: np.concatenate(parts)[self.observed.place], *outcomes)
