import re
import shlex
import tomllib

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect

import fitting
from tests.helpers import dlsp
from tests.running_app import (
    AROUND_THE_CELLS,
    cell,
    drag,
    draw_polygon,
    go_to,
    on_plot,
    opened,
    press,
    running_app,
    set_wells,
    write_ungated_plate,
)
from tests.workspaces import write_subset_plate

HOSTILE = "<img src=x onerror=console.error(1)>{{7*7}}"
HIGHEST_POINT = """(path) => path.getAttribute("d").slice(1).split("L").map((point) => point.split(" ").map(Number))
    .reduce((best, point) => (point[1] < best[1] ? point : best))[0]"""


def data_section(folder):
    return tomllib.loads((folder / "model.toml").read_text())["data"]


@pytest.mark.slow
def test_from_files_to_a_suppression_curve_by_clicks(tmp_path):
    folder = tmp_path / "my plate"
    ec50s = write_ungated_plate(folder, donors=3)
    with running_app(folder) as address, opened(address) as page:
        for row, donor in enumerate(("anna", "ben", "cem"), 1):
            set_wells(page, (row, 0), 7, "Donor", donor)
        set_wells(page, (0, 1), 3, "Role", "undivided")
        for column, dose in enumerate(("0", "1:16", "1:8", "1:4", "1:2", "1:1"), 2):
            set_wells(page, (0, column), 3, "Dose", dose)

        go_to(page, "Gates")
        expect(page.locator(".dye")).to_contain_text("3,600 events")
        draw_polygon(page, AROUND_THE_CELLS)
        expect(page.locator(".density")).to_contain_text("Cells 8")  # five events in six are cells

        go_to(page, "Run")
        expect(page.get_by_text("18 stimulated wells, 3 donors, 6 doses, 3 undivided controls.")).to_be_visible()
        press(page, "Start the analysis")
        press(page, "Cancel")
        expect(page.get_by_text("Cancelled")).to_be_visible()
        assert not (folder / "results").exists()
        press(page, "Start the analysis")
        expect(page.get_by_role("progressbar")).to_be_visible()
        page.reload()
        expect(page.get_by_role("button", name="Cancel")).to_be_visible()
        command = page.locator(".command").inner_text()
        page.get_by_role("button", name="See the results").click(timeout=300_000)

        report = page.frame_locator(".report")
        expect(report.locator("body")).to_contain_text("EC50")
        expect(report.locator("img").first).to_be_visible()
        with page.expect_download() as download:
            page.get_by_role("link", name="Tables for Excel and Prism").click()
        assert download.value.path().read_bytes() == (folder / "results" / "results.xlsx").read_bytes()

    curves = fitting.load_result(folder / "results").tables["dose_response"]
    ec50 = curves.query("quantity == 'percent_suppression' and parameter == 'ec50'")["estimate"].item()
    assert ec50 == pytest.approx(np.exp(np.log(ec50s).mean()), rel=0.2)
    assert dlsp(*shlex.split(command)[1:-1], tmp_path / "again").returncode == 0
    pd.testing.assert_frame_equal(fitting.load_result(tmp_path / "again").tables["dose_response"], curves)


