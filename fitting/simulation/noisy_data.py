"""Data drawn from one parameter set, as a table that a fit reads."""

from typing import Any

import numpy as np
import pandas as pd

from fitting.base.errors import InputError
from fitting.base.units import UNNAMED
from fitting.models.scatter import WELL_SCATTER
from fitting.observations import cell_total, generation_counts, histogram
from fitting.simulation.kernel import Outcome
from fitting.simulation.simulator import Simulator
from fitting.simulation.single import simulate_well

_MOST_EVENTS = 10**10  # far beyond any cytometer
_NOMINAL_FOUNDERS = 10_000  # scales a table of counts whose model gives no number
_LEAST_IN_RANGE = 1e-6  # of the cells; with fewer, the bins have missed the culture
# The other effects take a random number only where they scatter, so a seed gives the data that it always gave.
_ALWAYS_DRAWN = ("staining", "timing")

Columns = dict[str, Any]  # of one sample


def draw_table(simulator: Simulator, events: int, seed: int) -> pd.DataFrame:
    """Histograms or counts. Outliers and each kind of scatter appear only if the model gives them a value."""
    if not 1 <= events <= _MOST_EVENTS or seed < 0:
        raise InputError(f"give between 1 and {_MOST_EVENTS:,} events, and a seed of zero or more.")
    random, unit = np.random.default_rng(seed), simulator.setup.unit.name
    time_column = "time" if unit == UNNAMED else f"time_{unit}s"
    frames = []
    for index, time in enumerate(simulator.times):
        effects = _well_effects(simulator, random)
        if simulator.of_types:
            outcomes = {name: _at_time(of_type, index, effects) for name, of_type in simulator.of_types.items()}
            samples = _measured_types(simulator, outcomes, events, time, random)
        else:
            outcome, count_error = _at_time(simulator, index, effects), _stated(simulator, "count_error")
            samples = [_measured(simulator, outcome, events, time, random, count_error)]
        frames += [pd.DataFrame({time_column: time} | columns) for columns in samples]
    return pd.concat(frames, ignore_index=True)


def _stated(simulator: Simulator, name: str) -> float:
    return simulator.value(name) if name in simulator.given else 0.0


def _well_effects(simulator: Simulator, random: np.random.Generator) -> dict[str, float]:
    effects = {}
    for effect, scatter in WELL_SCATTER.items():
        size = _stated(simulator, scatter.name)
        if size or effect in _ALWAYS_DRAWN:
            effects[effect] = random.normal(0, size)
    return effects


def _at_time(simulator: Simulator, index: int, effects: dict[str, float]) -> Outcome:
    cells, probability = simulate_well(simulator, **effects)
    return Outcome(cells[index], probability[index])


def _measured_types(
    simulator: Simulator, outcomes: dict[str, Outcome], events: int, time: float, random: np.random.Generator
) -> list[Columns]:
    """One well's samples: one for each type that has events. A type's cells are its part of those of the well."""
    count_error = _stated(simulator, "count_error")
    sizes = [float(cell_total.draw(float(cells.sum()), count_error, random)) for cells, _ in outcomes.values()]
    events_by_type = random.multinomial(events, np.array(sizes) / sum(sizes)).tolist()
    well_factor = random.lognormal(0, _stated(simulator, "size_scatter"))
    samples = []
    for (name, (cells, probability)), type_events in zip(outcomes.items(), events_by_type):
        if type_events:
            counted = Outcome(cells / cells.sum() * well_factor * sum(sizes) * type_events / events, probability)
            columns = _measured(simulator, counted, type_events, time, random, count_error=0.0)
            samples.append({"population": name} | columns)
    return samples


def _measured(
    simulator: Simulator, outcome: Outcome, events: int, time: float, random: np.random.Generator, count_error: float
) -> Columns:
    correlation, outliers = _stated(simulator, "overdispersion"), _stated(simulator, "outlier_share")
    is_counted = "founders" in simulator.given
    if not simulator.setup.has_label:
        drawn = generation_counts.draw(outcome.cells, events, correlation, count_error, random)
        return {"generation": np.arange(len(drawn)), "cells": drawn if is_counted else drawn * _NOMINAL_FOUNDERS}
    shares = outcome.probability.astype(float)
    if shares.sum() < _LEAST_IN_RANGE:
        raise InputError(f"simulation: no cell lies between `lower` and `upper` at time {time:g}.")
    shares = (1 - outliers) * shares / shares.sum() + outliers / len(shares)
    counts = histogram.draw(shares, events, correlation, random)
    columns: Columns = {"lower": simulator.edges[:-1], "upper": simulator.edges[1:], "count": counts}
    if is_counted:
        columns["cells"] = cell_total.draw(outcome.cells.sum(), count_error, random)
    return columns
