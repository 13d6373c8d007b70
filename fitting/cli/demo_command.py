"""`dlsp demo`."""

from pathlib import Path
from typing import Annotated

import typer

import fitting
from fitting.cli import options as o
from fitting.cli.analysis import check_options, save_and_print
from fitting.cli.terminal import say
from fitting.results.atomic import staged


def demo(
    out: o.Out = Path("dlsp-demo"),
    assay: Annotated[o.AssayName, typer.Option(help="A time course, or a suppression plate.")] = o.AssayName.course,
    seed: o.Seed = 0,
    device: o.Device = o.DeviceName.auto,
    precision: o.Precision = None,
    figures: o.Figures = o.FormatName.svg,
) -> None:
    """Analyse a bundled simulated experiment, and write the report."""
    from fitting.results.csv_file import write_table
    from fitting.simulation import demo as course
    from fitting.simulation import suppression

    check_options(out, precision)
    if assay == "suppression":
        with staged(out / "simulated_plate") as folder:
            suppression.write_demo_plate(folder)
        say(f"A simulated plate on which {suppression.TRUTH}.")
        result = fitting.generations(out / "simulated_plate" / "samples.csv", seed=seed, device=device.value)
    else:
        with staged(out) as folder:
            write_table(course.demo_table(), folder / "simulated_t_cells.csv")
        say(f"A simulated experiment in which {course.TRUTH}.")
        result = fitting.fit(out / "simulated_t_cells.csv", seed=seed, device=device.value)
    save_and_print(result, out, figures)
