"""Whether `dlsp plan` forecasts what fits then give: on simulated experiments, and on real wells."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import spearmanr

import fitting
from benchmarks.harness import COUNTS, FIRST_SEED, Findings, Settings, repeated, require
from benchmarks.validation.plates import MODEL, Plate

_BRIGHT = {"label_median_1": 20_000, "label_width_1": 0.15, "autofluorescence_median": 25, "dilution": 1.96}
_PLAIN_LABEL = {"components": 1, "loss": "constant"}


def _model(preset: str, **values: float) -> dict[str, Any]:
    return {"preset": preset, "time_unit": "hour", "label": _PLAIN_LABEL, "simulation": {"values": values}}


DESIGNS: dict[str, dict[str, Any]] = {
    "one well a day": {"model": _model("gamma", **_BRIGHT), "times": [0, 24, 48, 72, 96], "events": 20_000},
    "paired donors": {
        "model": _model("gamma", founders=50_000, **_BRIGHT),
        "times": [40, 64, 88],
        "donors": 5,
        "control": True,
        "events": 5000,
        "effect": {"cycle_time": 1.25},
    },
    "cell line with merged peaks": {
        "model": _model("cell_line", label_median_1=20_000, label_width_1=0.35, cycle_mean=24),
        "times": [0, 24, 48, 72],
        "replicates": 2,
        "control": True,
        "events": 2000,
    },
    "suppression": {
        "model": _model("gamma", **_BRIGHT),
        "times": [84],
        "donors": 6,
        "replicates": 2,
        "events": 5000,
        "effect": {"percent_suppression": 30},
    },
    "counts in triplicate": {
        "model": _model("cyton2", founders=10_000),
        "times": [0, 24, 40, 56, 72, 96, 120, 144],
        "replicates": 3,
        "counts": True,
        "effect": {"first_division_mean": 1.08},
    },
    "counts of unpaired donors": {
        "model": _model("default", founders=10_000),
        "times": [36, 54, 72, 96],
        "donors": 8,
        "paired": False,
        "counts": True,
        "effect": {"time_to_first_division": 1.3},
    },
}
_WITHIN = 0.25
_B_CELLS, _AUTHORS = COUNTS / "b_cells_cpg.xlsx", COUNTS / "b_cells_cpg_four_harvests.csv"
_SLOWED = Plate({"control": {}, "treated": {"cycle": 1.06}}, donors=6)


def _agreement(table: pd.DataFrame) -> Findings:
    """Of the quantities that the plan calls determined, and that vary at all."""
    determined = table[np.isfinite(table["standard_error"]) & (table["standard_error"] > 0)].set_index("quantity")
    ratios = (determined["standard_error"] / determined["spread"]).dropna()
    gaps = (determined["power"] - determined["significant"]).dropna()
    is_close = (ratios - 1).abs() <= _WITHIN
    return {
        "determined": len(ratios),
        "within_a_quarter": int(is_close.sum()),
        "median_ratio": ratios.median(),
        "missed": ratios[~is_close].round(2).to_dict(),
        "largest_gap_in_power": gaps.abs().max(),
        "powers": determined.loc[determined["power"] > 0.1, ["power", "significant"]].round(2).T.to_dict("list"),
    }


def _checked(experiments: int, settings: Settings, index: int) -> Findings:
    name = list(DESIGNS)[index]
    plan = fitting.plan(**DESIGNS[name], check=experiments, seed=FIRST_SEED, out=settings.out / name.replace(" ", "_"))
    return _agreement(plan.tables["check"]) | {"failed": plan.record["check"]["failed"]}


def forecasts(settings: Settings) -> Findings:
    checked = functools.partial(_checked, 10 if settings.quick else 100, settings)
    return dict(zip(DESIGNS, repeated(checked, len(DESIGNS), first=0)))


def _fit_and_plan(seed: int) -> pd.DataFrame:
    result = fitting.fit(_SLOWED.counts(seed), {"generations": MODEL["generations"], "preset": "default"}, starts=4)
    contrasts = result.contrasts.query("time.isna()").set_index("name")
    of_control = result.derived["estimate"].filter(like="[control]").rename(lambda name: name.partition("[")[0])
    rows = [{"quantity": name, "estimate": value} for name, value in of_control.items()]
    ratio = contrasts.loc["cycle_time"]
    rows.append(
        {
            "quantity": "cycle_time[treated over control]",
            "estimate": ratio["estimate"],
            "significant": ratio["p_value"] < 0.05,
        }
    )
    table = pd.DataFrame(rows).set_index("quantity")
    return table.join(fitting.plan(result, effect={"cycle_time": 1.06}).to_pandas()[["standard_error", "power"]])


def from_pilots(settings: Settings) -> Findings:
    """Plates simulated cell by cell, whose scatter is not of the model's form. Each is the pilot of its own repeat."""
    table = pd.concat(repeated(_fit_and_plan, 10 if settings.quick else 40)).astype(float).groupby(level=0)
    forecasts = table["standard_error"].quantile(np.array([0.1, 0.5, 0.9])).unstack()
    return {
        "forecast_over_spread": forecasts.div(table["estimate"].std(), axis=0).round(2).T.to_dict("list"),
        "power": table["power"].mean().filter(like="over").to_dict(),
        "significant": table["significant"].mean().dropna().to_dict(),
    }


def _mean_width(model: dict[str, Any], choices: list[tuple[float, ...]], index: int) -> float:
    """In the logarithm, of the times and their spreads. A share, or a rate near zero, has no such width."""
    experiment = fitting.read_experiment(_B_CELLS)
    kept = replace(experiment, samples=tuple(sample for sample in experiment.samples if sample.time in choices[index]))
    table = fitting.fit(kept, model).parameters.filter(regex="_(mean|cv)$", axis=0)
    return float(np.log(table["upper"] / table["lower"]).mean())


def real_harvests(settings: Settings) -> Findings:
    """Every four of the nine harvests of real B cells: the forecast from all nine, our own fits, and the authors'."""
    require(_B_CELLS.is_file(), "this needs the real data in ../shared/data")
    return {"cyton2": _real_harvests("cyton2", stride=1), "default": _real_harvests("default", stride=3)}


def _real_harvests(preset: str, stride: int) -> Findings:
    """Every `stride`-th choice is fitted, with the parts of the model that the whole course asked for."""
    pilot = fitting.fit(_B_CELLS, preset)
    ranked = fitting.plan(pilot, choose=4).tables["choices"].set_index("times")
    ranked["place"] = np.arange(1, len(ranked) + 1)
    choices = [tuple(map(float, times.split())) for times in ranked.index][::stride]
    model = {"population": pilot.model["population"]}
    widths = repeated(functools.partial(_mean_width, model, choices), len(choices), first=0)
    authors = pd.read_csv(_AUTHORS).set_index("harvests_hours")["mean_relative_width"]
    return {
        "choices": len(ranked),
        "rank_correlation_with_our_fits": spearmanr(np.arange(len(widths)), widths).statistic,
        "rank_correlation_with_the_authors": spearmanr(ranked.loc[authors.index, "place"], authors).statistic,
        "place_of_the_authors_best": int(ranked["place"][authors.idxmin()]),
        "place_of_the_authors_worst": int(ranked["place"][authors.idxmax()]),
    }
