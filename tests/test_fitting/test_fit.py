import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import dlsp_jax
import fitting
from benchmarks.validation.plates import Kinetics, Plate
from benchmarks.validation.recovery import share_error
from fitting import InputError
from fitting.inference.tables.statistics import flowjo_statistics
from tests.helpers import HOURS, SMALL, codes, covers, memoryless_events, small_table, true_shares


def test_rates_shares_and_predictions_are_recovered(small_fit):
    record = small_fit.record
    assert covers(record["parameters"]["division_rate"], 0.014)
    assert covers(record["parameters"]["label_loss_rate"], 0.003)
    assert record["parameters"]["division_rate"]["unit"] == "1/hour"
    assert "death_rate" not in record["parameters"]
    assert "survival" not in record["derived"]
    assert codes(small_fit) <= {"open_nuisance"}
    assert_allclose(small_fit.generations.query("time == 72")["fraction"], true_shares(72, 10), atol=0.01)
    assert_allclose(small_fit.tables["predictions"]["fraction"], true_shares(96, 10), atol=0.01)


def test_derived_quantities_match_closed_forms(small_fit):
    rate, derived = small_fit.parameters.loc["division_rate", "estimate"], small_fit.derived["estimate"]
    assert derived["doubling_time"] == pytest.approx(np.log(2) / rate, rel=1e-4)
    assert derived["responding_share"] == pytest.approx(1 - np.exp(-72 * rate))
    assert derived["time_to_first_division"] == pytest.approx(
        stats.truncexpon.mean(72 * rate, scale=1 / rate), rel=1e-3
    )
    assert derived["cycle_time"] == pytest.approx(stats.truncexpon.mean(384 * rate, scale=1 / rate), rel=1e-3)


def test_reported_likelihood_is_that_of_the_histograms(small_fit):
    samples = [rows.to_records() for _, rows in small_fit.histograms.groupby("sample")]
    expected = sum(
        stats.multinomial.logpmf(s["observed"], s["observed"].sum(), s["expected"] / s["expected"].sum())
        for s in samples
    )
    assert small_fit.log_likelihood == pytest.approx(expected)
    assert small_fit.record["aic"] == pytest.approx(2 * small_fit.record["n_parameters"] - 2 * expected)


def test_flowjo_statistics_of_a_worked_example():
    # Of four founders one rests, one divided once, and two divided twice.
    expected = {
        "percent_divided": 75,
        "division_index": 5 / 4,
        "proliferation_index": 5 / 3,
        "expansion_index": 11 / 4,
        "replication_index": 10 / 3,
        "mean_divisions": 18 / 11,
    }
    assert {name: float(value) for name, value in flowjo_statistics(np.array([1.0, 2, 8])).items()} == pytest.approx(
        expected
    )


@pytest.mark.slow
def test_units_and_scale_do_not_matter(small_fit):
    table = small_table()
    rescaled = pd.DataFrame(
        {
            "time_days": table["time_hours"] / 24,
            "lower": table["lower"] / 500,
            "upper": table["upper"] / 500,
            "count": table["count"],
        }
    )
    result = fitting.fit(rescaled, SMALL)
    assert result.log_likelihood == pytest.approx(small_fit.log_likelihood, abs=0.01)
    ours, theirs = (
        r.parameters.loc["division_rate", ["estimate", "lower", "upper"]].astype(float) for r in (result, small_fit)
    )
    assert_allclose(ours, 24 * theirs, rtol=1e-3)
    unnamed = fitting.fit(rescaled.rename(columns={"time_days": "time"}), SMALL)
    assert "time_unit" in codes(unnamed)
    assert unnamed.parameters.loc["division_rate", "unit"] == "1/time unit"


def test_death_needs_cell_counts():
    model = fitting.load_model(SMALL, population={"death": "constant"})
    blind = fitting.fit(small_table(), model)
    assert any(
        w.code == "not_identifiable" and "death_rate" in w.message and "Cell counts" in w.message
        for w in blind.warnings
    )
    assert blind.parameters.loc["death_rate", "status"] == "not_determined"
    counted = fitting.fit(small_table(death=0.01), model)
    assert "not_identifiable" not in codes(counted)
    assert counted.parameters.loc["death_rate", "estimate"] == pytest.approx(0.01, rel=0.15)


