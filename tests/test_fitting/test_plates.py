"""Donors, doses and failed wells, on plates of memoryless cells. `python -m benchmarks` has the long versions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import fitting
from benchmarks.validation.comparisons import with_a_failure
from benchmarks.validation.plates import MODEL as PLATE_MODEL
from benchmarks.validation.plates import Plate
from tests.helpers import SMALL, codes, covers, memoryless_events

MODEL = SMALL | {"data": {"bins": 64}}
ENDPOINT = {"generations": 8, "label": {"components": 1}, "data": {"bins": 64}}
HOURS = (0, 24, 48, 72)


def culture(random, rate=0.014, hours=HOURS, scatter=0.0, label=5000.0, seeded=None, **fields):
    def well(time):
        own = rate * random.lognormal(0, scatter)
        events = memoryless_events(time, 5000, random, own, label=label * random.lognormal(0, scatter))
        cells = seeded and seeded * np.exp((own - 0.008) * time) * random.lognormal(0, 0.05)
        return {"time": time, "events": events, "cells": cells} | fields

    return [well(time) for time in hours]


def experiment(*cultures, model=MODEL):
    return fitting.from_events([well for wells in cultures for well in wells], model, time_unit="hour")


def fit(*cultures, **sections):
    return fitting.fit(experiment(*cultures, model=MODEL | sections), MODEL | sections, starts=2)


def contrast(result, name):
    return result.contrasts.set_index("name").loc[name]


def ends(entry):
    return [entry["lower"], entry["upper"]]


RATES = {"control": np.array([0.011, 0.014, 0.017]), "drug": np.array([0.0095, 0.0105, 0.0148])}
LABELS, LATE = (5000.0, 14_000.0, 2600.0), (0, 3, -4)


def donors(paired):
    random = np.random.default_rng(0)
    return [
        culture(random, rate, (0, *(24 * day + late for day in (1, 2, 3))), 0, label, condition=arm, donor=who)
        for arm, rates in RATES.items()
        for number, (rate, label, late) in enumerate(zip(rates, LABELS, LATE))
        for who in [f"0{number}" if paired else f"{arm} {number}"]
    ]


@pytest.fixture(scope="module")
def paired():
    return fit(*donors(paired=True))


def test_paired_donors_get_the_paired_t_interval(paired):
    expected = stats.ttest_rel(np.log(RATES["drug"]), np.log(RATES["control"])).confidence_interval()
    assert_allclose(np.log(ends(contrast(paired, "division_rate"))), expected, atol=0.03)
    assert not codes(paired) & {"poor_fit", "one_donor", "no_undivided_control", "failed_well"}


def test_nested_donors_get_welchs_interval():
    expected = stats.ttest_ind(np.log(RATES["drug"]), np.log(RATES["control"]), equal_var=False).confidence_interval()
    assert_allclose(np.log(ends(contrast(fit(*donors(paired=False)), "division_rate"))), expected, atol=0.03)


def test_results_give_the_mean_the_spread_and_each_donor(paired, tmp_path):
    mean = paired.record["parameters"]["division_rate[control]"]
    assert_allclose(np.log(ends(mean)), stats.ttest_1samp(np.log(RATES["control"]), 0).confidence_interval(), atol=0.03)
    assert mean["donor_sd"] == pytest.approx(RATES["control"].std(ddof=1), rel=0.08)
    fitting.save_result(paired, tmp_path)
    own = fitting.load_result(tmp_path).tables["donors"].query("quantity == 'division_rate'")
    assert list(own["donor"]) == ["00", "01", "02"] * 2
    assert_allclose(own["estimate"], np.concatenate(list(RATES.values())), rtol=0.02)
    assert "3 donors, paired" in (tmp_path / "report.html").read_text()
    cells = fitting.simulate(tmp_path, condition="drug", times=[48])["cells"]
    assert np.log(float(cells.sum())) / 48 == pytest.approx(stats.gmean(RATES["drug"]), rel=0.02)


def test_replicates_that_are_animals_widen_the_contrast():
    random = np.random.default_rng(0)
    animals = [culture(random, r, condition=arm, replicate=i) for arm, own in RATES.items() for i, r in enumerate(own)]
    welch = stats.ttest_ind(np.log(RATES["drug"]), np.log(RATES["control"])).confidence_interval()
    assert 1 < np.ptp(np.log(ends(contrast(fit(*animals), "division_rate")))) / np.ptp(welch) < 1.25


def test_unequal_seeding_is_no_death():
    random = np.random.default_rng(0)
    result = fit(*(culture(random, hours=HOURS[1:], seeded=n, condition=c) for c, n in (("a", 1e5), ("b", 6e4))))
    assert covers(contrast(result, "death_rate"), 1)
    assert covers(contrast(result, "founders"), 0.6)
    assert result.record["parameters"]["founders"] == result.record["parameters"]["founders[a]"]
    assert {"one_donor", "one_series"} <= codes(result)


def test_a_dose_curve_and_its_ec50(tmp_path):
    random, doses = np.random.default_rng(0), np.array([0, 1, 3, 10, 30, 100])
    rates = 0.016 - 0.011 * doses**1.5 / (8**1.5 + doses**1.5)
    cultures = [culture(random, rate, HOURS[1:], 0.02, dose=f"{dose} nM") for dose, rate in zip(doses, rates)]
    result = fit(culture(random, hours=[0]), *cultures, conditions={"dose_acts_on": ["division_rate"]})
    curve = result.tables["dose_response"].set_index("parameter")
    for part, truth in {"bottom": 0.016, "top": 0.005, "ec50": 8, "hill": 1.5}.items():
        assert covers(curve.loc[part], truth)
    assert curve.loc["ec50", "upper"] < 1.5 * curve.loc["ec50", "lower"]
    assert result.parameters.loc["division_rate_ec50", "unit"] == "nM"
    assert covers(result.record["parameters"]["division_rate[dose 10 nM]"], rates[3])
    assert "EC50 of division_rate" in fitting.save_result(result, tmp_path).read_text()
    cells = fitting.simulate(result, condition="dose 10 nM", times=[48])["cells"]
    assert np.log(float(cells.sum())) / 48 == pytest.approx(rates[3], rel=0.04)

    too_low = fit(
        culture(random, hours=[0]),
        *cultures[:3],
        culture(random, 0.0156, dose="0.5 nM"),
        conditions=result.model["conditions"],
    )
    assert codes(too_low) & {"ec50_not_bracketed", "not_identifiable"}


@pytest.fixture(scope="module")
def duplicates():
    random = np.random.default_rng(1)
    return [well for arm in "abc" for well in culture(random, hours=HOURS * 2, scatter=0.03, condition=arm)]


@pytest.mark.parametrize(("place", "fault"), [(3, {"rate": 0}), (10, {"rate": 0.03}), (17, {"label": 1200.0})])
def test_a_failed_well_is_named_and_drags_nothing(duplicates, place, fault):
    wells = list(duplicates)
    wells[place] = wells[place] | {
        "events": memoryless_events(wells[place]["time"], 5000, np.random.default_rng(0), **fault)
    }
    good, failed = fit(duplicates), fit(wells)
    assert not codes(good) & {"failed_well", "poor_fit"}
    assert [i for i, sample in enumerate(failed.record["samples"]) if sample["failed"]] == [place]
    assert any(w.code == "failed_well" and f"sample {place + 1} " in w.message for w in failed.warnings)
    assert "poor_fit" not in codes(failed)
    rates = good.parameters.query("stage == 'population'")
    assert ((failed.parameters["estimate"] - rates["estimate"]).abs().dropna() < rates["standard_error"]).all()
    assert not any(sample["failed"] for sample in fit(wells, likelihood={"failed_wells": "keep"}).record["samples"])


@pytest.mark.slow
def test_a_failed_well_is_found_where_its_whole_harvest_is_predicted_poorly():
    plate = Plate({"control": {}, "slow": {"cycle": 1.25}, "late": {"lag": 1.2}}, wells=2)
    _, wells, place = with_a_failure(plate, 70_022)
    assert wells[place]["time"] == min(plate.hours)
    result = fitting.fit(fitting.from_events(wells, PLATE_MODEL, time_unit="hour"), PLATE_MODEL, starts=4)
    assert [i for i, sample in enumerate(result.record["samples"]) if sample["failed"]] == [place]


def test_duplicates_that_agree_are_a_misfit_and_no_failure(duplicates):
    random = np.random.default_rng(0)
    is_odd = [well["time"] == 48 and well["condition"] == "a" for well in duplicates]
    result = fit(
        [w | {"events": memoryless_events(48, 5000, random, 0.025)} if odd else w for w, odd in zip(duplicates, is_odd)]
    )
    assert codes(result) & {"poor_fit", "odd_well", "failed_well"} == {"poor_fit", "odd_well"}


@pytest.mark.slow
def test_swapped_tubes_are_found_by_their_duplicates(duplicates):
    wells = list(duplicates[:8] + duplicates[1:4])
    wells[1], wells[3] = wells[1] | {"events": wells[3]["events"]}, wells[3] | {"events": wells[1]["events"]}
    assert [i for i, sample in enumerate(fit(wells).record["samples"]) if sample["failed"]] == [1, 3]


@pytest.mark.parametrize(("stalled", "verdict"), [(1, "failed_well"), (2, "odd_well")])
def test_another_donor_that_agrees_protects_a_well(stalled, verdict):
    random = np.random.default_rng(0)
    cultures = [culture(random, hours=range(0, 97, 16), scatter=0.03, donor=donor) for donor in "abcde"]
    for own in cultures[:stalled]:
        own[4]["events"] = memoryless_events(64, 5000, random, 0)
    assert codes(fit(*cultures)) & {"odd_well", "failed_well"} == {verdict}


@pytest.mark.parametrize(("factor", "best"), [(1, "same"), (1.25, "differ")])
def test_models_are_ranked_against_the_wells_scatter(factor, best):
    models = [MODEL | {"name": "differ"}, MODEL | {"name": "same", "conditions": {"separate": []}}]
    for seed in range(4):
        random = np.random.default_rng(seed)
        arms = [culture(random, 0.014 * by, HOURS * 2, 0.03, condition=arm) for arm, by in (("a", 1), ("b", factor))]
        assert fitting.compare(experiment(*arms), models, starts=2).tables["comparison"]["model"][0] == best


def test_an_anchor_serves_only_its_own_stain():
    random = np.random.default_rng(0)
    arms = culture(random, condition="early"), culture(random, 0.04, (72, 84, 96), label=40_000.0, condition="late")
    result = fitting.fit(experiment(*arms), MODEL | {"generations": 16})
    assert covers(result.record["parameters"]["division_rate[late]"], 0.04)
    assert any(w.code == "no_undivided_control" and "for late," in w.message for w in result.warnings)


def test_advice_does_not_ask_for_what_is_there():
    random = np.random.default_rng(0)
    blank = {"role": "unstained", "events": np.full(50, 20.0) * random.lognormal(0, 0.3, 50)}
    bright = culture(random, label=10**7)
    table = fitting.read_experiment(
        pd.concat(
            pd.DataFrame(
                {
                    "time_hours": w["time"],
                    "lower": edges[:-1],
                    "upper": edges[1:],
                    "count": np.histogram(w["events"], edges)[0],
                }
            )
            for w in bright
            for edges in [np.geomspace(1e4, 3e7, 65)]
        )
    )
    without = fitting.fit(table, SMALL, starts=2)
    assert any("An unstained control" in w.message for w in without.warnings)
    # All of its events lie in the lowest bin, so it tells nothing.
    edges = np.append(0, table.samples[0].edges[1:])
    useless = fitting.Sample("blank", None, edges, np.histogram(blank["events"], edges)[0], role="unstained")
    with_one = fitting.fit(fitting.Experiment([*table.samples, useless], "hour"), SMALL, starts=2)
    assert any("autofluorescence" in w.message for w in with_one.warnings)
    assert not any("An unstained control" in w.message for w in with_one.warnings)


def endpoint(wells):
    return fitting.generations(experiment(*wells, model=ENDPOINT), ENDPOINT, starts=2)


@pytest.mark.parametrize("are_paired", [True, False])
def test_endpoint_contrasts_are_t_intervals_of_the_donors_means(are_paired):
    random, wells = np.random.default_rng(0), []
    for arm, rates in RATES.items():
        for number, (rate, label, late) in enumerate(zip(rates, LABELS, LATE)):
            who = {"donor": number if are_paired else f"{arm} {number}", "label": label}
            wells += [culture(random, rate, [60 + late] * 2, 0.02, condition=arm, **who)]
            wells += [culture(random, 0, [60 + late], role="undivided", **who)]
    result = endpoint(wells)
    by_donor = result.statistics["division_index"].to_numpy().reshape(2, 3, 2).mean(axis=2)
    assert_allclose(by_donor, [rates * (60 + np.array(LATE)) for rates in RATES.values()], rtol=0.06)
    test = stats.ttest_rel(*by_donor[::-1]) if are_paired else stats.ttest_ind(*by_donor[::-1], equal_var=False)
    assert_allclose(ends(contrast(result, "division_index")), test.confidence_interval(), rtol=1e-6)
    control = result.tables["conditions"].query("quantity == 'division_index'").iloc[0]
    assert_allclose(ends(control), stats.ttest_1samp(by_donor[0], 0).confidence_interval(), rtol=1e-6)
    assert (control["wells"], control["donors"], control["donor_sd"]) == (6, 3, pytest.approx(by_donor[0].std(ddof=1)))
    assert_allclose(result.tables["donors"].query("quantity == 'division_index'")["estimate"], by_donor.ravel())
    assert not codes(result) & {"one_donor", "one_well", "no_undivided_control", "poor_fit", "not_identifiable"}


def test_one_well_an_arm_says_what_it_cannot_allow_for():
    random = np.random.default_rng(0)
    arms = [culture(random, rate, [60], condition=arm) for arm, rate in (("a", 0.014), ("b", 0.01))]
    result = endpoint([*arms, culture(random, 0, [60], role="undivided")])
    assert covers(contrast(result, "division_index"), -0.24)
    messages = dict(result.warnings)
    assert "only for counting noise" in messages["one_well"]
    assert "differences between donors" in messages["one_donor"]


@pytest.mark.slow
def test_a_posterior_with_donors(tmp_path, paired):
    result = fitting.sample(experiment(*donors(paired=True)), MODEL, starts=2, chains=2, draws=300, out=tmp_path)
    ratio = contrast(result, "division_rate")
    assert ratio["estimate"] == pytest.approx(contrast(paired, "division_rate")["estimate"], rel=0.02)
    assert 0.1 < np.log(ratio["upper"] / ratio["lower"]) < 0.6
    own = result.tables["donors"].query("quantity == 'division_rate'")
    assert_allclose(own["estimate"], np.concatenate(list(RATES.values())), rtol=0.02)
    assert result.diagnostics["max_rhat"] < 1.05
    assert len(fitting.simulate_batch(tmp_path, posterior_draws=5, condition="drug")["division_rate"]) == 5


def test_a_slow_animal_among_replicates_has_not_failed_but_its_unstimulated_well_has():
    random = np.random.default_rng(0)
    rates = {"a": 0.016, "b": 0.017, "c": 0.009}
    wells = [well for name, rate in rates.items() for well in culture(random, rate, replicate=name)]
    assert not any(sample["failed"] for sample in fit(wells).record["samples"])
    wells[-1] = wells[-1] | {"events": memoryless_events(wells[-1]["time"], 5000, random, 0)}
    assert [i for i, sample in enumerate(fit(wells).record["samples"]) if sample["failed"]] == [len(wells) - 1]
