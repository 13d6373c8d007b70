"""A generation 0 that the user states: obeyed, or refused with the reason."""

import math

import numpy as np

from fitting.base.errors import InputError
from fitting.peaks.candidates import Candidates
from fitting.peaks.course import DRIFT, Control, usual_fading

_MOST_BRIGHTER = 0.1  # of the cells; more are no strays or doublets
_MOST_OFF_A_PEAK = 2.5 * DRIFT  # in log label: further than wells drift


def as_stated(harvest: Candidates, stated: str | float, control: Control | None) -> Candidates:
    """With the stated rung as the only candidate."""
    brightest, spacing = harvest.levels[harvest.brightest], harvest.levels[0] - harvest.levels[1]
    if stated != "control":
        wanted = brightest if stated == "brightest" else math.log(float(stated))
    elif control is None:
        raise InputError("generation 0: there is no undivided control for some wells. Choose `brightest`.")
    elif abs(usual_fading(control.hours, harvest.hours)) > spacing / 2:
        raise InputError(
            "generation 0: the undivided control is from another time, and the label may have faded by a whole "
            "generation between the two. Choose `brightest`, or give the peak's fluorescence."
        )
    else:
        wanted = control.position
    rung = harvest.nearest(wanted)
    place, hint = f"generation 0 cannot lie at {math.exp(wanted):,.0f}", f"{math.exp(brightest):,.0f}"
    if wanted > harvest.levels[0] + spacing:
        raise InputError(f"{place}, so far above every cell. The brightest peak is at {hint}.")
    brighter = harvest.shares[:rung].sum()
    if brighter > _MOST_BRIGHTER:
        raise InputError(
            f"{place}: {brighter:.0%} of the cells are in brighter peaks, and division only dims a cell. The "
            f"brightest is at {hint}. If those are other cells, gate them away."
        )
    if stated != "control" and abs(harvest.levels[rung] - wanted) > _MOST_OFF_A_PEAK:
        raise InputError(f"{place}, between two peaks. The brightest is at {hint}, and they halve from there.")
    return harvest._replace(scores=np.where(np.arange(len(harvest.levels)) == rung, 0, -np.inf))
