"""Arms, doses, and the map from slots to wells."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fitting
from fitting import InputError
from fitting.base.doses import read_doses
from fitting.design.arms import find_arms
from fitting.design.build_layout import build_layout
from fitting.design.comparisons import comparisons
from fitting.design.settle import settle
from tests.helpers import SMALL, small_table

TEMPLATE = fitting.read_experiment(small_table()).samples[1]


def experiment_of(wells, times=(24, 48)):
    """Each well at each time, unless it has a time of its own."""
    timed = [{"time": time} | well for well in wells for time in ([well["time"]] if "time" in well else times)]
    samples = [fitting.Sample(f"w{i}", edges=TEMPLATE.edges, counts=TEMPLATE.counts, **w) for i, w in enumerate(timed)]
    return fitting.Experiment(samples, "hour")


def layout_of(wells, model=SMALL, **sections):
    return build_layout(settle(experiment_of(wells), fitting.load_model(model, **sections)))


def owners(layout, name):
    return [slot.owner for slot in layout.slots if slot.parameter.name == name]


@pytest.mark.parametrize(
    ("labels", "amounts", "unit"),
    [
        (["0", "2.5", "1e2"], [0, 2.5, 100], ""),
        (["0 uM", "10 nM", "100nM", "1 µM", "0.01 mM"], [0, 10, 100, 1000, 10_000], "nM"),
        (["5 ng/mL", "50 ng/ml", "0.5 ug/ml"], [5, 50, 500], "ng/mL"),
        (["0:1", "1:8", "1 : 4", "01:02:00", "2:1"], [0, 0.125, 0.25, 0.5, 2], "ratio"),
        (["1:0", "8:1", "2:1"], [0, 0.125, 0.5], "ratio"),
    ],
)
def test_doses_as_people_write_them(labels, amounts, unit):
    doses = list(read_doses(labels).values())
    assert [dose.amount for dose in doses] == amounts
    assert doses[-1].unit == unit


@pytest.mark.parametrize("label", ["high", "-1", "1-4", "0:0", "1.2.3"])
def test_other_doses_are_words(label):
    assert read_doses([label]) == {label: None}


def test_tables_give_donors_doses_and_factors(tmp_path):
    wells = [("M1", "0", "WT"), ("m1", "2,5", "KO"), ("M2", "2,5", "ko")]
    table = pd.concat(
        small_table()[64:128].assign(**{"Mouse ID": mouse, "Dose (µM)": dose, "Genotype": genotype})
        for mouse, dose, genotype in wells
    )
    table.to_csv(tmp_path / "long.csv", sep=";", decimal=",", index=False)
    samples = fitting.read_experiment(tmp_path / "long.csv", {"data": {"factors": ["genotype"]}}).samples
    assert [(s.donor, s.dose, s.factors["genotype"]) for s in samples] == [
        ("M1", "0 µM", "WT"),
        ("M1", "2.5 µM", "KO"),
        ("M2", "2.5 µM", "KO"),
    ]
    assert samples[2].name == "M2, KO, 2.5 µM, hour 24"
    with pytest.raises(InputError, match=r"'strain' is missing.*data\.factors"):
        fitting.read_experiment(tmp_path / "long.csv", {"data": {"factors": ["strain"]}})


@pytest.mark.parametrize("dose", ["1 000 nM", "1\u202f000nM", "1'000 nM", "1e3 nM"])
def test_a_dose_with_grouped_digits(dose):
    assert fitting.read_experiment(small_table().assign(dose=dose)).samples[0].dose == "1000 nM"


def test_each_dose_is_compared_with_its_own_dose_zero():
    wells = [{"condition": c, "dose": dose} for c in ("A", "B") for dose in ("1 uM", "0", "10 nM", "1000 nM")]
    arms = find_arms(experiment_of([*wells, {"condition": "C", "dose": 5}]))
    assert arms.names == ("A, 0", "A, 10 nM", "A, 1 uM", "B, 0", "B, 10 nM", "B, 1 uM", "C")
    assert [c.reference for c in comparisons(arms)] == ["A, 0", "A, 0", "A, 0", "B, 0", "B, 0", "A, 0"]


def test_crossed_factors_give_main_effects_and_their_interaction():
    wells = [{"condition": c, "factors": {"genotype": g}} for g in ("KO", "WT") for c in ("drug", "vehicle")]
    arms = find_arms(experiment_of([*wells, {"factors": {"genotype": "KO"}, "time": 0}]))
    means = np.array([{"vehicle, WT": 1, "drug, WT": 3, "vehicle, KO": 11, "drug, KO": 17}[n] for n in arms.names])
    effects = {(c.condition, c.reference): means[list(c.weights)] @ list(c.weights.values()) for c in comparisons(arms)}
    assert arms.names[0] == "vehicle, WT"
    assert effects["drug, KO", "vehicle, KO"] == 6
    assert effects["drug (overall)", "vehicle (overall)"] == 4
    assert effects["KO (overall)", "WT (overall)"] == 12
    assert effects["effect of drug in KO", "effect of drug in WT"] == 4
    assert [arms.names[arm] for arm in list(arms.members.values())[-1]] == ["drug, KO", "vehicle, KO"]


def test_only_paired_donors_have_responses():
    paired = layout_of([{"condition": c, "donor": d} for c in "ab" for d in "xy"])
    nested = layout_of([{"condition": c, "donor": c + d} for c in "ab" for d in "xy"])
    confounded = layout_of([{"condition": c, "donor": c} for c in "ab"])
    assert owners(paired, "division_rate_by_donor") == ["x", "y"]
    assert len(owners(paired, "division_rate_by_response")) == 4
    assert (len(owners(nested, "division_rate_by_donor")), owners(nested, "division_rate_by_response")) == (4, [])
    assert (owners(confounded, "division_rate_by_donor"), owners(confounded, "staining_by_donor")) == ([], ["a", "b"])


def test_a_replicate_is_a_culture_only_if_it_recurs():
    recurring = layout_of([{"replicate": 1}, {"replicate": 2}])
    once = layout_of([{"replicate": i, "time": time} for i, time in enumerate((24, 24, 48, 48))])
    assert owners(recurring, "division_rate_by_replicate") == ["replicate 1", "replicate 2"]
    assert owners(once, "division_rate_by_replicate") == []


def test_arms_have_their_own_founders_unless_they_were_counted_as_one():
    arms = [{"condition": c, "cells": 1000} for c in "ab"]
    assert owners(layout_of(arms), "founders") == ["a", "b"]
    assert owners(layout_of(arms, conditions={"separate": ["death_rate"]}), "founders") == ["a", "b"]
    assert owners(layout_of([*arms, {"time": 0, "cells": 1000}]), "founders") == [None]
    assert owners(layout_of(arms, parameters={"founders": 1000}), "founders") == [None]


def test_drugs_share_the_dose_zero_of_their_control():
    wells = [{"condition": "DMSO"}, *({"condition": c, "dose": dose} for c in "AB" for dose in (1, 10, 100))]
    layout = layout_of(wells, conditions={"dose_acts_on": ["division_rate"]})
    assert (owners(layout, "division_rate"), owners(layout, "division_rate_ec50")) == ([None], ["A", "B"])
    values = layout.slots.typical.copy()
    for name, value in {"": 0.04, "_top": 0.01, "_ec50": 10, "_hill": 2}.items():
        values[layout.slots.named(f"division_rate{name}")] = value
    assert_allclose(layout.arm_design.values(values)[:4, 0], [0.04, 0.04 - 0.03 / 101, 0.025, 0.04 - 3 / 101])


@pytest.mark.parametrize(
    ("doses", "acts_on", "message"),
    [
        ([0, 1, 10], "division_rate", "2 doses above zero, and a curve needs 3"),
        ([0, 1, 10, "high"], "division_rate", "'high'. A curve needs numbers"),
        ([0, "1 nM", "10 nM", "5 ng/ml"], "division_rate", "mixes units"),
        ([None], "division_rate", "Add a `dose` column"),
        ([0, 1, 10, 100], "divison_rate", "Did you mean 'division_rate'"),
    ],
)
def test_a_curve_that_cannot_be_is_refused(doses, acts_on, message):
    with pytest.raises(InputError, match=message):
        layout_of([{"dose": dose} for dose in doses], conditions={"dose_acts_on": [acts_on]})


@pytest.mark.slow
@given(st.integers(0, 10**6))
def test_the_designs_slopes_are_its_derivatives(seed):
    wells = [{"dose": dose, "donor": donor, "replicate": r} for dose in (0, 1, 3, 9) for donor in "xy" for r in "12"]
    layout = layout_of(wells, "default", conditions={"dose_acts_on": ["cycle_mean", "responders", "slowdown"]})
    slots, random = layout.slots, np.random.default_rng(seed)
    values = slots.from_free(slots.to_free(slots.typical) + 0.1 * random.normal(size=len(slots)) * slots.free)
    step = 1e-6 * random.normal(size=len(slots)) * slots.slope(values) * slots.free
    difference = (layout.design.values(values + step) - layout.design.values(values - step)) / 2
    assert_allclose(layout.design.jacobian(values) @ step, difference.ravel(), rtol=1e-5, atol=1e-13)
