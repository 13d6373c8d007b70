"""The groups of posterior.nc, in ArviZ's layout and in the user's units."""

from typing import Any, NamedTuple

import numpy as np
import xarray
from numpy.typing import NDArray

from fitting.base.arrays import Floats, Integers
from fitting.bayes.draws import Posterior
from fitting.bayes.sampled import lean_problem, merged_problem
from fitting.design.slots import Slot, Slots
from fitting.experiment import vessel_of
from fitting.inference.tables.evaluation import Evaluation, evaluate_courses
from fitting.inference.tables.quantities import DERIVED, Quantity
from fitting.objective.problem import Problem
from fitting.objective.wells import row_log_likelihoods
from fitting.observations import cell_total, histogram

_STATISTICS = ("lp", "energy", "diverging", "n_steps", "step_size", "acceptance_rate")
_DRAW = ("chain", "draw")


class Predicted(NamedTuple):
    """What some draws say about the wells, and about each arm."""

    slots: Floats  # (draw, slot)
    wells: Evaluation
    derived: dict[str, Quantity]


def prior_draws(slots: Slots, count: int, random: np.random.Generator) -> Floats:
    """Slot values (draw, slot)."""
    drawn = np.column_stack([random.choice(quantiles, count) for quantiles, _ in slots.priors])
    values = np.where(slots.free, drawn, slots.typical)
    is_effect = slots.scatter_of >= 0
    values[:, is_effect] = values[:, slots.scatter_of[is_effect]] * random.normal(size=(count, is_effect.sum()))
    return values


def posterior_groups(
    posterior: Posterior,
    predicted: Predicted,
    evaluated: Integers,
    prior: Predicted,
    hours: Floats,
    random: np.random.Generator,
) -> dict[str, xarray.Dataset]:
    """`predicted` is of the `evaluated` draws of each chain, and `prior` of draws from the priors."""
    problem = posterior.problem
    groups = {
        "posterior": _parameters(problem, posterior.values).assign(_derived(posterior, list(predicted.derived), hours)),
        "log_likelihood": _log_likelihood(posterior),
        "sample_stats": xarray.Dataset({name: (_DRAW, getattr(posterior.draws, name)) for name in _STATISTICS}),
        "posterior_predictive": _predictive(predicted, len(posterior.values), random).assign_coords(draw=evaluated),
        "prior": _parameters(problem, prior.slots[None]),
        "prior_predictive": _predictive(prior, chains=1, random=random),
        **_observed(predicted.wells.problem),
    }
    # ArviZ 1 looks for every dimension of the predictions among the observations.
    groups["observed_data"].coords["condition"] = groups["posterior_predictive"]["condition"]
    return {name: _with_numbered_axes(group) for name, group in groups.items()}


def _with_numbered_axes(group: xarray.Dataset) -> xarray.Dataset:
    return group.assign_coords({axis: np.arange(group.sizes[axis]) for axis in group.dims if axis not in group.coords})


def _parameters(problem: Problem, values: Floats) -> xarray.Dataset:
    """A parameter that differs between arms goes along `condition`, and an effect along those who have it."""
    layout, unit, variables = problem.layout, problem.setup.unit, {}
    names, kinds = layout.slots.kinds
    by_arm = layout.arm_design.values(values)
    for kind, name in enumerate(names):
        members = np.flatnonzero(kinds == kind)
        first = layout.slots[members[0]]
        column = layout.local.index(name) if name in layout.local else None
        is_dosed = column is not None and layout.arm_design.dose[:, column].any()
        varies = np.ptp(values[..., members], axis=(0, 1)).any()
        if not (varies or is_dosed):
            continue
        if first.stage in ("effect", "dose", "unlabelled") and first.owner is not None:
            owners = [layout.slots[slot].owner for slot in members]
            data, coordinates = values[..., members], {_axis_of_owners(name, first): owners}
        elif first.owner is not None or is_dosed:
            data, coordinates = by_arm[..., column], {"condition": list(layout.arms.names)}
        else:
            data, coordinates = values[..., members[0]], {}
        variables[name] = xarray.DataArray(
            data / unit.in_hours(first.parameter.unit),
            coordinates,
            (*_DRAW, *coordinates),
            attrs={"units": unit.label(first.parameter.unit)},
        )
    return xarray.Dataset(variables)


def _axis_of_owners(name: str, slot: Slot) -> str:
    if slot.stage == "dose":
        return "series"
    return f"{name}_well" if slot.level in (None, "well") else f"{name}_of"


