"""`dlsp batch`."""

from pathlib import Path
from typing import Annotated

import typer

import fitting
from fitting.base.errors import InputError
from fitting.base.limits import DEFAULT_STARTS
from fitting.cli import options as o
from fitting.cli.analysis import ModelFlags, check_options
from fitting.cli.terminal import print_table, say


def batch(
    data: Annotated[
        list[Path], typer.Argument(metavar="DATA...", help="One table or sample sheet for each experiment.")
    ],
    out: o.Out = o.RESULTS,
    model: o.ModelName = "default",
    channel: o.Channel = None,
    workspace: o.Workspace = None,
    population: o.Population = None,
    origin: o.Origin = None,
    scale: o.Scale = None,
    unlabelled: o.Unlabelled = None,
    scheduler: o.Scheduler = None,
    solver: o.Solver = None,
    optimiser: o.Optimiser = o.OptimiserName.fisher,
    least_squares: o.LeastSquares = False,
    starts: o.Starts = DEFAULT_STARTS,
    seed: o.Seed = 0,
    device: o.Device = o.DeviceName.auto,
    precision: o.Precision = None,
) -> None:
    """Fit many independent experiments. Finished ones are skipped when it runs again."""
    check_options(out, precision)
    flags = ModelFlags(
        channel=channel,
        scale=scale,
        workspace=workspace,
        populations=population,
        unlabelled=unlabelled,
        origin=origin,
        solver=solver,
        least_squares=least_squares,
    )
    table = fitting.fit_batch(
        data,
        flags.laid_over(model),
        out=out,
        seed=seed,
        starts=starts,
        device=device.value,
        optimiser=optimiser.value,
        scheduler=scheduler,
    )
    rows = table[["experiment", "status", "message", "warnings"]].fillna("").to_numpy()
    print_table(
        ["experiment", "status", "warnings"],
        ([name, status, message or codes] for name, status, message, codes in rows),
    )
    say(f"Summary: {out / 'summary.csv'}")
    if failed := int((table["status"] == "failed").sum()):
        raise InputError(f"{failed} of {len(table)} experiments could not be fitted; {out / 'summary.csv'} says why.")
