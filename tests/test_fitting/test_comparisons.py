"""Contrasts, their p-values and EC50s: against SciPy, and under changes that must not matter."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import fitting
from fitting.design.settle import settle
from fitting.inference.assay.dose_response import hill_curve
from fitting.inference.maximum.find import find_maximum
from fitting.inference.maximum.optimiser import maximise
from fitting.inference.uncertainty.student import holm
from fitting.results.dose_notes import dose_notes, spelt
from fitting.running.runtime import computing
from tests.helpers import codes, memoryless_events

RATES = {"control": [0.011, 0.014, 0.017, 0.0125], "drug": [0.0095, 0.0105, 0.0148, 0.0112]}


def counts(rates, seed=0, death=None, column="condition"):
    """Of memoryless cells, for a list of the donors' rates in each arm."""
    random, rows = np.random.default_rng(seed), []
    for arm, own in rates.items():
        for donor, rate in enumerate(own):
            for time in (24, 48, 72):
                cells = 20_000 * np.exp((rate - (death[arm][donor] if death else 0.005)) * time)
                shares = stats.poisson.pmf(np.arange(9), 2 * rate * time)
                by_generation = {f"gen{i}": n for i, n in enumerate(random.poisson(cells * shares))}
                rows.append({column: arm, "donor": f"d{donor}", "time_hours": time} | by_generation)
    return pd.DataFrame(rows)


def fit(table, **sections):
    return fitting.fit(table, {"preset": "constant"} | sections, starts=2)


def contrast(result, name, condition="drug"):
    return result.contrasts.set_index(["name", "condition"]).sort_index().loc[name, condition].squeeze()


@pytest.fixture(scope="module")
def paired():
    return fit(counts(RATES))


@pytest.mark.slow
def test_p_values_are_those_of_the_paired_t_test_in_each_parameter():
    death = {"control": [0.004, 0.006, 0.005, 0.008], "drug": [0.007, 0.008, 0.010, 0.011]}
    result = fit(counts(RATES, death=death), parameters={"count_error": 0.01})
    for name, truth in (("division_rate", RATES), ("death_rate", death)):
        expected, found = stats.ttest_rel(*np.log([truth["drug"], truth["control"]])), contrast(result, name)
        assert np.log(found["p_value"]) == pytest.approx(np.log(expected.pvalue), abs=0.5)
        assert_allclose(np.log([found["lower"], found["upper"]]), expected.confidence_interval(), atol=0.06)


def test_a_p_value_agrees_with_its_interval_and_is_adjusted_over_all_contrasts(paired):
    table = paired.contrasts.dropna(subset="p_value")
    none = 1.0 * (table["kind"] == "ratio")
    assert list(table["p_value"] < 0.05) == list((table["lower"] > none) | (table["upper"] < none))
    assert table["p_adjusted"].min() == pytest.approx(min(table["p_value"].min() * len(table), 1))


@pytest.mark.slow
def test_an_assay_has_the_paired_t_test():
    random = np.random.default_rng(0)
    wells = [
        {"condition": arm, "donor": donor, "events": memoryless_events(72, 20_000, random, rate)}
        for arm, rates in RATES.items()
        for donor, rate in enumerate(rates, 1)
    ]
    result = fitting.generations(fitting.from_events(wells))
    index = result.statistics["division_index"].to_numpy()
    assert contrast(result, "division_index")["p_value"] == pytest.approx(stats.ttest_rel(index[4:], index[:4]).pvalue)


@given(st.lists(st.floats(0, 1) | st.just(np.nan), min_size=1, max_size=8), st.floats(0.01, 0.9))
def test_holm_rejects_what_his_procedure_does(p_values, level):
    tests, rejected = sorted(p for p in p_values if p == p), 0
    while rejected < len(tests) and tests[rejected] * (len(tests) - rejected) < level:
        rejected += 1
    adjusted = holm(np.array(p_values))
    assert sorted(np.array(p_values)[adjusted < level]) == tests[:rejected]
    assert list(np.isnan(adjusted)) == list(np.isnan(p_values))


def test_donors_cannot_respond_in_what_the_arms_share():
    rates = {"control": RATES["control"], "drug": [0.75 * rate for rate in RATES["control"]]}
    same = {"preset": "constant", "name": "same", "conditions": {"separate": ["death_rate"]}}
    assert fitting.compare(counts(rates), [same, "constant"], starts=2).tables["comparison"]["model"][0] == "constant"
    shared = fitting.fit(counts(rates), same, starts=2)
    assert {name for name in shared.diagnostics["scatter"] if "response" in name} == {
        "death_rate_response_scatter",
        "founders_response_scatter",
    }
    assert "differ in something that it makes them share" in dict(shared.warnings)["poor_fit"]
    assert "poor_fit" not in codes(fitting.fit(counts(rates | {"drug": rates["control"]}), same, starts=2))


def test_the_plain_mean_of_the_donors_stands_beside_the_typical_one():
    rates = [0.004, 0.006, 0.02, 0.025]
    entry = fit(counts({"only": rates})).record["parameters"]["division_rate"]
    assert (entry["estimate"], entry["donor_mean"]) == pytest.approx((stats.gmean(rates), np.mean(rates)), rel=0.04)


