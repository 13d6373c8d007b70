"""Run, look at the wells, mend, and run again: in Chromium, by clicks from the start page."""

import shutil

import pytest
from playwright.sync_api import expect

import fitting
from tests.running_app import (
    AROUND_THE_CELLS,
    choose,
    draw_polygon,
    go_to,
    look,
    opened,
    press,
    run_to_the_end,
    running_app,
)

pytestmark = pytest.mark.slow


def leave_out(page, reason):
    page.get_by_label("Reason").fill(reason)
    press(page, "Leave this well out")
    expect(page.locator(".tile.excluded")).to_have_count(1)


def compared(page, title):
    """The texts of one row, for the two runs."""
    row = page.locator(".runs").get_by_text(title, exact=True)
    return [row.locator(f"xpath=following-sibling::*[{place}]").inner_text() for place in (1, 2)]


def test_a_spoiled_well_is_found_left_out_and_restored_after_a_restart(tmp_path):
    folder = tmp_path / "Documents" / "dlsp-demo" / "Simulated time course"
    with running_app(home=tmp_path) as address, opened(address) as page:
        look(page, "1_start")
        press(page, "Try the simulated time course")
        expect(page.get_by_text("Simulated data")).to_be_visible()
        look(page, "2_wells")
        go_to(page, "Run")
        expect(page.get_by_text("look like debris")).to_be_visible()
        look(page, "3_run")
        press(page, "Go to the gates")
        draw_polygon(page, AROUND_THE_CELLS)
        look(page, "4_gates")
        go_to(page, "Run")
        run_to_the_end(page, "Read the peaks first")
        choose(page, "Colour by", "Percent divided")
        look(page, "5_peaks")
        run_to_the_end(page, "Go on to the kinetics")

        choose(page, "Colour by", "Misfit (%)")
        expect(page.locator(".well-title")).to_have_text("C2: control, 72 h")  # the demo's unstimulated well
        expect(page.locator(".tile.flagged")).to_have_count(1)
        expect(page.locator(".fellows")).to_contain_text("Replicate: C1")
        look(page, "6_review")
        leave_out(page, "never stimulated")
        look(page, "7_left_out")
        run_to_the_end(page, "Run again")
        expect(page.locator(".tile.flagged")).to_have_count(0)
        press(page, "See the results")
        report = page.frame_locator(".report").locator("body")
        expect(report).to_contain_text("Simulated time course")
        expect(report).to_contain_text("never stimulated")
        page.get_by_label("New name").fill("without C2")
        press(page, "Rename")
        expect(page.get_by_text("All files are in")).to_contain_text("without C2")
        look(page, "8_results")

    with running_app(home=tmp_path) as address, opened(address) as page:
        press(page, "Simulated time course")
        go_to(page, "Compare")
        expect(page.locator(".code")).to_contain_text("never stimulated")
        assert compared(page, "Left out") == ["C2: failed", "C2.fcs (line 15): never stimulated"]
        for text in compared(page, "Time to the next division, drug"):
            assert float(text.split()[0]) == pytest.approx(20, rel=0.1)
        look(page, "9_compare")
        go_to(page, "Figures")
        choose(page, "Add a panel", "Population size over time")
        choose(page, "Add a panel", "Histogram of C1")
        expect(page.get_by_text("F  Histogram of C1")).to_be_visible()
        choose(page, "Columns", "3")
        with page.expect_download() as download:
            press(page, "Download the figure")
        assert download.value.path().read_bytes().startswith(b"%PDF")
        look(page, "10_figures")
        go_to(page, "Review")
        page.locator(".tile.excluded").click()
        press(page, "Take this well back")
        expect(page.locator(".tile.excluded")).to_have_count(0)
    assert len(fitting.read_experiment(folder / "samples.csv").samples) == 30
    assert sorted(path.name for path in (folder / "runs").iterdir()) == ["Peaks 1", "Run 1", "without C2"]


def test_from_a_laboratorys_exports_and_totals_to_the_survival_of_two_genotypes(shared, tmp_path):
    course = shared / "b_cell_courses" / "mr70"
    for path in (course / "files").rglob("*.csv"):
        copy = tmp_path / "mr70" / path.relative_to(course)
        copy.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, copy)
    with running_app(home=tmp_path) as address, opened(address) as page:
        for button in ("mr70", "files", "Open this folder", "Cell counts from a table"):
            press(page, button)
        page.locator("input[type=file]").set_input_files(course / "cell_totals.csv")
        expect(page.get_by_text("The cell counts are from cell_totals.csv")).to_be_visible()
        expect(page.locator(".plate .well")).to_have_count(48)
        look(page, "mr70_wells")
        press(page, "Got it")
        go_to(page, "Run")
        choose(page, "Reference", "WT")
        run_to_the_end(page, "Start the analysis")
        look(page, "mr70_review")
        leave_out(page, "the most doubtful")
        run_to_the_end(page, "Run again")

    with running_app(home=tmp_path) as address, opened(address) as page:
        press(page, "files")
        go_to(page, "Compare")
        expect(page.locator(".runs")).to_be_visible()
        look(page, "mr70_compare")
        rows = (compared(page, f"Survival to the last time, {genotype}") for genotype in ("WT", "BaxBak KO"))
        wild, knockout = ([float(text.partition("%")[0]) for text in row] for row in rows)
        # The authors' cohort numbers fall to 9% and to 82% by 144 h, a day before the last harvest.
        assert max(wild) < 15 and min(knockout) > 45
        go_to(page, "Review")
        page.locator(".tile.excluded").click()
        press(page, "Take this well back")
        expect(page.locator(".tile.excluded")).to_have_count(0)
