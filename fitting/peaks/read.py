"""Reading the peaks: find the ladder, number its rungs, name the dim cells, and drop what the data do not ask for."""

from dataclasses import replace

import numpy as np

from fitting.base.arrays import Mask
from fitting.base.errors import InputError, suggest
from fitting.models.model import Model
from fitting.observations.histogram import cdf_distance
from fitting.peaks.climb import climb, position_errors
from fitting.peaks.course import DRIFT
from fitting.peaks.dim_cells import dim_cells, starts_labelled, unlabelled_shares
from fitting.peaks.find import Shape, criterion, find_ladder, telling_wells, unknowns_for
from fitting.peaks.ladder import NEGATIVES, OUTLIERS, UNLABELLED, Ladder
from fitting.peaks.numbering import numberings
from fitting.peaks.pools import find_pools
from fitting.peaks.reading import Hump, Reading, Rival, Stain, WellReading
from fitting.peaks.wells import Wells

_SOME_CELLS, _SOME_SHARE = 5, 0.002


def read_peaks(wells: Wells, model: Model, most: Shape, least: Shape) -> Reading:
    """The measurement gets the parts of `least`, and those of `most` that the data ask for."""
    ladder, stains, is_out_of_step = _numbered(find_ladder(wells, most), model)
    asked, hump = model.measurement.unlabelled, None
    if asked and (dim := dim_cells(ladder, asked is True)):
        hump = Hump(dim.log_odds, _diluted(dim.ladder))
        ladder = dim.ladder if dim.log_odds > 0 or asked is True else ladder
    ladder = _simplest(ladder, most, least)

    shares, cultures = ladder.rungs / ladder.rungs.sum(axis=1, keepdims=True), wells.with_role("sample")
    by_well = zip(
        ladder.position,
        (own[is_distinct] for own, is_distinct in zip(shares, ladder.distinct)),
        unlabelled_shares(ladder),
        *ladder.own[:, 1:].T,
        cdf_distance(wells.counts, ladder.expected),
        np.sum(ladder.cut_off[:, 1:] & ladder.distinct[:, :-1], axis=1) > 0,
        is_out_of_step,
    )
    holds_cells = ((ladder.rungs > _SOME_CELLS) & (shares > _SOME_SHARE))[cultures].any(axis=0)
    strays = ladder.amounts[:, [OUTLIERS, NEGATIVES]].sum(axis=0) / ladder.amounts.sum()
    return Reading(
        {
            name: float(value)
            for name, value in (*ladder.values.items(), *zip(("outlier_share", "negative_share"), strays))
        },
        {sample: WellReading(*own) for sample, own in zip(wells.samples, by_well)},
        stains,
        hump,
        starts_labelled(ladder),
        int(np.flatnonzero(holds_cells).max(initial=0)) + 1,
        *_typical_blurs(ladder),
    )


def _numbered(ladder: Ladder, model: Model) -> tuple[Ladder, list[Stain], Mask]:
    """The ladder with generation 0 as its top rung; and which wells lie between their harvest's peaks."""
    wells, errors = ladder.wells, position_errors(ladder)
    _refuse_unknown_donors(model.label.generation_0, [sample.donor for sample in wells.samples if sample.donor])
    positions, expected, stains = ladder.position.copy(), ladder.position.copy(), []
    for pool in find_pools(wells):
        stated, cultures = model.label.generation_0_of(pool.donor), [wells.samples[well] for well in pool.cultures]
        best, *others = numberings(ladder, errors, pool, stated)
        positions[pool.cultures], expected[pool.cultures] = best.positions, best.expected
        shifts = [np.round((other.positions - best.positions) / ladder.spacing).astype(int) for other in others]
        rivals = [Rival(o.log_odds, dict(zip(cultures, own.tolist()))) for o, own in zip(others, shifts) if own.any()]
        is_near = np.abs(ladder.main_peak[pool.controls] - best.positions.max()) < ladder.spacing
        is_anchored = (
            (is_near | (not pool.are_borrowed)).any() or wells.is_undivided[pool.cultures].any() or stated != "auto"
        )
        stains.append(Stain(pool.name, cultures, bool(is_anchored), rivals))

    rung = np.arange(ladder.rungs.shape[1]) + np.round((ladder.position - positions) / ladder.spacing)[:, None]
    amounts, own, spread = ladder.amounts.copy(), ladder.own.copy(), ladder.own_spread.copy()
    amounts[:, :UNLABELLED] = [np.interp(at, np.arange(len(at)), old, 0, 0) for at, old in zip(rung, ladder.rungs)]
    amounts[:, :UNLABELLED] += 1e-3 * wells.events[:, None]
    own[:, 0], spread[:, 0] = positions, DRIFT
    centre = own * [1, 0, 0]
    numbered = replace(ladder, amounts=amounts, own=own, own_centre=centre, own_spread=spread).with_allowed()
    return climb(numbered), stains, np.abs(positions - expected) > ladder.spacing / 3


def _refuse_unknown_donors(stated: object, donors: list[str]) -> None:
    for name in stated if isinstance(stated, dict) else ():
        if name.casefold() not in map(str.casefold, donors):
            hint = suggest(name, donors) if donors else "The sheet names none."
            raise InputError(f"label.generation_0: there is no donor '{name}'. {hint}")


def _simplest(ladder: Ladder, most: Shape, least: Shape) -> Ladder:
    chosen = telling_wells(ladder.wells)
    few, shape = climb(ladder.at(chosen)), most
    for part in (part for part in Shape._fields if getattr(most, part) > getattr(least, part)):
        simpler = shape._replace(**{part: False})
        if simpler.heavy_tails > simpler.signed:
            continue
        dropped = unknowns_for(shape, 1.0).keys() - unknowns_for(simpler, 1.0).keys()
        without = climb(few.with_unknowns({n: own for n, own in few.unknowns.items() if n not in dropped}))
        if criterion(without) < criterion(few) + len(dropped):
            few, shape = without, simpler
    return ladder if shape == most else climb(replace(ladder, unknowns=few.unknowns, shared=few.shared))


def _diluted(ladder: Ladder) -> float:
    cultures = ladder.rungs[ladder.wells.with_role("sample")]
    return float(100 * np.mean(1 - cultures[:, 0] / cultures.sum(axis=1)))


def _typical_blurs(ladder: Ladder) -> tuple[float, float]:
    """Of the dye alone, without its shoulder and with it. Peaks widen, so a sharp control does not show them."""
    cultures = ladder.rungs[ladder.wells.with_role("sample")]
    divided = np.mean(cultures / cultures.sum(axis=1, keepdims=True), axis=0)[1:]
    typical = (1 + np.searchsorted(np.cumsum(divided), divided.sum() / 2)) * (divided.sum() > 0.02)
    values = ladder.values
    width = np.sqrt(values["label_width_1"] ** 2 + typical * values["partition_variance"])
    share, shift, widening = (values.get(f"shoulder_{name}", 0.0) for name in ("share", "shift", "widening"))
    whole = np.sqrt(width**2 * (1 - share + share * widening**2) + share * (1 - share) * shift**2)
    return float(width / ladder.spacing), float(whole / ladder.spacing)
