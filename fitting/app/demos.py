"""Simulated experiments to try the app on."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import platformdirs

from fitting.results.atomic import staged
from fitting.simulation import demo, suppression

_NOTE = "SIMULATED.md"


class Demo(NamedTuple):
    write: Callable[[Path], object]
    truth: str


DEMOS = {
    "Simulated time course": Demo(demo.write_demo_course, demo.TRUTH_OF_THE_PLATE),
    "Simulated suppression plate": Demo(partial(suppression.write_demo_plate, ungated=True), suppression.TRUTH),
}


def demo_folder(name: str) -> Path:
    """It is written once, so that the user's work on it stays."""
    folder = platformdirs.user_documents_path() / "dlsp-demo" / name
    if not (folder / "samples.csv").exists():
        with staged(folder) as staging:
            DEMOS[name].write(staging)
            (staging / _NOTE).write_text(f"These wells are simulated: {DEMOS[name].truth}.\n", "utf-8")
    return folder


def is_simulated(folder: Path) -> bool:
    return (folder / _NOTE).is_file()
