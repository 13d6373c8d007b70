"""Cells that change their type, and tissues in steady state: from cells simulated one by one, and from closed forms."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import fitting
from benchmarks.validation.switching import Switching, model_of
from benchmarks.validation.tissues import Tissue
from fitting import InputError
from fitting.design.build_layout import build_layout
from fitting.design.settle import settle
from fitting.design.types import by_well, sizes_in
from fitting.planning.assumptions import from_model
from fitting.planning.effect import with_treated_arm
from fitting.planning.planned import planned
from fitting.planning.wells import planned_experiment
from fitting.results.plan_summary import design_sentence, main_entries
from tests.helpers import codes, covers

CHANCE = "naive_to_effector_chance"


def transitions(*pairs, **more):
    return {"transitions": [{"from": source, "to": target} | more for source, target in pairs]}


def one_harvest(chances, cells=(800, 900, 1500, 2000, 1200), **columns):
    """Of the types a, b and c, where a turns into b and b into c. `chances` are (division, transition)."""
    shares = [np.array([1.0, 0, 0])]
    for first, second in chances:
        shares.append(shares[-1] @ [[1 - first, first, 0], [0, 1 - second, second], [0, 0, 1]])
    by_type = (np.array(shares) * np.array(cells)[:, None]).T
    rows = [{"population": name} | {f"gen{i}": x for i, x in enumerate(own)} for name, own in zip("abc", by_type)]
    return pd.DataFrame(rows).assign(**columns)


@settings(max_examples=8)
@given(st.lists(st.tuples(st.floats(0.1, 0.4), st.floats(0.01, 0.4)), min_size=4, max_size=4))
def test_one_harvest_gives_the_chances_of_a_chain_of_types(chances):
    table = fitting.generations(one_harvest(chances), transitions("ab", "bc")).tables["transitions"]
    assert list(table) == ["from", "to", "condition", "dose", "generation", "estimate", "lower", "upper"]
    assert_allclose(table.query("to == 'b'")["estimate"], np.array(chances)[:, 0], atol=1e-9)
    assert_allclose(table.query("to == 'c'")["estimate"], np.array(chances)[1:, 1], atol=1e-9)  # no b divides first


def test_the_chance_has_a_dose_response_and_a_falling_share_is_noticed(tmp_path):
    wells = [
        one_harvest([(0.05 + 0.3 * dose / (dose + 10), 0)] * 4, dose=dose) for dose in (0, 1, 3, 10, 30, 100, 1000)
    ]
    result = fitting.generations(pd.concat(wells).query("population != 'c'"), transitions("ab"))
    ec50 = result.tables["dose_response"].query("quantity == 'chance_of_b_at_division_2' and parameter == 'ec50'")
    assert ec50["estimate"].item() == pytest.approx(10, rel=1e-3)
    assert "divide and die alike" in fitting.save_result(result, tmp_path).read_text("utf-8")
    assert fitting.load_model(fitting.load_result(tmp_path).model).transitions[0].target == "b"
    assert "falling_share" not in codes(result)
    falling = one_harvest([(0.4, 0), (0.1, 0), (-0.4, 0), (0, 0)]).query("population != 'c'")
    assert "falling_share" in codes(fitting.generations(falling, transitions("ab")))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (transitions("ab", "ba"), "only the net change"),
        (transitions("ac", "bc"), "only the net change"),
        (transitions("ab", at="any_time"), "takes a time course"),
        (transitions("ab", divides=False), "divide alike"),
        (transitions("ab", "bc", divides=False), "'b' does not divide"),
        (transitions(("a!", "a?")), "differ in no letter"),
        (transitions("aB"), "Did you mean 'b'"),
        (transitions("aa"), "are both 'a'"),
        (transitions("ab", "ab"), "listed twice"),
        ({"transitions": [{"from": "a", "into": "b"}]}, "unknown key 'into'"),
    ],
)
def test_transitions_that_one_harvest_cannot_give_are_refused(model, message):
    with pytest.raises(InputError, match=message):
        fitting.generations(one_harvest([(0.2, 0.2)] * 4), model)


def test_class_switching_gives_the_reference_chances(shared):
    data = shared / "generation_counts" / "class_switching.csv"
    table = fitting.generations(data, transitions(("unswitched", "IgG1"))).tables["transitions"]
    assert_allclose(table.query("dose == 200")["estimate"], [0.004, 0.012, 0.044, 0.070, 0.045, 0.006], atol=0.001)
    assert table.query("dose == 10")["estimate"].max() < 0.004


@pytest.fixture(scope="module")
def course():
    return fitting.read_experiment(Switching().counts(0))


def test_a_population_that_appears_suggests_transitions(course):
    def notices(model):
        return {code for code, _ in settle(course, fitting.load_model(model)).notices}

    assert "appearing_population" in notices("gamma")
    assert "appearing_population" not in notices(model_of("division"))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"preset": "cyton2"}, "age and the chain"),
        ({"preset": "onset"}, "non_responders"),
        ({"population": {"destiny": True}}, "no inherited clock"),
        ({"likelihood": {"least_squares": True}}, "least squares"),
    ],
)
def test_models_that_take_no_types_are_refused(course, more, message):
    with pytest.raises(InputError, match=message):
        fitting.fit(course, model_of("division") | more)


def test_a_type_that_does_not_divide_has_only_its_death(course):
    model = fitting.load_model(transitions(("naive", "effector"), divides=False))
    slots = build_layout(settle(course, model)).slots
    assert [slot.name for slot in slots if slot.owner == "effector" and slot.is_listed] == ["death_rate[effector]"]


def test_a_course_gives_the_chance_and_each_types_cycle(course, tmp_path):
    result = fitting.fit(course, model_of("division"), starts=2)
    entries = result.record["parameters"]
    assert covers(entries[CHANCE], 0.15)
    assert entries["cycle_mean[naive]"]["estimate"] == pytest.approx(20, rel=0.07)
    assert entries["cycle_mean[effector]"]["estimate"] == pytest.approx(13, rel=0.07)
    assert_allclose(result.tables["transitions"]["estimate"], entries[CHANCE]["estimate"])
    assert_allclose(result.tables["types"].groupby("time")["share"].sum(), 1)
    assert "Changes of type" in fitting.save_result(result, tmp_path).read_text("utf-8")

    simulated = fitting.simulate(tmp_path, times=[88])["cells"].sum("generation")
    share = result.tables["types"].query("time == 88 and population == 'effector'")["share"].sum()
    assert float(simulated.sel(population="effector").item() / simulated.sum()) == pytest.approx(share, abs=1e-3)
    forecast = fitting.plan(result).to_pandas().loc[CHANCE, "standard_error"]
    assert forecast == pytest.approx(entries[CHANCE]["standard_error"], rel=0.15)
    uncounted = fitting.plan(result, cell_counts=False).to_pandas().loc["death_rate[effector]", "estimate"]
    deaths = [entries[f"death_rate[{name}]"]["estimate"] for name in ("naive", "effector")]
    assert uncounted == pytest.approx(deaths[1] - deaths[0])


def test_a_simulated_chain_has_its_closed_form():
    values = {"division_rate": 0.01, "a_to_b_chance": 0.2, "a_to_b_chance_trend": 0.5, "misgated_share": 0}
    model = {"preset": "constant"} | transitions("ab", by_generation="trend")
    cells = fitting.simulate(model, values, times=[70], counts=True)["cells"].isel(time=0, generation=slice(6))
    odds = 0.25 * np.exp(0.5 * np.arange(5))
    everyone = np.exp(0.7) * stats.poisson.pmf(np.arange(6), 1.4)
    assert_allclose(cells.sum("population"), everyone, rtol=1e-8)
    assert_allclose(cells.sel(population="a"), everyone * np.cumprod([1, *(1 / (1 + odds))]), rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(("truth", "at"), [(Switching(), "division"), (Switching(chance=0, rate=0.008), "any_time")])
def test_histograms_tell_a_change_at_division_from_one_in_time(truth, at):
    best = fitting.compare(truth.histograms(1), [model_of("any_time"), model_of("division")], starts=4)
    assert best.model["name"] == at
    assert best.tables["transitions"]["estimate"].iloc[0] == pytest.approx(truth.chance or truth.rate, rel=0.12)


@pytest.mark.slow
def test_without_cell_counts_the_types_sizes_still_give_the_chance(tmp_path):
    result = fitting.fit(Switching(counted=False).counts(2), model_of("division"), starts=4)
    estimate, error = result.parameters.loc[CHANCE, ["estimate", "standard_error"]]
    assert abs(estimate - 0.15) < 3 * error < 0.03
    assert "death_rate[naive]" not in result.parameters.index
    assert "Death rate" not in fitting.save_result(result, tmp_path).read_text("utf-8").partition("<h2>")[0]


@pytest.mark.slow
def test_without_cell_counts_the_first_type_may_die_faster():
    model = {"preset": "constant"} | transitions("ab")
    values = {"division_rate": 0.015, "death_rate[a]": 0.02, "death_rate[b]": 0.001, "a_to_b_chance": 0.15}
    table = fitting.simulate_data(model, values, times=[0, 24, 48, 72, 96], counts=True).assign(counted="no")
    result = fitting.fit(table, model, starts=2, predict=[120])
    estimates = result.parameters["estimate"]
    assert estimates[["a_to_b_chance", "death_rate[b]"]].to_list() == pytest.approx([0.15, -0.019], rel=0.15)

    def share_of_b(source, values=None):
        cells = fitting.simulate(source, values, times=[120], counts=True)["cells"]
        return float(cells.sel(population="b").sum() / cells.sum())

    predicted = result.tables["types"].query("time == 120 and population == 'b'")["share"].sum()
    assert share_of_b(result) == pytest.approx(predicted, abs=2e-3)
    assert predicted == pytest.approx(share_of_b(model, values), abs=0.03)


@pytest.mark.slow
def test_each_type_has_its_own_dose_curve_and_the_culture_has_one():
    model, tables = {"preset": "constant"} | transitions("ab"), []
    for seed, dose in enumerate((0, 1, 3, 10, 30, 100)):
        effect = dose / (dose + 10)
        values = {"division_rate[a]": 0.02 - 0.01 * effect, "division_rate[b]": 0.01 + 0.015 * effect}
        values |= {"a_to_b_chance": 0.1 + 0.2 * effect, "founders": 1e4, "death_rate": 0.003}
        table = fitting.simulate_data(model, values, times=[24, 48, 72, 96], counts=True, seed=seed)
        tables.append(table.assign(dose=dose))
    dosed = model | {"conditions": {"dose_acts_on": ["division_rate", "a_to_b_chance"]}}
    tops = fitting.fit(pd.concat(tables), dosed, starts=2).tables["dose_response"].query("parameter == 'top'")
    assert tops.set_index(["population", "quantity"])["estimate"].to_dict() == pytest.approx(
        {("a", "division_rate"): 0.01, ("b", "division_rate"): 0.025, ("a", "a_to_b_chance"): 0.3}, rel=0.15
    )


def two_types(*wells):
    """Each well is its condition, its hours, and the cells of a and of b in generation 1. All of a come first."""
    rows = [
        {"population": name, "condition": well[0], "time_hours": well[1], "gen0": 0, "gen1": well[place]}
        for name, place in (("a", 2), ("b", 3))
        for well in wells
    ]
    return fitting.read_experiment(pd.DataFrame(rows))


@given(st.lists(st.tuples(st.sampled_from(["WT", "KO"]), st.sampled_from([24, 48]), st.integers(0, 2)), max_size=8))
def test_a_rare_type_stays_in_its_well(drawn):
    """Whether it is empty in an earlier duplicate, or has the same few cells as under another condition."""
    wells = [(condition, hours, 1000 + number, rare) for number, (condition, hours, rare) in enumerate(drawn)]
    wells += [("WT", 0, 500, 0), ("WT", 72, 600, 9)]
    read = [
        (well["a"].condition, well["a"].time, well["a"].cells, well["b"].cells if "b" in well else 0)
        for well in by_well(two_types(*wells).samples)
    ]
    assert sorted(read) == sorted(wells)


def test_a_well_of_two_types_under_two_conditions_counts_once():
    experiment = two_types(("WT", 0, 500, 5), ("KO", 0, 500, 5), ("WT", 48, 900, 5), ("KO", 48, 800, 5))
    assert [(well["a"].condition, well["b"].condition) for well in by_well(experiment.samples)] == [
        (None, None),
        ("WT", "WT"),
        ("KO", "KO"),
    ]


def test_an_empty_type_is_noted_only_after_the_origin():
    def notices(model, *wells):
        experiment = two_types(("WT", 0, 500, 0), ("WT", 48, 900, 5), ("WT", 72, 950, 50), *wells)
        return dict(settle(experiment, fitting.load_model(model)).notices)

    assert notices(transitions("ab")) == {}
    assert "'b' in 1" in notices(transitions("ab"), ("WT", 24, 600, 0))["empty_type"]
    assert list(notices(transitions("ab"), ("WT", 24, 0, 0))) == ["empty_wells"]
    assert "empty_population" in notices("gamma")


def test_a_type_that_dose_0_lacks_is_not_asked_for_its_baseline(tmp_path):
    wells = [one_harvest([(0.3 * dose / (dose + 10), 0)] * 4, dose=dose) for dose in (0, 1, 10, 100)]
    wells = [well.assign(donor=donor) for well in wells for donor in ("anna", "ben")]
    result = fitting.generations(pd.concat(wells).query("population != 'c'"), transitions("ab"))
    assert "no_baseline" not in codes(result)
    assert "for b of anna, b of ben:" in dict(result.warnings)["no_dose_0"]
    assert fitting.save_result(result, tmp_path).is_file()


def test_no_cell_changes_to_a_type_that_its_condition_lacks():
    table = Switching(founders=500).counts(0).drop(columns="well")
    both = pd.concat([table.assign(condition="WT"), Switching(0.0, founders=500).counts(1).assign(condition="KO")])
    setup = settle(fitting.read_experiment(both.drop(columns="well")), fitting.load_model(model_of("division")))
    chances = {slot.owner: slot.parameter for slot in build_layout(setup).slots if slot.parameter.name == CHANCE}
    assert (chances["KO"].fixed, chances["KO"].typical, chances["WT"].fixed) == (True, 0, False)
    assert "absent_type" in dict(setup.notices)


@pytest.mark.slow
@pytest.mark.parametrize(("at", "name"), [("division", "a_to_b_chance"), ("any_time", "a_to_b_rate")])
def test_a_condition_that_lacks_a_type_is_simulated_without_it(at, name, tmp_path):
    model = {"preset": "constant"} | transitions("ab", at=at)
    values = {"division_rate": 0.015, "death_rate[a]": 0.001, "death_rate[b]": 0.01, "misgated_share": 0}
    tables = [
        fitting.simulate_data(model, values | {name: size}, times=[0, 24, 48, 72], counts=True).assign(condition=arm)
        for arm, size in (("WT", 0.15 if at == "division" else 0.01), ("KO", 0))
    ]
    result = fitting.fit(pd.concat(tables).assign(counted="no"), model, starts=2)
    assert result.parameters.loc[f"{name}[a, KO]", ["estimate", "status"]].to_list() == [0, "fixed"]
    fitting.save_result(result, tmp_path)
    for condition in ("WT", "KO"):
        cells = fitting.simulate(tmp_path, times=[72], condition=condition)["cells"]
        fitted = result.tables["types"].query("time == 72 and population == 'b' and condition == @condition")
        assert float(cells.sel(population="b").sum() / cells.sum()) == pytest.approx(fitted["share"].sum(), abs=2e-3)


@pytest.mark.slow
def test_founders_of_a_receiving_type_are_noticed_and_can_be_fitted():
    impure = {"preset": "constant"} | transitions("ab", starts_empty=False)
    values = {"division_rate": 0.015, "death_rate": 0.003, "founders": 1e4, "a_to_b_chance": 0.1}
    table = fitting.simulate_data(impure, values | {"b_founder_share": 0.1}, times=[0, 24, 48, 72], counts=True)
    at_origin = table.query("time_hours == 0").groupby("population")["cells"].sum()
    assert at_origin["b"] / at_origin.sum() == pytest.approx(0.1, abs=0.02)
    assert "misgated_cells" in codes(fitting.fit(table, {"preset": "constant"} | transitions("ab"), starts=2))
    result = fitting.fit(table, impure, starts=2)
    assert "misgated_cells" not in codes(result)
    assert covers(result.record["parameters"]["a_to_b_chance"], 0.1)
    assert covers(result.record["parameters"]["b_founder_share"], 0.1)


def test_a_count_on_only_one_population_of_a_well_is_refused():
    counted = Switching(founders=300, events=300, wells=1).histograms(0)
    samples = [replace(s, cells=None) if s.population == "effector" else s for s in counted.samples]
    with pytest.raises(InputError, match="another population of its well has one"):
        settle(replace(counted, samples=tuple(samples)), fitting.load_model(model_of("division")))


def test_a_wells_count_on_each_of_its_rows_is_shared_out_by_the_events():
    edges = np.arange(1.0, 6.0)
    well = {
        name: fitting.Sample(name, 1, edges, [events, 0, 0, 0], cells=1e5) for name, events in (("a", 90), ("b", 10))
    }
    assert sizes_in(well) == {"a": 90, "b": 10}
    assert sizes_in(well | {"b": replace(well["b"], cells=3e5)}) == {"a": 25, "b": 75}


@pytest.mark.slow
def test_a_posterior_of_types_agrees_with_the_fit(course):
    fitted = fitting.fit(course, model_of("division"), starts=2).parameters.loc[CHANCE]
    posterior = fitting.sample(course, model_of("division"), starts=2, chains=2, draws=80)
    drawn, sizes = posterior.tables["transitions"].iloc[0], posterior.posterior_groups["posterior"]["size_scatter"]
    assert 0.06 < sizes.median() < 0.2  # the wells' counts are 10% off
    assert drawn["estimate"] == pytest.approx(fitted["estimate"], abs=fitted["standard_error"])
    assert drawn["upper"] - drawn["lower"] == pytest.approx(fitted["upper"] - fitted["lower"], rel=0.45)


@pytest.mark.parametrize("cv", [0.2, 0.6, 1.0])
def test_a_tissue_keeps_its_size_and_counts_a_division_a_cycle(cv):
    values = {"cycle_mean": 50, "cycle_cv": cv, "resting_share": 0.1, "slow_share": 0.2, "slow_cycle_ratio": 4}
    model = {"preset": "label_retention", "generations": 30, "population": {"slow_cells": True, "resting_cells": True}}
    hours = np.array([0, 30, 150, 300])
    cells = fitting.simulate(model, values, times=hours, counts=True)["cells"].to_numpy()
    assert_allclose(cells.sum(axis=1), 1, atol=1e-4)
    assert_allclose(cells @ np.arange(30), 0.9 * (0.8 + 0.2 / 4) * hours / 50, atol=3e-3)
    if cv == 1:
        poisson = [stats.poisson.pmf(np.arange(30), 150 / mean) for mean in (np.inf, 50, 200)]
        assert_allclose(cells[2], np.dot([0.1, 0.72, 0.18], poisson), atol=3e-4)


def test_a_chase_is_not_planned_as_if_its_animals_were_seen_again():
    with pytest.raises(InputError, match="cannot be planned"):
        fitting.plan("label_retention", ["0d", "7d", "14d"], donors=3)


def test_unpaired_types_of_one_well_have_one_donor():
    model = fitting.load_model({"preset": "gamma", "time_unit": "hour"} | transitions("ab"))
    assumptions, design = from_model(model, [(48.0, None), (72.0, None)], counts=True)
    wells = planned_experiment(with_treated_arm(assumptions), replace(design, donors=2, paired=False), np.arange(5.0))
    donors = pd.DataFrame(map(vars, wells.samples)).groupby(["condition", "population"])["donor"].agg(frozenset)
    assert donors["control"].nunique() == donors["treated"].nunique() == 1
    assert not donors["control", "a"] & donors["treated", "a"]


@pytest.mark.parametrize("names", [("naive", "effector"), ("CD4, naive", "CD4, effector"), ("IgG", "IgG1")])
@pytest.mark.parametrize(("rates", "excess"), [((0.004, 0.01), 0.006), ((0.02, None), -0.015), ((None, 0.02), 0.015)])
def test_a_planned_death_without_cell_counts_is_that_beyond_the_first_types(names, rates, excess):
    """A rate that is not stated is the typical 0.005."""
    deaths = {f"death_rate[{name}]": rate for name, rate in zip(names, rates) if rate}
    change = {"from": names[0], "to": names[1], "at": "division"}
    model = {"time_unit": "hour", "population": {"model": "chain", "death": "constant"}, "transitions": [change]}
    assumptions, design = from_model(fitting.load_model(model), [(48.0, None), (72.0, None)], counts=False)
    plan = planned(replace(assumptions, values=assumptions.values | deaths), design)
    by_name = dict(zip((slot.name for slot in plan.problem.layout.slots), plan.values))
    assert by_name[f"death_rate[{names[1]}]"] == pytest.approx(excess)


@pytest.mark.slow
def test_a_plan_of_types_keeps_each_types_figures_apart():
    model = {"preset": "gamma", "time_unit": "hour"} | transitions(("naive", "effector"))
    design = {"times": [36, 54, 72, 96], "counts": True, "cell_counts": False, "donors": 4, "paired": False}
    plan = fitting.plan(model, **design, effect={"cycle_time": 1.25})
    assert "2 conditions; 4 donors in each condition" in design_sentence(plan)
    assert {entry["arm"] for entry in main_entries(plan) if entry["margin"]} <= {None, "naive, control"}
    power = plan.to_pandas()["power"]
    of_its_contrast = power["cycle_time[effector, treated over effector, control]"]
    assert power["cycle_time[effector, control]"] == of_its_contrast != power["cycle_time"]
    with pytest.raises(InputError, match="only with cell counts"):
        fitting.plan(model, **design, effect={"death_rate": 1.5})


def test_each_condition_of_a_chase_needs_its_start():
    chase = Tissue(days=(0, 6, 12), animals=2).chase(np.random.default_rng(0), cells=300)

    def with_conditions(at_the_start):
        names = [at_the_start, at_the_start, "WT", "KO", "WT", "KO"]
        samples = [replace(sample, condition=name) for sample, name in zip(chase.samples, names)]
        return settle(replace(chase, samples=tuple(samples)), fitting.load_model("label_retention"))

    with pytest.raises(InputError, match="'KO' has no sample from the start"):
        with_conditions("WT")
    assert len({well.position for well in with_conditions(None).reading.wells.values()}) == 1


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 1])
def test_in_a_slow_tissue_a_dim_animal_has_not_divided_more(seed):
    result = fitting.fit(Tissue(cycle=60).chase(np.random.default_rng(seed)), "label_retention")
    assert covers(result.record["derived"]["cycle_time"], 60)
    assert result.derived.loc["cycle_time", "estimate"] == pytest.approx(60, rel=0.15)


def test_a_chase_needs_its_start():
    with pytest.raises(InputError, match="samples from its start"):
        fitting.fit(Tissue(days=(6, 12), animals=1).chase(np.random.default_rng(0)), "label_retention")


@pytest.mark.slow
def test_a_chase_gives_its_cycle_and_its_resting_cells(tmp_path):
    chase = Tissue(cycle=2.5, resting=0.05).chase(np.random.default_rng(0))
    result = fitting.fit(chase, fitting.load_model("label_retention", population={"resting_cells": True}))
    assert covers(result.record["derived"]["cycle_time"], 2.5)
    assert result.parameters.loc["resting_share", "estimate"] == pytest.approx(0.05, abs=0.01)
    page = fitting.save_result(result, tmp_path).read_text("utf-8")
    assert "typical animal" in page
    assert [words for words in ("Expansion index", "Cohorts", "FlowJo", "Death is not") if words in page] == []


@pytest.mark.slow
def test_the_oesophagus_has_its_published_cycle(shared):
    result = fitting.fit(shared / "label_retention" / "samples.csv", "label_retention")
    assert result.derived.loc["cycle_time", "estimate"] == pytest.approx(2.41, rel=0.1)
