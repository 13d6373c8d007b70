"""The information matrix over all slots, and solving with it in time and memory linear in the wells.

The matrix is an arrow: a well's effects meet only those of its culture, its donor and its arm, and the
few shared parameters. Eliminating the slots that fewest rows read first is then a cascade of small
Schur complements, which is what a sparse Cholesky factorisation does in that order. Unlike a fixed
nest of blocks, it also serves where donors and arms are crossed.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from fitting.base.arrays import Floats, Integers, Mask, sums_by
from fitting.design.slots import NOTHING

_PIVOT_MARGIN = 1e-13  # keeps rounding from making a pivot negative where the data leave a direction flat


class Arrow:
    """Where the matrix has entries. `terms` (row, local, term) are the slots that each row reads."""

    def __init__(self, terms: Integers, free: Mask) -> None:
        self.slot_count = len(free)
        self._local, self._term = np.nonzero(free[terms].any(axis=0))
        read = terms[:, self._local, self._term]  # (row, entry)
        self._read, self._is_free = read, free[read]

        readers = np.bincount(read[self._is_free], minlength=len(free))
        readers[NOTHING] = read.size + 1  # it comes last, and takes the zeros of all fixed slots
        self.order = np.flatnonzero(readers)[np.argsort(readers[readers > 0], kind="stable")]
        self.size = len(self.order)
        rank = np.full(len(free), self.size - 1)
        rank[self.order] = np.arange(self.size)
        self._rank = rank[read]

        # Every two slots of a row make an entry of a CSC matrix. `NOTHING` has its diagonal in any case.
        pairs = self._rank[:, :, None] * self.size + self._rank[:, None, :]
        entries, entry_of_pair = np.unique(np.append(pairs, self.size**2 - 1), return_inverse=True)
        self._entry_of_pair = entry_of_pair[:-1]
        self._columns, self._rows = (part.astype(np.int32) for part in np.divmod(entries, self.size))
        self._column_starts = np.searchsorted(self._columns, np.arange(self.size + 1)).astype(np.int32)
        self._diagonal = np.flatnonzero(self._columns == self._rows)

    def entry_slopes(self, slopes: Floats, slot_slopes: Floats) -> Floats:
        """(row, entry): `Design.slopes` in the coordinates by which the slots have the derivatives `slot_slopes`."""
        return slopes[:, self._local, self._term] * slot_slopes[self._read] * self._is_free

    def vector(self, slopes: Floats, by_local: Floats) -> Floats:
        """Σ Jᵀ g over the rows, by slot."""
        return sums_by(self._read, slopes * by_local[:, self._local], self.slot_count)

    def along_rows(self, slopes: Floats, by_local: Floats, vectors: Floats) -> Floats:
        """gᵀ J v of shape (row, vector), for `vectors` (slot, vector)."""
        weights, starts = slopes * by_local[:, self._local], np.arange(len(slopes) + 1) * slopes.shape[1]
        return sparse.csr_array((weights.ravel(), self._read.ravel(), starts), (len(slopes), self.slot_count)) @ vectors

    def matrix(self, slopes: Floats, by_local: Floats) -> "ArrowMatrix":
        """Σ Jᵀ F J over the rows."""
        products = by_local[:, self._local[:, None], self._local] * slopes[:, :, None] * slopes[:, None, :]
        return ArrowMatrix(self, sums_by(self._entry_of_pair, products, len(self._rows)))

    @cached_property
    def depths(self) -> Integers:
        """Each slot's depth in the elimination tree. Slots of one depth share no row and no descendant."""
        ranks = np.sort(self._rank, axis=1)
        links = np.unique(ranks[:, 1:] * self.size + ranks[:, :-1])
        parent, shortcut = [-1] * self.size, [-1] * self.size
        for later, earlier in zip(*(part.tolist() for part in np.divmod(links, self.size))):
            while earlier not in (-1, later):  # Liu's algorithm, with path compression
                above, shortcut[earlier] = shortcut[earlier], later
                if above == -1:
                    parent[earlier] = later
                earlier = above
        depths = np.zeros(self.size, int)
        for slot in range(self.size - 1, -1, -1):
            if parent[slot] != -1:
                depths[slot] = depths[parent[slot]] + 1
        return depths


