"""The bundled experiment: stimulated T cells, simulated cell by cell."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from fitting.simulation.cells import SimulatedCulture, gamma_times, lognormal_times
from fitting.simulation.suppression import with_debris, write_plate

CULTURE = SimulatedCulture(
    first_division=lognormal_times(mean=42.0, cv=0.25),
    cycle=gamma_times(mean=15.0, cv=0.3),
    responders=0.8,
    death_rate=0.006,
    label=20_000.0,
    autofluorescence=25.0,
)
TRUTH = (
    "80% of the founders respond, first divide after 1.75 days and then every 0.625 days, and cells die at 0.144 "
    "per day, so that 62% of the founders live to divide"
)
TRUTH_OF_THE_PLATE = (
    "cells first divide after 42 hours and then every 15 hours, or every 20 under the drug, and one well was never "
    "stimulated"
)
_HOURS = (0, 24, 48, 72, 96, 120)
_SPOILED = "control", 72, 2  # the condition, hours and replicate of the well that was never stimulated
_COUNT_ERROR = 0.05


def demo_table(seed: int = 0) -> pd.DataFrame:
    """A histogram table with cell counts, which are 5% off."""
    random = np.random.default_rng(seed)
    edges = np.geomspace(8, 60_000, 193).round(3)
    frames = [
        pd.DataFrame(
            {
                "time_days": well.hours / 24,
                "lower": edges[:-1],
                "upper": edges[1:],
                "count": np.histogram(well.events, edges)[0],
                "cells": round(well.cells * random.lognormal(0, _COUNT_ERROR)),
            }
        )
        for well in CULTURE.harvest(_HOURS, events=10_000, random=random)
    ]
    return pd.concat(frames, ignore_index=True)


def write_demo_course(folder: Path) -> Path:
    """Two conditions in triplicate, as FCS files with debris. Each harvest has a row of the plate."""
    random, wells = np.random.default_rng(0), []
    usual = replace(CULTURE, founders=5000)
    cultures = {"control": usual, "drug": replace(usual, cycle=gamma_times(mean=20.0, cv=0.3))}
    for hours in (0, 48, 72, 96, 120):
        for condition, culture in cultures.items():
            for replicate in (1, 2, 3):
                grown = replace(culture, responders=0) if (condition, hours, replicate) == _SPOILED else culture
                (well,) = grown.harvest(
                    [hours], events=4000, random=random, staining_scatter=0.03, timing_scatter=0.015
                )
                cells = round(well.cells * random.lognormal(0, _COUNT_ERROR))
                wells.append(
                    {"time": hours, "condition": condition, "cells": cells, "events": with_debris(well.events, random)}
                )
    return write_plate(wells, folder, columns=6)
