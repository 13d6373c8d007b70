"""What commands print when they end."""

import itertools
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from fitting.results.result import Result

_MOST_ROWS = 24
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
            say(line, "" if index else "bold")


def print_result(result: "Result", report: Path) -> None:
    from fitting.results import summary
    from fitting.results.dose_notes import baseline_note, dose_notes

    if "comparison" in result.tables:
        table = result.tables["comparison"]
        shown = [
            name
            for name in ("log_likelihood", "delta_aic", "delta_bic", "left_out_marginal_log_likelihood")
            if name in table
        ]
        rows = (
            [row["model"], str(row["n_parameters"]), *(f"{row[name]:,.1f}" for name in shown)]
            for row in table.to_dict("records")
        )
        print_table(["model", "parameters", *shown], rows)
        say("")
    columns, answer = summary.headline_grid(result)
    rows = (
        [title, *(f"{r.value} ({r.interval})" if r.interval else r.value for r in row)] for title, row in answer.items()
    )
    print_table(["With 95% intervals", *columns], itertools.islice(rows, _MOST_ROWS))
    if len(answer) > _MOST_ROWS:
        say(f"and {len(answer) - _MOST_ROWS} more in the report")
    say("")
    _print_chances(result)
    _print_contrasts(result)
    notes = (
        *dose_notes(result),
        baseline_note(result),
        summary.design_note(result),
        summary.death_note(result),
        summary.method_note(result),
    )
    for note in filter(None, notes):
        say(note)
    verdict = summary.verdict(result)
    say(verdict.text, _STYLES[verdict.level])
    warnings, minor = summary.warnings_and_notes(result)
    for warning in warnings:
        cure = _CURES.get(warning["code"])
        say(f"  {warning['code']}: {warning['message']}" + (f" (See {cure}.)" if cure else ""))
    if minor:
        say(f"  Minor notes, in the report: {', '.join(dict.fromkeys(note['code'] for note in minor))}.")
    say(f"Report: {report}")


def _print_chances(result: "Result") -> None:
    """Of a single harvest. A kinetic model's are among its headlines."""
    if "transitions" in result.tables and result.record["method"] == "generations":
        from fitting.results.type_notes import chances_grid

        header, rows = chances_grid(result)
        print_table(header, rows[:_MOST_ROWS])
        say("")


def _print_contrasts(result: "Result") -> None:
    """Of the main quantities, if they are few enough to read here."""
    from fitting.results import summary

    rows, has_harvests = [], result.contrasts["time"].nunique() > 1
    for name in summary.compared_quantities(result):
        for contrast in (own for own in result.record["contrasts"] if own["name"] == name):
            value, interval = summary.reading(contrast)
            relation = "over" if contrast["kind"] == "ratio" else "minus"
            when = (
                f", {result.record['time_unit']} {contrast['time']:.3g}"
                if has_harvests and contrast.get("time") is not None
                else ""
            )
            rows.append(
                [
                    summary.plain_name(name),
                    f"{contrast['condition']} {relation} {contrast['reference']}{when}",
                    f"{value} ({interval})" if interval else value,
                    *(summary.p_text(contrast.get(key)) for key in ("p_value", "p_adjusted")),
                ]
            )
    if 0 < len(rows) <= _MOST_ROWS // 2:
        print_table(["Contrasts", "", "", "p", "adjusted p"], rows)
        say(summary.contrast_note(result) or "")
        say("")


def _printable(text: str) -> str:
    """Names come from users' files, and must not steer the terminal."""
    encoding = sys.stdout.encoding or "utf-8"
    return "".join(c if c.isprintable() else " " for c in text).encode(encoding, "replace").decode(encoding)