class ArrowMatrix:
    """A symmetric matrix with an `Arrow`'s entries. Vectors go by slot along their first axis."""

    def __init__(self, arrow: Arrow, entries: Floats) -> None:
        self.arrow, self.entries = arrow, entries

    def _sparse(self, entries: Floats) -> sparse.csc_array:
        arrow = self.arrow
        return sparse.csc_array((entries, arrow._rows, arrow._column_starts), (arrow.size, arrow.size))

    @cached_property
    def _whole(self) -> sparse.csc_array:
        return self._sparse(self.entries)

    @property
    def diagonal(self) -> Floats:
        return _by_slot(self.arrow, self.entries[self.arrow._diagonal])

    def among(self, slots: Integers) -> sparse.csr_array:
        """The rows and columns of these slots."""
        arrow = self.arrow
        shape, places = (arrow.slot_count,) * 2, (arrow.order[arrow._rows], arrow.order[arrow._columns])
        return sparse.csr_array((self.entries, places), shape)[slots][:, slots]

    def __matmul__(self, vectors: Floats) -> Floats:
        return _by_slot(self.arrow, self._whole @ vectors[self.arrow.order])

    def factor(self, diagonal: Floats, moving: Mask) -> "Factor":
        """Of this matrix plus a positive `diagonal`, over the `moving` slots."""
        arrow, moves = self.arrow, moving[self.arrow.order]
        entries = self.entries * (moves[arrow._rows] & moves[arrow._columns])
        with_diagonal = entries[arrow._diagonal] * (1 + _PIVOT_MARGIN) + diagonal[arrow.order]
        entries[arrow._diagonal] = np.where(moves, with_diagonal, 1)
        return Factor(arrow, self._sparse(entries), moves)


class Factor:
    """L D Lᵀ. Slots that do not move have no variance, and zero in every solution."""

    def __init__(self, arrow: Arrow, matrix: sparse.csc_array, moves: Mask) -> None:
        self._arrow, self._moves = arrow, moves
        self._lu = splu(matrix, permc_spec="NATURAL", diag_pivot_thresh=0.0, options={"SymmetricMode": True})

    def _solve_in_order(self, vectors: Floats) -> Floats:
        return _by_slot(self._arrow, (self._lu.solve(vectors).T * self._moves).T)

    def solve(self, vectors: Floats) -> Floats:
        return self._solve_in_order(vectors[self._arrow.order])

    @property
    def log_determinant(self) -> float:
        return float(np.log(np.abs(self._lu.U.diagonal())).sum())

    @cached_property
    def root(self) -> Floats:
        """R of shape (slot, depth), with R Rᵀ equal to the inverse *among the slots of any one row*.

        The inverse's full root, L⁻ᵀ D^(-1/2), has a column for each slot. Columns of one depth share no
        row, so they are added up, which keeps the width independent of the number of wells.
        """
        depths, place = self._arrow.depths, self._lu.perm_c
        pivots = np.sqrt(np.abs(self._lu.U.diagonal()))[place]
        summed = sparse.csc_array((pivots, (place, depths)), (len(depths), depths.max(initial=0) + 1))
        return self._solve_in_order((self._lu.L @ summed).toarray()[self._lu.perm_r])

    def draws(self, count: int, random: np.random.Generator) -> Floats:
        """(slot, draw), normal with the inverse as their covariance."""
        pivots = np.sqrt(np.abs(self._lu.U.diagonal()))[:, None]
        return self._solve_in_order((self._lu.L @ (pivots * random.normal(size=(len(pivots), count))))[self._lu.perm_r])

    @property
    def variances(self) -> Floats:
        return np.sum(self.root**2, axis=1)


def _by_slot(arrow: Arrow, in_order: Floats) -> Floats:
    vectors = np.zeros((arrow.slot_count, *in_order.shape[1:]))
    vectors[arrow.order] = in_order
    return vectors
