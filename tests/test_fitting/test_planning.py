"""Forecasts against closed forms, the whole layout, SciPy's tests, and the fits that they foretell."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import fitting
from fitting import InputError
from fitting.inference.uncertainty.covariance import Covariance
from fitting.planning.choose import _by_exchange
from fitting.planning.expected import expected_point
from fitting.planning.outlook import power
from fitting.planning.planned import planned
from fitting.planning.study import make_study
from fitting.planning.traits import observed_scatter, with_traits
from fitting.running.runtime import computing
from fitting.simulation.suppression import suppression_plate
from tests.helpers import SMALL, codes, dlsp

RATE, TIMES, EVENTS = 0.01, [24, 48, 72], 2000


def memoryless(**values):
    """Counts whose only noise is that of counting. A cell's generation is then Poisson, with the mean 2·rate·t."""
    return {
        "preset": "constant",
        "time_unit": "hour",
        "parameters": {"timing_scatter": 0, "overdispersion": 0, "outlier_share": 0},
        "simulation": {"values": {"division_rate": RATE} | values},
    }


def stained(**values):
    return SMALL | {"simulation": {"values": {"division_rate": RATE} | values}}


def of_counts(model, times=TIMES, **design):
    return fitting.plan(model, times, **{"counts": True, "cell_counts": False, "events": EVENTS} | design)


def entry_of(plan, quantity):
    (entry,) = (entry for entry in plan.record["quantities"] if entry["quantity"] == quantity)
    return entry


def counting_variance(rate, times=TIMES):
    return rate / (2 * EVENTS * sum(times))


def test_counting_noise_has_its_closed_form():
    row = of_counts(memoryless(), replicates=3).to_pandas().loc["division_rate"]
    assert row["standard_error"] == pytest.approx(np.sqrt(counting_variance(RATE) / 3), rel=2e-3)
    assert row["relative_width"] == pytest.approx(2 * 1.96 * row["standard_error"] / RATE, rel=1e-3)


def test_a_death_rate_has_the_error_of_a_slope_and_needs_cell_counts():
    model = memoryless(death_rate=0.004, count_error=0.1)
    slope = 0.1**2 / np.sum((np.array(TIMES) - np.mean(TIMES)) ** 2)
    error = of_counts(model, cell_counts=True).to_pandas().loc["death_rate", "standard_error"]
    assert error == pytest.approx(np.sqrt(slope + counting_variance(RATE)), rel=0.01)
    without = of_counts(model)
    assert without.to_pandas().loc["death_rate", "standard_error"] == np.inf
    assert "no_death" in codes(without)
    assert entry_of(without, "death_rate")["determined_by"] == ["Cell counts"]


@pytest.mark.parametrize("paired", [True, False])
def test_power_and_donors_are_those_of_a_t_test(paired):
    model = memoryless(division_rate_donor_scatter=0.2, division_rate_response_scatter=0.1)
    plan = of_counts(model, donors=5, paired=paired, effect={"division_rate": 1.3})
    variance = 2 * 0.1**2 + sum(counting_variance(rate) / rate**2 for rate in (RATE, 1.3 * RATE))
    if not paired:
        variance += 2 * 0.2**2

    def chance(donors):
        freedom = (donors - 1) * (1 if paired else 2)
        return stats.nct.sf(stats.t.ppf(0.975, freedom), freedom, np.log(1.3) / np.sqrt(variance / donors))

    table = plan.to_pandas()
    assert table.loc["division_rate[treated over control]", "standard_error"] == pytest.approx(
        1.3 * np.sqrt(variance / 5), rel=5e-3
    )
    assert table.loc["division_rate", "power"] == pytest.approx(chance(5), abs=5e-3)
    entry = entry_of(plan, "division_rate[treated over control]")
    needed = next(donors for donors in itertools.count(2) if chance(donors) >= 0.8)
    assert entry["donors_paired" if paired else "donors_unpaired"] == needed


@given(st.floats(-40, 40), st.integers(1, 300))
def test_power_is_how_often_a_t_test_rejects(size, freedom):
    random = np.random.default_rng(0)
    t = (size + random.normal(size=40_000)) / np.sqrt(random.chisquare(freedom, 40_000) / freedom)
    rejected = np.mean(np.abs(t) > stats.t.ppf(0.975, freedom))
    assert power(np.array(size), np.array(freedom)) == pytest.approx(rejected, abs=0.012)


