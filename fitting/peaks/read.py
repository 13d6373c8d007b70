"""Reading the peaks: find the ladder, number its rungs, name the dim cells, and drop what the data do not ask for."""

from dataclasses import replace

import numpy as np

from fitting.base.arrays import Floats, Mask
from fitting.base.errors import InputError, suggest
from fitting.experiment import Sample
from fitting.models.model import Model
from fitting.observations.histogram import cdf_distance
from fitting.peaks.climb import climb, position_errors
from fitting.peaks.course import DRIFT
from fitting.peaks.dim_cells import dim_cells, starts_labelled, unlabelled_shares
from fitting.peaks.find import Shape, criterion, find_ladder, telling_wells, unknowns_for
from fitting.peaks.ladder import NEGATIVES, OUTLIERS, UNLABELLED, Ladder
from fitting.peaks.numbering import Numbering, numberings
from fitting.peaks.pools import Pool, find_pools
from fitting.peaks.reading import Hump, Reading, Rival, Stain, WellReading
from fitting.peaks.wells import Wells

_SOME_CELLS, _SOME_SHARE = 5, 0.002  # a generation holds cells if it has more of a well's events than both
_SOME_DIVIDED = 0.02  # of the cells; with fewer, the typical peak is generation 0's
_SEED_SHARE = 1e-3  # of a well's events, on each rung after renumbering, so that a new one can fill
_STEP_PARTS = 3  # a well is out of step if its peaks miss its condition's by one of so many parts of the spacing


def read_peaks(wells: Wells, model: Model, most: Shape, least: Shape) -> Reading:
    """The measurement gets the parts of `least`, and those of `most` that the data ask for."""
    ladder, stains, is_out_of_step = _numbered(find_ladder(wells, most), model)
    asked, hump = model.measurement.unlabelled, None
    dim = dim_cells(ladder, is_insisted_on=asked is True) if asked else None
    if dim:
        hump = Hump(dim.log_odds, _diluted(dim.ladder))
        if dim.log_odds > 0 or asked is True:
            ladder = dim.ladder
    ladder = _simplest(ladder, most, least)

    outliers, negatives = ladder.amounts[:, [OUTLIERS, NEGATIVES]].sum(axis=0) / ladder.amounts.sum()
    values = ladder.values | {"outlier_share": outliers, "negative_share": negatives}
    blur, whole_blur = _typical_blurs(ladder)
    return Reading(
        values={name: float(value) for name, value in values.items()},
        wells=_well_readings(ladder, is_out_of_step),
        stains=stains,
        hump=hump,
        starts_labelled=starts_labelled(ladder),
        generations=_generations_with_cells(ladder),
        blur=blur,
        whole_blur=whole_blur,
    )


def _shares(ladder: Ladder) -> Floats:
    """(well, generation), of the labelled cells."""
    return ladder.rungs / ladder.rungs.sum(axis=1, keepdims=True)


def _well_readings(ladder: Ladder, is_out_of_step: Mask) -> dict[Sample, WellReading]:
    shares, distinct, unlabelled = _shares(ladder), ladder.distinct, unlabelled_shares(ladder)
    positions, offsets, log_noises = ladder.by_well.T
    distances = cdf_distance(ladder.wells.counts, ladder.expected)
    is_cut_off = np.any(ladder.cut_off[:, 1:] & distinct[:, :-1], axis=1)
    return {
        sample: WellReading(
            position=positions[well],
            shares=shares[well, distinct[well]],
            unlabelled=unlabelled[well],
            offset=offsets[well],
            log_noise=log_noises[well],
            distance=distances[well],
            is_cut_off=is_cut_off[well],
            is_out_of_step=is_out_of_step[well],
        )
        for well, sample in enumerate(ladder.wells.samples)
    }


def _generations_with_cells(ladder: Ladder) -> int:
    holds_cells = (ladder.rungs > _SOME_CELLS) & (_shares(ladder) > _SOME_SHARE)
    in_some_culture = holds_cells[ladder.wells.with_role("sample")].any(axis=0)
    return int(np.flatnonzero(in_some_culture).max(initial=0)) + 1


def _numbered(ladder: Ladder, model: Model) -> tuple[Ladder, list[Stain], Mask]:
    """The ladder with generation 0 as its top rung; and which wells lie between their harvest's peaks."""
    wells, errors = ladder.wells, position_errors(ladder)
    _refuse_unknown_donors(model.label.generation_0, [sample.donor for sample in wells.samples if sample.donor])
    positions, expected, stains = ladder.position.copy(), ladder.position.copy(), []
    for pool in find_pools(wells):
        stated = model.label.generation_0_of(pool.donor)
        best, *less_likely = numberings(ladder, errors, pool, stated)
        positions[pool.cultures], expected[pool.cultures] = best.positions, best.expected
        stains.append(_stain(ladder, pool, best, less_likely, is_stated=stated != "auto"))
    is_out_of_step = np.abs(positions - expected) > ladder.spacing / _STEP_PARTS
    return climb(_hung_from(ladder, positions)), stains, is_out_of_step


