"""Finding the ladder: the peaks' spacing, their shape and the background, and where each well's peaks lie."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Integers
from fitting.models.measurement import MOST_UNEVEN, SHOULDER, TAIL
from fitting.models.parameter import Parameter
from fitting.peaks.climb import climb, filled, loss, well_losses
from fitting.peaks.ladder import BY_WELL, NO_LABEL, UNLABELLED, Ladder, Unknown
from fitting.peaks.wells import Wells
from fitting.running.runtime import in_threads

_RUNGS = 16  # more than a dye can show above the background
_TELLING_WELLS = 12  # starts and shapes are compared on so many, whatever the size of the plate
_PHASES = 6  # the places within one spacing at which a well's ladder is tried
_STEPS_FOR_A_START = 8  # enough to rank the starts
_STEPS_FOR_ALL_WELLS = 4  # the shape is known by then
_HARVEST_BACKGROUND = 0.25  # how much a harvest's background may differ, in its standard deviations
_HELD = 1e-9  # a prior's spread that leaves no freedom
# A ladder hangs from a quantile of the well: a culture's brightest cells but for strays, or the upper flank of a
# control's one peak. From that flank it is lowered by a part of the spacing, so that the phases span the peak.
_TOP_OF_A_CULTURE, _TOP_OF_A_CONTROL = 0.998, 0.9
_CONTROL_LOWERED = 0.7


class _Start(NamedTuple):
    width: float  # of a peak
    dilution: float
    over_background: float  # the dimmest cells' fluorescence over the background's


_STARTS = (
    _Start(width=0.13, dilution=2, over_background=2),
    _Start(width=0.13, dilution=2, over_background=12),
    _Start(width=0.13, dilution=2.3, over_background=12),
    _Start(width=0.13, dilution=1.8, over_background=12),
    _Start(width=0.3, dilution=2, over_background=2),
    _Start(width=0.3, dilution=2, over_background=12),
)


class Shape(NamedTuple):
    """Which parts the measurement may have."""

    heavy_tails: bool
    signed: bool
    shoulder: bool


def unknowns_for(shape: Shape, background: float) -> dict[str, Unknown]:
    """`background` is roughly the fluorescence, and the noise, of a cell without label."""
    unknowns = {
        "dilution": Unknown(math.log(2), spread=0.06, lower=math.log(1.6), upper=math.log(2.6)),
        "label_width_1": Unknown(math.log(0.16), spread=0.6, lower=math.log(0.02), upper=0.0),
        "partition_variance": Unknown(0.0, spread=0.005, lower=0.0, upper=MOST_UNEVEN, is_log=False),
        "autofluorescence_median": Unknown(math.log(background), spread=1.5),
        "autofluorescence_width": Unknown(math.log(0.35), spread=0.3, lower=math.log(0.1), upper=math.log(1.5)),
    }
    if shape.signed:
        unknowns["instrument_noise"] = Unknown(math.log(background), spread=1.5)
        unknowns["background_offset"] = Unknown(0.0, spread=2 * background, is_log=False)
    if shape.shoulder:
        unknowns |= {parameter.name: _as_unknown(parameter) for parameter in SHOULDER}
    if shape.heavy_tails:
        unknowns |= {parameter.name: _as_unknown(parameter) for parameter in TAIL}
    return unknowns


def _as_unknown(parameter: Parameter) -> Unknown:
    """Its bounds lie four standard deviations apart."""
    spread = (parameter.upper - parameter.lower) / 4
    return Unknown(parameter.typical, spread, parameter.lower, parameter.upper, is_log=False)


def find_ladder(wells: Wells, shape: Shape) -> Ladder:
    """Starts are tried on a few wells. The others need only their place."""
    few = wells.at(telling_wells(wells))
    dimmest = _dimmest(few)

    def explored(start: _Start) -> Ladder:
        unknowns = unknowns_for(shape, background=dimmest / start.over_background)
        shared = {name: unknown.centre for name, unknown in unknowns.items()}
        shared |= {"label_width_1": math.log(start.width), "dilution": math.log(start.dilution)}
        return climb(_placed(few, unknowns, np.array(list(shared.values()))), steps=_STEPS_FOR_A_START)

    best = climb(min(in_threads(explored, _STARTS), key=criterion))
    best = climb(_placed(few, best.unknowns, best.shared))
    if len(few.samples) == len(wells.samples):
        return best
    return climb(_placed(wells, best.unknowns, best.shared), steps=_STEPS_FOR_ALL_WELLS)


def criterion(ladder: Ladder) -> float:
    """Half of Akaike's: a rung that holds cells is one more parameter."""
    return loss(ladder) + len(ladder.shared) + np.sum(ladder.amounts * ladder.wells.discount[:, None] > 1)


