"""From the reading of the peaks to the values that a fit starts from."""

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats, Integers
from fitting.design.layout import Layout
from fitting.design.setup import Setup
from fitting.models.free_shares import FreeShares
from fitting.peaks.fading import faded


def first_values(setup: Setup, layout: Layout) -> Floats:
    """Each well's label, background and unlabelled cells as they were read, and typical kinetics."""
    values, slots, design = layout.slots.typical.copy(), layout.slots, layout.design
    if setup.reading is None:
        return values
    wells = [setup.reading.wells[row.sample] for row in layout.rows]
    stained = np.array([row.sample.role != "unstained" for row in layout.rows])

    def local(name: str) -> Floats:
        return design.values(values)[:, layout.local.index(name)] if name in layout.local else np.zeros(len(wells))

    def terms(name: str) -> Integers:
        """(term, row): the effects on a value, from the widest level to the well's own, and last its base."""
        column = layout.local.index(name)
        return np.vstack([design.effects[:, column].T, design.base[:, column]])

    def medians(owners: Integers, wanted: Floats) -> Floats:
        """By slot, of what its rows want."""
        by_slot = pd.Series(wanted[stained]).groupby(owners[stained]).median()
        return by_slot.reindex(range(len(slots)), fill_value=0.0).to_numpy() * (slots.free & is_fitted)

    def missing_brightness() -> Floats:
        since = np.array([setup.label_hours(row.sample) for row in layout.rows])
        lost = faded(local("label_loss_rate"), local("label_loss_decay"), since)
        return np.array([well.position for well in wells]) + lost - np.log(local("label_median_1")) - local("staining")

    is_fitted = setup.fitted_among(slots)
    missing = missing_brightness()
    for name in (name for name in layout.local if name.startswith("label_median")):
        values *= np.exp(medians(terms(name)[-1], missing))
    for owners in terms("staining"):
        values += medians(owners, missing_brightness())
    for name, field in (("background_offset", "offset"), ("instrument_noise", "log_noise")):
        for owners in terms(name)[:-1] if "background_offset" in layout.local else ():
            values += medians(owners, np.array([getattr(well, field) for well in wells]))

    population = setup.model.population
    for row, well in enumerate(wells):
        own = {"unlabelled_share": max(well.unlabelled, 1e-3)} if "unlabelled_share" in layout.local else {}
        if isinstance(population, FreeShares) and layout.rows[row].sample.role == "sample":
            own |= population.values_for(well.shares)
        for name, value in own.items():
            values[design.base[row, layout.local.index(name)]] = value

    # A scatter that is too small for its effects would pull them off the peaks.
    for scatter in np.unique(slots.scatter_of[slots.scatter_of >= 0]):
        values[scatter] = max(values[scatter], np.sqrt(np.mean(values[slots.scatter_of == scatter] ** 2)))
    return np.where(slots.free, np.clip(values, *slots.bounds), slots.typical)