def _stain(ladder: Ladder, pool: Pool, best: Numbering, less_likely: list[Numbering], is_stated: bool) -> Stain:
    cultures = [ladder.wells.samples[well] for well in pool.cultures]
    rivals = []
    for numbering in less_likely:
        divisions = np.round((numbering.positions - best.positions) / ladder.spacing).astype(int)
        if divisions.any():
            rivals.append(Rival(numbering.log_odds, dict(zip(cultures, divisions.tolist()))))

    if pool.are_borrowed:  # another condition's control anchors it only if it is about as bright
        has_control = (np.abs(ladder.main_peak[pool.controls] - best.positions.max()) < ladder.spacing).any()
    else:
        has_control = len(pool.controls) > 0
    is_anchored = has_control or ladder.wells.is_undivided[pool.cultures].any() or is_stated
    return Stain(pool.name, cultures, bool(is_anchored), rivals)


def _hung_from(ladder: Ladder, positions: Floats) -> Ladder:
    """With each well's top rung at its new position, and held near it. The cells keep their brightness."""
    rungs = np.arange(ladder.rungs.shape[1])
    former_rungs = rungs + np.round((ladder.position - positions) / ladder.spacing)[:, None]
    amounts = ladder.amounts.copy()
    amounts[:, :UNLABELLED] = [
        np.interp(former, rungs, events, left=0, right=0) for former, events in zip(former_rungs, ladder.rungs)
    ]
    amounts[:, :UNLABELLED] += _SEED_SHARE * ladder.wells.events[:, None]
    by_well, centre, spread = ladder.by_well.copy(), np.zeros_like(ladder.by_well), ladder.by_well_spread.copy()
    by_well[:, 0], centre[:, 0], spread[:, 0] = positions, positions, DRIFT
    moved = replace(ladder, amounts=amounts, by_well=by_well, by_well_centre=centre, by_well_spread=spread)
    return moved.with_allowed()


def _refuse_unknown_donors(stated: object, donors: list[str]) -> None:
    if not isinstance(stated, dict):
        return
    for name in stated:
        if name.casefold() not in map(str.casefold, donors):
            hint = suggest(name, donors) if donors else "The sheet names none."
            raise InputError(f"label.generation_0: there is no donor '{name}'. {hint}")


def _simplest(ladder: Ladder, most: Shape, least: Shape) -> Ladder:
    """Drops each optional part in turn, unless it pays for its parameters twice over on the telling wells."""
    few, shape = climb(ladder.at(telling_wells(ladder.wells))), most
    for part in Shape._fields:
        is_optional = getattr(most, part) and not getattr(least, part)
        simpler = shape._replace(**{part: False})
        if not is_optional or (simpler.heavy_tails and not simpler.signed):  # the tails are those of the signed noise
            continue
        dropped = unknowns_for(shape, background=1.0).keys() - unknowns_for(simpler, background=1.0).keys()
        remaining = {name: unknown for name, unknown in few.unknowns.items() if name not in dropped}
        without = climb(few.with_unknowns(remaining))
        if criterion(without) < criterion(few) + len(dropped):
            few, shape = without, simpler
    if shape == most:
        return ladder
    return climb(replace(ladder, unknowns=few.unknowns, shared=few.shared))


def _diluted(ladder: Ladder) -> float:
    """The cultures' mean percent diluted."""
    cultures = ladder.rungs[ladder.wells.with_role("sample")]
    return float(100 * np.mean(1 - cultures[:, 0] / cultures.sum(axis=1)))


def _typical_blurs(ladder: Ladder) -> tuple[float, float]:
    """Of the dye alone, without its shoulder and with it. Peaks widen, so a sharp control does not show them."""
    cultures = ladder.rungs[ladder.wells.with_role("sample")]
    divided = np.mean(cultures / cultures.sum(axis=1, keepdims=True), axis=0)[1:]
    median_generation = 1 + np.searchsorted(np.cumsum(divided), divided.sum() / 2)
    typical = median_generation if divided.sum() > _SOME_DIVIDED else 0
    values = ladder.values
    width = np.sqrt(values["label_width_1"] ** 2 + typical * values["partition_variance"])
    share, shift, widening = (values.get(f"shoulder_{name}", 0.0) for name in ("share", "shift", "widening"))
    whole = np.sqrt(width**2 * (1 - share + share * widening**2) + share * (1 - share) * shift**2)
    return float(width / ladder.spacing), float(whole / ladder.spacing)
