import os
import shutil
from pathlib import Path

import pandas as pd
import pytest
from matplotlib.figure import Figure
from playwright.sync_api import sync_playwright

import fitting
from fitting.report.methods import methods
from fitting.results.value_text import number
from tests.helpers import SMALL, small_table

NAMES = ["<script>console.error(1)</script>", "=1+1", "$\\frac$", "'NA"]
STORED_POSTERIOR = Path(__file__).parents[1] / "stored" / "v1" / "posterior"


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    table = small_table()
    table["sample"] = [name for name in NAMES for _ in range(64)]
    table["condition"] = [name for name in ("", "@a", "<b>", "@a") for _ in range(64)]
    result, folder = fitting.fit(table, SMALL), tmp_path_factory.mktemp("report")
    fitting.save_result(result, folder)
    return result, folder


def test_results_load_back_whole_and_names_stay_text(hostile):
    result, folder = hostile
    loaded = fitting.load_result(folder)
    assert loaded.record == result.record
    for name, table in result.tables.items():
        pd.testing.assert_frame_equal(loaded.tables[name], table, check_dtype=False)
    assert list(loaded.statistics["sample"]) == NAMES
    assert "\n'=1+1," in (folder / "statistics.csv").read_text()
    assert "division_rate[@a]" in repr(loaded)
    assert loaded.to_xarray()["fraction"].sel(sample="=1+1").sum() == pytest.approx(1)


def test_reports_in_a_browser(hostile, tmp_path):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    if chromium is None:
        assert not os.environ.get("CI"), "CI must install Chromium"
        pytest.skip("Chromium is not installed")
    posterior = fitting.save_result(fitting.load_result(STORED_POSTERIOR), tmp_path)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"]).new_page()
        requests, complaints = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        _, folder = hostile
        for report in (posterior, folder / "report.html"):
            page.goto(report.as_uri())
            assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 0).length") == 7
            assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
            assert page.locator("table.answer").bounding_box()["y"] < 500
        assert NAMES[0] in page.inner_text("body")
        assert page.locator("script, b").count() == 0
        assert [url for url in requests if not url.startswith(("file:", "data:"))] == []
        assert complaints == []


def test_methods_name_only_the_scatter_that_was_modelled():
    result = fitting.load_result(STORED_POSTERIOR)
    assert "Dirichlet-multinomial, with random effects for each well's staining and timing." in methods(result)[0]
    for name in ("overdispersion", "staining_scatter"):
        result.record["parameters"][name] |= {"estimate": 0.0, "status": "fixed"}
    assert "were multinomial, with random effects for each well's timing." in methods(result)[0]


def test_plots_draw_on_given_axes(small_fit):
    ax = fitting.plots.curve(small_fit, "mean_division_rate", ax=Figure().subplots())
    assert ax.lines[0].get_ydata() == pytest.approx(small_fit.parameters.loc["division_rate", "estimate"])
    ax = fitting.plots.histogram(small_fit, "hour 48", Figure().subplots())
    assert ax.lines[0].get_ydata().sum() == pytest.approx(5000, rel=0.01)
    with pytest.raises(fitting.InputError, match="Did you mean 'hour 48'"):
        fitting.plots.histogram(small_fit, "hour48", ax)


@pytest.mark.parametrize("quantity", ["generation_share", "population_size"])
def test_a_curve_of_an_unknown_condition_is_refused(hostile, quantity):
    result, _ = hostile
    with pytest.raises(fitting.InputError, match=r"no condition '@b'.*@a"):
        fitting.plots.curve(result, quantity, "@b", Figure().subplots())


def counted(**columns):
    table = pd.DataFrame(columns)
    return fitting.generations(table.assign(gen0=900 + 10 * table.index, gen1=600, gen2=300))


def test_methods_count_one_well_in_the_singular():
    text, _ = methods(counted(sample=["a"]))
    assert "(1 well)" in text


def test_a_contrast_at_time_0_names_its_time(tmp_path):
    result = counted(sample=list("abcd"), condition=["control", "drug"] * 2, time_hours=[0, 0, 72, 72])
    page = fitting.save_result(result, tmp_path).read_text()
    assert "drug minus control, hour 72<" in page
    assert "drug minus control, hour 0<" in page


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (0.5, "0.500"),
        (12.345, "12.3"),
        (123.4, "123"),
        (999.7, "1,000"),
        (45678, "45,700"),
        (2e-6, "2e-06"),
        (3e-14, "0"),
        (None, "–"),
    ],
)
def test_numbers_are_rounded_for_reading(value, text):
    assert number(value) == text
