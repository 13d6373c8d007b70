"""What a plan takes from an earlier result: the cells, their staining, their scatter, and the design."""

import statistics
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from fitting.base.errors import InputError, Notice, suggest
from fitting.base.units import NEARLY_THEN, TimeUnit
from fitting.design.baselines import is_called_unstimulated
from fitting.inference.uncertainty.student import normal_reach
from fitting.models.model import LikelihoodOptions, Model
from fitting.models.model_file import load_model
from fitting.planning.assumptions import Assumptions, PlannedArm, for_one_culture, shows_peaks, type_arms
from fitting.planning.design import PlannedDesign, in_unit
from fitting.planning.outlook import Key
from fitting.planning.traits import Assay, mean_shares, observed_scatter
from fitting.results import notes
from fitting.results.arms import conditions, populations
from fitting.results.result import Result
from fitting.simulation.simulator import describes_one_culture, for_condition, model_of, of_the_culture
from fitting.simulation.typed_values import pick_culture

Record = dict[str, Any]  # of one sample
_USUAL_HARVEST = 96.0  # hours; it stands in where an assay's sheet has no times, and changes no number
_SAME_HARVEST = NEARLY_THEN / 5  # of the time since the origin; one donor's wells lie closer than donors do


def from_result(
    result: Result, times: Sequence[tuple[float, str | None]], condition: str | None, one_culture: bool
) -> tuple[Assumptions, PlannedDesign]:
    """The assumptions and the pilot's design. With `one_culture`, or a `condition`, the other arms are left out."""
    record, all_arms = result.record, _arms(result)
    arm = _chosen_arm(result, all_arms, condition)
    unit = TimeUnit(record["time_unit"], record["hours_per_time_unit"])
    design, model = _design(result, arm.name, unit), _as_it_would_be_fitted(result)
    if one_culture or _is_assay(result) or condition:
        if (arm.fields.get("treated_from") or design.origin) > design.origin:
            raise InputError(f"'{arm.name}' is treated late. Plan from the whole result, or from its baseline.")
        culture = pick_culture(result, model, arm.name)[0] if model.transitions else arm.name
        entries = _entries_of_culture(result, model, culture)
        model, arms = for_one_culture(model, culture), type_arms(model)
    else:
        entries, arms = _by_every_owner(result, record["parameters"]), tuple(all_arms)
    values = _values(result, entries)
    is_spacing_free = entries.get("dilution", {}).get("status", "fixed") != "fixed"
    counted = [sample for sample in record["samples"] if sample["cells"]]
    assumptions = Assumptions(
        model,
        unit,
        values,
        resolved=is_spacing_free or ("dilution" in model.parameters and shows_peaks(values)),
        arms=arms,
        pilot_arm=arm.name if len(arms) < len(all_arms) else None,
        errors=_kinetic_errors(entries),
        stained_apart=len(arms) > 1 and _is_stained_apart(result),
        pilot_had_cell_counts=bool(counted),
        founders_are_cells=bool(counted) and all(sample["events"] <= sample["cells"] + 1 for sample in counted),
        notices=_notices(result),
    )
    if "fitted_counts" in result.tables:
        assumptions = replace(assumptions, columns=int(result.tables["fitted_counts"]["generation"].max()) + 1)
    if _is_assay(result):
        design = replace(design, times=_assay_harvest(result, design, in_unit(times, unit)), cell_counts=False)
        assumptions = _without_kinetics(assumptions, _assay(result, arm.name, design))
    return assumptions, design


def contrast_errors(result: Result) -> dict[Key, float]:
    """Of a ratio's logarithm, and as wide as a normal error must be to give the pilot's interval."""
    errors = {}
    for entry in result.record["contrasts"]:
        lower, upper = entry["lower"], entry["upper"]
        if lower is None or upper is None:
            continue
        if entry["kind"] == "ratio":
            lower, upper = np.log([lower, upper])
        key = entry["name"], entry["condition"], entry["reference"], entry.get("time")
        errors[key] = (upper - lower) / 2 / normal_reach(result.record["interval_level"])
    return errors


def has_times(result: Result) -> bool:
    return any(sample["time"] is not None for sample in result.record["samples"])


def _is_assay(result: Result) -> bool:
    return result.record["method"] == "generations"


def _chosen_arm(result: Result, arms: list[PlannedArm], condition: str | None) -> PlannedArm:
    """The one that `condition` names, or else the first that was stimulated."""
    names = [arm.name for arm in arms]
    if condition is None:
        return next((arm for arm in arms if not _is_unstimulated(arm, result)), arms[0])
    if condition not in names:
        raise InputError(f"the result has no condition '{condition}'. {suggest(condition, filter(None, names))}")
    return arms[names.index(condition)]


