"""Whether a dim hump is cells that divided, or cells that never were stained: feeders, or bystanders with some dye.

Both readings are fitted. Their log odds add up the evidence of the fit, of the hump's place, and of the other wells.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.peaks.climb import climb, filled
from fitting.peaks.find import criterion, telling_wells
from fitting.peaks.ladder import OUTLIERS, UNLABELLED, Ladder, Unknown
from fitting.peaks.wells import Wells, quantiles

_LEAST_SHARE, _LEAST_EVENTS = 0.02, 40  # of a hump; fewer cells may be strays
_A_DIP = 0.6  # of the lower of the humps on either side
_EARLIEST_DIP = 3  # generations: unlabelled cells are far dimmer than stained ones
_DEEPEST_DIPS = 2  # the wells with these join those on which both readings are compared
_NEAR_THE_BACKGROUND = 2  # a factor on its fluorescence
_FEWER_ELSEWHERE = 3  # wells hold the unlabelled cells too unless their share is so many times below the cultures'

# Log odds that the dim cells are unlabelled.
_BEFOREHAND = -2
_STRONG = 5.0  # the most that the fit may say for it, since a further part also mends other faults of the shape
_MOST_OF_A_DIP = 7.5
_DECISIVE = 20.0
_LIKE_A_BLANK, _BRIGHTER_THAN_A_BLANK = 2.0, -1.0
_NOT_IN_THE_CONTROL = -1.0


class DimCells(NamedTuple):
    ladder: Ladder  # with a share of unlabelled cells in each well
    log_odds: float  # that they are unlabelled


class _Dip(NamedTuple):
    well: int
    share_below: float
    depth: float  # the log of the lower hump over the dip, if cells that divided lie on both sides


def dim_cells(ladder: Ladder, is_insisted_on: bool) -> DimCells | None:
    """Rung 0 of `ladder` is generation 0. None if no well has a dim hump."""
    wells = ladder.wells
    last_dips = [_last_dip(ladder, well) for well in np.flatnonzero(~wells.with_role("unstained")).tolist()]
    dips = [dip for dip in last_dips if dip]
    if not dips and not is_insisted_on:
        return None
    start = _with_unlabelled(ladder, _first_median(ladder, dips))
    deepest = sorted(dips, key=lambda dip: -dip.depth)[:_DEEPEST_DIPS]
    few = np.unique([*telling_wells(wells), *(dip.well for dip in deepest)])
    with_them, without = climb(start.at(few)), climb(ladder.at(few))
    whole = climb(_above_the_unlabelled(replace(start, shared=with_them.shared)))
    evidence = (
        np.clip(criterion(without) - criterion(with_them), -_DECISIVE, _STRONG),
        min(2 * max((dip.depth for dip in dips), default=0), _MOST_OF_A_DIP),
        _of_the_place(whole),
        _of_other_wells(whole),
    )
    return DimCells(whole, float(sum(evidence)) + _BEFOREHAND)


def unlabelled_shares(ladder: Ladder) -> Floats:
    return ladder.amounts[:, UNLABELLED] / ladder.amounts[:, :OUTLIERS].sum(axis=1)


def starts_labelled(ladder: Ladder) -> bool:
    """Whether the first of several harvests has next to no cells at the background."""
    wells, (centre, spread) = ladder.wells, ladder.background
    first = _first_cultures(wells)
    if (first == wells.with_role("sample")).all():
        return False
    is_dim = ladder.labels < _NEAR_THE_BACKGROUND * (np.abs(centre) + spread)[:, None]
    return bool(ladder.rungs[first][is_dim[first]].sum() < _LEAST_SHARE * wells.events[first].sum())


def _first_cultures(wells: Wells) -> Mask:
    cultures = wells.with_role("sample")
    return cultures & (wells.harvest == wells.harvest[cultures].min())


def _first_median(ladder: Ladder, dips: list[_Dip]) -> float:
    """A guess at the unlabelled cells' fluorescence: the humps', else a blank's, else that of the dimmest cells."""
    wells = ladder.wells
    if dips:
        return float(np.median([quantiles(wells.samples[dip.well], [dip.share_below / 2])[0] for dip in dips]))
    if wells.with_role("unstained").any():
        return ladder.background[0].mean()
    return wells.quantile(_LEAST_SHARE).min()


