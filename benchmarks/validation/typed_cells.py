"""Cells of several types, simulated one by one with SciPy's laws and none of the model's code."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from fitting.base.arrays import Floats


def gamma_law(mean: float, cv: float) -> Any:
    return stats.gamma(cv**-2, scale=mean * cv**2)


class CellType(NamedTuple):
    """Its laws are frozen distributions of SciPy; with None it does not divide."""

    first_division: Any
    cycle: Any
    death_rate: float = 0.0


def typed_cells(
    types: Sequence[CellType],
    founders: Sequence[int],
    at_division: Floats,
    any_time: Floats,
    hours: float,
    random: np.random.Generator,
) -> Floats:
    """The living cells by generation and type. The transitions are (generation, from, to), with empty diagonals."""
    living = np.zeros((len(at_division), len(types)))
    kind = np.repeat(np.arange(len(types)), founders)
    born = np.zeros(len(kind))
    for generation in range(len(living)):
        ends, kind, fate = _lives(types, kind, born, any_time[generation], generation, hours, random)
        living[generation] = np.bincount(kind[fate == "alive"], minlength=len(types))
        born, kind = np.repeat(ends[fate == "divided"], 2), np.repeat(kind[fate == "divided"], 2)
        chances = at_division[min(generation + 1, len(living) - 1)]
        kind = _chosen((chances + np.diag(1 - chances.sum(axis=1)))[kind], random)
    return living


def _lives(
    types: Sequence[CellType], kind: Any, born: Floats, rates: Floats, generation: int, hours: float, random: Any
) -> tuple[Floats, Any, Any]:
    """When each cell ends, as which type, and how. After a change it waits as its new type would at that age."""
    now, kind, fate = born.copy(), kind.copy(), np.full(len(kind), "changed", "U7")
    while len(open_cells := np.flatnonzero(fate == "changed")):
        kinds, waits = kind[open_cells], random.exponential(size=(2, len(open_cells)))
        divides = np.full(len(kinds), np.inf)
        for index, (first_division, cycle, _) in enumerate(types):
            law = cycle if generation else first_division
            if law is not None:
                cells = open_cells[kinds == index]
                divides[kinds == index] = born[cells] + law.isf(random.random(len(cells)) * law.sf((now - born)[cells]))
        hazards = np.array([[cell_type.death_rate for cell_type in types], rates.sum(axis=1)])[:, kinds]
        times = np.vstack([divides, now[open_cells] + waits / (hazards + 1e-300), np.full(len(kinds), hours)])
        now[open_cells] = times.min(axis=0)
        fate[open_cells] = np.array(["divided", "died", "changed", "alive"])[times.argmin(axis=0)]
        changed = fate == "changed"
        kind[changed] = _chosen(rates[kind[changed]], random)
    return now, kind, fate


def _chosen(weights: Floats, random: np.random.Generator) -> Any:
    limits = np.cumsum(weights, axis=1)
    return np.sum(random.random((len(weights), 1)) * limits[:, -1:] > limits, axis=1)