def _derived(posterior: Posterior, names: list[str], hours: Floats) -> dict[str, xarray.DataArray]:
    """At every draw, a chain at a time."""
    problem, unit = posterior.problem, posterior.problem.setup.unit
    arms, by_chain = problem.layout.arms.names, []
    for values in posterior.of_the_chains:
        courses = evaluate_courses(problem, problem.layout.arm_design.values(values), hours, curves=False)
        by_chain.append(courses.derived)
    variables = {}
    for name in names:
        data = np.array([derived[name] for derived in by_chain]) / unit.in_hours(DERIVED[name].unit)
        axes = {"condition": list(arms)} if len(arms) > 1 else {}
        attributes = {"units": unit.label(DERIVED[name].unit)}
        variables[name] = xarray.DataArray(data if axes else data[..., 0], axes, (*_DRAW, *axes), attrs=attributes)
    return variables


def _log_likelihood(posterior: Posterior) -> xarray.Dataset:
    """Of each well's counts and cell count, given its effects. A failed well has none."""
    problem, maximum = posterior.problem, posterior.sampled.maximum
    chains, draws, _ = posterior.values.shape
    values = np.concatenate(posterior.of_the_chains)
    by_row = row_log_likelihoods(lean_problem(merged_problem(maximum), maximum), values)
    wells: dict[str, list[int]] = {}
    for sample, rows in problem.layout.rows_of.items():
        if sample not in problem.left_out:
            wells.setdefault(vessel_of(sample), []).extend(rows)
    by_well = np.column_stack([by_row[:, rows].sum(axis=1) for rows in wells.values()])
    return xarray.Dataset({"counts": ((*_DRAW, "well"), by_well.reshape(chains, draws, -1))}, {"well": list(wells)})


def _predictive(predicted: Predicted, chains: int, random: np.random.Generator) -> xarray.Dataset:
    """Replicate histograms and cell counts, with the derived quantities of the same draws."""
    wells, problem = predicted.wells, predicted.wells.problem
    layout, unit = problem.layout, problem.setup.unit
    correlation = predicted.slots[:, layout.slots.first("overdispersion")]
    count_error = predicted.slots[:, layout.slots.first("count_error")]
    counts, cells = [], []
    for sample, rows in layout.rows_of.items():
        probabilities = wells.probabilities[:, rows].mean(axis=1)
        counts.append(histogram.draw(probabilities, sample.events, correlation[:, None], random))
        in_well = wells.cells[:, rows].sum(axis=2) / (1 - wells.unlabelled_share[:, rows])
        cells.append(cell_total.draw(in_well.mean(axis=1), count_error, random))

    def by_chain(array: NDArray[Any]) -> NDArray[Any]:
        return array.reshape(chains, -1, *array.shape[1:])

    variables: dict[str, Any] = {"counts": ((*_DRAW, "histogram", "bin"), by_chain(np.stack(counts, axis=1)))}
    if problem.observed.totals.counted.any():
        variables["cells"] = (*_DRAW, "histogram"), by_chain(np.stack(cells, axis=1))
    for name, (outcomes, meaning) in predicted.derived.items():
        data = by_chain(outcomes) / unit.in_hours(meaning.unit)
        variables[name] = (*_DRAW, "condition"), data, {"units": unit.label(meaning.unit)}
    axes = {
        "histogram": [sample.name for sample in layout.rows_of],
        "condition": [name or "all" for name in layout.arms.names],
    }
    return xarray.Dataset(variables, axes)


def _observed(problem: Problem) -> dict[str, xarray.Dataset]:
    samples = list(problem.layout.rows_of)
    first_rows = [rows[0] for rows in problem.layout.rows_of.values()]
    names = {"histogram": [sample.name for sample in samples]}
    counts = problem.observed.histograms.counts[first_rows]
    observed = xarray.Dataset({"counts": (("histogram", "bin"), counts.astype(np.int64))}, names)
    if problem.observed.totals.counted.any():
        observed["cells"] = "histogram", [problem.setup.cell_count(sample) or np.nan for sample in samples]
    size = observed.sizes["bin"]
    unpadded = [problem.edges(row) for row in first_rows]
    edges = np.stack([np.pad(row_edges, (0, size + 1 - len(row_edges)), mode="edge") for row_edges in unpadded])
    times = [np.nan if sample.time is None else float(sample.time) for sample in samples]
    constants = {
        "lower": (("histogram", "bin"), edges[:, :-1]),
        "upper": (("histogram", "bin"), edges[:, 1:]),
        "time": ("histogram", times, {"unit": problem.setup.unit.name}),
    }
    return {"observed_data": observed, "constant_data": xarray.Dataset(constants, names)}
