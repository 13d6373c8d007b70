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
    choose,
    drag,
    draw_polygon,
    go_to,
    look,
    on_plot,
    opened,
    press,
    run_to_the_end,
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
        assert not list(folder.rglob("result.json"))
        press(page, "Start the analysis")
        expect(page.get_by_role("progressbar")).to_be_visible()
        page.reload()
        expect(page.get_by_role("button", name="Cancel")).to_be_visible()
        command = page.locator(".command").inner_text()
        page.get_by_role("button", name="Review the wells").click(timeout=300_000)
        choose(page, "Colour by", "Percent suppression")
        page.locator('.tile[title="B5"]').click()
        expect(page.locator(".well-title")).to_have_text("B5: ben, 1:4")
        expect(page.locator(".fellows")).to_contain_text("Undivided control: B1")
        look(page, "plate_review")
        go_to(page, "Figures")
        expect(page.get_by_text("A  Percent suppression, by dose")).to_be_visible()
        look(page, "plate_figures")
        go_to(page, "Results")

        report = page.frame_locator(".report")
        expect(report.locator("body")).to_contain_text("EC50")
        expect(report.locator("img").first).to_be_visible()
        with page.expect_download() as download:
            page.get_by_role("link", name="Tables for Excel and Prism").click()
        assert download.value.path().read_bytes() == (folder / "runs" / "Run 1" / "results.xlsx").read_bytes()

    curves = fitting.load_result(folder / "runs" / "Run 1").tables["dose_response"]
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
        expect(page.get_by_text("These gates are the workspace's")).to_be_visible()
        expect(page.get_by_role("checkbox", name="CD4")).to_be_in_viewport()
        expect(page.get_by_text("The workspace's compensation is applied")).to_be_visible()
        look(page, "workspace_gates")
        page.get_by_role("checkbox", name="CD4").click()
        expect(page.locator(".dye .histogram")).to_have_count(1)
        assert data_section(tmp_path)["populations"] == ["CD8"]
        go_to(page, "Run")
        expect(page.get_by_text("Kinetics (proposed)")).to_be_visible()


@pytest.mark.slow
def test_a_gate_is_moved_for_one_donor_and_shown_on_all_wells(tmp_path):
    write_ungated_plate(tmp_path, donors=2, dilutions=())
    (tmp_path / "samples.csv").write_text("file,donor\nA1.fcs,anna\nA2.fcs,anna\nB1.fcs,ben\n")
    with running_app(tmp_path) as address, opened(address) as page:
        expect(page.get_by_text("not in the sheet: B2.fcs")).to_be_visible()
        press(page, "Add them")
        expect(cell(page, 3, 0)).to_have_text("B2.fcs")
        press(page, "Got it")
        go_to(page, "Gates")
        expect(page.get_by_text("No compensation is applied")).to_be_visible()
        press(page, "Draw a polygon")
        page.mouse.click(*on_plot(page, "density", 100, 100))
        expect(page.locator(".density .handle")).to_have_count(1)
        page.keyboard.press("Escape")
        expect(page.locator(".density .handle")).to_have_count(0)
        draw_polygon(page, [(100, 380), (300, 380), (300, 100)])
        draw_polygon(page, AROUND_THE_CELLS)
        press(page, "Replace it")
        expect(page.locator(".density .handle")).to_have_count(4)
        expect(page.get_by_role("dialog")).to_be_hidden()

        choose(page, "A gate moves for", "this donor")
        drag(page, on_plot(page, "density", 300, 200), on_plot(page, "density", 400, 200))
        expect(page.locator(".density")).to_contain_text("(this donor's)")
        (gate,) = data_section(tmp_path)["gates"]
        assert gate["by_donor"]["anna"]["polygon"][0][0] > 1.5 * gate["polygon"][0][0]
        press(page, "Show all wells")
        expect(page.locator(".gallery .plot")).to_have_count(4)
        expect(page.locator(".gallery").get_by_text(re.compile(r"^Cells \(this donor's\)"))).to_have_count(2)
        look(page, "all_wells")
        page.keyboard.press("Control+z")
        expect(page.locator(".gallery")).not_to_contain_text("this donor's")
        assert "by_donor" not in data_section(tmp_path)["gates"][0]

        page.locator(".gallery .plot").nth(2).click()
        press(page, "Axis of the dye")
        page.get_by_label("To", exact=True).fill("20000000")
        press(page, "Set the axis")
        expect(page.locator(".dye")).to_contain_text("10⁷")


@pytest.mark.slow
def test_folders_that_give_no_sheet_open_a_page_that_says_what_to_do(tmp_path):
    for name in ("empty", "two", "counts"):
        (tmp_path / name).mkdir()
    write_subset_plate(tmp_path / "two", {f"T cells {hours}h.fcs": (hours, (0.01, 0.02)) for hours in (0, 24)})
    (workspace,) = (tmp_path / "two").glob("*.wsp")
    workspace.with_name("later.wsp").write_bytes(workspace.read_bytes())
    for name in ("first", "second"):
        table = "condition,gen0,gen1,gen2\n" + "a,500,300,200\n" * 2 + "b,100,400,500\n" * 2
        (tmp_path / "counts" / f"{name}.csv").write_text(table)
    with running_app(tmp_path / "empty", home=tmp_path) as address, opened(address) as page:
        expect(page.get_by_text("it holds no readable FCS file")).to_be_visible()
        for button in ("Up", "two", "Open this folder", "later.wsp"):
            press(page, button)
        expect(cell(page, 1, 0)).to_have_text("T cells 24h.fcs")
        assert data_section(tmp_path / "two")["workspace"] == "later.wsp"
        for button in ("Other folder", "counts", "Open this folder"):
            press(page, button)
        expect(page.get_by_text("counts holds several tables")).to_be_visible()
        look(page, "several_tables")
        press(page, "second.csv")
        run_to_the_end(page, "Start the analysis")
        choose(page, "Colour by", "Percent diluted")
        expect(page.locator(".tile")).to_have_text(["50", "50", "90", "90"])
        look(page, "counts_review")
