"""Planning from Python."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from fitting.planning.make import make_plan
from fitting.planning.study import make_study
from fitting.results.plan import Plan, check_plan_folder
from fitting.running.progress import progress_bar
from fitting.running.runtime import computing
from fitting.simulation.simulator import Source


def plan(
    model: Source = None,
    times: Sequence[float | str] | None = None,
    *,
    replicates: int | None = None,
    donors: int | None = None,
    events: int | None = None,
    cell_counts: bool | None = None,
    control: bool | None = None,
    paired: bool | None = None,
    counts: bool | None = None,
    effect: Mapping[str, float] | None = None,
    condition: str | None = None,
    choose: int | None = None,
    choose_for: str | None = None,
    check: int = 0,
    scheduler: str | None = None,
    seed: int = 0,
    out: str | Path | None = None,
    figure_format: str = "svg",
) -> Plan:
    """What an experiment would determine, from a preset, a model file, or an earlier result or its folder.

    What is left out of the design is as in that result. `effect` maps quantities to the ratio of treated to control,
    or "percent_suppression" to its size. `choose` keeps the best so many of `times`, `check` simulates and fits so
    many experiments, and with `out` the tables and the report are saved there.
    """
    if out is not None:
        from fitting.report.page import check_figure_format

        check_figure_format(figure_format)
        check_plan_folder(Path(out))
    design = {"replicates": replicates, "donors": donors, "events": events, "cell_counts": cell_counts}
    design |= {"control": control, "paired": paired, "counts": counts}
    stated = {name: value for name, value in design.items() if value is not None}
    with computing():
        with progress_bar("Laying out the design"):
            study = make_study(model, times, stated, effect, condition, picks_one_time=choose == 1)
        made = make_plan(study, effect or {}, choose, choose_for, check, seed, scheduler)
    if out is not None:
        from fitting.report.plan_page import save_plan

        save_plan(made, Path(out), figure_format)
    return made