@pytest.mark.slow
def test_bounds_misfit_and_truncation_are_reported():
    bounded = fitting.fit(
        small_table(), fitting.load_model(SMALL, parameters={"division_rate": {"upper": 0.008}, "dilution": 2})
    )
    assert {"at_bound", "poor_fit"} <= codes(bounded)
    assert bounded.parameters.loc["division_rate", "estimate"] == pytest.approx(0.008)
    fast = small_table(rate=0.035, label=15_000.0)
    assert "truncation" in codes(fitting.fit(fast, SMALL))
    grown = fitting.fit(fast, {key: SMALL[key] for key in ("population", "label")})
    assert grown.model["generations"] > 12
    assert "truncation" not in codes(grown)
    assert covers(grown.record["parameters"]["division_rate"], 0.035)


@pytest.mark.slow
def test_wide_peaks_need_an_undivided_control():
    random = np.random.default_rng(0)
    samples = [{"time": t, "events": memoryless_events(t, 5000, random, width=0.5)} for t in HOURS]
    alone = fitting.fit(fitting.from_events(samples, time_unit="hour"), SMALL)
    assert any("not separable" in warning.message for warning in alone.warnings)
    assert alone.derived["lower"].isna().all()
    control = {"time": 72, "role": "undivided", "events": memoryless_events(72, 5000, random, rate=0, width=0.5)}
    controlled = fitting.fit(fitting.from_events([*samples, control], time_unit="hour"), SMALL)
    assert "not_identifiable" not in codes(controlled)
    assert covers(controlled.record["parameters"]["division_rate"], 0.014)


def test_negative_background_does_not_bias_late_generations():
    random, dye = np.random.default_rng(1), {"label": 1500.0, "noise": 23.5}
    samples = [{"time": t, "events": memoryless_events(t, 30_000, random, 0.022, **dye)} for t in HOURS]
    unstained = memoryless_events(0, 30_000, random, **dye | {"label": 0.0})
    assert (unstained < 0).mean() == pytest.approx(0.2, abs=0.01)
    experiment = fitting.from_events([*samples, {"role": "unstained", "events": unstained}], time_unit="hour")
    result = fitting.fit(experiment, fitting.load_model(SMALL, generations=12))
    assert result.parameters.loc["division_rate", "estimate"] == pytest.approx(0.022, rel=0.01)
    assert result.parameters.loc["instrument_noise", "estimate"] == pytest.approx(23.5, rel=0.05)
    assert_allclose(result.generations.query("time == 72")["fraction"], true_shares(72, 12, 0.022), atol=0.004)


def test_a_treatment_effect_is_recovered():
    control, treated = small_table(1), small_table(2, rate=0.7 * 0.014)
    table = pd.concat(
        [control[:64], treated[64:].assign(condition="treated"), control[64:].assign(condition="control")]
    )
    contrast = fitting.fit(table, SMALL).contrasts.set_index("name").loc["division_rate"]
    assert (contrast["condition"], contrast["reference"], contrast["kind"]) == ("treated", "control", "ratio")
    assert 0.63 < contrast["lower"] < 0.7 < contrast["upper"] < 0.77


def test_intervals_widen_when_wells_differ(small_fit):
    table = pd.concat(
        [small_table(rate=0.014 * late)[64 * i : 64 * i + 64] for i, late in enumerate([1, 1.08, 0.92, 1.05])]
    )
    errors = [
        result.parameters.loc["division_rate", "standard_error"] for result in (fitting.fit(table, SMALL), small_fit)
    ]
    assert errors[0] > 1.5 * errors[1]


def test_profile_interval_ends_where_the_likelihood_has_fallen():
    model = fitting.load_model(SMALL, parameters={"staining_scatter": 0, "timing_scatter": 0, "overdispersion": 0})
    result = fitting.fit(small_table(), model, profile=True)
    for end in result.parameters.loc["division_rate", ["lower", "upper"]]:
        held = fitting.fit(small_table(), fitting.load_model(model, parameters={"division_rate": end}))
        assert 2 * (result.log_likelihood - held.log_likelihood) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=0.1)


def test_a_model_may_close_over_a_random_key():
    def digest(seed):
        key = jax.random.key(seed)

        def cells(values, times, generations):
            return dlsp_jax.equal_rate_chain(values["rate"] * jax.random.uniform(key), 0.0, times, generations)

        population = fitting.Population([fitting.Parameter("rate", 0.01, 1e-4, 1, "1/hour")], cells)
        return fitting.load_model(SMALL, population=population).population.code_digest()

    assert digest(0) == digest(0) != digest(1)


