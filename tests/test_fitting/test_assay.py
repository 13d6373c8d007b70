"""The numbers of a plate assay, against their definitions worked out from the true shares."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize

import fitting
from fitting.experiment import Sample
from fitting.inference.assay.dose_response import area_weights, hill_curve
from tests.helpers import SMALL, codes, covers, dlsp, memoryless_events, stained

MODEL = {"generations": 8, "label": {"components": 1}, "data": {"bins": 128}}
DIVIDED = np.array([0, 0.1, 0.3, 0.4, 0.2, 0, 0, 0])  # of the responding founders
DONORS, DOSES = {"=1+1": 0.5, "007": 0.7, "MARCH1": 0.8}, (0, 1, 3, 10, 30, 100)


def shares(responders):
    cells = np.append(1 - responders, responders * DIVIDED[1:]) * 2 ** np.arange(8)
    return cells / cells.sum()


def generations(wells, **data):
    model = MODEL | {"data": MODEL["data"] | data}
    return fitting.generations(fitting.from_events(wells, model), model, starts=2)


def suppressed(dose):
    return 80 * dose / (dose + 10)


def rows(result, table, quantity):
    return result.tables[table].query("quantity == @quantity")


@pytest.fixture(scope="module")
def titration():
    random = np.random.default_rng(0)
    wells = [
        {"donor": donor, "dose": f"{dose} nM", "events": stained(shares(own), 8000, random)}
        for donor, responders in DONORS.items()
        for dose in DOSES
        for own in [responders * (1 - suppressed(dose) / 100)] * 2
    ]
    return generations([*wells, {"role": "undivided", "events": stained([1], 4000, random)}])


def test_a_wells_statistics_follow_their_definitions(titration):
    first = titration.statistics.iloc[0]
    truth = {"percent_diluted": 100 * (1 - shares(0.5)[0]), "percent_divided": 50}
    assert_allclose(first[list(truth)].astype(float), list(truth.values()), atol=2)
    assert first["precursor_frequency"] == pytest.approx(0.45, abs=0.02)
    assert all(first[f"{name}_lower"] < first[name] < first[f"{name}_upper"] for name in truth)


def test_suppression_is_against_each_donors_own_dose_0(titration):
    truth = suppressed(np.array(DOSES))
    for _, own in rows(titration, "donors", "percent_suppression").groupby("donor"):
        assert_allclose(own["estimate"], truth, atol=3)
    means = rows(titration, "conditions", "percent_suppression")
    assert_allclose(means["estimate"], truth, atol=1.5)
    assert means["estimate"].iloc[0] == 0 and set(means["donors"]) == {3} and set(means["wells"]) == {6}


def test_the_area_and_the_ec50(titration):
    area = integrate.trapezoid(suppressed(np.array(DOSES[1:])), np.log(DOSES[1:])) / np.log(100)
    assert rows(titration, "conditions", "suppression_auc")["estimate"].item() == pytest.approx(area, abs=1)
    curve = rows(titration, "dose_response", "percent_suppression").set_index("parameter")
    assert covers(curve.loc["ec50"], 10) and curve.loc["ec50", "upper"] < 2 * curve.loc["ec50", "lower"]
    assert_allclose(rows(titration, "donors", "percent_suppression_ec50")["estimate"], 10, rtol=0.25)


def test_the_workbook_keeps_text_as_text(titration, tmp_path):
    fitting.save_result(titration, tmp_path)
    book = openpyxl.load_workbook(tmp_path / "results.xlsx")
    donors = {(cell.value, cell.data_type) for cell in book["donors"]["A"][1:]}
    assert donors == {(name, "s") for name in DONORS}
    header, *lines = book["Prism percent_suppression"].values
    assert header[-3:] == tuple(DONORS)
    assert_allclose([line[-1] for line in lines], suppressed(np.array(DOSES)), atol=3)
    assert set(fitting.load_result(tmp_path).tables["donors"]["donor"]) == set(DONORS)


def curve_through(doses, values):
    wells = [Sample(f"w{i}", None, np.arange(5.0), np.ones(4)) for i in range(len(doses))]
    return hill_curve(dict(zip(wells, doses)), dict(zip(wells, values)), (-np.inf, np.inf), 0.95)


def hill(dose, bottom, top, ec50, steepness):
    return bottom + (top - bottom) * dose**steepness / (dose**steepness + ec50**steepness)


@given(st.floats(2, 40), st.floats(0.7, 2.5), st.sampled_from([(5, 90), (80, 10)]))
def test_a_dose_curve_is_scipys(ec50, steepness, ends):
    doses = np.repeat(np.array(DOSES, float), 3)
    values = hill(doses, *ends, ec50, steepness) + np.random.default_rng(0).normal(0, 1, len(doses))
    expected, _ = optimize.curve_fit(hill, doses, values, [*ends, ec50, steepness])
    assert_allclose(curve_through(doses, values).band.estimate, expected, rtol=1e-3)


@pytest.mark.parametrize(("top", "ec50"), [(90, 2000), (90, 0.02), (5, 10)])
def test_no_ec50_beyond_the_doses_or_without_an_effect(top, ec50):
    doses = np.repeat(np.array(DOSES, float), 3)
    curve = curve_through(doses, hill(doses, 5, top, ec50, 1) + np.random.default_rng(1).normal(0, 0.1, len(doses)))
    assert not curve.is_bracketed and np.isnan(curve.band.estimate[2])


@given(st.lists(st.integers(1, 10_000), min_size=2, max_size=8, unique=True))
def test_the_area_is_the_mean_height_over_the_log_dose(doses):
    logs = np.log(np.sort(doses))
    assert area_weights(np.exp(logs)) @ logs == pytest.approx((logs[0] + logs[-1]) / 2)


@pytest.fixture(scope="module")
def recall():
    """Beads are bright in their own channel, and CD25 doubles with each division."""
    random = np.random.default_rng(0)

    def well(name, condition, responders, count=10_000):
        generation = random.choice(8, count, p=shares(responders))
        cells = {"CFSE": 30_000 * random.lognormal(0, 0.12, count) / 2**generation, "Beads": 10.0}
        cells["CD25"] = 100 * 2**generation * random.lognormal(0, 0.5, count)
        beads = pd.DataFrame({"CFSE": np.full(500, 9e4), "Beads": 5e4, "CD25": 0.0})
        events = pd.concat([pd.DataFrame(cells), beads])
        return {"name": name, "condition": condition, "events": events, "beads": 5000}

    wells = [well(f"rest {i}", "Unstimulated", 0.01) for i in range(3)]
    wells += [well(f"tt {i}", "tetanus", 0.1) for i in range(3)]
    wells += [well(f"flu {i}", "flu", own, n) for i, (own, n) in enumerate([(0.3, 10_000), (0.3, 400), (0.02, 10_000)])]
    bead_gates = [{"channel": "Beads", "lower": 1e4}]
    return generations(wells, bead_gates=bead_gates, markers=["CD25"], positive_above={"CD25": 400})


def in_tetanus(result, table, quantity):
    return rows(result, table, quantity).query("condition == 'tetanus'")


def test_stimulation_index_and_cdi(recall):
    resting, stimulated = 1 - shares(0.01)[0], 1 - shares(0.1)[0]
    truth = {"stimulation_index": stimulated / resting, "cdi": stimulated / resting * (1 - resting) / (1 - stimulated)}
    for name, value in truth.items():
        entry = in_tetanus(recall, "conditions", name).iloc[0]
        assert covers(entry, value) and entry["estimate"] == pytest.approx(value, rel=0.08)


def test_beads_count_the_cells(recall):
    first = recall.statistics.iloc[0]
    assert first["cells"] == pytest.approx(10_000 * 5000 / 500)
    assert first["cells_upper"] / first["cells"] - 1 == pytest.approx(1.96 * np.sqrt(1 / 500 + 1 / 10_000), rel=0.01)


def test_markers_by_generation(recall):
    medians = in_tetanus(recall, "markers", "median").query("sample == ''")
    assert_allclose(medians["estimate"], 100 * 2 ** np.arange(5), rtol=0.1)
    positive = in_tetanus(recall, "markers", "percent_positive").query("sample == ''")
    assert_allclose(positive["estimate"], [0.3, 8.3, 50, 91.7, 99.7], atol=4)


def test_odd_wells_are_flagged_and_kept(recall, tmp_path):
    flags = recall.statistics.set_index("sample")["flags"]
    assert flags[flags != ""].to_dict() == {"flu 1": "few_events", "flu 2": "far_from_replicates"}
    assert {"few_events", "far_from_replicates"} <= codes(recall)
    assert set(recall.tables["conditions"]["wells"]) == {3}
    fitting.save_result(recall, tmp_path)
    header, *lines = openpyxl.load_workbook(tmp_path / "results.xlsx")["Prism cdi"].values
    assert {"tetanus", "flu"} < set(header)
    assert [line[0] for line in lines] == ["replicate 1", "replicate 2", "replicate 3"]


def test_beads_give_a_time_course_its_death_rate():
    random = np.random.default_rng(0)
    wells = [
        {"time": time, "events": memoryless_events(time, 5000, random), "beads": 20_000}
        | {"bead_events": random.poisson(5000 * 20_000 / (50_000 * np.exp((0.014 - 0.008) * time)))}
        for time in (0, 24, 48, 72)
    ]
    death = fitting.fit(fitting.from_events(wells, time_unit="hour"), SMALL, starts=2).parameters.loc["death_rate"]
    assert covers(death, 0.008) and death["estimate"] == pytest.approx(0.008, abs=0.001)


def test_a_well_without_bead_events_is_refused():
    with pytest.raises(fitting.InputError, match="no bead events"):
        fitting.from_events([{"events": stained([1], 500, np.random.default_rng(0)), "beads": 5000, "bead_events": 0}])


@pytest.mark.slow
def test_the_suppression_demo(tmp_path):
    run = dlsp("demo", "--assay", "suppression", "--out", tmp_path)
    assert run.returncode == 0, run.stderr
    curve = rows(fitting.load_result(tmp_path), "dose_response", "percent_suppression").set_index("parameter")
    assert covers(curve.loc["ec50"], 0.25) and "EC50" in (tmp_path / "report.html").read_text("utf-8")
