"""`dlsp generations`."""

from pathlib import Path
from typing import Annotated

import typer

import fitting
from fitting.base.limits import DEFAULT_STARTS
from fitting.cli import options as o
from fitting.cli.analysis import ModelFlags, check_options, save_and_print
from fitting.cli.terminal import say


def generations(
    data: Annotated[
        Path,
        typer.Argument(metavar="DATA", help="A sample sheet, a table of histograms or counts, or a file of events."),
    ],
    out: o.Out = o.RESULTS,
    model: o.ModelName = "default",
    channel: o.Channel = None,
    workspace: o.Workspace = None,
    population: o.Population = None,
    scale: o.Scale = None,
    unlabelled: o.Unlabelled = None,
    generation_0: o.Generation0 = None,
    marker: Annotated[
        list[str] | None, typer.Option(metavar="CHANNEL", help="A channel to give by generation; may be repeated.")
    ] = None,
    write_fcs: Annotated[
        bool, typer.Option("--write-fcs", help="Copy the events into fcs/, with their generations as new channels.")
    ] = False,
    starts: o.Starts = DEFAULT_STARTS,
    seed: o.Seed = 0,
    device: o.Device = o.DeviceName.auto,
    precision: o.Precision = None,
    figures: o.Figures = o.FormatName.svg,
) -> None:
    """Generation shares and statistics, with no kinetic model."""
    from fitting.report.fcs_copies import files_to_copy

    check_options(out, precision)
    flags = ModelFlags(
        channel=channel,
        scale=scale,
        workspace=workspace,
        populations=population,
        unlabelled=unlabelled,
        generation_0=generation_0,
    )
    loaded = fitting.load_model(flags.laid_over(model), data={"markers": marker} if marker else {})
    experiment = fitting.read_experiment(data, loaded)
    if write_fcs:
        files_to_copy(experiment)  # refuses before the work
    result = fitting.generations(experiment, loaded, seed=seed, starts=starts, device=device.value)
    save_and_print(result, out, figures)
    if write_fcs:
        fitting.save_fcs(result, experiment, out / "fcs")
        say(f"FCS files with the generations: {out / 'fcs'}")
