"""The tables of types and their transitions, in a reader's words."""

import pandas as pd

from fitting.results.result import Result


def with_arm_titles(table: pd.DataFrame, result: Result) -> pd.DataFrame:
    """Each row's condition, its dose as the sheet spells it, and its time if there are several."""
    labels = {arm["dose"]: arm["dose_label"] for arm in result.record["arms"]}
    has_times = "time" in table and table["time"].nunique() > 1
    titles = []
    for row in table.to_dict("records"):
        when = f"{result.record['time_unit']} {row['time']:.3g}" if has_times else None
        titles.append(", ".join(filter(None, [row["condition"], labels.get(row["dose"]), when])))
    return table.assign(title=titles)


def chances_grid(result: Result) -> tuple[list[str], list[list[str]]]:
    table = with_arm_titles(result.tables["transitions"], result)
    divisions, rows = sorted(table["generation"].unique()), []
    for (source, target, title), by_division in table.groupby(["from", "to", "title"], sort=False):
        chances = dict(zip(by_division["generation"], by_division["estimate"]))
        cells = [f"{chances[division]:.1%}" if division in chances else "" for division in divisions]
        rows.append([", ".join(filter(None, [f"{source} to {target}", str(title)])), *cells])
    return ["Chance of change at division", *map(str, divisions)], rows