def test_non_finite_regions_are_never_the_answer(small_fit):
    def cells(values, times, generations):
        counts = dlsp_jax.equal_rate_chain(values["rate"], 0.0, times, generations)
        return jnp.where(values["rate"] > 0.016, jnp.nan, counts)

    population = fitting.Population([fitting.Parameter("rate", 0.01, 1e-4, 1, "1/hour")], cells)
    result = fitting.fit(small_table(), SMALL | {"population": population})
    assert result.log_likelihood == pytest.approx(small_fit.log_likelihood, abs=0.01)
    # Without rates of its own, a model's rates follow from its cells.
    implied = result.tables["curves"].query("quantity == 'division_rate' and time > 10")["estimate"]
    assert_allclose(implied, result.parameters.loc["rate", "estimate"], rtol=5e-3)
    with pytest.raises(InputError, match="not finite at any start"):
        fitting.fit(small_table(), SMALL | {"population": population, "parameters": {"rate": 0.02}})


def test_a_population_of_the_wrong_shape_is_refused():
    population = fitting.Population(
        [fitting.Parameter("rate", 0.01, 1e-4, 1)], lambda values, times, generations: times
    )
    with pytest.raises(InputError, match=r"\(time, generation\)"):
        fitting.fit(small_table(), population)


def test_one_time_point_is_sent_to_generations():
    random = np.random.default_rng(3)
    samples = [
        {"time": 72, "role": role, "events": memoryless_events(72, 20_000, random, rate)}
        for role, rate in (("sample", 0.014), ("undivided", 0))
    ]
    experiment = fitting.from_events(samples, time_unit="hour")
    with pytest.raises(InputError, match="dlsp generations"):
        fitting.fit(experiment)
    result = fitting.generations(experiment)
    assert_allclose(result.generations["fraction"][:6], true_shares(72, 6), atol=0.01)
    statistics = result.statistics.iloc[0]
    assert statistics["percent_divided_lower"] < 100 * (1 - np.exp(-72 * 0.014)) < statistics["percent_divided_upper"]
    assert fitting.load_model(result.model).generations == len(result.generations)
    chances = result.tables["events"].filter(like="generation_")
    assert_allclose(chances.sum(axis=1), 1, atol=1e-4)
    assert_allclose(chances.mean(), result.generations["fraction"], atol=0.005)
    with pytest.raises(InputError, match="ascend"):
        dataclasses.replace(experiment.samples[0], edges=experiment.samples[0].edges[::-1])


def test_comparison_ranks_the_true_model_first():
    models = [
        fitting.load_model(SMALL, name=name, parameters=fixed)
        for name, fixed in (("no loss", {"label_loss_rate": 0}), ("true", {}))
    ]
    table = fitting.compare(small_table(), models, leave_out=[48]).tables["comparison"]
    assert list(table["model"]) == ["true", "no loss"]
    # Four wells could have been stained ever dimmer by chance, so the evidence is strong and no more.
    assert table["delta_bic"][1] > 10
    assert table["log_likelihood"][0] - table["log_likelihood"][1] > 100
    with pytest.raises(InputError, match="different data"):
        fitting.compare(small_table(), [models[0], fitting.load_model(models[1], origin=24)])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [*range(6), 16, 70])  # the last two: cell lines with no undivided cells left
def test_default_model_finds_the_shares_of_simulated_cultures(seed):
    assert share_error(seed) < 0.04


def test_a_rival_optimum_is_reported():
    def cells(values, times, generations):
        return dlsp_jax.equal_rate_chain(0.014 * values["root"] ** 2, 0.0, times, generations)

    population = fitting.Population([fitting.Parameter("root", 0.8, -1.5, 1.5, support="real")], cells)
    result = fitting.fit(small_table(), SMALL | {"population": population})
    assert any(warning.code == "rival_mode" and "root" in warning.message for warning in result.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 11])
def test_the_first_few_cells_that_divide_are_not_taken_for_outliers(seed):
    """At 24 h, one cell in 200 has divided. A delay beyond that harvest would bend the cycle."""
    plate = Plate({"only": {}}, (24, 48, 72, 96, 120), wells=2, events=10_000)
    result = fitting.fit(plate.experiment(seed, "default"))
    assert result.parameters.loc["cycle_mean", "estimate"] == pytest.approx(Kinetics().cycle, rel=0.04)
    assert result.parameters.loc["outlier_share", "estimate"] < 5e-5
