"""The files of one simulation."""

from pathlib import Path

import numpy as np
import pandas as pd
import xarray

from fitting.base.errors import InputError
from fitting.base.limits import TRUNCATION_TOLERANCE
from fitting.inference.tables.entries import entry
from fitting.inference.tables.statistics import flowjo_statistics
from fitting.inference.uncertainty.ensemble import Band
from fitting.report.page import write_page
from fitting.report.simulation_figures import draw_simulation
from fitting.results.atomic import staged
from fitting.results.csv_file import write_table
from fitting.results.store import write_json
from fitting.simulation.noisy_data import draw_table
from fitting.simulation.simulator import Simulator
from fitting.simulation.single import simulate_details, simulate_once, simulate_one_type

_TRUNCATION_STEP = 20  # of the points of the course; the table of truncation has a row at each step


def write_simulation(
    simulator: Simulator, directory: Path, events: int | None, seed: int, figure_format: str
) -> tuple[pd.DataFrame, list[str]]:
    """Returns the statistics and the warnings."""
    if (directory / "result.json").exists():
        raise InputError(f"{directory}: it holds a fit, whose tables a simulation would replace. Give another --out.")
    unit, details = simulator.setup.unit, simulate_details(simulator)
    data = None if events is None else draw_table(simulator, events, seed)
    tables, statistics = _with_cells(simulator, details, data, events)
    generations = simulator.structure.generations
    lost = float(details["truncation_error"][-1, generations] / details["truncation_error"][-1, 0])
    warnings = []
    if lost > TRUNCATION_TOLERANCE:
        warnings.append(
            f"{lost:.1%} of the cells lie beyond the model's {generations} generations. Raise `generations`."
        )
    parameters = {
        slot.name: entry(Band(value, value, value), slot.parameter.unit, unit, slot.parameter.description)
        for slot, value in zip(simulator.layout.slots, simulator.values)
        if slot.is_listed and (slot.stage not in ("scatter", "outliers") or slot.name in simulator.given)
    }
    with staged(directory) as folder:
        for name, table in tables.items():
            write_table(table, folder / f"{name}.csv")
        record = {
            "format_version": 1,
            "parameters": parameters,
            "model": simulator.setup.model.as_dict(),
            "seed": seed,
            "events": events,
            "lost_share": lost,
        }
        write_json(record, folder / "simulation.json")
        write_page(
            folder,
            "simulation.html.j2",
            draw_simulation(details),
            figure_format,
            name=_title(simulator),
            parameters=parameters,
            warnings=warnings,
        )
    return statistics, warnings


def _title(simulator: Simulator) -> str:
    """The model's name, with the type that the figures show."""
    name, types = simulator.setup.model.name, list(simulator.of_types)
    return f"{name}, {types[simulator.arm]}" if types else name


def _with_cells(
    simulator: Simulator, details: xarray.Dataset, data: pd.DataFrame | None, events: int | None
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """The tables, and the statistics with each sample's cells."""
    if simulator.of_types:
        tables = _tables_of_types(simulator)
        cells = tables["generations"].groupby("sample", sort=False)["cells"].sum().to_numpy()
    else:
        simulated = simulate_once(simulator)
        tables = _tables(simulated, data, events)
        cells = simulated["cells"].sum("generation").to_numpy()
    tables["truncation"] = _truncation_table(details)
    if data is not None:
        tables["data"] = data
    return tables, tables["statistics"].assign(cells=cells)


def _tables_of_types(simulator: Simulator) -> dict[str, pd.DataFrame]:
    """One type below the other. Their histograms have no data beside them."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for name, of_type in simulator.of_types.items():
        for title, table in _tables(simulate_one_type(of_type), data=None, events=None).items():
            parts.setdefault(title, []).append(table.assign(sample=f"{name}, " + table["sample"], population=name))
    return {title: pd.concat(tables) for title, tables in parts.items()}


def _truncation_table(details: xarray.Dataset) -> pd.DataFrame:
    truncation = details[[name for name in ("truncation_error", "truncation_bound") if name in details]]
    table = truncation.isel(course_time=slice(_TRUNCATION_STEP, None, _TRUNCATION_STEP)).to_dataframe().reset_index()
    return table.rename(columns={"course_time": "time", "generation": "generations_kept"})


def _tables(simulated: xarray.Dataset, data: pd.DataFrame | None, events: int | None) -> dict[str, pd.DataFrame]:
    times, cells = (simulated[name].to_numpy() for name in ("time", "cells"))
    names = np.array([f"{simulated.attrs['time_unit']} {time:g}" for time in times])

    def by_sample(rows: int, **columns: np.ndarray) -> pd.DataFrame:
        flat = {name: np.broadcast_to(values, (len(times), rows)).ravel() for name, values in columns.items()}
        return pd.DataFrame({"sample": np.repeat(names, rows), "time": np.repeat(times, rows)} | flat)

    totals = cells.sum(axis=1, keepdims=True)
    tables = {
        "generations": by_sample(
            cells.shape[1], generation=np.arange(cells.shape[1]), fraction=cells / totals, cells=cells
        ),
        "statistics": by_sample(rows=1, **{name: values[:, None] for name, values in flowjo_statistics(cells).items()}),
    }
    if "probability" in simulated:
        probability, lower, upper = (simulated[name].to_numpy() for name in ("probability", "lower", "upper"))
        expected = probability * (totals if events is None else events / probability.sum(axis=1, keepdims=True))
        observed = np.array(np.nan) if data is None else data["count"].to_numpy().reshape(expected.shape)
        tables["histograms"] = by_sample(len(lower), lower=lower, upper=upper, observed=observed, expected=expected)
    return tables
