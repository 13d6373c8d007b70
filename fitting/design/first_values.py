"""From the reading of the peaks to the values that a fit starts from."""

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats, Integers
from fitting.design.layout import Layout
from fitting.design.setup import Setup
from fitting.models.free_shares import FreeShares
from fitting.peaks.fading import faded
from fitting.peaks.reading import WellReading

_LEAST_UNLABELLED = 1e-3  # a share starts off its bound


def first_values(setup: Setup, layout: Layout) -> Floats:
    """Each well's label, background and unlabelled cells as they were read, and typical kinetics."""
    slots, values = layout.slots, layout.slots.typical.copy()
    if setup.reading is None:
        return values
    wells = [setup.reading.wells[row.sample] for row in layout.rows]
    _set_label_and_background(values, setup, layout, wells)
    _set_shares(values, setup, layout, wells)

    # A scatter that is too small for its effects would pull them off the peaks.
    for scatter in np.unique(slots.scatter_of[slots.scatter_of >= 0]):
        values[scatter] = max(values[scatter], np.sqrt(np.mean(values[slots.scatter_of == scatter] ** 2)))
    return np.where(slots.free, np.clip(values, *slots.bounds), slots.typical)


def _set_label_and_background(values: Floats, setup: Setup, layout: Layout, wells: list[WellReading]) -> None:
    """Each slot takes the median of what its rows ask for. Of the brightness, a level gets what wider ones left."""
    slots, design = layout.slots, layout.design
    stained = np.array([row.sample.role != "unstained" for row in layout.rows])
    may_move = slots.free & setup.fitted_among(slots)

    def effects_on(name: str) -> list[Integers]:
        """Each row's slot, from the widest level to the narrowest."""
        return list(design.effects[:, layout.local.index(name)].T)

    def base_of(name: str) -> Integers:
        return design.base[:, layout.local.index(name)]

    def medians(row_slots: Integers, wanted: Floats) -> Floats:
        by_slot = pd.Series(wanted[stained]).groupby(row_slots[stained]).median()
        return by_slot.reindex(range(len(slots)), fill_value=0.0).to_numpy() * may_move

    missing = _missing_brightness(values, setup, layout, wells)
    for name in layout.local:
        if name.startswith("label_median"):
            values *= np.exp(medians(base_of(name), missing))
    for row_slots in [*effects_on("staining"), base_of("staining")]:  # its base is the well's effect
        values += medians(row_slots, _missing_brightness(values, setup, layout, wells))
    if "background_offset" in layout.local:
        for row_slots in effects_on("background_offset"):
            values += medians(row_slots, np.array([well.offset for well in wells]))
        for row_slots in effects_on("instrument_noise"):
            values += medians(row_slots, np.array([well.log_noise for well in wells]))


def _missing_brightness(values: Floats, setup: Setup, layout: Layout, wells: list[WellReading]) -> Floats:
    """By row: how far generation 0 was read above where `values` put it, in log label."""
    by_row = layout.design.values(values)

    def local(name: str) -> Floats:
        return by_row[:, layout.local.index(name)] if name in layout.local else np.zeros(len(wells))

    since = np.array([setup.label_hours(row.sample) for row in layout.rows])
    lost = faded(local("label_loss_rate"), local("label_loss_decay"), since)
    return np.array([well.position for well in wells]) + lost - np.log(local("label_median_1")) - local("staining")


def _set_shares(values: Floats, setup: Setup, layout: Layout, wells: list[WellReading]) -> None:
    """Those of the unlabelled cells and, where they are free, of the generations."""
    population = setup.model.population
    for row, well in enumerate(wells):
        shares = {}
        if "unlabelled_share" in layout.local:
            shares["unlabelled_share"] = max(well.unlabelled, _LEAST_UNLABELLED)
        if isinstance(population, FreeShares) and layout.rows[row].sample.role == "sample":
            shares |= population.values_for(well.shares)
        for name, value in shares.items():
            values[layout.design.base[row, layout.local.index(name)]] = value
