"""A suppression assay, simulated cell by cell: the demo plate, and ground truth."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from string import ascii_uppercase
from typing import Any

import numpy as np
import pandas as pd

from fitting.simulation.cells import SimulatedCulture, gamma_times, lognormal_times

EC50, HILL, MOST_SUPPRESSION = 0.25, 1.5, 90.0
TRUTH = "unlabelled regulatory cells suppress the responders by up to 90%, and half as much at a ratio of 1:4 (0.25)"
_RESPONDERS = SimulatedCulture(
    first_division=lognormal_times(mean=40.0, cv=0.25),
    cycle=gamma_times(mean=16.0, cv=0.3),
    responders=0.75,
    label=30_000.0,
    autofluorescence=40.0,
    founders=6000,
)
_SUPPRESSORS = replace(_RESPONDERS, label=0.0, autofluorescence=60.0)  # larger cells
_HOURS = 84
# The SDs of the logarithms: between donors, and between wells.
_EC50_SCATTER, _PACE_SCATTER, _BRIGHTNESS_SCATTER = 0.2, 0.08, 0.25
_TIMING_SCATTER, _STAINING_SCATTER = 0.015, 0.03


def true_suppression(ratio: float, ec50: float = EC50) -> float:
    """Suppressors keep founders from responding, and the division index falls in proportion."""
    return MOST_SUPPRESSION * ratio**HILL / (ratio**HILL + ec50**HILL)


def suppression_plate(
    random: np.random.Generator,
    donors: int,
    dilutions: Sequence[int],
    replicates: int,
    events: int,
    typical_ec50: float = EC50,
) -> tuple[list[dict[str, Any]], list[float]]:
    """Wells for `from_events`, with one suppressor to each of `dilutions` responders; and each donor's own EC50."""
    wells, ec50s = [], typical_ec50 * random.lognormal(0, _EC50_SCATTER, donors)
    ratios = {"0": 0.0} | {f"1:{dilution}": 1 / dilution for dilution in dilutions}
    for number, ec50 in enumerate(ec50s):
        pace, brightness = random.lognormal(0, [_PACE_SCATTER, _BRIGHTNESS_SCATTER])
        culture = replace(_RESPONDERS, responders=random.uniform(0.6, 0.85), label=_RESPONDERS.label * brightness)
        donor = {"donor": f"donor {number + 1}"}
        undivided = _events(replace(culture, responders=0), ratio=0, pace=pace, events=events, random=random)
        wells.append(donor | {"role": "undivided", "events": undivided})
        for dose, ratio in ratios.items():
            suppressed = replace(culture, responders=culture.responders * (1 - true_suppression(ratio, ec50) / 100))
            wells += [
                donor | {"dose": dose, "events": _events(suppressed, ratio, pace, events, random)}
                for _ in range(replicates)
            ]
    return wells, ec50s.tolist()


def _events(
    culture: SimulatedCulture, ratio: float, pace: float, events: int, random: np.random.Generator
) -> np.ndarray:
    generations = culture.generations_at(_HOURS * pace * random.lognormal(0, _TIMING_SCATTER), random)
    labelled = random.binomial(events, len(generations) / (len(generations) + ratio * culture.founders))
    measured = random.choice(generations, labelled)
    responders = culture.stain(measured, _HOURS, random, brightness=random.lognormal(0, _STAINING_SCATTER))
    suppressors = _SUPPRESSORS.stain(np.zeros(events - labelled, int), hours=0, random=random)
    return random.permutation(np.append(responders, suppressors))


def write_plate(wells: Sequence[dict[str, Any]], folder: Path, columns: int = 12) -> Path:
    """An FCS file for each well of a plate that is filled row by row, and their sample sheet."""
    import flowio

    folder.mkdir(parents=True, exist_ok=True)
    sheet = pd.DataFrame(wells).drop(columns="events").rename(columns={"time": "time_hours"})
    sheet.insert(0, "file", [f"{_well_name(number, columns)}.fcs" for number in range(len(wells))])
    for name, well in zip(sheet["file"], wells):
        events = well["events"] if np.ndim(well["events"]) == 2 else pd.DataFrame({"CFSE": well["events"]})
        with (folder / name).open("wb") as file:
            flowio.create_fcs(file, events.to_numpy(np.float32).ravel(), list(events))
    sheet.to_csv(folder / "samples.csv", index=False)
    return folder / "samples.csv"


def _well_name(number: int, columns: int) -> str:
    """Rows go from A to Z, and on with AA, BB and so on."""
    row, column = divmod(number, columns)
    rounds, letter = divmod(row, len(ascii_uppercase))
    return f"{ascii_uppercase[letter] * (1 + rounds)}{column + 1}"


def with_debris(dye: np.ndarray, random: np.random.Generator) -> pd.DataFrame:
    """Cells with their scatter, among small debris of any brightness, which has to be gated away."""
    count, debris = len(dye), len(dye) // 5
    size = np.append(random.normal(110_000, 16_000, count), random.lognormal(np.log(22_000), 0.3, debris))
    side = 0.4 * size * random.lognormal(0, 0.25, len(size))
    events = {"FSC-A": size, "SSC-A": side, "CFSE": np.append(dye, random.lognormal(np.log(1500), 1.2, debris))}
    return pd.DataFrame(events).sample(frac=1, random_state=random)


def write_demo_plate(folder: Path, ungated: bool = False) -> Path:
    random = np.random.default_rng(0)
    wells, _ = suppression_plate(random, donors=4, dilutions=(16, 8, 4, 2, 1), replicates=2, events=5000)
    if ungated:
        wells = [well | {"events": with_debris(well["events"], random)} for well in wells]
    return write_plate(wells, folder)
