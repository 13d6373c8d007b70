"""A well against its donor's own baseline: percent suppression, the stimulation index and the cell division index."""

from collections.abc import Callable, Mapping

import numpy as np

from fitting.base.errors import InputError, Notice, listing, suggest
from fitting.design.arms import Arms
from fitting.design.baselines import further_factors, looks_unstimulated
from fitting.design.setup import Setup
from fitting.experiment import Sample
from fitting.inference.assay.harvests import Harvest
from fitting.inference.assay.well_values import Baseline, Measurement, WellValues
from fitting.inference.tables.evaluation import Evaluation
from fitting.inference.uncertainty.ensemble import centre

_SURE = 2.0  # standard errors by which a baseline must exceed zero, for a ratio to it to mean anything

_LEAST_UNDIVIDED = 0.5  # events, which keep the CDI finite where every cell has divided
_PEAK_FOOT = 1e-3  # the share of an undivided peak that lies under its foot
_FREE_OF_UNLABELLED = 1e-4  # the share of a well's events that the unlabelled cells may put into a bin

Measured = Mapping[Sample, Measurement]


def _ratios(
    names: list[str], measured: Measured, baseline_of: Mapping[Sample, list[Sample]], level: float
) -> WellValues:
    """For the wells whose baseline is there and is surely above zero."""
    estimates, errors, from_baseline = {}, {}, {}
    for well, baseline_wells in baseline_of.items():
        count = len(baseline_wells)
        values = np.array([measured[other].estimates for other in baseline_wells])
        value_errors = np.array([measured[other].errors for other in baseline_wells])
        base = values.mean(axis=0)
        counting = np.sqrt(np.sum(value_errors**2, axis=0)) / count
        scatter = values.std(axis=0, ddof=1) / np.sqrt(count) if count > 1 else counting
        if (base > _SURE * counting).all():
            estimates[well] = measured[well].estimates / base
            errors[well] = measured[well].errors / base
            freedom = count - 1 if (scatter > counting).any() else np.inf
            from_baseline[well] = Baseline(estimates[well] * np.maximum(scatter, counting) / base, freedom)
    return WellValues(names, estimates, errors, level, from_baseline)


def _baseline_wells(
    harvests: list[Harvest], candidates: Callable[[Harvest, int], list[Sample]]
) -> dict[Sample, list[Sample]]:
    """For each well that has any: those of its arm's `candidates` that are of its donor and its population."""
    baseline_of = {}
    for harvest in harvests:
        for arm, wells in harvest.items():
            offered = candidates(harvest, arm)
            for well in wells:
                alike = [other for other in offered if (other.donor, other.population) == (well.donor, well.population)]
                if alike:
                    baseline_of[well] = alike
    return baseline_of


def _measured(fitted: WellValues, name: str) -> Measured:
    column = [fitted.names.index(name)]
    return {well: Measurement(fitted.estimates[well][column], fitted.errors[well][column]) for well in fitted.estimates}


def _donors_of(wells: list[Sample]) -> str:
    """With their populations, since only some of a donor's may be meant."""
    names = (" of ".join(filter(None, (well.population, well.donor))) or "these cells" for well in wells)
    return listing(list(dict.fromkeys(names)))


def suppression(fitted: WellValues, arms: Arms, harvests: list[Harvest]) -> tuple[WellValues, list[Notice]]:
    """100·(1 - division index / that of the donor's own baseline)."""

    def at_dose_0(harvest: Harvest, arm: int) -> list[Sample]:
        baseline = arms.baselines[arm]
        if baseline is None or looks_unstimulated(arms.each[baseline]):
            return []
        return harvest.get(baseline, [])

    baseline_of = _baseline_wells(harvests, at_dose_0)
    ratios = _ratios(["division_index"], _measured(fitted, "division_index"), baseline_of, fitted.level)
    values = WellValues(
        names=["percent_suppression"],
        estimates={well: 100 * (1 - ratio) for well, ratio in ratios.estimates.items()},
        errors={well: 100 * error for well, error in ratios.errors.items()},
        level=fitted.level,
        baselines={well: base._replace(errors=100 * base.errors) for well, base in (ratios.baselines or {}).items()},
    )
    lacking = []
    for arm, wells in zip(arms.each, arms.own_samples):
        if arm.amount > 0:
            lacking += [well for well in wells if well not in values.estimates]
    if not lacking:
        return values, []
    message = (
        f"There is no percent suppression for {_donors_of(lacking)}: it needs stimulated wells of the same donor with "
        "the dose 0, in which cells divided."
    )
    return values, [Notice("no_dose_0", message)]


