"""From the wells of an endpoint assay to its donors, its arms, their contrasts and their dose curves."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats
from fitting.design.arms import Arms, find_arms
from fitting.design.setup import Setup
from fitting.experiment import Sample
from fitting.inference.assay import relative
from fitting.inference.assay.contrasts import assay_contrasts
from fitting.inference.assay.dose_series import DoseSeries, Rows
from fitting.inference.assay.doubts import (
    cut_notices,
    noise_notices,
    overlap_notices,
    share_notices,
    truncation_notices,
)
from fitting.inference.assay.events import event_table, marker_values
from fitting.inference.assay.flags import flag_wells
from fitting.inference.assay.harvests import Harvest, find_harvests, mean_time
from fitting.inference.assay.transitions import AssayTransitions
from fitting.inference.assay.well_values import WellValues, by_donor, fitted_values, sizes
from fitting.inference.checks.design import replication_notices
from fitting.inference.checks.generation_zero import numbering_notices
from fitting.inference.tables.counts import count_table
from fitting.inference.tables.entries import Entry
from fitting.inference.tables.evaluation import Evaluation
from fitting.inference.tables.findings import Findings, arm_columns
from fitting.inference.tables.samples import generations_table, peaks_table, statistics_table
from fitting.inference.tables.statistics import within_range
from fitting.inference.uncertainty.ensemble import Band, centre


class AssayWells(NamedTuple):
    """What each well holds, whether that was read from its peaks or counted."""

    values: WellValues  # the statistics that follow from its shares
    cells: WellValues
    shares: dict[Sample, Floats]
    labelled_events: dict[Sample, float]
    diluted_in_controls: relative.Measured | None = None


def endpoint_findings(wells: Evaluation, by_slot: dict[int, Entry]) -> Findings:
    """Of fitted peaks."""
    setup, rows_of = wells.problem.setup, wells.problem.layout.rows_of
    cells, labelled = centre(wells.cloud, wells.cells), 1 - centre(wells.cloud, wells.unlabelled_share)
    assay_wells = AssayWells(
        values=fitted_values(wells),
        cells=relative.cell_numbers(wells),
        shares={well: cells[rows[0]] for well, rows in rows_of.items()},
        labelled_events={well: well.events * labelled[rows[0]] for well, rows in rows_of.items()},
        diluted_in_controls=relative.diluted_in_controls(wells),
    )
    tables = {
        "statistics": statistics_table(wells),
        "generations": generations_table(wells, in_events=True),
        "peaks": peaks_table(wells),
    }
    tables["counts"] = count_table(setup, tables["generations"])
    if (events := event_table(setup, tables["peaks"])) is not None:
        tables["events"] = events
    of_the_peaks = [
        *numbering_notices(wells),
        *share_notices(wells, tables["generations"]),
        *overlap_notices(wells),
        *noise_notices(wells),
        *cut_notices(wells),
        *truncation_notices(wells),
    ]
    findings = assay_findings(setup, assay_wells, tables)
    parameters = {wells.problem.layout.slots[slot].name: entry for slot, entry in by_slot.items()}
    return replace(findings, parameters=parameters, notices=of_the_peaks + findings.notices)


def assay_findings(
    setup: Setup, wells: AssayWells, tables: dict[str, pd.DataFrame], untabulated: Sequence[WellValues] = ()
) -> Findings:
    """Adds to the wells' `tables`. The `untabulated` values are not yet in that of the statistics."""
    arms = find_arms(setup.experiment, setup.model.conditions.reference)
    harvests, fitted = find_harvests(setup, arms), wells.values
    suppression, suppression_notices = relative.suppression(fitted, arms, harvests)
    controls = wells.diluted_in_controls or {}
    stimulation, stimulation_notices = relative.stimulation(fitted, controls, setup, arms, harvests)
    beside_the_fit = [values for values in (suppression, stimulation, wells.cells) if values.estimates]

    conditions, donors = [], []
    for values in (fitted, *beside_the_fit):
        conditions += _by_condition(values, arms, harvests)
        donors += _by_donor(values, arms, harvests)
    curves = DoseSeries(setup, arms, harvests, [suppression, fitted])
    contrasts, contrast_notices = assay_contrasts(setup, arms, harvests, [fitted, wells.cells])
    flags, flag_notices = flag_wells(wells.shares, wells.labelled_events, setup.model.assay.least_events, harvests)

    statistics = _with_more_columns(tables["statistics"], setup, [*untabulated, *beside_the_fit], flags)
    rows_by_table = {
        "conditions": conditions + curves.areas,
        "donors": donors + curves.of_donors,
        "dose_response": curves.rows,
        "markers": _markers(setup, arms, harvests, tables["events"]) if "events" in tables else [],
    }
    type_notices = []
    if setup.model.transitions:
        changes = AssayTransitions(setup, arms, harvests, tables["generations"])
        rows_by_table["transitions"] = changes.chances
        rows_by_table["types"] = changes.shares
        rows_by_table["dose_response"] = curves.rows + changes.curves
        type_notices = changes.notices
    tables = (
        tables | {"statistics": statistics} | {name: pd.DataFrame(rows) for name, rows in rows_by_table.items() if rows}
    )
    notices = [
        *flag_notices,
        *replication_notices(setup, arms),
        *contrast_notices,
        *suppression_notices,
        *stimulation_notices,
        *curves.notices,
        *type_notices,
    ]
    return Findings(arms, parameters={}, tables=tables, contrasts=contrasts, notices=notices)