def test_results_depend_on_no_order_no_name_and_no_unrelated_arm(paired):
    names = {"d0": "10", "d1": "9", "d2": "Zoë", "d3": "a", "control": "z", "drug": "A"}
    renamed = fit(counts(RATES).sample(frac=1, random_state=0).replace(names), conditions={"reference": "z"})
    joined = fit(counts(RATES | {"other": [0.03, 0.02, 0.025, 0.022]}))
    for result, arm, errors in ((renamed, "A", 0.02), (joined, "drug", 0.5)):
        for name in ("division_rate", "time_to_first_division", "responding_share", "survival"):
            first, second = contrast(paired, name), contrast(result, name, arm)
            error = (first["upper"] - first["lower"]) / 2 / stats.t.ppf(0.975, 3)
            assert second["estimate"] == pytest.approx(first["estimate"], abs=errors * error)
            assert second["upper"] - second["lower"] == pytest.approx(first["upper"] - first["lower"], rel=errors / 2)


@pytest.mark.slow
def test_an_assay_depends_on_no_order_no_name_and_no_unrelated_arm():
    random = np.random.default_rng(0)
    wells = [
        {"condition": arm, "donor": f"d{donor}", "events": memoryless_events(72, 4000, random, rate)}
        for arm, rates in (RATES | {"other": [0.02] * 4}).items()
        for donor, rate in enumerate(rates)
    ]
    renamed = [well | {"donor": str(12 - int(well["donor"][1]) ** 2)} for well in wells[7::-1]]
    first, *others = (
        contrast(fitting.generations(fitting.from_events(own)), "division_index") for own in (wells[:8], renamed, wells)
    )
    for other in others:
        assert_allclose(*(own[["estimate", "lower", "upper"]].astype(float) for own in (first, other)), atol=0.005)


def test_a_climb_has_converged_only_where_the_projected_gradient_vanishes():
    model = fitting.load_model("constant", parameters={"division_rate": {"upper": 0.012}})
    with computing():
        best = find_maximum(settle(fitting.read_experiment(counts({"only": [0.014]})), model), 2, 0).estimate
        problem, rate = best.point.problem, best.point.problem.layout.slots.named("division_rate")
        assert best.converged and best.point.gradient[rate] < -10
        lower = np.where(rate, 0.01, best.values)
        assert not maximise(problem, lower, problem.varied, best.point.inflation, iterations=0).converged


@pytest.mark.parametrize("ec50", [1 / 64, 1 / 4, 1, 2, 4])
@pytest.mark.parametrize("donors", [1, 4])
def test_what_is_reported_of_an_ec50_covers_it(ec50, donors):
    random, doses, bands = np.random.default_rng(0), np.repeat([0, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 1], 2), []
    wells = [fitting.Sample("", None, range(5), [1] * 4, donor=str(donor)) for donor in range(donors) for _ in doses]
    for _ in range(10):
        own = ec50 * random.lognormal(0, 0.2 * (donors > 1), (donors, 1))
        values = 80 * doses**1.5 / (doses**1.5 + own**1.5) + random.normal(0, 2, (donors, len(doses)))
        curve = hill_curve(
            dict(zip(wells, np.tile(doses, donors))), dict(zip(wells, values.ravel())), (-np.inf, 100), 0.95
        )
        bands.append(curve.band.at(2))
    estimates, lower, upper = np.transpose(bands)
    assert np.sum((ec50 < lower) | (ec50 > upper)) <= 1
    assert np.isfinite(estimates).sum() >= 9 if ec50 == 1 / 4 else np.isfinite(estimates).sum() <= 1
    assert np.isfinite(upper if ec50 < 1 else lower).sum() >= 5


def test_a_fit_gives_the_bound_of_an_ec50_beyond_its_doses():
    rates = {f"{dose} nM": [0.016 - 0.014 * dose**1.5 / (dose**1.5 + 200**1.5)] for dose in (0, 10, 25, 50, 100)}
    result = fit(counts(rates, column="dose"), conditions={"dose_acts_on": ["division_rate"]})
    entry = result.tables["dose_response"].set_index("parameter").loc["ec50"]
    assert np.isnan([entry["estimate"], entry["upper"]]).all() and 10 < entry["lower"] <= 100
    assert "ec50_not_bracketed" in codes(result)
    (note,) = dose_notes(result)
    assert note.startswith("EC50 of division_rate: over ") and note.endswith(" nM.")


@pytest.mark.parametrize(
    ("labels", "amount", "expected"),
    [
        ({"1:8": 0.125, "1:1": 1}, 0.3, "1:3.33"),
        ({"1:8": 0.125, "1:1": 1}, 1, "1:1"),
        ({"8:1": 0.125, "1:2": 2}, 0.3, "3.33:1"),
        ({"1:8": 0.125, "2:1": 2}, 1.5, "1.50:1"),
    ],
)
def test_a_ratio_is_spelt_as_the_doses_are(labels, amount, expected):
    arms = [{"dose": dose, "dose_label": label, "dose_unit": "ratio"} for label, dose in labels.items()]
    assert spelt(amount, arms) == expected
