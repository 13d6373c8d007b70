"""What the commands that analyse data share: their flags as a model, and their first and last steps."""

import sys
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import fitting
from fitting.cli import options as o
from fitting.cli.terminal import print_result
from fitting.results.atomic import check_writable
from fitting.running.progress import progress_bar

if TYPE_CHECKING:
    from fitting.models.model import Model
    from fitting.results.result import Result


@dataclass(frozen=True, kw_only=True)
class ModelFlags:
    """The flags that stand for keys of a model file."""

    channel: str | None
    scale: o.ScaleName | None
    workspace: Path | None
    populations: list[str] | None
    unlabelled: bool | None
    origin: str | None = None
    generation_0: str | None = None
    solver: o.SolverName | None = None
    least_squares: bool = False

    def laid_over(self, model: str) -> "Model":
        """The model is loaded first, so that a path on the command line is not taken as beside the model file."""
        return fitting.load_model(fitting.load_model(model), **self._sections())

    def _sections(self) -> dict[str, Any]:
        sections: dict[str, Any] = {}
        if data := self._data_section():
            sections["data"] = data
        if self.origin is not None:
            sections["origin"] = self.origin
        if self.unlabelled is not None:
            sections["measurement"] = {"unlabelled": self.unlabelled}
        if self.generation_0 is not None:
            sections["label"] = {"generation_0": self.generation_0}
        if self.solver:
            sections["solver"] = {"method": self.solver.value}
        if self.least_squares:
            sections["likelihood"] = {"least_squares": True}
        return sections

    def _data_section(self) -> dict[str, Any]:
        scale = self.scale.value if self.scale else None
        keys = {"channel": self.channel, "scale": scale, "workspace": self.workspace, "populations": self.populations}
        return {key: value for key, value in keys.items() if value}


def check_options(out: Path, precision: o.PrecisionName | None) -> None:
    check_writable(out)
    if precision == "float32":
        print("note: a likelihood needs float64, so --precision float32 does not apply here.", file=sys.stderr)


def save_and_print(result: "Result", out: Path, figures: o.FormatName) -> None:
    with progress_bar("Drawing the report"):
        report = fitting.save_result(result, out, figures.value)
    print_result(result, report)