def _at_most(events: Any) -> Any:
    """Two standard errors above a count."""
    return events + 2 * np.sqrt(events + 1)


def _last_dip(ladder: Ladder, well: int) -> _Dip | None:
    """Among the events between gates that are drawn half way from rung to rung."""
    wells, (centre, spread) = ladder.wells, (part[well] for part in ladder.background)
    gates = ladder.labels[well] / math.sqrt(2)
    cells = wells.counts[well] - ladder.amounts[well, OUTLIERS:] @ ladder.templates[well, OUTLIERS:]
    below = np.interp(centre + gates[gates > spread / 2], wells.edges[well, 1:], np.cumsum(cells))
    gated = -np.diff([cells.sum(), *below, 0]).clip(max=0)
    for dip in range(len(gated) - 2, _EARLIEST_DIP - 1, -1):
        dimmer = gated[dip + 1 :]
        is_a_hump = dimmer.sum() > max(_LEAST_SHARE * cells.sum(), _LEAST_EVENTS)
        is_lowest = gated[dip] <= _at_most(gated[dip - 1])
        if is_a_hump and is_lowest and _at_most(gated[dip]) < _A_DIP * min(gated[:dip].max(), dimmer.max()):
            divided = gated[1 : dip + 1]  # the dip may be several generations wide
            depth = np.minimum(np.maximum.accumulate(divided), dimmer.max()) / _at_most(divided)
            return _Dip(well, float(dimmer.sum() / cells.sum()), math.log(max(depth.max(), 1)))
    return None


def _with_unlabelled(ladder: Ladder, fluorescence: float) -> Ladder:
    """Without a blank, the background may have been made to pass for the hump, so it starts afresh."""
    centre, spread = (float(part.mean()) for part in ladder.background)
    median = max(fluorescence, spread / 2)
    unknowns = ladder.unknowns | {
        "unlabelled_median": Unknown(math.log(median), spread=1.0),
        "unlabelled_width": Unknown(math.log(0.4), spread=0.3, lower=math.log(0.2), upper=math.log(1.2)),
    }
    changed = ladder.with_unknowns(unknowns)
    if not ladder.wells.with_role("unstained").any():
        afresh = {"background_offset": min(centre, 0), "autofluorescence_median": math.log(median / 2)}
        shared = [afresh.get(name, value) for name, value in zip(unknowns, changed.shared)]
        changed = replace(changed, shared=np.array(shared))
    return _above_the_unlabelled(changed)


def _above_the_unlabelled(ladder: Ladder) -> Ladder:
    """With the rungs ending above the unlabelled cells, which take over the cells of the later ones."""
    ended, amounts = ladder.with_allowed(), ladder.amounts.copy()
    amounts[:, UNLABELLED] += np.sum(amounts * ~ended.allowed, axis=1)
    return filled(ended.with_amounts(amounts))


def _of_the_place(ladder: Ladder) -> float:
    """Unlabelled cells are seldom much brighter than a blank."""
    if not ladder.wells.with_role("unstained").any():
        return 0.0
    if ladder.values["unlabelled_median"] < _NEAR_THE_BACKGROUND * ladder.values["autofluorescence_median"]:
        return _LIKE_A_BLANK
    return _BRIGHTER_THAN_A_BLANK


def _of_other_wells(ladder: Ladder) -> float:
    """Unlabelled cells are there before any has divided. A control may lack them, since feeders are added apart."""
    wells, shares = ladder.wells, unlabelled_shares(ladder)
    cultures = wells.with_role("sample")

    def holds_them(which: Mask) -> bool:
        usual = np.average(shares[cultures], weights=wells.events[cultures])
        share = np.average(shares[which], weights=wells.events[which])
        return bool(share > max(_LEAST_SHARE, usual / _FEWER_ELSEWHERE))

    controls, first = wells.with_role("undivided"), _first_cultures(wells)
    if controls.any() and holds_them(controls):
        return _DECISIVE
    if (first == cultures).all():
        return _NOT_IN_THE_CONTROL if controls.any() else 0.0
    if not holds_them(first):
        return -_DECISIVE
    early = ladder.rungs[first, :_EARLIEST_DIP].sum() / ladder.rungs[first].sum()
    return _DECISIVE * early**2  # the fewer divisions the others have made by then, the clearer
