"""The plan of a sparse Cholesky factorisation that compiled code can repeat at every step.

Coordinates are eliminated a *level* at a time: wells, replicates, responses, donors, arms, and last what all share.
Within a level they fall into *groups* that do not meet, and groups that meet the same later coordinates, their *front*,
form a *bundle*. So each level is a few batched operations on small dense matrices, at a cost linear in the wells.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fitting.base.arrays import Floats, Integers, Mask, sums_by


class Level(NamedTuple):
    """Spare places have the coordinate one past the matrix's last, and its entries are all zero."""

    members: Any  # (bundle, group, member): coordinates
    front: Any  # (bundle, neighbour): coordinates
    among: Any  # (bundle, group, member, member): places among the matrix's entries, as the next two
    coupling: Any  # (bundle, group, member, neighbour)
    update: Any  # (bundle, neighbour, neighbour)


def plan_elimination(matrix: sparse.csr_array, levels: Sequence[Mask]) -> tuple[Floats, list[Level | None]]:
    """The matrix's entries, with room for what elimination fills in; and each level, or None for an empty one."""
    spare = matrix.shape[0]
    pattern = sparse.csr_array(matrix != 0)
    is_left = np.ones(spare, bool)
    planned = []
    for level in levels:
        is_left &= ~level
        bundles = _bundles(pattern, np.flatnonzero(level), is_left)
        planned.append(_padded(bundles, spare) if bundles else None)
        pattern = _filled_in(pattern, list(bundles))

    def key(rows: Integers, columns: Integers) -> Integers:
        return rows.astype(np.int64) * (spare + 1) + columns

    filled, given = pattern.tocoo(), matrix.tocoo()
    keys = np.append(np.sort(key(filled.row, filled.col)), key(np.array([spare]), np.array([spare])))

    def places(rows: Integers, columns: Integers) -> Integers:
        """The last is for every entry that is always zero."""
        wanted = key(rows, columns)
        nearest = np.searchsorted(keys, wanted)
        return np.where(keys[nearest] == wanted, nearest, len(keys) - 1).astype(np.int32)

    def level_of(members: Integers, front: Integers) -> Level:
        among = places(members[..., None], members[:, :, None])
        coupling = places(members[..., None], front[:, None, None])
        return Level(members, front, among, coupling, update=places(front[..., None], front[:, None]))

    entries = sums_by(places(given.row, given.col), given.data, len(keys))
    return entries, [level_of(*coordinates) if coordinates else None for coordinates in planned]


def _filled_in(pattern: sparse.csr_array, fronts: list[tuple[int, ...]]) -> sparse.csr_array:
    """Eliminating a bundle joins all coordinates of its front to each other."""
    pairs = [(bundle, coordinate) for bundle, front in enumerate(fronts) for coordinate in front]
    if not pairs:
        return pattern
    in_front = sparse.csr_array(([True] * len(pairs), tuple(zip(*pairs))), shape=(len(fronts), pattern.shape[0]))
    return pattern + in_front.T @ in_front


def _bundles(pattern: sparse.csr_array, members: Integers, is_left: Mask) -> dict[tuple[int, ...], list[Integers]]:
    """The groups that have each front."""
    rows = pattern[members]
    count, labels = connected_components(rows[:, members])
    in_group = sparse.csr_array((np.ones(len(members), bool), (labels, np.arange(len(members)))), (count, len(members)))
    meets = (in_group @ rows).sorted_indices()
    bundles: dict[tuple[int, ...], list[Integers]] = {}
    for group in range(count):
        met = meets.indices[meets.indptr[group] : meets.indptr[group + 1]]
        places = in_group.indices[in_group.indptr[group] : in_group.indptr[group + 1]]
        front = tuple(met[is_left[met]].tolist())
        bundles.setdefault(front, []).append(members[places])
    return bundles


def _padded(bundles: dict[tuple[int, ...], list[Integers]], spare: int) -> tuple[Integers, Integers]:
    """A level's `members` and `front`."""
    most_groups = max(map(len, bundles.values()))
    most_members = max(len(group) for groups in bundles.values() for group in groups)
    members = np.full((len(bundles), most_groups, most_members), spare)
    fronts = np.full((len(bundles), max(map(len, bundles))), spare)
    for bundle, (front, groups) in enumerate(bundles.items()):
        fronts[bundle, : len(front)] = front
        for place, group in enumerate(groups):
            members[bundle, place, : len(group)] = group
    return members, fronts
