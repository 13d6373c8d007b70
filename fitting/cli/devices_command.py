"""The command that checks a computer's devices."""

import platform
from collections.abc import Sequence
from typing import TYPE_CHECKING

import typer

from fitting.cli.terminal import print_table, say

if TYPE_CHECKING:
    from fitting.simulation.device_check import CheckOutcome


def devices() -> None:
    """List what JAX finds, and check a GPU's results and speed against the CPU's."""
    from fitting.running.runtime import cores, device_kinds, versions
    from fitting.simulation.device_check import check_devices

    kinds_by_device = device_kinds()
    system = f"Python {platform.python_version()}, {platform.platform()}"
    say(f"dlsp-jax {versions()['dlsp-jax']}, JAX {versions()['jax']}, {system}")
    for device, kinds in kinds_by_device.items():
        hardware = f"{cores()} cores" if device == "cpu" else ", ".join(kinds)
        say(f"{device}: {hardware}")
    outcomes = check_devices(list(kinds_by_device))
    _print_outcomes(outcomes)
    if wrong := [outcome.check.name for outcome in outcomes if not outcome.agrees]:
        say(f"The answers differ for: {'; '.join(wrong)}. Use --device cpu, and please send us all of the above.")
        raise typer.Exit(1)
    if "gpu" in kinds_by_device:
        say("The GPU gives the CPU's answers. We have none to measure, so please send us all of the above.")
    else:
        say('JAX finds no GPU. If there is one, install the extra with pip install ".[cuda]", and check its driver.')


def _print_outcomes(outcomes: Sequence["CheckOutcome"]) -> None:
    cpu_seconds = {outcome.check: outcome.seconds for outcome in outcomes if outcome.device == "cpu"}
    rows = []
    for outcome in outcomes:
        speed = cpu_seconds.get(outcome.check, outcome.seconds) / outcome.seconds
        difference = "" if outcome.device == "cpu" else f"{outcome.difference:.1g} {outcome.check.measure}"
        times = f"{outcome.first_seconds:.1f} s", f"{outcome.seconds:.2f} s"
        rows.append([outcome.check.name, outcome.device, *times, f"{speed:.1f}", difference])
    print_table(["check", "device", "first run", "again", "times the CPU's speed", "largest difference"], rows)
