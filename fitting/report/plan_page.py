"""Writing a plan with its page."""

from pathlib import Path

from fitting.report.page import write_page
from fitting.report.plan_figures import draw_plan
from fitting.results import plan_summary
from fitting.results.atomic import staged
from fitting.results.csv_file import write_table
from fitting.results.plan import Plan, check_plan_folder
from fitting.results.store import write_json
from fitting.running.progress import progress_bar

_OPTIONAL_TABLES = ("check.csv", "choices.csv", "background.csv")
_OPTIONAL_FIGURES = ("background", "choices")


def save_plan(plan: Plan, directory: Path, figure_format: str) -> None:
    """Files of an earlier plan that this one lacks move aside, as those of a result do."""
    check_plan_folder(directory)
    earlier: list[str] = []
    if (directory / "plan.json").exists():
        earlier += _OPTIONAL_TABLES
        for name in _OPTIONAL_FIGURES:
            earlier += [f"figures/{path.name}" for path in directory.glob(f"figures/{name}.*")]
    with progress_bar("Drawing the report"), staged(directory, superseded=earlier) as folder:
        for name, table in plan.tables.items():
            write_table(table, folder / f"{name}.csv")
        write_json(plan.record, folder / "plan.json")
        write_page(
            folder, "plan.html.j2", draw_plan(plan), figure_format, plan=plan, record=plan.record, words=plan_summary
        )
