"""What commands print when they end."""

import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fitting.results.result import Result

_MOST_ROWS = 24  # of a table, so that it fits on a screen
_MOST_CONTRASTS = 12  # more are left to the report
_RANKING_COLUMNS = ("log_likelihood", "delta_aic", "delta_bic", "left_out_marginal_log_likelihood")
_STYLES = {"good": "bold blue", "caution": "bold yellow", "unreliable": "bold red"}
_GENERATION_0 = "--generation-0 control, brightest, or the peak's fluorescence"
# A warning's words suit the report and the app too. This is how its advice is followed here.
_CURES = {
    "not_converged": "--starts, or a posterior's --draws",
    "single_start": "--starts",
    "poor_fit": "--model or --origin; `dlsp compare` ranks models",
    "partial_fit": "--model or --origin; `dlsp compare` ranks models",
    "ambiguous_generation_0": _GENERATION_0,
    "no_undivided_control": _GENERATION_0,
    "unlabelled_cells": "--no-unlabelled",
    "dim_cells": "--unlabelled",
    "different_times": "`dlsp fit`",
    "data_sets": "`dlsp init`",
}


def say(text: str, style: str = "") -> None:
    from rich.console import Console

    Console(markup=False, highlight=False, emoji=False).print(_printable(text), style=style, soft_wrap=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    cells = [list(header), *map(list, rows)]
    widths = [max(len(row[column]) for row in cells) for column in range(len(header))]
    for index, row in enumerate(cells):
        if line := "  ".join(cell.ljust(width) for cell, width in zip(row, widths)).rstrip():
            say(line, "bold" if index == 0 else "")


def print_result(result: "Result", report: Path) -> None:
    if "comparison" in result.tables:
        _print_ranking(result)
    _print_headlines(result)
    _print_chances(result)
    _print_contrasts(result)
    _print_notes(result)
    _print_verdict(result)
    say(f"Report: {report}")


def _print_ranking(result: "Result") -> None:
    table = result.tables["comparison"]
    columns = [name for name in _RANKING_COLUMNS if name in table]
    rows = []
    for model in table.to_dict("records"):
        scores = [f"{model[name]:,.1f}" for name in columns]
        rows.append([model["model"], str(model["n_parameters"]), *scores])
    print_table(["model", "parameters", *columns], rows)
    say("")


def _print_headlines(result: "Result") -> None:
    from fitting.results import summary

    columns, readings_by_title = summary.headline_grid(result)
    rows = []
    for title, readings in readings_by_title.items():
        rows.append([title, *(_with_interval(reading.value, reading.interval) for reading in readings)])
    print_table(["With 95% intervals", *columns], rows[:_MOST_ROWS])
    if len(rows) > _MOST_ROWS:
        say(f"and {len(rows) - _MOST_ROWS} more in the report")
    say("")


def _print_chances(result: "Result") -> None:
    """Of a single harvest. A kinetic model's are among its headlines."""
    if "transitions" in result.tables and result.record["method"] == "generations":
        from fitting.results.type_notes import chances_grid

        header, rows = chances_grid(result)
        print_table(header, rows[:_MOST_ROWS])
        say("")


def _print_contrasts(result: "Result") -> None:
    """Of the main quantities, if they are few enough to read here."""
    from fitting.results import notes, quantity_names

    has_harvests = result.contrasts["time"].nunique() > 1
    rows = []
    for name in quantity_names.compared_quantities(result):
        for contrast in result.record["contrasts"]:
            if contrast["name"] == name:
                rows.append(_contrast_row(result, contrast, has_harvests))
    if 0 < len(rows) <= _MOST_CONTRASTS:
        print_table(["Contrasts", "", "", "p", "adjusted p"], rows)
        say(notes.contrast_note(result) or "")
        say("")


def _contrast_row(result: "Result", contrast: dict[str, Any], has_harvests: bool) -> list[str]:
    from fitting.results import quantity_names, value_text

    relation = "over" if contrast["kind"] == "ratio" else "minus"
    compared = f"{contrast['condition']} {relation} {contrast['reference']}"
    if has_harvests and contrast.get("time") is not None:
        compared += f", {result.record['time_unit']} {contrast['time']:.3g}"
    value, interval = value_text.value_text(contrast)
    p_values = [value_text.p_text(contrast.get(key)) for key in ("p_value", "p_adjusted")]
    return [quantity_names.plain_name(contrast["name"]), compared, _with_interval(value, interval), *p_values]


def _print_notes(result: "Result") -> None:
    from fitting.results import notes
    from fitting.results.dose_notes import baseline_note, dose_notes

    sentences = (
        *dose_notes(result),
        baseline_note(result),
        notes.design_note(result),
        notes.death_note(result),
        notes.method_note(result),
    )
    for note in filter(None, sentences):
        say(note)


def _print_verdict(result: "Result") -> None:
    from fitting.results import notes

    verdict = notes.verdict(result)
    say(verdict.text, _STYLES[verdict.level])
    warnings, minor_notes = notes.warnings_and_notes(result)
    for warning in warnings:
        line = f"  {warning['code']}: {warning['message']}"
        if cure := _CURES.get(warning["code"]):
            line += f" (See {cure}.)"
        say(line)
    if minor_notes:
        codes = dict.fromkeys(note["code"] for note in minor_notes)
        say(f"  Minor notes, in the report: {', '.join(codes)}.")


def _with_interval(value: str, interval: str) -> str:
    return f"{value} ({interval})" if interval else value


def _printable(text: str) -> str:
    """Names come from users' files, and must not steer the terminal."""
    encoding = sys.stdout.encoding or "utf-8"
    harmless = "".join(character if character.isprintable() else " " for character in text)
    return harmless.encode(encoding, "replace").decode(encoding)