@pytest.mark.slow
def test_editing_shows_mistakes_keeps_names_as_text_and_asks_before_a_script(tmp_path):
    write_ungated_plate(tmp_path, donors=1, dilutions=(2,))
    sheet = tmp_path / "samples.csv"
    sheet.write_text(f"# by Anna\nfile,role,donor,{HOSTILE}\nA1.fcs,undivided,{HOSTILE},x\nA2.fcs,,{HOSTILE},y\n")
    (tmp_path / "mine.py").write_text("import pathlib\npathlib.Path(__file__).with_name('ran').touch()")
    (tmp_path / "model.toml").write_text('population.model = "mine.py:model"  # mine\n')
    with running_app(tmp_path) as address, opened(address) as page:
        expect(cell(page, 0, 2)).to_have_text(HOSTILE)
        expect(page.locator('[data-at="1 2"]')).to_have_text(HOSTILE)
        cell(page, 1, 1).dblclick()
        page.keyboard.type("smaple")
        page.keyboard.press("Enter")
        expect(cell(page, 1, 1)).to_contain_class("mistake")
        expect(page.get_by_text("unknown role 'smaple'. Did you mean 'sample'?").first).to_be_visible()
        page.reload()
        expect(cell(page, 1, 1)).to_have_text("smaple")
        press(page, "Undo")
        expect(cell(page, 1, 1)).to_have_text("")

        cell(page, 0, 4).click()
        page.evaluate("navigator.clipboard.writeText('resting\\t\\ndrug\\t5 nM\\n')")
        page.keyboard.press("Control+V")
        expect(cell(page, 1, 5)).to_have_text("5 nM")
        assert sheet.read_text().splitlines()[::3] == ["# by Anna", f"A2.fcs,,{HOSTILE},y,drug,5 nM"]
        sheet.write_text(sheet.read_text().replace("5 nM", "7 nM"))
        expect(cell(page, 1, 5)).to_have_text("7 nM")

        go_to(page, "Gates")
        press(page, "Previous well")
        expect(page.get_by_text(f"A1, undivided, {HOSTILE}")).to_be_visible()
        page.get_by_label("Population's name").fill(HOSTILE)
        press(page, "Draw a range")
        expect(page.get_by_text("Drag from one end")).to_be_visible()
        drag(page, on_plot(page, "density", 150, 200), on_plot(page, "density", 512, 200))
        expect(page.locator(".density")).to_contain_text(HOSTILE)
        (before,) = data_section(tmp_path)["gates"]
        drag(page, on_plot(page, "density", 150, 300), on_plot(page, "density", 200, 300))
        expect(page.locator(".density .handle").first).to_have_attribute("cx", re.compile(r"^(199|200)\."))
        peak = page.locator(".dye .histogram").evaluate(HIGHEST_POINT)
        page.mouse.click(*on_plot(page, "dye", peak - 6, 200))
        expect(page.locator(".dye")).to_contain_text("generation 0")
        (after,) = data_section(tmp_path)["gates"]
        assert before["lower"] < after["lower"] and "upper" not in after
        undivided = fitting.read_experiment(sheet, {"data": {"gates": [after]}}).samples[0]
        median = undivided.edges[np.searchsorted(undivided.counts.cumsum(), undivided.events / 2)]
        stated = tomllib.loads((tmp_path / "model.toml").read_text())["label"]["generation_0"]
        assert stated == {HOSTILE: pytest.approx(median, rel=0.1)}

        go_to(page, "Run")
        press(page, "Start the analysis")
        expect(page.get_by_text("with_name('ran')")).to_be_visible()
        press(page, "Do not run")
        expect(page.get_by_text("names a script")).to_be_hidden()
        assert not (tmp_path / "ran").exists()
        press(page, "Start the analysis")
        press(page, "Run the script")
        expect(page.get_by_text("defines no `Population` named 'model'")).to_be_visible()
        assert (tmp_path / "ran").exists()
    assert "# mine" in (tmp_path / "model.toml").read_text()


@pytest.mark.slow
def test_a_workspaces_populations_are_chosen_by_ticks(tmp_path):
    write_subset_plate(tmp_path, {f"T cells {hours}h.fcs": (hours, (0.01, 0.02)) for hours in (0, 24, 48)})
    with running_app(tmp_path) as address, opened(address) as page:
        go_to(page, "Gates")
        expect(page.locator(".dye .histogram")).to_have_count(2)
        press(page, "CD8")
        expect(page.locator(".density")).to_contain_text("CD8")
        page.get_by_role("checkbox", name="CD4").click()
        expect(page.locator(".dye .histogram")).to_have_count(1)
        assert data_section(tmp_path)["populations"] == ["CD8"]
        go_to(page, "Run")
        expect(page.get_by_text("Kinetics (proposed)")).to_be_visible()
