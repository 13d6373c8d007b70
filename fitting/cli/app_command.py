"""The command that serves the app."""

import importlib.util
import sys
from pathlib import Path
from typing import Annotated

import typer

from fitting.base.errors import InputError
from fitting.cli.terminal import say


def app(
    folder: Annotated[
        Path | None,
        typer.Argument(
            metavar="[FOLDER]", help="An experiment's folder. By default this one or, if it has none, the start page."
        ),
    ] = None,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="By default, any that is free.")] = 0,
    no_browser: Annotated[bool, typer.Option("--no-browser", help="Only print the address.")] = False,
    shortcut: Annotated[bool, typer.Option("--shortcut", help="Only put a launcher on the desktop.")] = False,
) -> None:
    """Describe wells, draw gates, run the analysis and review it, in the browser."""
    if not all(map(importlib.util.find_spec, ("nicegui", "tomlkit", "uvicorn"))):
        raise InputError('the app needs its extra. In a clone of dlsp-jax, run: pip install ".[app]"')
    if shortcut:
        import platformdirs

        from fitting.app.shortcut import write_shortcut

        path = write_shortcut(platformdirs.user_desktop_path(), sys.executable, sys.platform)
        say(f"Double-click {path} to start the app.")
        return
    if folder and not folder.is_dir():
        raise InputError(f"{folder}: this is not a folder.")
    from fitting.app.desk import Desk
    from fitting.app.server import serve

    desk = Desk()
    if folder or _looks_like_an_experiment(Path()):
        desk.open((folder or Path()).resolve())
    serve(desk, port, opens_browser=not no_browser, say=say)


def _looks_like_an_experiment(folder: Path) -> bool:
    return any(path.name == "samples.csv" or path.suffix.lower() in (".fcs", ".wsp") for path in folder.iterdir())
