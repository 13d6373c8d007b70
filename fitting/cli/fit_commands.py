"""The commands that fit one time course."""

import sys
from typing import Annotated, Literal

import typer

import fitting
from fitting.base.errors import InputError
from fitting.base.limits import DEFAULT_STARTS
from fitting.cli import options as o
from fitting.cli.analysis import ModelFlags, check_options, save_and_print
from fitting.cli.terminal import print_result


def fit(
    data: o.Data,
    out: o.Out = o.RESULTS,
    model: o.ModelName = "default",
    channel: o.Channel = None,
    workspace: o.Workspace = None,
    population: o.Population = None,
    origin: o.Origin = None,
    scale: o.Scale = None,
    unlabelled: o.Unlabelled = None,
    generation_0: o.Generation0 = None,
    profile: Annotated[bool, typer.Option("--profile", help="Profile-likelihood intervals.")] = False,
    predict: o.Predict = None,
    solver: o.Solver = None,
    optimiser: o.Optimiser = o.OptimiserName.fisher,
    least_squares: o.LeastSquares = False,
    starts: o.Starts = DEFAULT_STARTS,
    seed: o.Seed = 0,
    device: o.Device = o.DeviceName.auto,
    precision: o.Precision = None,
    figures: o.Figures = o.FormatName.svg,
) -> None:
    """Fit a time course by maximum likelihood."""
    check_options(out, precision)
    flags = ModelFlags(
        channel=channel,
        scale=scale,
        workspace=workspace,
        populations=population,
        unlabelled=unlabelled,
        origin=origin,
        generation_0=generation_0,
        solver=solver,
        least_squares=least_squares,
    )
    result = fitting.fit(
        data,
        flags.laid_over(model),
        seed=seed,
        starts=starts,
        profile=profile,
        predict=predict or (),
        device=device.value,
        optimiser=optimiser.value,
    )
    save_and_print(result, out, figures)


def sample(
    data: o.Data,
    out: o.Out = o.RESULTS,
    model: o.ModelName = "default",
    channel: o.Channel = None,
    workspace: o.Workspace = None,
    population: o.Population = None,
    origin: o.Origin = None,
    scale: o.Scale = None,
    unlabelled: o.Unlabelled = None,
    generation_0: o.Generation0 = None,
    chains: Annotated[int, typer.Option(help="The number of chains.")] = 4,
    draws: Annotated[int | None, typer.Option(help="Draws per chain; by default, until they have converged.")] = None,
    predict: o.Predict = None,
    solver: o.Solver = None,
    starts: o.Starts = DEFAULT_STARTS,
    seed: o.Seed = 0,
    device: o.Device = o.DeviceName.auto,
    precision: o.Precision = None,
    figures: o.Figures = o.FormatName.svg,
) -> None:
    """Sample the posterior with NUTS. The same command resumes an interrupted run."""
    check_options(out, precision)
    flags = ModelFlags(
        channel=channel,
        scale=scale,
        workspace=workspace,
        populations=population,
        unlabelled=unlabelled,
        origin=origin,
        generation_0=generation_0,
        solver=solver,
    )
    loaded = flags.laid_over(model)
    try:
        result = fitting.sample(
            data,
            loaded,
            out=out,
            seed=seed,
            starts=starts,
            chains=chains,
            draws=draws,
            predict=predict or (),
            device=device.value,
            figure_format=figures.value,
        )
    except KeyboardInterrupt:
        print("Stopped. The same command goes on from where the chains were last saved.", file=sys.stderr)
        raise
    print_result(result, out / "report.html")


def compare(
    data: o.Data,
    out: o.Out = o.RESULTS,
    model: Annotated[
        list[str] | None,
        typer.Option(metavar="MODEL", help="A preset or a model file; repeat it. By default, a set of presets."),
    ] = None,
    leave_out: Annotated[
        list[str] | None, typer.Option(metavar="TIME", help="Rank by the prediction of this time, or of `all`.")
    ] = None,
    channel: o.Channel = None,
    workspace: o.Workspace = None,
    population: o.Population = None,
    origin: o.Origin = None,
    scale: o.Scale = None,
    unlabelled: o.Unlabelled = None,
    generation_0: o.Generation0 = None,
    solver: o.Solver = None,
    optimiser: o.Optimiser = o.OptimiserName.fisher,
    least_squares: o.LeastSquares = False,
    starts: o.Starts = DEFAULT_STARTS,
    seed: o.Seed = 0,
    device: o.Device = o.DeviceName.auto,
    precision: o.Precision = None,
    figures: o.Figures = o.FormatName.svg,
) -> None:
    """Rank models by AIC and BIC, or by a left-out time."""
    from fitting.models.presets import COMPARED_BY_DEFAULT

    check_options(out, precision)
    times = _left_out_times(leave_out or [])
    flags = ModelFlags(
        channel=channel,
        scale=scale,
        workspace=workspace,
        populations=population,
        unlabelled=unlabelled,
        origin=origin,
        generation_0=generation_0,
        solver=solver,
        least_squares=least_squares,
    )
    models = [flags.laid_over(name) for name in model or COMPARED_BY_DEFAULT]
    result = fitting.compare(
        data, models, leave_out=times, seed=seed, starts=starts, device=device.value, optimiser=optimiser.value
    )
    save_and_print(result, out, figures)


def _left_out_times(given: list[str]) -> Literal["all"] | list[float]:
    if given == ["all"]:
        return "all"
    try:
        return [float(time) for time in given]
    except ValueError:
        raise InputError("--leave-out: give a time as a number in the data's unit, or `all`.") from None
