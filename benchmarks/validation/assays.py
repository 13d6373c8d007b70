"""Endpoint assays on cells simulated one by one: unlabelled cells, and suppression with its EC50."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import fitting
from benchmarks.harness import Findings, Settings, repeated
from fitting.simulation.cells import SimulatedCulture, gamma_times, lognormal_times
from fitting.simulation.suppression import EC50, suppression_plate, true_suppression

_DILUTIONS = (32, 16, 8, 4, 2, 1)  # and dose 0
_SHARES = np.linspace(0, 0.7, 15)
_EVENTS = 20_000
_ABOVE_BACKGROUND = 2.0  # the last generation's label over the unlabelled cells' median


def well_with_unlabelled(seed: int) -> dict[str, float]:
    """A well and its control. Every third seed has no unlabelled cells."""
    random = np.random.default_rng(seed)
    share = 0.0 if seed % 3 == 0 else random.choice(_SHARES[1:])
    label = 10 ** random.uniform(3.5, 5)
    laws = lognormal_times(random.uniform(32, 48), 0.25), gamma_times(random.uniform(13, 20), 0.25)
    background, width = label / random.uniform(400, 2500), random.uniform(0.1, 0.2)
    culture = SimulatedCulture(*laws, random.uniform(0.3, 0.9), label=label, width=width, autofluorescence=background)
    others = replace(culture, label=0.0, autofluorescence=background * random.uniform(0.6, 2.5))
    count = round(share * _EVENTS)
    (well,) = culture.harvest([random.uniform(70, 100)], _EVENTS - count, random)
    wells: list[dict[str, Any]] = [
        {"events": np.append(well.events, others.stain(np.zeros(count, int), 0, random))},
        {"events": culture.stain(np.zeros(5000, int), well.hours, random), "role": "undivided"},
    ]
    result = fitting.generations(fitting.from_events(wells), starts=4)
    shares, last = result.generations["fraction"].to_numpy(), np.quantile(well.generation, 0.995)
    return {
        "unlabelled": share,
        "is_above_background": label * np.exp(-culture.loss_rate * well.hours) / 2**last
        > _ABOVE_BACKGROUND * others.autofluorescence,
        "has_component": result.model["measurement"]["unlabelled"],
        "share_error": np.abs(shares - well.shares(len(shares))).max(),
        "unlabelled_error": abs(result.statistics["unlabelled_share"][0] - share),
        "warns_of_overlap": "unlabelled_overlap" in dict(result.warnings),
    }


def unlabelled(settings: Settings) -> Findings:
    wells = pd.DataFrame(repeated(well_with_unlabelled, 6 if settings.quick else 45))
    clear, without = wells[wells["is_above_background"]], wells[wells["unlabelled"] == 0]
    return {
        "above_background": {"wells": len(clear)} | clear[["share_error", "unlabelled_error"]].max().to_dict(),
        "at_background": wells[~wells["is_above_background"]].round(3).to_dict("records"),
        "without_unlabelled": {"wells": len(without), "with_a_component": int(without["has_component"].sum())},
    }


def _plate(seed: int) -> dict[str, float]:
    wells, ec50s = suppression_plate(
        np.random.default_rng(seed), donors=4, dilutions=_DILUTIONS, replicates=3, events=5000
    )
    tables = fitting.generations(fitting.from_events(wells), starts=2).tables
    measured = tables["conditions"].query("quantity == 'percent_suppression'")
    truth = [np.mean([true_suppression(dose, ec50) for ec50 in ec50s]) for dose in measured["dose"]]
    ec50 = tables["dose_response"].query("quantity == 'percent_suppression' and parameter == 'ec50'").iloc[0]
    return {
        "error": np.abs(measured["estimate"] - truth).max(),
        "covers": ec50["lower"] < EC50 < ec50["upper"],
        "width": ec50["upper"] / ec50["lower"],
    }


def suppression(settings: Settings) -> Findings:
    """An error is against the plate's own donors, and the EC50 is that of the typical donor."""
    plates = pd.DataFrame(repeated(_plate, 4 if settings.quick else 50))
    return {
        "plates": len(plates),
        "largest_error_at_any_dose": plates["error"].max(),
        "plates_within_5_points": int((plates["error"] <= 5).sum()),
        "ec50_coverage": plates["covers"].mean(),
        "median_upper_over_lower": plates["width"].median(),
    }
