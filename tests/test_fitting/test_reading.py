"""What the first step makes of rough wells: their numbering through the harvests, and their dim cells."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fitting
from benchmarks.validation.rough import TOLERANCE, read_rough
from benchmarks.validation.rough_wells import rough_experiment
from fitting.design.settle import settle
from fitting.models.free_shares import FreeShares
from fitting.peaks.reading import DOUBTFUL
from fitting.results.notes import verdict
from tests.helpers import SMALL, codes, memoryless_events, stained

COURSE = {
    0: [1.0],
    48: [0.1, 0.3, 0.45, 0.15],
    72: [0.01, 0.02, 0.07, 0.2, 0.35, 0.25, 0.1],
    120: [0, 0.01, 0.05, 0.14, 0.25, 0.3, 0.2, 0.05],
}


def reading(wells, **sections):
    model = fitting.load_model(None, **sections).changed(population=FreeShares(peaks=2))
    return settle(fitting.from_events(wells, model, time_unit="hour"), model).reading


def shares_of(found, name, generations):
    (shares,) = (well.shares for sample, well in found.wells.items() if sample.name == name)
    return np.pad(shares, (0, generations))[:generations]


def fading_course(random, times, left_at_48=0.55, **fields):
    """By 48 h the label has faded about as much as a division dilutes it."""
    return [
        {"name": " ".join([*fields.values(), str(time)]), "time": time, **fields}
        | {"events": stained(COURSE[time], 5000, random, label=2e5 * left_at_48 ** np.sqrt(time / 48))}
        for time in times
    ]


@pytest.mark.slow
@given(st.integers(0, 10_000), st.floats(0.4, 1.0), st.sampled_from([(0, 48, 72, 120), (48, 72, 120)]))
def test_generation_0_is_followed_as_the_label_fades_and_the_peak_empties(seed, left_at_48, times):
    found = reading(fading_course(np.random.default_rng(seed), times, left_at_48))
    for time in times:
        assert_allclose(shares_of(found, str(time), len(COURSE[time])), COURSE[time], atol=0.03)
    assert found.stains[0].is_anchored == (0 in times)


def test_donors_are_numbered_apart():
    random = np.random.default_rng(0)
    dim = [well | {"events": well["events"] / 3} for well in fading_course(random, (0, 72), donor="b")]
    found = reading([*fading_course(random, (0, 72), donor="a"), *dim])
    assert_allclose([shares_of(found, f"{donor} 72", 7) for donor in "ab"], [COURSE[72]] * 2, atol=0.03)


def test_cell_counts_speak_against_a_numbering_that_multiplies_the_precursors():
    def log_odds_of_one_fewer(cells):
        random = np.random.default_rng(0)
        start, later = stained([1], 5000, random, 1e5), stained([0, 0.3, 0.7], 5000, random, 0.7e5)
        wells = [{"time": 0, "events": start}, {"time": 48, "events": later, "name": "later"}]
        found = reading([well | {"cells": count} for well, count in zip(wells, cells)] if cells else wells)
        is_right = shares_of(found, "later", 1)[0] < 0.01
        rivals = [rival.log_odds for rival in found.stains[0].rivals] or [-10]
        return rivals[0] if is_right else -rivals[0]

    assert log_odds_of_one_fewer((1000, 3000)) < min(log_odds_of_one_fewer(None) - 1, 0)


def test_doublets_are_no_generation():
    random = np.random.default_rng(0)
    events = stained([0.9, 0.04, 0.06], 10_000, random)
    events[:300] += events[-300:]
    assert shares_of(reading([{"name": "well", "events": events}]), "well", 1) == pytest.approx(0.9, abs=0.02)


def test_a_stated_generation_0_is_obeyed_or_refused():
    well = {"name": "well", "events": stained([0.03, 0.37, 0.3, 0.3], 10_000, np.random.default_rng(0))}
    for stated, first in ((30_000, 0.03), (15_000, 0.38), (60_000, 0.0)):
        assert shares_of(reading([well], label={"generation_0": stated}), "well", 1) == pytest.approx(first, abs=0.02)
    for stated, reason in ((7_500, "40% of the cells are in brighter peaks"), (1e9, "far above every cell")):
        with pytest.raises(fitting.InputError, match=reason):
            reading([well], label={"generation_0": stated})


@pytest.mark.parametrize("is_there_from_the_start", [True, False])
def test_an_earlier_harvest_says_what_dim_cells_are(is_there_from_the_start):
    random = np.random.default_rng(0)

    def with_dim(shares, count):
        return np.append(stained(shares, 5000, random), 20 * random.lognormal(0, 0.3, count))

    first, later = with_dim([1], 1500 * is_there_from_the_start), with_dim([0.2, 0.3, 0.3, 0.2], 1500)
    found = reading([{"time": 0, "events": first}, {"time": 96, "events": later}])
    assert ("unlabelled_median" in found.values) == is_there_from_the_start


@given(st.integers(0, 10_000))
@pytest.mark.slow
def test_a_sharp_peak_beyond_a_gap_is_a_generation(seed):
    truth = [0.3, 0.2, 0.2, 0.05, 0.005, 0.245]
    found = reading([{"name": "well", "events": stained(truth, 10_000, np.random.default_rng(seed))}])
    assert_allclose(shares_of(found, "well", 6), truth, atol=0.02)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 12))])
def test_rough_wells_are_read(seed):
    assert read_rough(seed)["error"] <= TOLERANCE


def test_strays_far_below_zero_are_not_taken_for_noise():
    random, shares = np.random.default_rng(0), [0.14, 0.02, 0.04, 0.08, 0.22, 0.26, 0.24]
    label = 2700 * random.lognormal(0, 0.17, 10_000) / 2.0 ** random.choice(7, 10_000, p=shares)
    events = np.append(label + random.normal(5, 9, 10_000), -random.uniform(30, 900, 400))
    found = reading([{"name": "well", "events": events}])
    assert_allclose(shares_of(found, "well", 7), shares, atol=0.025)
    assert found.values["instrument_noise"] < 12


@pytest.mark.slow
def test_saturated_cells_and_generations_in_the_noise_are_named():
    random, shares = np.random.default_rng(0), [0.1, 0.08, 0.15, 0.25, 0.25, 0.17]

    def warned(events):
        return codes(fitting.generations(fitting.from_events([{"events": events}]))) & {"saturated", "in_the_noise"}

    assert warned(stained(shares, 10_000, random, 7e5).clip(max=262_143)) == {"saturated"}
    assert warned(stained(shares, 10_000, random, 8000) + random.laplace(0, 150, 10_000)) == {"in_the_noise"}
    assert not warned(stained(shares, 10_000, random, 1e5) + random.laplace(0, 150, 10_000))


def test_the_rough_wells_have_the_faults_that_they_name():
    for seed in range(30):
        rough = rough_experiment(seed)
        lowest = min(well["events"].min() for well in rough.wells)
        assert lowest < 0 or "negative strays" not in rough.faults or "cut off" in rough.faults
        assert all(shares.sum() == pytest.approx(1) for shares in rough.shares.values())


def test_a_gate_through_the_last_generation_is_named():
    events = stained([0.2, 0.2, 0.2, 0.2, 0.2], 10_000, np.random.default_rng(0))
    result = fitting.generations(fitting.from_events([{"events": events[events > 3400]}]))
    assert "cut_off" in codes(result)


@pytest.mark.slow
@pytest.mark.parametrize("odd", [[5.0], np.full(40, 800.0), -np.arange(1.0, 300), np.geomspace(1e-3, 1e9, 50)])
def test_an_odd_well_ends_in_no_traceback(odd):
    wells = [{"events": stained([0.5, 0.3, 0.2], 3000, np.random.default_rng(0))}, {"events": np.array(odd)}]
    result = fitting.generations(fitting.from_events(wells))
    assert codes(result) >= {"few_events"} and np.isfinite(result.generations["fraction"]).all()


def test_a_miss_of_all_replicates_is_the_kinetics_and_widens_the_intervals():
    """Division that slows down is not the constant rate of the model."""

    def fit(rates):
        random = np.random.default_rng(0)
        wells = [
            {"time": time, "events": memoryless_events(time, 5000, random, rate)}
            for time, rate in zip((0, 24, 48, 72), rates)
            for _ in range(3)
        ]
        return fitting.fit(fitting.from_events(wells, time_unit="hour"), SMALL, starts=2)

    right, wrong = fit([0.014] * 4), fit([0, 0.024, 0.014, 0.01])
    widths = [np.ptp(own.parameters.loc["division_rate", ["lower", "upper"]].to_numpy()) for own in (right, wrong)]
    assert not right.warnings or verdict(right).level == "good"
    assert "The kinetics miss" in dict(wrong.warnings)["poor_fit"]
    assert wrong.diagnostics["scatter"]["timing_scatter"] < 0.05 and widths[1] > 5 * widths[0]


def test_long_names_are_shortened_for_reading_and_kept_in_the_tables(tmp_path):
    wells = fading_course(np.random.default_rng(0), (72, 48), condition="WT")
    names = [f"export_WT {well['time']}h_A4_A04_019_Apoptotic cells" for well in wells]
    wells = [well | {"name": name, "well": "A4", "events": well["events"][:400]} for well, name in zip(wells, names)]
    result = fitting.generations(fitting.from_events(wells, time_unit="hour"))
    page = fitting.save_result(result, tmp_path).read_text("utf-8")
    assert "WT, 72 h, A4" in dict(result.warnings)["few_events"] and list(result.statistics["sample"]) == names
    assert page.index("<td>WT, 48 h, A4") < page.index("<td>WT, 72 h, A4")


@pytest.mark.slow
def test_a_signed_fit_simulates_again():
    random = np.random.default_rng(0)
    dye = {"label": 3000.0, "noise": 40.0}
    wells = [{"time": t, "events": memoryless_events(t, 20_000, random, 0.025, **dye) - 60} for t in (0, 24, 48, 72)]
    result = fitting.fit(fitting.from_events(wells, time_unit="hour"), SMALL | {"generations": 14}, starts=2)
    simulated = fitting.simulate(result, times=[72])
    below = np.cumsum(simulated["probability"].to_numpy()[0])
    observed = np.searchsorted(np.sort(wells[-1]["events"]), simulated["upper"].to_numpy()) / 20_000
    assert result.model["measurement"]["signed"] and np.abs(below - observed).max() < 0.02


USUAL = [0.2, 0.1, 0.2, 0.25, 0.15, 0.1]


@pytest.mark.parametrize("brightness", [0.5, 0.53, 0.59, 0.67, 0.8, 1.25, 1.45, 1.7, 2.0])
def test_a_condition_that_was_stained_apart_is_right_or_in_doubt(brightness):
    random = np.random.default_rng(0)
    wells = [
        {"role": "undivided", "events": stained([1], 5000, random)},
        {"condition": "WT", "name": "WT", "events": stained(USUAL, 5000, random)},
        {"condition": "KO", "name": "KO", "events": stained(USUAL, 5000, random, 30_000 * brightness)},
    ]
    found = reading(wells)
    readings = [own for log_odds, own in found.alternatives(least=-DOUBTFUL)]
    assert any(np.allclose([shares_of(own, name, 6) for name in ("WT", "KO")], USUAL, atol=0.03) for own in readings)


@pytest.mark.slow
@pytest.mark.parametrize("loss", [2.2, 3, 5, 10])
def test_a_lone_peak_that_dims_on_the_first_day_has_not_divided(loss):
    random = np.random.default_rng(0)
    wells = [
        {"time": time, "name": str(time), "events": stained(shares, 5000, random, label)}
        for time, shares, label in ((0, [1], 4e4 * loss), (24, [0.97, 0.03], 4e4), (72, USUAL, 3.2e4))
    ]
    for stated in ("auto", "brightest", 40_000, 4e4 * loss):
        found = reading(wells, label={"generation_0": stated})
        assert_allclose(shares_of(found, "72", 6), USUAL, atol=0.03)


def test_a_control_from_another_day_cannot_be_stated():
    random = np.random.default_rng(0)
    wells = [
        {"time": 0, "role": "undivided", "events": stained([1], 5000, random, 1e5)},
        {"time": 96, "events": stained(USUAL, 5000, random)},
    ]
    for stated, reason in (("control", "from another time"), (43_000, "between two peaks")):
        with pytest.raises(fitting.InputError, match=reason):
            reading(wells, label={"generation_0": stated})


@pytest.mark.slow
def test_too_few_generations_in_the_model_file_are_named():
    wells = fitting.from_events([{"events": stained(USUAL, 5000, np.random.default_rng(0))}])
    assert "truncation" in codes(fitting.generations(wells, {"generations": 4}))


@pytest.mark.slow
def test_a_single_series_has_its_peaks_where_they_are():
    """Each day's gain is its own, so no smooth loss of label would place them."""
    random = np.random.default_rng(0)
    gains = {0: 1.0, 24: 0.8, 48: 1.0, 72: 0.75}
    wells = [{"time": t, "events": memoryless_events(t, 8000, random) * gain} for t, gain in gains.items()]
    result = fitting.fit(fitting.from_events(wells, time_unit="hour"), SMALL, starts=2)
    assert result.parameters.loc["division_rate", "estimate"] == pytest.approx(0.014, rel=0.03)
    assert max(sample["cdf_distance"] for sample in result.record["samples"]) < 0.025
