"""`dlsp plan`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

import fitting
from fitting.base.errors import InputError
from fitting.cli import options as o
from fitting.cli.terminal import print_table, say

if TYPE_CHECKING:
    from fitting.results.plan import Plan


def plan(
    model: Annotated[str, Argument(metavar="MODEL_OR_RESULT", help="A preset, a model file, or a result's folder.")],
    time: Annotated[
        list[str] | None, Option("--time", metavar="TIME", help="A harvest, such as 72h or 3d; repeat it.")
    ] = None,
    replicates: Annotated[int | None, Option(help="Wells for each donor, condition and time.")] = None,
    donors: Annotated[int | None, Option(help="Donors in each condition.")] = None,
    events: Annotated[int | None, Option(help="Events of each well.")] = None,
    cell_counts: Annotated[bool | None, Option(help="Whether each well's cells are counted.")] = None,
    control: Annotated[bool | None, Option(help="Whether each harvest has undivided cells beside it.")] = None,
    paired: Annotated[bool | None, Option("--paired/--unpaired", help="Whether conditions share their donors.")] = None,
    counts: Annotated[bool, Option("--counts", help="Cells by generation, in place of histograms.")] = False,
    effect: Annotated[
        list[str] | None,
        Option(metavar="NAME=RATIO", help="Treated over control, as in cycle_time=1.25; or percent_suppression=30."),
    ] = None,
    condition: Annotated[str | None, Option(help="The one condition of a result to plan from.")] = None,
    choose: Annotated[int | None, Option(metavar="K", help="Keep the best K of the times.")] = None,
    choose_for: Annotated[str | None, Option("--for", metavar="NAME", help="Choose them for this quantity.")] = None,
    check: Annotated[int, Option(metavar="N", help="Simulate and fit N such experiments.")] = 0,
    scheduler: o.Scheduler = None,
    seed: o.Seed = 0,
    figures: o.Figures = o.FormatName.svg,
    out: o.Out = Path("dlsp-plan"),
) -> None:
    """Forecast what an experiment would determine. What is left unsaid is as in the result."""
    forecast = fitting.plan(
        model,
        time,
        replicates=replicates,
        donors=donors,
        events=events,
        cell_counts=cell_counts,
        control=control,
        paired=paired,
        counts=counts or None,
        effect=_effects(effect or []),
        condition=condition,
        choose=choose,
        choose_for=choose_for,
        check=check,
        scheduler=scheduler,
        seed=seed,
        out=out,
        figure_format=figures.value,
    )
    _print_plan(forecast)
    say(f"Report: {out / 'report.html'}")


def _effects(given: list[str]) -> dict[str, float]:
    effects = {}
    for text in given:
        name, _, size = (part.strip() for part in text.partition("="))
        if name in effects:
            raise InputError(f"--effect: {name} is given twice.")
        try:
            effects[name] = float(size.removesuffix("%") if name == "percent_suppression" else size)
        except ValueError:
            raise InputError(
                f"--effect: write it like cycle_time=1.25 or percent_suppression=30, not '{text}'."
            ) from None
    return effects


def _print_plan(forecast: "Plan") -> None:
    from fitting.results import plan_summary as words

    for sentence in (words.choice_sentence(forecast), words.design_sentence(forecast), words.source_sentence(forecast)):
        if sentence:
            say(sentence)
    say("")
    conditions = forecast.record["design"]["conditions"]
    shown_condition = conditions[0] if len(conditions) > 1 else ""
    print_table([shown_condition, "assumed", "95% interval"], map(words.line, words.main_entries(forecast)))
    if rows := words.power_rows(forecast):
        say("")
        say(words.power_note(forecast))
        print_table(["", "assumed", "95% interval", "power", "donors for 80%: paired", "unpaired"], rows)
    if "check" in forecast.tables:
        say("")
        print_table(*words.check_grid(forecast))
    say("")
    say(words.RESTS_ON_THE_MODEL)
    for code, message in forecast.warnings:
        say(f"  {code}: {message}")