@settings(max_examples=8)
@given(st.integers(2, 4), st.integers(1, 3), st.booleans(), st.booleans(), st.booleans())
def test_one_well_stands_for_all_its_copies(donors, replicates, paired, control, at_origin):
    choices = {"donors": donors, "replicates": replicates, "paired": paired, "control": control, "cell_counts": True}
    times = [0, 30, 60] if at_origin else [30, 60]
    with computing():
        study = make_study(stained(), times, choices, effect={"division_rate": 1.2}, condition=None)
        one_copy = expected_point(planned(study.assumptions, study.design), founders_are_cells=False)
        whole = expected_point(planned(study.assumptions, study.design, whole=True), founders_are_cells=False)
    each_alone = replace(whole, design=replace(study.design, donors=1, replicates=1))
    errors = [
        {
            slot.name: error
            for slot, error in zip(point.problem.layout.slots, Covariance(point).errors)
            if slot.is_listed
        }
        for point in (one_copy, each_alone)
    ]
    assert errors[0] == pytest.approx(errors[1], rel=1e-5)


@pytest.mark.slow
def test_an_effect_on_a_derived_quantity_is_reached_and_leaves_the_others():
    plan = of_counts("gamma", [36, 60, 84], effect={"cycle_time": 1.25, "responding_share": 0.8})
    table = plan.to_pandas()["estimate"]
    assert table["cycle_time[treated over control]"] == pytest.approx(1.25, rel=1e-3)
    assert table["responding_share[treated]"] / table["responding_share"] == pytest.approx(0.8, rel=1e-3)
    assert table["time_to_first_division[treated over control]"] == pytest.approx(1, abs=1e-3)


@pytest.mark.slow
def test_the_unit_of_time_changes_only_the_numbers_units():
    hours, days = (of_counts("gamma", times).to_pandas() for times in (["36h", "60h", "84h"], [1.5, 2.5, 3.5]))
    assert hours["relative_width"].to_numpy() == pytest.approx(days["relative_width"].to_numpy(), rel=1e-4, nan_ok=True)
    assert hours.loc["cycle_time", "standard_error"] == pytest.approx(
        24 * days.loc["cycle_time", "standard_error"], rel=1e-4
    )


def test_the_chosen_times_are_the_best_of_separate_plans():
    offered = [0, 30, 45, 60, 90]
    plan = of_counts("gamma", offered, replicates=2, choose=3, choose_for="cycle_mean")
    for times, error in plan.tables["choices"][["times", "error"]].to_numpy()[[0, 1, 4]]:
        alone = of_counts("gamma", times.split(), replicates=2).to_pandas().loc["cycle_mean", "standard_error"]
        assert error == pytest.approx(alone, rel=0.03)
    assert plan.to_pandas().loc["cycle_mean", "standard_error"] == pytest.approx(
        plan.tables["choices"]["error"][0], rel=0.03
    )
    assert of_counts(memoryless(), [20, 40, 60, 80], choose=2).times == [60, 80]  # information grows with the time


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_no_times_are_chosen_where_nothing_is_left_to_determine():
    with pytest.raises(InputError, match="no choice among these times"):
        of_counts({"preset": "constant", "time_unit": "hour", "parameters": {"division_rate": RATE}}, choose=2)


def test_histograms_keep_their_only_undivided_cells():
    assert fitting.plan(stained(), [0, 24, 48, 72, 96], choose=3).times[0] == 0


@given(st.lists(st.floats(0, 1), min_size=6, max_size=20, unique=True), st.integers(2, 5))
def test_exchange_finds_the_best_of_an_additive_score(offered, size):
    tried = _by_exchange(sum, tuple(sorted(offered)), size)
    assert min(map(sum, tried)) == pytest.approx(sum(sorted(offered)[:size]))


def test_merged_peaks_leave_the_rates_open_until_there_is_a_control():
    model = stained(label_width_1=0.45)
    alone, controlled = (fitting.plan(model, [0, 24, 48, 72], control=control) for control in (False, True))
    assert alone.to_pandas().loc["division_rate", "standard_error"] == np.inf
    assert any("peaks will merge" in message and "undivided control" in message for _, message in alone.warnings)
    assert controlled.to_pandas().loc["division_rate", "relative_width"] < 0.3


def test_generations_sink_when_their_label_meets_the_background():
    values = {
        "label_median_1": 640,
        "label_loss_rate": 0.01,
        "autofluorescence_median": 10,
        "autofluorescence_width": 0.3,
    }
    table = fitting.plan(stained(**values), [0, 60, 120]).tables["background"]
    sunk = table[(table["generation"] == 4) & (table["label"] < table["background"])]
    assert sunk["time"].min() == pytest.approx(np.log(640 / 2**4 / (10 * np.exp(0.6))) / 0.01, abs=1)


