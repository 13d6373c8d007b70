"""The list of commands."""

from typing import Annotated

import typer

import fitting
from fitting.cli import (
    app_command,
    batch_command,
    demo_command,
    devices_command,
    file_commands,
    fit_commands,
    generations_command,
    plan_command,
    simulate_command,
)

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)

for command in (
    app_command.app,
    demo_command.demo,
    fit_commands.fit,
    fit_commands.sample,
    fit_commands.compare,
    generations_command.generations,
    batch_command.batch,
    simulate_command.simulate,
    plan_command.plan,
    file_commands.inspect,
    file_commands.init,
    devices_command.devices,
):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"dlsp-jax {fitting.__version__}")
        raise typer.Exit


@app.callback()
def dlsp(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Division and death rates from dye-dilution flow cytometry, with honest uncertainty."""