def stimulation(
    fitted: WellValues, controls: Measured, setup: Setup, arms: Arms, harvests: list[Harvest]
) -> tuple[WellValues, list[Notice]]:
    """Percent diluted over that of the donor's unstimulated wells; the same for divided cells per undivided cell."""
    resting = _unstimulated_arms(arms, setup.model.assay.unstimulated)

    def unstimulated(harvest: Harvest, arm: int) -> list[Sample]:
        if resting:
            factors = further_factors(arms.each[arm])
            alike = [other for other in resting if factors <= arms.each[other].levels]
            return [well for other in alike for well in harvest.get(other, [])]
        arm_harvests = {setup.harvest(well) for well in harvest[arm]}
        return [control for control in controls if setup.harvest(control) in arm_harvests]

    diluted = {
        well: Measurement(percent / 100, error / 100)
        for well, (percent, error) in _measured(fitted, "percent_diluted").items()
    }
    measured = {}
    for well, (share, error) in {**diluted, **controls}.items():
        undivided = np.maximum(1 - share, _LEAST_UNDIVIDED / well.events)
        measured[well] = Measurement(np.append(share, share / undivided), np.append(error, error / undivided**2))
    baseline_of = _baseline_wells(harvests, unstimulated)
    values = _ratios(["stimulation_index", "cdi"], measured, baseline_of, fitted.level)
    lacking = [well for well in baseline_of if well not in values.estimates]
    if not (lacking and resting):
        return values, []
    message = (
        f"There is no stimulation index or CDI for {_donors_of(lacking)}: too few unstimulated cells divided to "
        "divide by."
    )
    return values, [Notice("no_background", message)]


def _unstimulated_arms(arms: Arms, named: str | None) -> list[int]:
    """Those that the model file names, or else those whose names say so."""
    if not named:
        return [index for index, arm in enumerate(arms.each) if looks_unstimulated(arm)]
    matching = [index for index, arm in enumerate(arms.each) if named in (arm.name, arm.level("condition"))]
    if not matching:
        raise InputError(
            f"assay.unstimulated: there is no condition '{named}'. {suggest(named, filter(None, arms.names))}"
        )
    return matching


def diluted_in_controls(wells: Evaluation) -> Measured:
    """The model holds the controls undivided, so this is their share of dimmer events beyond what it expects."""
    labelled = 1 - centre(wells.cloud, wells.unlabelled_share)
    diluted = {}
    for sample, (row, *_) in wells.problem.layout.rows_of.items():
        if sample.role != "undivided":
            continue
        peak, unlabelled = wells.parts[row, 0], wells.parts[row, -1]
        is_dim = (np.cumsum(peak) < _PEAK_FOOT * peak.sum()) & (unlabelled < _FREE_OF_UNLABELLED)
        events = wells.problem.observed.histograms.counts[row][is_dim].sum()
        expected = sample.events * wells.parts[row][:, is_dim].sum()
        labelled_events = sample.events * labelled[row]
        diluted[sample] = Measurement(
            estimates=np.array([max(events - expected, 0) / labelled_events]),
            errors=np.array([np.sqrt(events + 1) / labelled_events]),
        )
    return diluted


def cell_numbers(wells: Evaluation) -> WellValues:
    """The labelled cells of each well that was counted. With beads, the error is that of counting events."""
    labelled = 1 - centre(wells.cloud, wells.unlabelled_share)
    estimates, errors = {}, {}
    for sample, (row, *_) in wells.problem.layout.rows_of.items():
        if sample.role == "sample" and sample.cells:
            beads = sample.tally.beads if sample.tally else 0
            relative_error = np.sqrt(1 / beads + 1 / (sample.events * labelled[row])) if beads else 0
            estimates[sample] = np.array([sample.cells * labelled[row]])
            errors[sample] = estimates[sample] * relative_error
    return WellValues(["cells"], estimates, errors, wells.problem.setup.level)
