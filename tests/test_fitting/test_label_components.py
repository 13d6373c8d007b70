"""A model file that speaks of a further component of the label gets it."""

from dataclasses import replace

import pytest

import fitting
from fitting.design.build_layout import build_layout
from fitting.design.settle import settle
from tests.helpers import small_table


@pytest.mark.parametrize("condition", ["drug", "drug_1"])
def test_a_further_component_may_be_set_for_a_condition_of_any_name(condition):
    samples = [
        replace(sample, name=f"{name} {sample.name}", condition=name)
        for name in ("control", condition)
        for sample in fitting.read_experiment(small_table()).samples
    ]
    key = f"label_median_2[{condition}]"
    model = fitting.load_model("constant", parameters={key: {"fixed": 5000.0}})
    slots = build_layout(settle(fitting.Experiment(samples, "hour"), model)).slots
    assert [slot.parameter.typical for slot in slots if slot.name == key] == [5000.0]
