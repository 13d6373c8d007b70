"""From the wells of an endpoint assay to its donors, its arms, their contrasts and their dose curves."""

from typing import Any

import numpy as np
import pandas as pd

from fitting.design.arms import Arms, find_arms
from fitting.design.comparisons import comparisons
from fitting.design.setup import Setup
from fitting.experiment import Sample
from fitting.inference.assay import relative
from fitting.inference.assay.dose_series import DoseSeries, Rows
from fitting.inference.assay.doubts import (
    cut_notices,
    flag_wells,
    noise_notices,
    overlap_notices,
    share_notices,
    truncation_notices,
)
from fitting.inference.assay.events import event_table, marker_values
from fitting.inference.assay.harvests import Harvest, are_simultaneous, find_harvests, mean_time
from fitting.inference.assay.well_values import WellValues, by_donor, fitted_values, paired_where_possible, sizes
from fitting.inference.checks.design import replication_notices, unpaired_notices
from fitting.inference.checks.generation_zero import numbering_notices
from fitting.inference.tables.counts import count_table
from fitting.inference.tables.entries import Entry, contrast_entry
from fitting.inference.tables.evaluation import Evaluation
from fitting.inference.tables.findings import Findings, arm_columns
from fitting.inference.tables.samples import generations_table, peaks_table, statistics_table
from fitting.inference.tables.statistics import within_range
from fitting.inference.uncertainty.ensemble import Band


def endpoint_findings(wells: Evaluation, by_slot: dict[int, Entry]) -> Findings:
    setup, fitted = wells.problem.setup, fitted_values(wells)
    arms = find_arms(setup.experiment, setup.model.conditions.reference)
    harvests, cells = find_harvests(setup, arms), relative.cell_numbers(wells)
    suppression, suppression_notices = relative.suppression(fitted, arms, harvests)
    stimulation, stimulation_notices = relative.stimulation(fitted, wells, arms, harvests)
    beside_the_fit = [values for values in (suppression, stimulation, cells) if values.estimates]

    conditions, donors = [], []
    for values in (fitted, *beside_the_fit):
        conditions += _by_condition(values, arms, harvests)
        donors += _by_donor(values, arms, harvests)
    curves = DoseSeries(setup, arms, harvests, [suppression, fitted])
    contrasts, unpaired = _contrasts(setup, arms, harvests, [fitted, cells])
    flags, flag_notices = flag_wells(wells, harvests)

    tables = {
        "statistics": _with_more_columns(statistics_table(wells), setup, beside_the_fit, flags),
        "generations": generations_table(wells, in_events=True),
        "peaks": peaks_table(wells),
    }
    tables["counts"] = count_table(setup, tables["generations"])
    listed = {
        "conditions": conditions + curves.areas,
        "donors": donors + curves.of_donors,
        "dose_response": curves.rows,
    }
    if (events := event_table(setup, tables["peaks"])) is not None:
        tables["events"], listed["markers"] = events, _markers(setup, arms, harvests, events)
    tables |= {name: pd.DataFrame(rows) for name, rows in listed.items() if rows}
    notices = [
        *numbering_notices(wells),
        *share_notices(wells, tables["generations"]),
        *overlap_notices(wells),
        *noise_notices(wells),
        *cut_notices(wells),
        *truncation_notices(wells),
        *flag_notices,
        *replication_notices(setup, arms),
        *unpaired_notices(unpaired),
        *suppression_notices,
        *stimulation_notices,
        *curves.notices,
    ]
    parameters = {wells.problem.layout.slots[slot].name: entry for slot, entry in by_slot.items()}
    return Findings(arms, parameters, tables, contrasts, notices)


def _having(values: WellValues, harvests: list[Harvest]) -> list[tuple[int, list[Sample]]]:
    """Each arm of each harvest, with those of its wells that have these values."""
    arms = [
        (arm, [w for w in wells if w in values.estimates]) for harvest in harvests for arm, wells in harvest.items()
    ]
    return [(arm, wells) for arm, wells in arms if wells]


def _by_condition(values: WellValues, arms: Arms, harvests: list[Harvest]) -> Rows:
    rows = []
    for arm, wells in _having(values, harvests):
        place, donors = (arm_columns(arms.each[arm]) | {"time": mean_time(wells)}, list(by_donor(wells).values()))
        spreads = values.of_units(donors).std(axis=0, ddof=1) if len(donors) > 1 else [np.nan] * len(values.names)
        rows += [
            place | row | sizes(wells) | {"donor_sd": sd} for row, sd in zip(values.rows(values.mean(wells)), spreads)
        ]
    return rows


def _by_donor(values: WellValues, arms: Arms, harvests: list[Harvest]) -> Rows:
    return [
        {"donor": donor} | arm_columns(arms.each[arm]) | {"time": mean_time(own)} | row
        for arm, wells in _having(values, harvests)
        for donor, own in by_donor(wells).items()
        for row in values.rows(values.mean(own))
    ]


def _with_more_columns(
    table: pd.DataFrame, setup: Setup, more: list[WellValues], flags: dict[Sample, list[str]]
) -> pd.DataFrame:
    wells = [sample for sample in setup.experiment.samples if sample.role == "sample"]
    columns: dict[str, Any] = {}
    for values in more:
        nothing = Band(*np.full((3, len(values.names)), np.nan))
        bands = Band(*np.transpose([values.mean([w]) if w in values.estimates else nothing for w in wells], (1, 2, 0)))
        for index, name in enumerate(values.names):
            band = within_range(name, bands.at(index))
            columns |= {name: band.estimate} | band.as_columns(name)
    return table.assign(**columns, flags=[" ".join(flags.get(well, [])) for well in wells])


def _contrasts(
    setup: Setup, arms: Arms, harvests: list[Harvest], compared: list[WellValues]
) -> tuple[list[Entry], set[str]]:
    """Differences. Also returns the donors that a pairing left out."""
    entries: dict[str, list[Entry]] = {name: [] for values in compared for name in values.names}
    unpaired: set[str] = set()
    for harvest, comparison, values in ((h, c, v) for h in harvests for c in comparisons(arms) for v in compared):
        wells = [[well for well in harvest.get(arm, []) if well in values.estimates] for arm in comparison.weights]
        if all(wells) and are_simultaneous(setup, wells):
            groups, left_out = paired_where_possible(list(zip(comparison.weights.values(), wells)))
            tested, time, unpaired = (
                values.tested(groups),
                mean_time([w for own in wells for w in own]),
                unpaired | left_out,
            )
            for index, name in enumerate(values.names):
                entries[name].append(
                    contrast_entry(name, comparison, tested.at(index), False, "", setup.unit) | {"time": time}
                )
    return [entry for own in entries.values() for entry in own], unpaired


def _markers(setup: Setup, arms: Arms, harvests: list[Harvest], events: pd.DataFrame) -> Rows:
    """A row without a sample is a donor's mean, and one without a donor either is the condition's."""
    rows = []
    for channel, generation, values in marker_values(setup, events):
        for arm, wells in _having(values, harvests):
            levels = [("", "", wells), *((donor, "", own) for donor, own in by_donor(wells).items())]
            for donor, sample, own in [*levels, *((well.donor or "", well.name, [well]) for well in wells)]:
                place = arm_columns(arms.each[arm]) | {"time": mean_time(own), "donor": donor, "sample": sample}
                rows += [
                    place | {"channel": channel, "generation": generation} | row
                    for row in values.rows(values.mean(own))
                ]
    return rows