def test_a_single_harvest_has_binomial_errors_and_no_rates():
    plan = of_counts(memoryless(), [48], replicates=4, effect={"percent_suppression": 30})
    table, diluted = plan.to_pandas(), 1 - np.exp(-2 * RATE * 48)
    assert table.loc["percent_diluted", "estimate"] == pytest.approx(100 * diluted, rel=1e-4)
    binomial = 100 * np.sqrt(diluted * (1 - diluted) / (4 * EVENTS))
    assert table.loc["percent_diluted", "standard_error"] == pytest.approx(binomial, rel=0.01)
    assert table.loc["division_index[treated]", "estimate"] == pytest.approx(0.7 * RATE * 48, rel=1e-3)
    assert table.loc["percent_suppression", "estimate"] == pytest.approx(30)
    assert table.loc["division_rate", "standard_error"] == np.inf


def test_the_scatter_of_an_assay_is_recovered_from_its_wells():
    random, typical = np.random.default_rng(0), np.array([0.3, 0.1, 0.15, 0.2, 0.15, 0.1])
    donors = random.normal(0, 0.2, (400, 2))
    responses = donors + random.normal(0, 0.1, (2, 400, 2))
    arms = []
    for by_donor in responses:
        wells = []
        for donor, traits in enumerate(by_donor):
            wells += [(f"d{donor}", with_traits(typical, traits + random.normal(0, 0.05, 2))) for _ in range(2)]
        arms.append(wells)
    scatter, _ = observed_scatter(arms, events=np.inf)
    for level, size in {"donor": 0.2, "response": 0.1, "well": 0.05}.items():
        assert np.sqrt(np.diag(scatter[level])) == pytest.approx([size, size], rel=0.12)


def test_a_pilot_forecasts_its_own_errors(small_fit):
    plan = fitting.plan(small_fit)
    fitted = small_fit.parameters.loc[["division_rate", "label_median_1", "label_width_1", "label_loss_rate"]]
    assert plan.times == [0, 24, 48, 72]
    assert plan.to_pandas().loc[fitted.index, "estimate"].to_list() == pytest.approx(fitted["estimate"].to_list())
    errors = plan.to_pandas().loc[fitted.index, "standard_error"]
    assert errors.to_list() == pytest.approx(fitted["standard_error"].to_list(), rel=0.15)


def test_a_vague_pilot_spreads_the_forecast(small_fit):
    def span(error):
        record = json.loads(json.dumps(small_fit.record))
        record["parameters"]["division_rate"]["standard_error"] = error
        entry = entry_of(fitting.plan(replace(small_fit, record=record)), "division_rate")
        return entry["most_error"] / entry["least_error"]

    assert span(1e-6) < 1.01 < 1.1 < span(0.005)


@pytest.mark.parametrize("name", ["v1/fit", "v1/posterior", "v1_1/counts_fit"])
def test_stored_results_serve_as_pilots(name, request):
    row = fitting.plan(request.config.rootpath / "tests" / "stored" / name).to_pandas().loc["division_rate"]
    assert row["estimate"] == pytest.approx(0.014, rel=0.05)
    assert 0.01 < row["relative_width"] < 0.2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"times": None}, "give the times"),
        ({"times": [0]}, "after the origin"),
        ({"times": [-24, 24, 48]}, "no earlier than the origin"),
        ({"times": [24, np.nan]}, "finite"),
        ({"times": ["24h", "1d", "48h"]}, "given twice"),
        ({"times": ["soon"]}, "such as 72h"),
        ({"times": [48, 48.5]}, "one harvest"),
        ({"times": [48, 48_000]}, "Check the times"),
        ({"donors": 0}, "donors: give a whole number"),
        ({"replicates": 1.5}, "replicates: give a whole number"),
        ({"events": -1}, "events: give a whole number"),
        ({"paired": False}, "two donors"),
        ({"counts": True, "control": True}, "need no undivided control"),
        ({"choose": 2, "times": [0, 48]}, "rates need two times"),
        ({"choose": 4}, "from 1 to the 3"),
        ({"choose": 2, "choose_for": "division_rat"}, "Did you mean 'division_rate'"),
        ({"choose_for": "cycle_time"}, "goes with"),
        ({"effect": {"division": 1.2}}, "cannot differ in 'division'"),
        ({"effect": {"death_rate": 2}}, "only with cell counts"),
        ({"effect": {"division_rate": 0}}, "must be positive"),
        ({"effect": {"division_rate": 1000}}, "a fit seeks it between"),
        ({"effect": {"responding_share": 5}}, "cannot change by 5"),
        ({"effect": {"percent_suppression": 30}}, "single harvest"),
        ({"times": [48], "effect": {"percent_suppression": 130}}, "under 100"),
        ({"condition": "drug"}, "only a result"),
        ({"check": 1}, "check: give"),
    ],
)
def test_an_impossible_design_is_refused(arguments, message, tmp_path):
    with pytest.raises(InputError, match=message):
        fitting.plan(stained(), **{"times": TIMES} | arguments, out=tmp_path / "plan")
    assert not (tmp_path / "plan").exists()


