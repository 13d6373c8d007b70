"""A suppression assay, simulated cell by cell: the demo plate, and ground truth."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fitting.simulation.cells import Culture, gamma_times, lognormal_times

EC50, HILL, MOST_SUPPRESSION = 0.25, 1.5, 90.0
TRUTH = "unlabelled regulatory cells suppress the responders by up to 90%, and half as much at a ratio of 1:4 (0.25)"
_RESPONDERS = Culture(
    lognormal_times(40.0, 0.25), gamma_times(16.0, 0.3), 0.75, label=30_000.0, autofluorescence=40.0, founders=6000
)
_SUPPRESSORS = replace(_RESPONDERS, label=0.0, autofluorescence=60.0)  # larger cells
_HOURS = 84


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
    wells, ec50s = [], typical_ec50 * random.lognormal(0, 0.2, donors)
    for number, ec50 in enumerate(ec50s):
        pace, brightness = random.lognormal(0, [0.08, 0.25])
        own = replace(_RESPONDERS, responders=random.uniform(0.6, 0.85), label=_RESPONDERS.label * brightness)
        donor = {"donor": f"donor {number + 1}"}
        wells.append(
            donor | {"role": "undivided", "events": _events(replace(own, responders=0), 0, pace, events, random)}
        )
        for dose, ratio in {"0": 0.0, **{f"1:{dilution}": 1 / dilution for dilution in dilutions}}.items():
            suppressed = replace(own, responders=own.responders * (1 - true_suppression(ratio, ec50) / 100))
            wells += [
                donor | {"dose": dose, "events": _events(suppressed, ratio, pace, events, random)}
                for _ in range(replicates)
            ]
    return wells, ec50s.tolist()


def _events(culture: Culture, ratio: float, pace: float, events: int, random: np.random.Generator) -> np.ndarray:
    generations = culture.generations_at(_HOURS * pace * random.lognormal(0, 0.015), random)
    labelled = random.binomial(events, len(generations) / (len(generations) + ratio * culture.founders))
    responders = culture.stain(random.choice(generations, labelled), _HOURS, random, random.lognormal(0, 0.03))
    return random.permutation(np.append(responders, _SUPPRESSORS.stain(np.zeros(events - labelled, int), 0, random)))


def write_plate(wells: Sequence[dict[str, Any]], folder: Path, columns: int = 12) -> Path:
    """An FCS file for each well of a plate that is filled row by row, and their sample sheet."""
    import flowio

    folder.mkdir(parents=True, exist_ok=True)
    sheet = pd.DataFrame(wells).drop(columns="events").rename(columns={"time": "time_hours"})
    places = [divmod(number, columns) for number in range(len(wells))]
    sheet.insert(0, "file", [f"{chr(65 + row % 26) * (1 + row // 26)}{column + 1}.fcs" for row, column in places])
    for name, well in zip(sheet["file"], wells):
        events = well["events"] if np.ndim(well["events"]) == 2 else pd.DataFrame({"CFSE": well["events"]})
        with (folder / name).open("wb") as file:
            flowio.create_fcs(file, events.to_numpy(np.float32).ravel(), list(events))
    sheet.to_csv(folder / "samples.csv", index=False)
    return folder / "samples.csv"


def with_debris(dye: np.ndarray, random: np.random.Generator) -> pd.DataFrame:
    """Cells with their scatter, among small debris of any brightness, which has to be gated away."""
    count, debris = len(dye), len(dye) // 5
    size = np.append(random.normal(110_000, 16_000, count), random.lognormal(np.log(22_000), 0.3, debris))
    side = 0.4 * size * random.lognormal(0, 0.25, len(size))
    events = {"FSC-A": size, "SSC-A": side, "CFSE": np.append(dye, random.lognormal(np.log(1500), 1.2, debris))}
    return pd.DataFrame(events).sample(frac=1, random_state=random)


def write_demo_plate(folder: Path, ungated: bool = False) -> Path:
    random = np.random.default_rng(0)
    wells, _ = suppression_plate(random, 4, (16, 8, 4, 2, 1), 2, 5000)
    if ungated:
        wells = [well | {"events": with_debris(well["events"], random)} for well in wells]
    return write_plate(wells, folder)
