"""Finding the ladder: the peaks' spacing, their shape and the background, and where each well's peaks lie."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fitting.base.arrays import Floats, Integers
from fitting.models.measurement import MOST_UNEVEN, SHOULDER, TAIL
from fitting.peaks.climb import climb, filled, loss, well_losses
from fitting.peaks.ladder import NO_LABEL, OWN, UNLABELLED, Ladder, Unknown
from fitting.peaks.wells import Wells
from fitting.running.runtime import in_threads

_RUNGS = 16
_TELLING_WELLS = 12
_PHASES = 6
# A peak's width, the spacing, and the dimmest cells over the background.
_STARTS = ((0.13, 2, 2), (0.13, 2, 12), (0.13, 2.3, 12), (0.13, 1.8, 12), (0.3, 2, 2), (0.3, 2, 12))
_OWN_BACKGROUND = 0.25  # how much a harvest's may differ, in its own standard deviations


class Shape(NamedTuple):
    """Which parts the measurement may have."""

    heavy_tails: bool
    signed: bool
    shoulder: bool


def unknowns_for(shape: Shape, background: float) -> dict[str, Unknown]:
    """`background` is roughly the fluorescence, and the noise, of a cell without label."""
    unknowns = {
        "dilution": Unknown(math.log(2), 0.06, math.log(1.6), math.log(2.6)),
        "label_width_1": Unknown(math.log(0.16), 0.6, math.log(0.02), 0.0),
        "partition_variance": Unknown(0.0, 0.005, 0.0, MOST_UNEVEN, is_log=False),
        "autofluorescence_median": Unknown(math.log(background), 1.5),
        "autofluorescence_width": Unknown(math.log(0.35), 0.3, math.log(0.1), math.log(1.5)),
    }
    if shape.signed:
        unknowns["instrument_noise"] = Unknown(math.log(background), 1.5)
        unknowns["background_offset"] = Unknown(0.0, 2 * background, is_log=False)
    for part in SHOULDER * shape.shoulder + TAIL * shape.heavy_tails:
        unknowns[part.name] = Unknown(part.typical, (part.upper - part.lower) / 4, part.lower, part.upper, is_log=False)
    return unknowns


def find_ladder(wells: Wells, shape: Shape) -> Ladder:
    """Starts are tried on a few wells. The others need only their place."""
    few = wells.at(telling_wells(wells))
    dimmest = _dimmest(few)

    def explored(start: tuple[float, float, float]) -> Ladder:
        width, spacing, ratio = start
        unknowns = unknowns_for(shape, dimmest / ratio)
        shared = {name: own.centre for name, own in unknowns.items()}
        shared |= {"label_width_1": math.log(width), "dilution": math.log(spacing)}
        return climb(_placed(few, unknowns, np.array(list(shared.values()))), steps=8)

    best = climb(min(in_threads(explored, _STARTS), key=criterion))
    best = climb(_placed(few, best.unknowns, best.shared))
    return best if len(few.samples) == len(wells.samples) else climb(_placed(wells, best.unknowns, best.shared), 4)


def criterion(ladder: Ladder) -> float:
    """Half of Akaike's: a rung that holds cells is one more parameter."""
    return loss(ladder) + len(ladder.shared) + np.sum(ladder.amounts * ladder.wells.discount[:, None] > 1)


def telling_wells(wells: Wells) -> Integers:
    """Of the fuller half of the cultures, some from the brightest to the dimmest; and a control of each kind."""
    cultures = np.flatnonzero(wells.with_role("sample"))
    if len(wells.samples) <= _TELLING_WELLS:
        return np.arange(len(wells.samples))
    fuller = cultures[np.argsort(-wells.events[cultures], kind="stable")][: max(len(cultures) * 3 // 4, _TELLING_WELLS)]
    by_dimness = fuller[np.argsort(wells.at(fuller).quantile(0.25))]
    chosen = by_dimness[np.linspace(0, len(fuller) - 1, _TELLING_WELLS - 2).round().astype(int)]
    controls = [
        np.argmax(own * wells.events) for own in (wells.is_undivided, wells.with_role("unstained")) if own.any()
    ]
    return np.unique([*chosen, *controls])


def _dimmest(wells: Wells) -> float:
    """The size of the dimmest fluorescence that is more than a few strays, on either side of zero."""
    low, lowish = wells.quantile(0.03), wells.quantile(0.15)
    positive = wells.edges[wells.edges > 0].min()
    return float(max(np.maximum(np.abs(low) * (low > 0), np.abs(lowish - low.clip(max=0)) / 2).min(), positive))


def _placed(wells: Wells, unknowns: dict[str, Unknown], shared: Floats) -> Ladder:
    """Each well's ladder hangs from its brightest cells, at the phase that fits best."""
    count, is_control = len(wells.samples), wells.with_role("undivided")
    own, columns = np.zeros((count, len(OWN))), np.ones((count, _RUNGS - UNLABELLED), bool)
    ladder = Ladder(wells, unknowns, shared, own, own, own, wells.events[:, None] * columns / _RUNGS, columns)
    centre, spread = ladder.background
    top = np.log(np.maximum(np.where(is_control, wells.quantile(0.9), wells.quantile(0.998)) - centre, spread))
    top = np.where(wells.with_role("unstained"), NO_LABEL, top - is_control * ladder.spacing * 0.7)
    varies = _OWN_BACKGROUND if len(set(wells.harvest)) > 1 and "background_offset" in unknowns else 1e-9
    own_spread = np.column_stack([np.full(count, 1.0), varies * spread, np.full(count, varies)])

    def at(position: Floats, shaped: dict[str, Unknown]) -> Ladder:
        own = np.column_stack([position, np.zeros((count, len(OWN) - 1))])
        return filled(
            replace(ladder, own=own, own_centre=own, own_spread=own_spread).with_unknowns(shaped).with_allowed()
        )

    # The peaks' cores show the phase, at a fraction of the cost.
    cores = {name: own for name, own in unknowns.items() if name not in (part.name for part in SHOULDER + TAIL)}
    positions = top + ladder.spacing * np.arange(_PHASES)[:, None] / _PHASES
    best = np.argmin(in_threads(lambda position: well_losses(at(position, cores)), positions), axis=0)
    return at(positions[best, np.arange(count)], unknowns)