def _entries_of_culture(result: Result, model: Model, culture: str | None) -> dict[str, Any]:
    entries = result.record["parameters"]
    if not _is_assay(result):
        entries = {name: entry for name, entry in entries.items() if describes_one_culture(entry)}
    if not model.transitions:
        entries = _by_every_owner(result, entries)
    return of_the_culture(entries, model, culture)


def _values(result: Result, entries: dict[str, Any]) -> dict[str, float]:
    values = {name: entry["estimate"] for name, entry in entries.items()} | result.diagnostics.get("scatter", {})
    parameters = result.record["parameters"]
    shares = [entry["estimate"] for name, entry in parameters.items() if name.startswith("unlabelled_share")]
    if shares:
        values["unlabelled_share"] = statistics.median(shares)
    return values


def _kinetic_errors(entries: dict[str, Any]) -> dict[str, float]:
    return {
        name: entry["standard_error"]
        for name, entry in entries.items()
        if entry["stage"] in ("population", "dose") and entry["status"] == "fitted" and entry["standard_error"]
    }


def _without_kinetics(assumptions: Assumptions, assay: Assay) -> Assumptions:
    values = dict(assumptions.values)
    if "well" in assay.freedom:  # the wells' scatter holds the overdispersion
        values["overdispersion"] = 0.0
    generations = len(assay.shares[None])
    return replace(assumptions, values=values, assay=assay, has_kinetics=False, errors={}, generations=generations)


def _as_it_would_be_fitted(result: Result) -> Model:
    """The choices that followed from the pilot's sheet are open again."""
    if _is_assay(result):  # it has no kinetics, and any model serves to lay out its wells
        model = load_model(result.model | {"population": {"model": "chain"}, "transitions": []})
    else:
        model = model_of(result)
    return model.changed(
        generations=None,
        likelihood=LikelihoodOptions(failed_wells=model.likelihood.failed_wells),
        conditions=model.conditions.changed(only=()),
        label=model.label.changed(generation_0="auto"),
        simulation=model.simulation.changed(values={}),
    )


def _wells(result: Result, arm: str | None) -> list[Record]:
    """The arm's wells that did not fail, with those that it has in common with other arms."""
    cultures = (sample for sample in result.record["samples"] if _is_culture(sample))
    return [sample for sample in cultures if arm in (sample.get("arms") or [arm]) and not sample.get("failed")]


def _arms(result: Result) -> list[PlannedArm]:
    if "arms" not in result.record:  # the first results of format 1 have conditions and nothing more
        return [PlannedArm(name or None, {"condition": name or None}) for name in conditions(result) or [""]]
    if len(result.record["arms"]) == 1:
        return [PlannedArm(result.record["arms"][0]["name"])]
    arms = []
    for arm in result.record["arms"]:
        well = next(
            sample for sample in result.record["samples"] if sample["arms"] == [arm["name"]] and _is_culture(sample)
        )
        fields = {key: well.get(key) for key in ("condition", "dose", "population")} | {"factors": well["factors"]}
        arms.append(PlannedArm(arm["name"], fields | {key: arm.get(key) for key in ("baseline", "treated_from")}))
    return arms


def _is_unstimulated(arm: PlannedArm, result: Result) -> bool:
    condition = arm.fields.get("condition") or ""
    return is_called_unstimulated(condition) or condition == result.model.get("assay", {}).get("unstimulated")


def _is_culture(sample: Record) -> bool:
    return sample["role"] == "sample"


def _by_every_owner(result: Result, entries: dict[str, Any]) -> dict[str, Any]:
    """A result lists values by arm. A planned experiment may share them within a series, a population, or among all."""
    known = dict(entries)
    for arm in result.record.get("arms") or [{"name": name} for name in conditions(result)]:
        arm_entries = {name: entry for name, entry in entries.items() if name.endswith(f"[{arm['name']}]")}
        owners = _wider_owners(arm)
        for name, entry in for_condition(arm_entries, arm["name"]).items():
            if entry["status"] != "from_dose_curve":
                known = dict.fromkeys([name, *(f"{name}[{owner}]" for owner in owners)], entry) | known
    return known


def _wider_owners(arm: dict[str, Any]) -> list[str]:
    """The arm's series and its population, and its own name and its series' without the population."""
    series, population = arm.get("series"), arm.get("population")
    cultures = [str(title).removeprefix(f"{population}, ") for title in (arm["name"], series) if title]
    return [owner for owner in (series, population, *cultures) if owner]