def telling_wells(wells: Wells) -> Integers:
    """Of the fuller three quarters of the cultures, some from dim to bright; and the fullest control of each kind."""
    cultures = np.flatnonzero(wells.with_role("sample"))
    if len(wells.samples) <= _TELLING_WELLS:
        return np.arange(len(wells.samples))
    fuller = cultures[np.argsort(-wells.events[cultures], kind="stable")][: max(len(cultures) * 3 // 4, _TELLING_WELLS)]
    by_dimness = fuller[np.argsort(wells.at(fuller).quantile(0.25))]
    chosen = by_dimness[np.linspace(0, len(fuller) - 1, _TELLING_WELLS - 2).round().astype(int)]
    controls = [
        np.argmax(is_of_kind * wells.events)
        for is_of_kind in (wells.is_undivided, wells.with_role("unstained"))
        if is_of_kind.any()
    ]
    return np.unique([*chosen, *controls])


def _dimmest(wells: Wells) -> float:
    """The size of the dimmest fluorescence that is more than a few strays, on either side of zero."""
    low, lowish = wells.quantile(0.03), wells.quantile(0.15)
    positive = wells.edges[wells.edges > 0].min()
    by_well = np.maximum(low.clip(min=0), np.abs(lowish - low.clip(max=0)) / 2)
    return float(max(by_well.min(), positive))


def _placed(wells: Wells, unknowns: dict[str, Unknown], shared: Floats) -> Ladder:
    """Each well's ladder hangs from its brightest cells, at the phase that fits best."""
    count, is_control = len(wells.samples), wells.with_role("undivided")
    zeros = np.zeros((count, len(BY_WELL)))
    allowed = np.ones((count, _RUNGS - UNLABELLED), bool)  # UNLABELLED counts from the end
    amounts = wells.events[:, None] * allowed / _RUNGS
    ladder = Ladder(
        wells,
        unknowns,
        shared,
        by_well=zeros,
        by_well_centre=zeros,
        by_well_spread=zeros,
        amounts=amounts,
        allowed=allowed,
    )
    centre, spread = ladder.background
    brightest = np.where(is_control, wells.quantile(_TOP_OF_A_CONTROL), wells.quantile(_TOP_OF_A_CULTURE))
    top = np.log(np.maximum(brightest - centre, spread))
    top = np.where(wells.with_role("unstained"), NO_LABEL, top - is_control * ladder.spacing * _CONTROL_LOWERED)
    varies = _HARVEST_BACKGROUND if len(set(wells.harvest)) > 1 and "background_offset" in unknowns else _HELD
    by_well_spread = np.column_stack([np.full(count, 1.0), varies * spread, np.full(count, varies)])

    def at(position: Floats, shaped: dict[str, Unknown]) -> Ladder:
        by_well = np.column_stack([position, zeros[:, 1:]])
        moved = replace(ladder, by_well=by_well, by_well_centre=by_well, by_well_spread=by_well_spread)
        return filled(moved.with_unknowns(shaped).with_allowed())

    # The peaks' cores show the phase, at a fraction of the cost.
    beyond_the_core = {parameter.name for parameter in SHOULDER + TAIL}
    cores = {name: unknown for name, unknown in unknowns.items() if name not in beyond_the_core}
    positions = top + ladder.spacing * np.arange(_PHASES)[:, None] / _PHASES
    best = np.argmin(in_threads(lambda position: well_losses(at(position, cores)), positions), axis=0)
    return at(positions[best, np.arange(count)], unknowns)
