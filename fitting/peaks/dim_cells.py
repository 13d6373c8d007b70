"""Whether a dim hump is cells that divided, or cells that never were stained: feeders, or bystanders with some dye.

Both readings are fitted. Their log odds add up the evidence of the fit, of the hump's place, and of the other wells.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.peaks.climb import climb, filled
from fitting.peaks.find import criterion, telling_wells
from fitting.peaks.ladder import OUTLIERS, UNLABELLED, Ladder, Unknown
from fitting.peaks.wells import quantiles

_LEAST_SHARE, _LEAST_EVENTS = 0.02, 40
_A_DIP = 0.6  # of the lower of the humps on either side
_EARLIEST_DIP = 3  # generations: unlabelled cells are far dimmer than stained ones
_STRONG = 5.0  # log units


class DimCells(NamedTuple):
    ladder: Ladder  # with a share of unlabelled cells in each well
    log_odds: float  # that they are unlabelled


class _Dip(NamedTuple):
    well: int
    share_below: float
    depth: float  # the log of the lower hump over the dip, if cells that divided lie on both sides


def dim_cells(ladder: Ladder, is_insisted_on: bool) -> DimCells | None:
    """Rung 0 of `ladder` is generation 0. None if no well has a dim hump."""
    stained = np.flatnonzero(~ladder.wells.with_role("unstained")).tolist()
    dips = [dip for well in stained if (dip := _last_dip(ladder, well))]
    if not dips and not is_insisted_on:
        return None
    humps = [quantiles(ladder.wells.samples[dip.well], [dip.share_below / 2])[0] for dip in dips]
    has_blank = ladder.wells.with_role("unstained").any()
    dimmest = ladder.background[0].mean() if has_blank else ladder.wells.quantile(_LEAST_SHARE).min()
    start = _with_unlabelled(ladder, float(np.median(humps)) if dips else dimmest)
    few = np.unique([*telling_wells(ladder.wells), *(dip.well for dip in sorted(dips, key=lambda d: -d.depth)[:2])])
    with_them, without = climb(start.at(few)), climb(ladder.at(few))
    whole = climb(_above_the_unlabelled(replace(start, shared=with_them.shared)))
    evidence = (
        np.clip(criterion(without) - criterion(with_them), -4 * _STRONG, _STRONG),
        min(2 * max((dip.depth for dip in dips), default=0), 1.5 * _STRONG),
        _of_the_place(whole),
        _of_other_wells(whole),
    )
    return DimCells(whole, float(sum(evidence)) - 2)


def unlabelled_shares(ladder: Ladder) -> Floats:
    return ladder.amounts[:, UNLABELLED] / ladder.amounts[:, :OUTLIERS].sum(axis=1)


def starts_labelled(ladder: Ladder) -> bool:
    """Whether the first of several harvests has next to no cells at the background."""
    wells, cultures = ladder.wells, ladder.wells.with_role("sample")
    first = cultures & (wells.harvest == wells.harvest[cultures].min())
    is_dim = ladder.labels < 2 * (np.abs(ladder.background[0]) + ladder.background[1])[:, None]
    return bool(
        (first != cultures).any()
        and ladder.rungs[first][is_dim[first]].sum() < _LEAST_SHARE * wells.events[first].sum()
    )


def _last_dip(ladder: Ladder, well: int) -> _Dip | None:
    """Among the events between gates that are drawn half way from rung to rung."""
    wells, (centre, spread) = ladder.wells, (part[well] for part in ladder.background)
    gates = ladder.labels[well] / math.sqrt(2)
    cells = wells.counts[well] - ladder.amounts[well, OUTLIERS:] @ ladder.templates[well, OUTLIERS:]
    below = np.interp(centre + gates[gates > spread / 2], wells.edges[well, 1:], np.cumsum(cells))
    gated = -np.diff([cells.sum(), *below, 0]).clip(max=0)
    for dip in range(len(gated) - 2, _EARLIEST_DIP - 1, -1):
        filling = gated[dip] + 2 * math.sqrt(gated[dip] + 1)
        dimmer, is_lowest = gated[dip + 1 :], gated[dip] <= gated[dip - 1] + 2 * math.sqrt(gated[dip - 1] + 1)
        is_a_hump = dimmer.sum() > max(_LEAST_SHARE * cells.sum(), _LEAST_EVENTS)
        if is_a_hump and is_lowest and filling < _A_DIP * min(gated[:dip].max(), dimmer.max()):
            least = gated[1 : dip + 1][::-1]  # the dip may be several generations wide
            depth = np.minimum(np.maximum.accumulate(least[::-1])[::-1], dimmer.max()) / (
                least + 2 * np.sqrt(least + 1)
            )
            return _Dip(well, float(dimmer.sum() / cells.sum()), math.log(max(depth.max(), 1)))
    return None


def _with_unlabelled(ladder: Ladder, fluorescence: float) -> Ladder:
    """Without a blank, the background may have been made to pass for the hump, so it starts afresh."""
    centre, spread = (float(part.mean()) for part in ladder.background)
    median = max(fluorescence, spread / 2)
    unknowns = ladder.unknowns | {
        "unlabelled_median": Unknown(math.log(median), 1.0),
        "unlabelled_width": Unknown(math.log(0.4), 0.3, math.log(0.2), math.log(1.2)),
    }
    changed = ladder.with_unknowns(unknowns)
    if not ladder.wells.with_role("unstained").any():
        afresh = {"background_offset": min(centre, 0), "autofluorescence_median": math.log(median / 2)}
        changed = replace(changed, shared=np.array([afresh.get(*pair) for pair in zip(unknowns, changed.shared)]))
    return _above_the_unlabelled(changed)


def _above_the_unlabelled(ladder: Ladder) -> Ladder:
    """The cells of the rungs that end are theirs."""
    ended, amounts = ladder.with_allowed(), ladder.amounts.copy()
    amounts[:, UNLABELLED] += np.sum(amounts * ~ended.allowed, axis=1)
    return filled(ended.with_amounts(amounts))


def _of_the_place(ladder: Ladder) -> float:
    """Unlabelled cells are seldom much brighter than a blank."""
    if not ladder.wells.with_role("unstained").any():
        return 0.0
    return 2.0 if ladder.values["unlabelled_median"] < 2 * ladder.values["autofluorescence_median"] else -1.0


def _of_other_wells(ladder: Ladder) -> float:
    """Unlabelled cells are there before any has divided. A control may lack them, since feeders are added apart."""
    wells, shares = ladder.wells, unlabelled_shares(ladder)
    cultures = wells.with_role("sample")

    def holds_them(which: Mask) -> bool:
        usual = np.average(shares[cultures], weights=wells.events[cultures])
        return bool(np.average(shares[which], weights=wells.events[which]) > max(_LEAST_SHARE, usual / 3))

    controls, first = wells.with_role("undivided"), cultures & (wells.harvest == wells.harvest[cultures].min())
    if controls.any() and holds_them(controls):
        return 4 * _STRONG
    if (first == cultures).all():
        return -1.0 * controls.any()
    if not holds_them(first):
        return -4 * _STRONG
    early = ladder.rungs[first, :_EARLIEST_DIP].sum() / ladder.rungs[first].sum()
    return 4 * _STRONG * early**2  # the fewer divisions the others have made by then, the clearer
