"""`dlsp simulate`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

import fitting
from fitting.base.errors import InputError
from fitting.cli import options as o
from fitting.cli.terminal import print_table, say
from fitting.results.atomic import check_writable

if TYPE_CHECKING:
    import xarray as xr

    from fitting.simulation.simulator import Simulator


def simulate(
    model: Annotated[
        str, typer.Argument(metavar="MODEL", help="A preset such as `paper`, a model file, or a result's folder.")
    ],
    out: o.Out = Path("dlsp-simulation"),
    time: Annotated[list[float] | None, typer.Option(metavar="TIME", help="A time to simulate; repeat it.")] = None,
    events: Annotated[int | None, typer.Option(help="Also draw this many events per time into data.csv.")] = None,
    batch: Annotated[Path | None, typer.Option(metavar="TABLE", help="A parameter set in each row.")] = None,
    prior_draws: Annotated[int | None, typer.Option(help="A batch of this many draws from the priors.")] = None,
    posterior_draws: Annotated[
        int | None, typer.Option(help="A batch of this many draws from a result's posterior.")
    ] = None,
    condition: Annotated[str | None, typer.Option(help="The condition to take from a result.")] = None,
    memory_mb: Annotated[float, typer.Option(help="A batch's budget for working memory.")] = 512,
    counts: Annotated[bool, typer.Option("--counts", help="Cells by generation alone, with no label.")] = False,
    solver: o.Solver = None,
    scheduler: o.Scheduler = None,
    seed: o.Seed = 0,
    device: o.Device = o.DeviceName.auto,
    precision: Annotated[
        o.PrecisionName | None, typer.Option(help="By default float32 for a batch, else float64.")
    ] = None,
    figures: o.Figures = o.FormatName.svg,
) -> None:
    """Simulate one parameter set, or a batch of them."""
    check_writable(out)
    is_batch = (batch, prior_draws, posterior_draws) != (None, None, None)
    if (events is not None and is_batch) or (scheduler and not is_batch):
        raise InputError("--events goes with one parameter set, and --scheduler with a batch.")
    method = solver.value if solver else None
    if not is_batch:
        from fitting.running.runtime import computing
        from fitting.simulation.simulator import make_simulator

        with computing(device.value, str(precision or "float64")):
            simulator = make_simulator(model, times=time, condition=condition, solver=method, counts=counts)
            _simulate_one(simulator, out, events, seed, figures.value)
        return
    with fitting.simulate_batch(
        model,
        batch,
        prior_draws=prior_draws,
        posterior_draws=posterior_draws,
        out=out / "simulations.nc",
        times=time,
        condition=condition,
        seed=seed,
        device=device.value,
        precision="float64" if precision == "float64" else "float32",
        memory_mb=memory_mb,
        scheduler=scheduler,
        solver=method,
        counts=counts,
    ) as dataset:
        status_counts = _status_counts(dataset)
    print_table(["status", "rows"], status_counts)
    say(f"Simulations: {out / 'simulations.nc'}")


def _status_counts(dataset: "xr.Dataset") -> list[list[str]]:
    """Each status that occurs, with its number of rows."""
    status = dataset["status"].to_numpy()
    meanings = dataset["status"].attrs["flag_meanings"].split()
    return [[name, f"{(status == code).sum():,}"] for code, name in enumerate(meanings) if (status == code).any()]


def _simulate_one(simulator: "Simulator", out: Path, events: int | None, seed: int, figures: str) -> None:
    from fitting.simulation.output import write_simulation

    statistics, warnings = write_simulation(simulator, out, events, seed, figures)
    rows = (
        [row["sample"], f"{row['cells']:.6g}", f"{row['mean_divisions']:.5f}"] for row in statistics.to_dict("records")
    )
    print_table(["time", "cells", "mean divisions"], rows)
    for warning in warnings:
        say(f"truncation: {warning}")
    if events is not None:
        say(f"Simulated data: {out / 'data.csv'}")
    say(f"Report: {out / 'report.html'}")
