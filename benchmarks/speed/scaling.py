"""How a batch's cost grows with its size."""

from typing import Any

import numpy as np

import fitting
from benchmarks.harness import Findings, Settings, timed
from benchmarks.speed.batch import varied_rows
from fitting.report.style import colour, log_axis, panels, styled

_BASE = {"rows": 4096, "bins": 256, "times": 7, "generations": 20, "components": 1}
_SIZES = {
    "rows": (409, 4096, 40_960),
    "bins": (64, 256, 2560),
    "times": (2, 7, 70),
    "generations": (10, 20, 40),
    "components": (1, 2, 3),
}


def run(settings: Settings) -> Findings:
    def seconds(rows: int, bins: int, times: int, generations: int, components: int) -> float:
        simulation = {"bins": bins, "times": np.linspace(0, 144, times).tolist()}
        model = fitting.load_model(
            "paper", generations=generations, label={"components": components}, simulation=simulation
        )
        table = varied_rows(rows // 4 if settings.quick else rows)
        return timed(lambda: fitting.simulate_batch(model, table), 0.3).seconds

    costs = {axis: {size: seconds(**(_BASE | {axis: size})) for size in sizes} for axis, sizes in _SIZES.items()}
    _plot(costs, settings)
    tenfold = {
        f"cost_of_tenfold_{axis}": costs[axis][10 * _BASE[axis]] / costs[axis][_BASE[axis]]
        for axis in ("rows", "bins", "times")
    }
    return {"seconds": costs, "ratios": tenfold}


def _plot(costs: dict[str, dict[Any, float]], settings: Settings) -> None:
    with styled():
        figure, cells = panels(len(costs))
        for (ax,), (axis, seconds) in zip(cells, costs.items()):
            sizes, milliseconds = list(seconds), 1e3 * np.array(list(seconds.values()))
            ax.plot(sizes, milliseconds, "o-", color=colour(0))
            ax.plot(sizes, milliseconds[1] * np.array(sizes) / sizes[1], ":", color=colour(7), label="proportional")
            ax.set(xscale="log", xlabel=axis.capitalize(), ylabel="Milliseconds")
            log_axis(ax, milliseconds.min() / 2, milliseconds.max() * 2)
            ax.set_xticks(sizes, [f"{size // 4 if settings.quick and axis == 'rows' else size:,}" for size in sizes])
        cells[0][0].legend()
        figure.savefig(settings.out / "scaling.png", dpi=110)
