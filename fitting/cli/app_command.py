"""The command that opens the app."""

import importlib.util
from pathlib import Path
from typing import Annotated

import typer

from fitting.base.errors import InputError
from fitting.cli.terminal import say
from fitting.results.atomic import staged

_SIMULATED = Path("dlsp-demo") / "ungated_plate"


def app(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FOLDER]", help="A folder of FCS files. By default this one or, if it has none, a simulated plate."
        ),
    ] = None,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="By default, any that is free.")] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
) -> None:
    """Describe wells, draw gates, run the analysis and read its report, in the browser."""
    if not all(map(importlib.util.find_spec, ("nicegui", "tomlkit", "uvicorn"))):
        raise InputError('the app needs its extra. In a clone of dlsp-jax, run: pip install ".[app]"')
    from fitting.app.project import Project
    from fitting.app.server import serve

    serve(Project(folder or _usual_folder()), port, not no_browser, say)


def _usual_folder() -> Path:
    if any(path.name == "samples.csv" or path.suffix.lower() in (".fcs", ".wsp") for path in Path().iterdir()):
        return Path()
    if not (_SIMULATED / "samples.csv").exists():
        from fitting.simulation.suppression import write_demo_plate

        with staged(_SIMULATED) as folder:
            write_demo_plate(folder, ungated=True)
    say(f"This is a simulated plate, in {_SIMULATED}. For your own files, run: dlsp app FOLDER")
    return _SIMULATED
