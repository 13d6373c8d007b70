"""Simulating planned experiments and fitting them, to see whether the forecast holds."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from fitting.base.arrays import Floats
from fitting.base.errors import InputError
from fitting.base.limits import DEFAULT_STARTS
from fitting.design.settle import settle
from fitting.experiment import Experiment, Sample
from fitting.inference.assay.generations import fit_generations
from fitting.inference.fit import fit_setup
from fitting.objective.wells import describe_wells, peak_templates
from fitting.observations import cell_total, histogram
from fitting.planning.assumptions import Assumptions
from fitting.planning.design import PlannedDesign
from fitting.planning.effect import SUPPRESSION
from fitting.planning.forecast import forecast
from fitting.planning.outlook import Key, Target
from fitting.planning.planned import Planned, model_to_fit, planned
from fitting.planning.traits import with_traits
from fitting.results.result import Result
from fitting.running.progress import progress_bar
from fitting.running.runtime import computing
from fitting.running.workers import run_jobs


class Trial(NamedTuple):
    """What one simulated experiment gave for one quantity. An end that it leaves open is NaN."""

    truth: float
    estimate: float
    lower: float
    upper: float


def run_trials(
    assumed: Sequence[Assumptions], design: PlannedDesign, seed: int, scheduler: str | None
) -> tuple[list[dict[Key, Trial]], list[str]]:
    """One experiment under each of `assumed`. Also why those failed that did."""
    planned(assumed[0], design, whole=True)  # one too large to fit is refused at once
    outcomes = {}
    with progress_bar("Simulating and fitting", len(assumed)) as advance:
        jobs = ((own, design, (seed, number)) for number, own in enumerate(assumed))
        for job, outcome in run_jobs(trial, jobs, scheduler):
            outcomes[job[-1]] = outcome
            advance()
    ordered = [outcomes[number] for number in sorted(outcomes)]
    failures = [own if isinstance(own, str) else own.message for own in ordered if not isinstance(own, dict)]
    return [own for own in ordered if isinstance(own, dict)], failures


def trial(assumptions: Assumptions, design: PlannedDesign, seed: Sequence[int]) -> dict[Key, Trial] | str:
    try:
        with computing():
            truth = forecast(assumptions, planned(assumptions, design))
            experiment = simulated_experiment(assumptions, design, np.random.default_rng(seed))
            model = model_to_fit(assumptions, design)
            if design.is_endpoint:
                result = fit_generations(experiment, model, DEFAULT_STARTS, 0)
            else:
                result = fit_setup(settle(experiment, model), DEFAULT_STARTS, 0)
    except Exception as error:  # that an experiment cannot be fitted is a finding
        return str(error) if isinstance(error, InputError) else repr(error)
    trials = {}
    for target, value in zip(truth.targets, truth.estimates):
        if (entry := _reported(result, target)) is not None:
            is_open = entry.get("status") == "not_determined"
            ends = [np.nan if is_open or entry[end] is None else entry[end] for end in ("lower", "upper")]
            estimate = np.nan if entry["estimate"] is None else entry["estimate"]
            trials[target.key] = Trial(np.exp(value) if target.is_ratio else value, estimate, *ends)
    return trials


def _reported(result: Result, target: Target) -> dict[str, Any] | None:
    record = result.record
    if target.group == "statistic" or target.name == SUPPRESSION:
        table, arms = result.tables["conditions"], {arm["name"]: arm for arm in record["arms"]}
        arm = arms.get(target.arm, record["arms"][0])
        rows = table[(table["quantity"] == target.name) & (table["condition"] == (arm["condition"] or ""))]
        rows = rows[rows["population"] == (arm["population"] or "")]
        rows = rows if arm["dose"] is None else rows[rows["dose"] == arm["dose"]]
        return {str(key): value for key, value in rows.iloc[-1].items()} if len(rows) else None
    if target.group == "contrast":
        same = (
            own for own in record["contrasts"] if (own["name"], own["condition"], own["reference"]) == target.key[:3]
        )
        return next((own for own in same if target.time is None or np.isclose(own["time"], target.time)), None)
    entries = record["derived" if target.group == "derived" else "parameters"]
    return entries.get(f"{target.name}[{target.arm}]", entries.get(target.name))


def simulated_experiment(assumptions: Assumptions, design: PlannedDesign, random: np.random.Generator) -> Experiment:
    plan = planned(assumptions, design, whole=True)
    problem, layout, slots = plan.problem, plan.problem.layout, plan.problem.layout.slots
    is_drawn = (slots.scatter_of >= 0) & slots.free
    local = layout.design.values(
        np.where(is_drawn, random.normal(0, plan.values[slots.scatter_of] * is_drawn), plan.values)
    )
    if design.is_endpoint:
        probabilities, cells = _at_one_harvest(assumptions, plan, local, random), np.full(len(local), np.inf)
    else:
        described = describe_wells(problem, local)
        labelled = 1 - problem.structure.named(local).get("unlabelled_share", 0.0)
        probabilities, cells = described.parts.sum(axis=1) + described.strays, described.cells.sum(axis=1) / labelled
    correlation, count_error = (plan.values[slots.first(name)] for name in ("overdispersion", "count_error"))

    first_rows = {sample: rows[0] for sample, rows in layout.rows_of.items()}
    wells: dict[str, list[Sample]] = {}
    for sample in first_rows:
        wells.setdefault(sample.vessel or sample.name, []).append(sample)

    def measured(parts: list[Sample]) -> Iterator[Sample]:
        """One well's samples: one for each type that has events."""
        sizes = cell_total.draw(cells[[first_rows[part] for part in parts]], np.full(len(parts), count_error), random)
        is_counted = parts[0].cells is not None and not design.is_endpoint
        is_limited = assumptions.founders_are_cells and is_counted
        events = int(np.clip(sizes.sum(), 1, design.events)) if is_limited else design.events
        for part, own in zip(
            parts, random.multinomial(events, sizes / sizes.sum()).tolist() if parts[1:] else [events]
        ):
            if own:
                counts = histogram.draw(probabilities[first_rows[part], : len(part.counts)], own, correlation, random)
                total = float(sizes.sum() * own / events) if is_counted else None
                factor = total / own if total and design.counts else 1.0
                worth: dict[str, Any] = {"worth": own} if design.counts else {}
                yield replace(part, counts=counts.astype(np.float64) * factor, cells=total, well=None, **worth)

    return replace(problem.setup.experiment, samples=tuple(own for parts in wells.values() for own in measured(parts)))