def _is_stained_apart(result: Result) -> bool:
    """Gated populations have medians of their own in any case."""
    medians = {
        entry["estimate"] for name, entry in result.record["parameters"].items() if name.startswith("label_median_1")
    }
    return len(medians) > max(len(populations(result)), 1)


def _design(result: Result, arm: str | None, unit: TimeUnit) -> PlannedDesign:
    """Balanced, with the times of the donor that was harvested most often."""
    record, wells = result.record, _wells(result, arm)
    origin = record["origin"]
    usual = origin + _USUAL_HARVEST / unit.hours
    by_donor: dict[str | None, list[float]] = {}
    for well in wells:
        by_donor.setdefault(well.get("donor"), []).append(usual if well["time"] is None else max(well["time"], origin))
    common = by_donor.pop(None, []) if len(by_donor) > 1 else []
    of_each_donor = [_harvests(times + common, origin) for times in by_donor.values()]
    harvests = max(of_each_donor, key=lambda times: (len(times), max(times)))
    donors = [set(entry["donors"]) for entry in record.get("arms", [])]
    return PlannedDesign(
        tuple(harvests) if max(harvests) > origin else (usual,),
        origin,
        replicates=statistics.median_low(harvests.values()),
        donors=len(by_donor),
        events=max(int(statistics.median(_events_of_wells(result, wells))), 1),
        cell_counts=any(well["cells"] for well in wells),
        control=any(sample["role"] == "undivided" for sample in record["samples"]),
        paired=len(by_donor) == 1 or bool(set.intersection(*donors)),
        counts="histograms" not in result.tables,
    )


def _events_of_wells(result: Result, wells: list[Record]) -> list[float]:
    """The types of a well share its events."""
    if not result.model.get("transitions") or _is_assay(result):
        return [well["events"] for well in wells]
    cultures = [sample for sample in result.record["samples"] if _is_culture(sample)]
    well_count = sum(sample["population"] == wells[0]["population"] for sample in cultures)
    return [sum(sample["events"] for sample in cultures) / well_count]


def _harvests(times: list[float], origin: float) -> Counter[float]:
    """The wells at each time. Those of one harvest may be measured some minutes apart."""
    harvests = Counter[float]()
    for time in sorted(times):
        latest = max(harvests, default=None)
        if latest is not None and time - latest < _SAME_HARVEST * (time - origin):
            harvests[latest] += 1
        else:
            harvests[time] += 1
    return harvests


def _notices(result: Result) -> tuple[Notice, ...]:
    notices = []
    if notes.verdict(result).level == "unreliable":
        codes = ", ".join(dict.fromkeys(warning["code"] for warning in notes.warnings_and_notes(result)[0]))
        message = f"The pilot's own result is not reliable ({codes}), and this forecast is no better."
        notices.append(Notice("unreliable_pilot", message))
    if result.model["likelihood"].get("least_squares"):
        message = "The pilot was fitted by least squares. The forecast is for the usual fit, with typical scatter."
        notices.append(Notice("least_squares_pilot", message))
    return tuple(notices)


def _assay_harvest(result: Result, design: PlannedDesign, wanted: Sequence[float]) -> tuple[float]:
    known = design.harvests
    if not wanted:
        return (known[-1],)
    nearest = min(known, key=lambda time: abs(time - wanted[0]))
    if len(wanted) > 1 or (has_times(result) and abs(nearest - wanted[0]) > NEARLY_THEN * (nearest - design.origin)):
        listed = f" ({', '.join(f'{time:g}' for time in known)})" if has_times(result) else ""
        raise InputError(
            f"a result of `dlsp generations` has no kinetics, and plans just one of its own harvests{listed}. "
            "For more, plan from a result of `dlsp fit`, or from a model."
        )
    return (nearest,)


def _assay(result: Result, arm: str | None, design: PlannedDesign) -> Assay:
    origin, (time,) = design.origin, design.times
    shares = result.generations.pivot(index="sample", columns="generation", values="fraction").fillna(0.0)
    by_arm = {}
    for name in dict.fromkeys([arm, *(planned_arm.name for planned_arm in _arms(result))]):
        wells = [
            well
            for well in _wells(result, name)
            if well["time"] is None or abs(well["time"] - time) <= NEARLY_THEN * (time - origin)
        ]
        by_arm[name] = [(well.get("donor"), shares.loc[well["name"]].to_numpy()) for well in wells]
    typical = mean_shares(by_arm[arm])
    return Assay({None: typical}, *observed_scatter(list(by_arm.values()), design.events))
