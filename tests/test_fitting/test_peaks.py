"""Which cells are which generation, in wells whose shares are known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fitting
from tests.helpers import SMALL, codes, memoryless_events, stained

SHARES = np.array([0.25, 0.1, 0.15, 0.25, 0.18, 0.07, 0, 0])
MODEL = {"generations": 8, "label": {"components": 1}, "data": {"bins": 128}}
CONTROL = {"events": stained([1], 5000, np.random.default_rng(9)), "role": "undivided"}
BLANK = {"events": 20 * np.random.default_rng(0).lognormal(0, 0.3, 5000), "role": "unstained"}


def generations(*wells, **sections):
    model = MODEL | sections
    return fitting.generations(fitting.from_events(wells, model), model, starts=4)


def well(shares=SHARES, seed=0, unlabelled=0.0, name="well", **dye):
    random = np.random.default_rng(seed)
    others = 45 * random.lognormal(0, 0.35, round(20_000 * unlabelled))
    return {"events": np.append(stained(shares, 20_000 - len(others), random, **dye), others), "name": name}


def shares(result, name="well"):
    return result.generations.set_index("sample").loc[name, "fraction"].to_numpy()


def percent_divided(shares):
    return 100 * (1 - shares[0] / np.sum(shares / 2 ** np.arange(len(shares))))


def test_each_well_has_its_own_share_of_unlabelled_cells():
    amounts = [0, 0.3, 0.7]
    result = generations(CONTROL, BLANK, *(well(seed=i, unlabelled=u, name=f"w{i}") for i, u in enumerate(amounts)))
    assert_allclose(result.statistics["unlabelled_share"], amounts, atol=0.01)
    assert_allclose([shares(result, f"w{i}") for i in range(3)], [SHARES] * 3, atol=0.02)
    assert codes(result) == {"unlabelled_cells"}


def test_no_unlabelled_cells_no_component_and_no_warning_of_empty_generations():
    result = generations(CONTROL, well())
    assert not result.model["measurement"]["unlabelled"] and not result.warnings
    assert_allclose(shares(result), SHARES, atol=0.01)


@pytest.mark.parametrize(("amount", "choice"), [(0.3, False), (0.0, True)])
def test_the_user_overrules_the_choice(amount, choice):
    result = generations(CONTROL, BLANK, well(unlabelled=amount), measurement={"unlabelled": choice})
    assert result.model["measurement"]["unlabelled"] == choice
    assert result.statistics["unlabelled_share"].item() < 0.005


def test_insisting_on_unlabelled_cells_without_a_blank_warns():
    assert "unlabelled_overlap" in codes(generations(CONTROL, well(), measurement={"unlabelled": True}))


def test_late_generations_at_the_background_name_what_still_holds():
    dim = {"events": stained([1], 5000, np.random.default_rng(1), label=1500), "role": "undivided"}
    late = well([0.3, 0.02, 0.03, 0.05, 0.1, 0.15, 0.15, 0.2], unlabelled=0.3, label=1500)
    holds, fails = dict(generations(dim, late).warnings)["unlabelled_overlap"].split("These depend on it")
    assert "expansion index" in fails and "expansion index" not in holds


@pytest.mark.parametrize(
    ("method", "options"),
    [(fitting.fit, {}), pytest.param(fitting.sample, {"draws": 100, "chains": 2}, marks=pytest.mark.slow)],
)
def test_unlabelled_cells_in_a_time_course(method, options):
    random = np.random.default_rng(0)
    wells = [
        {"time": t, "events": np.append(memoryless_events(t, 6000, random, label=30_000), others)}
        for t in (0, 24, 48, 72)
        for others in [30 * random.lognormal(0, 0.3, 2000)]
    ]
    result = method(fitting.from_events(wells, MODEL, time_unit="hour"), SMALL, starts=4, **options)
    assert result.parameters.loc["division_rate", "estimate"] == pytest.approx(0.014, rel=0.02)
    assert_allclose(result.statistics["unlabelled_share"], 0.25, atol=0.01)
    assert "poor_fit" not in codes(result)


def test_without_a_control_the_brightest_peak_is_generation_0():
    result = generations(well())
    assert_allclose(shares(result), SHARES, atol=0.01)
    assert codes(result) == {"no_undivided_control"}


def test_peaks_that_lie_wider_apart():
    assert_allclose(shares(generations(CONTROL, well(ratio=0.43))), SHARES, atol=0.01)


def test_a_control_between_two_peaks_gives_both_answers():
    message = dict(generations(CONTROL, well(label=0.65 * 30_000)).warnings)["ambiguous_generation_0"]
    assert f"{percent_divided(SHARES):.0f}." in message.split("(taken here)")[0] and "100.0% divided" in message


@pytest.mark.parametrize(("rule", "shift"), [("brightest", 0), (19_000, 0), (39_000, 1), ("control", 1)])
def test_a_rule_settles_generation_0(rule, shift):
    result = generations(CONTROL, well(label=0.65 * 30_000), label={"components": 1, "generation_0": rule})
    assert_allclose(shares(result), np.roll(SHARES, shift), atol=0.01)
    assert "ambiguous_generation_0" not in codes(result)


def test_an_ambiguous_well_borrows_from_its_replicates():
    result = generations(CONTROL, well(label=0.68 * 30_000), *(well(seed=i, name=f"w{i}") for i in (1, 2, 3)))
    assert_allclose(shares(result), SHARES, atol=0.015)
    assert "well" in dict(result.warnings)["borrowed_numbering"]


def test_merged_peaks_give_one_hump_and_say_so():
    hump = np.array([0.08, 0.12, 0.2, 0.25, 0.2, 0.1, 0.05, 0])
    control = {"events": stained([1], 5000, np.random.default_rng(1), width=0.42), "role": "undivided"}
    result = generations(control, well(hump, width=0.42))
    assert_allclose(shares(result), hump, atol=0.03)
    assert "merge" in dict(result.warnings)["not_identifiable"]


def test_a_histogram_table_needs_no_time():
    edges = np.geomspace(100, 80_000, 129)
    table = pd.DataFrame({"lower": edges[:-1], "upper": edges[1:], "count": np.histogram(well()["events"], edges)[0]})
    experiment = fitting.read_experiment(table.assign(sample="well"))
    assert_allclose(shares(fitting.generations(experiment, MODEL, starts=4)), SHARES, atol=0.01)
    with pytest.raises(fitting.InputError, match="time"):
        fitting.fit(experiment)


@pytest.mark.slow
@given(st.integers(0, 10_000))
def test_any_shares_of_sharp_peaks_are_found(seed):
    """A full last generation, with nothing under it, looks much like a bright background."""
    random = np.random.default_rng(seed)
    count = random.integers(2, 8)
    truth = np.pad(0.03 + (1 - 0.03 * count) * random.dirichlet(np.ones(count)), (0, 8 - count))
    result = generations(CONTROL, well(truth, seed, ratio=random.uniform(0.45, 0.53)))
    assert_allclose(shares(result), truth, atol=0.02)
