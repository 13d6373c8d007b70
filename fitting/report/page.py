"""Rendering HTML pages, and writing a result with its report."""

import base64
import functools
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from fitting.base.errors import InputError
from fitting.files.text import sha256
from fitting.report.figures import MOST_IN_DETAIL, draw_figures
from fitting.report.methods import methods
from fitting.report.style import rendered, styled
from fitting.results import notes, quantity_names, summary, value_text
from fitting.results.atomic import staged
from fitting.results.dose_notes import baseline_note, dose_notes
from fitting.results.result import Result
from fitting.results.store import listed_files, write_result
from fitting.results.well_names import well_titles
from fitting.results.workbook import WORKBOOK_FILE

FIGURE_FORMATS = ("svg", "pdf", "png")


@functools.cache
def _templates() -> jinja2.Environment:
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    environment.filters["number"] = value_text.number
    environment.filters["plain_name"] = quantity_names.plain_name
    environment.filters["p_text"] = value_text.p_text
    return environment


def check_figure_format(name: str) -> None:
    if name not in FIGURE_FORMATS:
        raise InputError(f"unknown figure format '{name}'. Choose from: {', '.join(FIGURE_FORMATS)}.")


def write_page(
    folder: Path, template: str, figures: Iterable[tuple[str, Figure]], figure_format: str, **context: Any
) -> None:
    """report.html with its figures embedded, and the same figures as files."""
    check_figure_format(figure_format)
    (folder / "figures").mkdir()
    images: dict[str, list[str]] = {}
    with styled():
        for name, figure in figures:
            svg = rendered(figure, "svg")
            content = svg if figure_format == "svg" else rendered(figure, figure_format)
            (folder / "figures" / f"{name}.{figure_format}").write_bytes(content)
            pages = images.setdefault(name.rstrip("_0123456789"), [])  # fit_2 is a further page of fit
            pages.append("data:image/svg+xml;base64," + base64.b64encode(svg).decode())
    page = _templates().get_template(template).render(images=images, **context)
    (folder / "report.html").write_text(page, encoding="utf-8")


def save_result(result: Result, directory: str | Path, figure_format: str = "svg") -> Path:
    """Write the result's files, its figures and its report, and return the report's path.

    Files that are already there are replaced only once all the new ones are complete. Those of an
    earlier result that this one lacks move to a folder `superseded-1`, `superseded-2` and so on.
    """
    directory = Path(directory)
    for table in (directory / WORKBOOK_FILE, *(directory / f"{name}.csv" for name in result.tables)):
        if _is_input(table, result):
            raise InputError(f"{table}: a result would replace this input file. Give another --out.")
    earlier = [name for name in listed_files(directory) if not _is_input(directory / name, result)]
    with staged(directory, superseded=earlier) as folder:
        write_page(folder, "report.html.j2", draw_figures(result), figure_format, **_report_context(result))
        write_result(result, folder)
    return directory / "report.html"


def _report_context(result: Result) -> dict[str, Any]:
    """All that report.html.j2 reads, but for the images."""
    shown = [name for name in ("statistics", "generations", "comparison", "gates") if name in result.tables]
    methods_text, references = methods(result)
    return {
        "record": result.record,
        "rows": {name: _by_time(result.tables[name]).to_dict("records") for name in shown},
        "is_plate": len(result.record["samples"]) > MOST_IN_DETAIL,
        "titles": well_titles(result.record),
        "answer": summary.headline_grid(result),
        "design_note": notes.design_note(result),
        "dose_notes": dose_notes(result),
        "baseline_note": baseline_note(result),
        "contrast_note": notes.contrast_note(result),
        "well_columns": quantity_names.well_columns(result),
        "estimates": summary.estimates_by_name(result),
        "verdict": notes.verdict(result),
        "warnings_and_notes": notes.warnings_and_notes(result),
        "death_note": notes.death_note(result),
        "method_note": notes.method_note(result),
        "is_fitted": notes.is_fitted(result),
        "methods": methods_text,
        "references": references,
    }


def _by_time(table: pd.DataFrame) -> pd.DataFrame:
    return table.sort_values("time", kind="stable") if "time" in table else table


def _is_input(path: Path, result: Result) -> bool:
    return path.is_file() and sha256(path) in result.record["input_hashes"].values()