def _at_one_harvest(assumptions: Assumptions, plan: Planned, local: Floats, random: np.random.Generator) -> Floats:
    """(row, bin)."""
    assay, layout, drawn = assumptions.assay, plan.problem.layout, {}
    assert assay is not None

    def traits(level: str, *owner: Any) -> Floats:
        if (level, owner) not in drawn:
            drawn[level, owner] = random.multivariate_normal(np.zeros(2), assay.scatter[level], check_valid="ignore")
        return drawn[level, owner]

    probabilities = []
    for (sample, culture, _), peaks, others in zip(layout.rows, *peak_templates(plan.problem, local)):
        own = traits("well", sample)
        if sample.donor:
            own = own + traits("donor", sample.donor) + traits("response", sample.donor, culture.arm)
        shares = with_traits(assay.shares[layout.arms.names[culture.arm]], own)
        is_undivided = sample.role != "sample" or sample.time == plan.design.origin
        labelled = peaks[0] if is_undivided else shares @ peaks[: len(shares)]
        probabilities.append((1 - others.sum()) * labelled / labelled.sum() + others)
    return np.array(probabilities)


def outcome_of(trials: Sequence[dict[Key, Trial]], target: Target) -> dict[str, float]:
    """A fit that leaves the quantity open has no interval, and shows no effect."""
    own = pd.DataFrame([one[target.key] for one in trials if target.key in one], columns=Trial._fields, dtype=float)
    closed, none = own.dropna(), float(target.is_ratio)
    shows_effect = (own["lower"] > none) | (own["upper"] < none)
    return {
        "spread": (own["estimate"] - own["truth"]).std(),
        "bias": (own["estimate"] - own["truth"]).mean(),
        "coverage": closed["truth"].between(closed["lower"], closed["upper"]).mean(),
        "significant": shows_effect.mean() if target.group == "contrast" else np.nan,
        "determined": len(closed) / len(trials),
    }
