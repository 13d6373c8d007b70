import numpy as np
import pytest
from numpy.testing import assert_allclose

import fitting
from benchmarks.harness import MODELS
from fitting.design.settle import settle
from fitting.inference.maximum.find import find_maximum
from fitting.results.notes import verdict
from fitting.results.quantity_names import compared_quantities
from fitting.results.summary import headlines
from tests.helpers import codes

FITC = {"data": {"channel": "FITC-A"}}


def searches(shared, model, seeds):
    experiment = fitting.read_experiment(shared / "cd4_time_course" / "days_1_to_5.csv")
    setup = settle(experiment, fitting.load_model(model))
    return [find_maximum(setup, 8, seed) for seed in seeds]


@pytest.mark.slow
@pytest.mark.usefixtures("float64")
@pytest.mark.parametrize(
    ("name", "size", "reference"),
    [
        ("constant", 12, -22415.79),
        ("generation", 18, -21900.63),
        ("generation_death", 25, -21403.68),
        ("time", 22, -14234.85),
    ],
)
def test_reference_optima(shared, name, size, reference):
    (found,) = searches(shared, MODELS / f"cd4_{name}.toml", [0])
    assert found.estimate.point.log_likelihood == pytest.approx(reference, abs=0.02)
    assert found.problem.fitted.sum() == size


@pytest.mark.usefixtures("float64")
@pytest.mark.slow
def test_published_age_dependent_fit(shared):
    published = {
        "cycle_half_age": 24 * 10**-0.3758,
        "cycle_steepness": 100,
        "first_division_rate": 10**0.0103 / 24,
        "cycle_rate": 10**0.2446 / 24,
        "death_rate": 10**-0.6899 / 24,
        "label_loss_rate": 10**-0.6947 / 24,
        "label_loss_decay": 10**-0.9222 / 24,
        "founders": 10**3.8696,
        "autofluorescence_median": np.exp(2.1695),
        "autofluorescence_width": 10**-0.4553,
        "label_weight_2": 0.2343 / 0.7657,
        "label_median_1": np.exp(6.4017),
        "label_median_2": np.exp(7.2661),
        "label_width_1": 10**-0.7535,
        "label_width_2": 10**-0.1369,
    }
    for found in searches(shared, MODELS / "cd4_age.toml", range(5)):
        assert found.estimate.point.log_likelihood == pytest.approx(-14883.2, abs=0.5)
        values = {
            slot.name: value
            for slot, value in zip(found.problem.layout.slots, found.estimate.values)
            if slot.name in published
        }
        assert values == pytest.approx(published, rel=0.02)


@pytest.mark.usefixtures("float64")
@pytest.mark.slow
def test_default_model_on_the_cd4_course(shared):
    for found in searches(shared, "default", range(5)):
        assert found.estimate.point.log_likelihood > -12_335
        assert found.problem.fitted.sum() <= 28


def test_cd4_endpoint(shared):
    result = fitting.generations(shared / "cd4_endpoint" / "samples.csv", FITC)
    assert_allclose(result.generations["fraction"][:6], [0.105, 0.175, 0.190, 0.194, 0.167, 0.100], atol=0.02)
    assert result.statistics["percent_divided"][0] == pytest.approx(62, abs=3)


def test_pkh26_shares_do_not_zigzag(shared):
    model = {"data": {"scale": "channels", "channel": "FL2-H"}}
    result = fitting.generations(shared / "pkh26_endpoint" / "samples.csv", model)
    assert result.generations["fraction"][3:7].between(0.03, 0.3).all()
    assert "merge" in dict(result.warnings)["not_identifiable"]


@pytest.mark.parametrize("case", ["unlabelled_cells", "no_control", "wide_peak_spacing", "dimmer_generation_0"])
@pytest.mark.slow
def test_awkward_simulated_peaks(shared, case):
    folder = shared.parent / "cases" / case
    result = fitting.generations(folder / ("a.fcs" if case == "no_control" else "samples.csv"))
    assert_allclose(result.generations["fraction"][:6], [0.15, 0.1, 0.2, 0.3, 0.2, 0.05], atol=0.02)


@pytest.mark.slow
def test_fibroblasts_say_what_they_cannot_show(shared):
    messages = {w.code: w.message for w in fitting.fit(shared / "fibroblast_fcs" / "samples.csv", FITC).warnings}
    assert "not separable" in messages["not_identifiable"]
    assert "Day0_Day0" in messages["poor_fit"]
    assert "an origin of 24.6" in messages["poor_fit"]


@pytest.mark.slow
def test_fibroblasts_from_day_one(shared):
    result = fitting.fit(shared / "fibroblast_fcs" / "samples.csv", FITC | {"origin": "day 1"})
    cumulative = result.histograms.groupby("sample")[["observed", "expected"]].transform(
        lambda counts: counts.cumsum() / counts.sum()
    )
    assert "Day0_unstained" in set(result.histograms["sample"])
    assert (cumulative["observed"] - cumulative["expected"]).abs().max() < 0.05
    assert {"not_identifiable", "before_origin"} <= codes(result)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("course", "arms"),
    [("mr70", {"WT": (42.3, 5.6, 9.4), "BaxBak KO": (43.3, 64, 100)}), ("mr95", {"WT": (40.9, 27, 35)})],
)
def test_raw_b_cell_wells_tell_the_story_of_their_authors_counts(shared, course, arms):
    """For each arm, the time to first division, and the interval of the percent that survive to 144 h."""
    result = fitting.fit(shared / "b_cell_courses" / course / "samples.csv")
    for arm, (first_division, lower, upper) in arms.items():
        cohort = result.tables["curves"].query("quantity == 'cohort_number' and condition == @arm")
        survival = 100 * np.interp(144, cohort["time"], cohort["estimate"]) / cohort["estimate"].iloc[0]
        assert result.record["derived"][f"time_to_first_division[{arm}]"]["estimate"] == pytest.approx(
            first_division, rel=0.1
        )
        assert lower - 10 < survival < upper + 10
    assert verdict(result).level != "unreliable"
    assert "Death rate" not in headlines(result) and "survival" in compared_quantities(result)
