"""Planning by clicks: before any experiment, and from a pilot."""

import pandas as pd
import pytest
from playwright.sync_api import expect

import fitting
from fitting.app.planner import Planner
from tests.running_app import choose, go_to, look, opened, press, run_to_the_end, running_app


@pytest.mark.parametrize(
    ("typed", "times"),
    [
        ("0, 48, 72 h", ["0h", "48h", "72h"]),
        ("24,48,72", ["24", "48", "72"]),
        ("2 d; 3,5 d", ["2d", "3.5d"]),
        ("0,24,48 72", ["0", "24", "48", "72"]),
        ("day 2, day 3", ["day2", "day3"]),
        ("36h 3d", ["36h", "3d"]),
        (" ", []),
    ],
)
def test_times_are_read_as_people_type_them(tmp_path, typed, times):
    assert Planner(tmp_path, {"time": typed}).arguments("default")[3:-2:2] == times


def forecast(page):
    press(page, "Forecast")
    expect(page.get_by_text("Done (")).to_be_visible(timeout=300_000)
    return page.frame_locator("iframe")


@pytest.mark.slow
def test_a_plan_from_the_start_page_is_that_of_the_command(tmp_path):
    with running_app(home=tmp_path) as address, opened(address) as page:
        press(page, "Plan an experiment")
        press(page, "Forecast")
        expect(page.locator(".problem")).to_contain_text("such as 48, 72, 96 h")
        page.get_by_label("Times of the harvests").fill("0, 2, 3, 4 d")
        page.get_by_label("Donors", exact=True).fill("6")
        choose(page, "An effect on", "Time to the next division")
        page.get_by_label("Its size").fill("1,25")
        expect(forecast(page).get_by_text("Donors, unpaired")).to_be_visible()
        look(page, "plan_typical")
        press(page, "Back")
        expect(page.get_by_text("Open an experiment")).to_be_visible()
    saved = pd.read_csv(tmp_path / "Documents" / "dlsp-plan" / "plan.csv")
    own = fitting.plan("default", ["0d", "2d", "3d", "4d"], donors=6, effect={"cycle_time": 1.25})
    pd.testing.assert_frame_equal(saved, own.tables["plan"], rtol=1e-5, atol=1e-9)


@pytest.mark.slow
def test_a_run_serves_as_the_pilot_and_its_plan_is_not_taken_for_data(tmp_path):
    values = {"founders": 10_000, "count_error": 0.05}
    table = fitting.simulate_data("gamma", values, times=[0, 36, 48, 60, 72, 96], counts=True)
    table.to_csv(tmp_path / "counts.csv", index=False)
    with running_app(tmp_path) as address, opened(address) as page:
        run_to_the_end(page, "Start the analysis")
        go_to(page, "Plan")
        page.get_by_label("Keep the best times").fill("4")
        expect(forecast(page).get_by_text("The best 4 of 6 times")).to_be_visible()
        look(page, "plan_pilot")
        assert page.request.get(address.partition("/?")[0] + "/dlsp-plan/%2e%2e/counts.csv").status == 404
    with running_app(tmp_path) as address, opened(address) as page:
        expect(page.get_by_role("tab", name="Plan")).to_be_visible()