def test_the_command_writes_the_plan_and_spares_a_result(small_fit, tmp_path):
    pilot = tmp_path / "pilot"
    report = fitting.save_result(small_fit, pilot).read_bytes()
    flags = ["--time", "0", "--time", "1d", "--time", "48", "--donors", "4", "--effect", "division_rate=1.3"]
    assert "rests on the model" in dlsp("plan", pilot, *flags, "--out", tmp_path / "plan").stdout
    saved = pd.read_csv(tmp_path / "plan" / "plan.csv")
    assert list(saved) == ["quantity", "estimate", "standard_error", "relative_width", "power"]
    from_python = fitting.plan(small_fit, [0, 24, 48], donors=4, effect={"division_rate": 1.3})
    pd.testing.assert_frame_equal(saved, from_python.tables["plan"], rtol=1e-5)
    assert "8 donors" in (tmp_path / "plan" / "report.html").read_text("utf-8")
    with pytest.raises(InputError, match="holds a result"):
        fitting.plan(pilot, out=pilot)
    assert (pilot / "report.html").read_bytes() == report


@pytest.mark.slow
def test_a_check_finds_the_forecast_spread():
    plan = of_counts(memoryless(), replicates=2, check=30)
    row = plan.tables["check"].set_index("quantity").loc["division_rate"]
    assert row["spread"] == pytest.approx(np.sqrt(counting_variance(RATE) / 2), rel=0.3)
    assert row["coverage"] > 0.8
    assert "failed_fits" not in codes(plan)


@pytest.mark.slow
def test_an_assay_forecasts_the_spread_of_assays_simulated_cell_by_cell():
    def assay(seed, donors):
        wells, _ = suppression_plate(np.random.default_rng(seed), donors, (8,), 2, 3000)
        return fitting.generations(fitting.from_events(wells))

    plan = fitting.plan(assay(0, 16), donors=4, effect={"percent_suppression": 25}).to_pandas()
    means = pd.concat([assay(seed, 4).tables["conditions"] for seed in range(1, 17)])
    spread = means.query("quantity == 'division_index' and dose == 0")["estimate"].std()
    assert plan.loc["division_index", "standard_error"] == pytest.approx(spread, rel=0.4)


@pytest.mark.slow
def test_typical_cells_are_the_same_in_a_short_course():
    with pytest.raises(InputError, match="hardly any"):
        of_counts("gamma", ["2h", "4h"])
    short = of_counts("constant", ["2h", "4h"]).to_pandas().loc["division_rate", "estimate"]
    assert short == of_counts("constant").to_pandas().loc["division_rate", "estimate"]


def test_an_assay_is_not_harvested_before_its_cells_divide():
    plan = of_counts("gamma", ["3h", "48h", "72h"], donors=4, choose=1, effect={"percent_suppression": 30})
    assert set(plan.tables["choices"]["times"]) == {"48", "72"}


def test_a_stated_time_without_a_unit_is_not_guessed():
    with pytest.raises(InputError, match="cycle_mean in hours or in days"):
        of_counts({"preset": "gamma", "parameters": {"cycle_mean": 18}}, ["2d", "3d"])


def test_an_assay_plans_from_its_stimulated_wells_with_their_own_errors():
    random, wells = np.random.default_rng(0), []
    for donor in range(40):
        divided, spared = random.uniform(0.5, 0.85), 0.6 * random.lognormal(0, 0.08)
        for condition, share in {"medium": 0.01, "beads": divided, "drug": spared * divided}.items():
            cells = 3000 * np.array([1 - share, 0.2 * share, 0.5 * share, 0.3 * share]) * [1, 2, 4, 8]
            for _ in range(2):
                counts = random.multinomial(5000, cells / cells.sum())
                well = {
                    "donor": f"d{donor}",
                    "condition": condition,
                    "baseline": "beads" if condition == "drug" else "",
                }
                wells.append(well | {f"gen{generation}": count for generation, count in enumerate(counts)})
    pilot = fitting.generations(pd.DataFrame(wells), {"conditions": {"reference": "medium"}})
    plan = fitting.plan(pilot, effect={"percent_suppression": 40})
    assert plan.record["source"]["condition"] == "beads"
    reported = pilot.tables["conditions"].query("condition == 'drug' and quantity == 'percent_suppression'").iloc[0]
    width = plan.to_pandas().loc["percent_suppression", "relative_width"] * 40
    assert width == pytest.approx(reported["upper"] - reported["lower"], rel=0.25)
