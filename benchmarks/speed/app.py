"""How long the app takes to draw, in Chromium, on a plate of 96 wells with 50,000 events each."""

import tempfile
import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Findings, Settings


def run(settings: Settings) -> Findings:
    """From the click until the dye's histogram has changed."""
    from tests import running_app as app

    def seconds(page: Any, action: Callable[[], object]) -> float:
        before, start = page.locator(".dye").inner_html(), time.perf_counter()
        action()
        page.wait_for_function("(before) => document.querySelector('.dye').innerHTML !== before", arg=before)
        return time.perf_counter() - start

    with tempfile.TemporaryDirectory() as name:
        dilutions = (512, 256, 128, 64, 32, 16, 8, 4, 2, 1)
        app.write_ungated_plate(Path(name), 8, dilutions, events=41_667)  # and a fifth as much debris
        with app.running_app(name) as address, app.opened(address) as page:
            app.go_to(page, "Gates")
            app.draw_polygon(page, app.AROUND_THE_CELLS)
            page.locator(".density .handle").first.wait_for()
            places = [app.on_plot(page, "density", 300 + 12 * step, 200) for step in range(7)]
            timings = {
                "next_well": [seconds(page, lambda: app.press(page, "Next well")) for _ in range(12)],
                "moved_gate": [seconds(page, partial(app.drag, page, *ends)) for ends in pairwise(places)],
            }
    return {name: {"median": float(np.median(times)), "slowest": max(times)} for name, times in timings.items()}
