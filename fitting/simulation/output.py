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
from fitting.simulation.simulator import Simulator
from fitting.simulation.single import draw_table, simulate_details, simulate_once, simulate_one_type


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
    warnings = [f"{lost:.1%} of the cells lie beyond the model's {generations} generations. Raise `generations`."] * (
        lost > TRUNCATION_TOLERANCE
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
        }
        write_json(record | {"lost_share": lost}, folder / "simulation.json")
        name = ", ".join([simulator.setup.model.name, *list(simulator.of_types)[simulator.arm :][:1]])
        write_page(
            folder,
            "simulation.html.j2",
            draw_simulation(details),
            figure_format,
            name=name,
            parameters=parameters,
            warnings=warnings,
        )
    return statistics, warnings


def _with_cells(
    simulator: Simulator, details: xarray.Dataset, data: pd.DataFrame | None, events: int | None
) -> tuple[dict[str, pd.DataFrame], pd.DataFrame]:
    """The tables, and the statistics with each sample's cells. The histograms of types have no data beside them."""
    if not simulator.of_types:
        simulated = simulate_once(simulator)
        tables = _tables(simulated, details, data, events)
        return tables, tables["statistics"].assign(cells=simulated["cells"].sum("generation").to_numpy())
    each = {name: _tables(simulate_one_type(own), details, None, None) for name, own in simulator.of_types.items()}
    tables = {"truncation": next(iter(each.values()))["truncation"]} | ({} if data is None else {"data": data})
    for title in next(iter(each.values())).keys() - tables.keys():
        tables[title] = pd.concat(
            [
                own[title].assign(sample=f"{name}, " + own[title]["sample"], population=name)
                for name, own in each.items()
            ]
        )
    cells = tables["generations"].groupby("sample", sort=False)["cells"].sum()
    return tables, tables["statistics"].assign(cells=cells.to_numpy())


def _tables(
    simulated: xarray.Dataset, details: xarray.Dataset, data: pd.DataFrame | None, events: int | None
) -> dict[str, pd.DataFrame]:
    times, cells = (simulated[name].to_numpy() for name in ("time", "cells"))
    names = np.array([f"{simulated.attrs['time_unit']} {time:g}" for time in times])

    def long(size: int, **columns: np.ndarray) -> pd.DataFrame:
        flat = {name: np.broadcast_to(values, (len(times), size)).ravel() for name, values in columns.items()}
        return pd.DataFrame({"sample": np.repeat(names, size), "time": np.repeat(times, size)} | flat)

    size = cells.sum(axis=1, keepdims=True)
    truncation = details[[name for name in ("truncation_error", "truncation_bound") if name in details]]
    truncation = truncation.isel(course_time=slice(20, None, 20)).to_dataframe().reset_index()
    tables = {
        "generations": long(cells.shape[1], generation=np.arange(cells.shape[1]), fraction=cells / size, cells=cells),
        "statistics": long(1, **{name: values[:, None] for name, values in flowjo_statistics(cells).items()}),
        "truncation": truncation.rename(columns={"course_time": "time", "generation": "generations_kept"}),
    }
    if "probability" in simulated:
        probability, lower, upper = (simulated[name].to_numpy() for name in ("probability", "lower", "upper"))
        expected = probability * (size if events is None else events / probability.sum(axis=1, keepdims=True))
        observed = np.array(np.nan) if data is None else data["count"].to_numpy().reshape(expected.shape)
        tables["histograms"] = long(len(lower), lower=lower, upper=upper, observed=observed, expected=expected)
    return tables | ({} if data is None else {"data": data})