def _arms_with(values: WellValues, harvests: list[Harvest]) -> Iterator[tuple[int, list[Sample]]]:
    """Each arm of each harvest, with those of its wells that have these values."""
    for harvest in harvests:
        yield from values.present_in(harvest).items()


def _by_condition(values: WellValues, arms: Arms, harvests: list[Harvest]) -> Rows:
    rows = []
    for arm, wells in _arms_with(values, harvests):
        place = arm_columns(arms.each[arm]) | {"time": mean_time(wells)}
        donors = list(by_donor(wells).values())
        spreads = values.of_units(donors).std(axis=0, ddof=1) if len(donors) > 1 else [np.nan] * len(values.names)
        for row, spread in zip(values.rows(values.mean(wells)), spreads):
            rows.append(place | row | sizes(wells) | {"donor_sd": spread})
    return rows


def _by_donor(values: WellValues, arms: Arms, harvests: list[Harvest]) -> Rows:
    rows = []
    for arm, wells in _arms_with(values, harvests):
        for donor, donor_wells in by_donor(wells).items():
            place = {"donor": donor} | arm_columns(arms.each[arm]) | {"time": mean_time(donor_wells)}
            rows += [place | row for row in values.rows(values.mean(donor_wells))]
    return rows


def _with_more_columns(
    table: pd.DataFrame, setup: Setup, more: list[WellValues], flags: dict[Sample, list[str]]
) -> pd.DataFrame:
    wells = [sample for sample in setup.experiment.samples if sample.role == "sample"]
    columns: dict[str, Any] = {}
    for values in more:
        nothing = Band(*np.full((3, len(values.names)), np.nan))
        by_well = [values.mean([well]) if well in values.estimates else nothing for well in wells]
        bands = Band(*np.moveaxis(np.array(by_well), 0, -1))  # each part is (quantity, well)
        for index, name in enumerate(values.names):
            band = within_range(name, bands.at(index))
            columns |= {name: band.estimate} | band.as_columns(name)
    return table.assign(**columns, flags=[" ".join(flags.get(well, [])) for well in wells])


def _markers(setup: Setup, arms: Arms, harvests: list[Harvest], events: pd.DataFrame) -> Rows:
    rows = []
    for channel, generation, values in marker_values(setup, events):
        for arm, arm_wells in _arms_with(values, harvests):
            for names, wells in _marker_groups(arm_wells):
                place = arm_columns(arms.each[arm]) | {"time": mean_time(wells)} | names
                place |= {"channel": channel, "generation": generation}
                rows += [place | row for row in values.rows(values.mean(wells))]
    return rows


def _marker_groups(wells: list[Sample]) -> Iterator[tuple[dict[str, str], list[Sample]]]:
    """The whole condition, each donor and each well, with the columns that name them."""
    yield {"donor": "", "sample": ""}, wells
    for donor, donor_wells in by_donor(wells).items():
        yield {"donor": donor, "sample": ""}, donor_wells
    for well in wells:
        yield {"donor": well.donor or "", "sample": well.name}, [well]
