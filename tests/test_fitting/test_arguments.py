"""The forms in which people pass things in Python."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fitting
from fitting import InputError
from tests.helpers import SMALL, memoryless_events, small_table

EVENTS = memoryless_events(48, 500, np.random.default_rng(0))


def test_arrays_and_series_stand_for_lists_and_dictionaries():
    found = fitting.simulate("paper", pd.Series({"division_rate": 0.0, "death_rate": 0.01}), times=np.arange(3.0))
    assert_allclose(found["cells"].sum("generation"), np.exp(-0.01 * np.arange(3)))


def test_one_stands_for_a_list_of_one(tmp_path, small_fit):
    assert fitting.simulate("paper", times=24)["time"].to_numpy().tolist() == [24]
    assert fitting.fit(small_table(), SMALL, predict=96).tables["predictions"].equals(small_fit.tables["predictions"])
    assert list(fitting.fit_batch(tmp_path / "absent.csv", out=tmp_path)["experiment"]) == ["absent"]


def test_doses_are_conditions():
    wells = [{"events": EVENTS, "time": 2, "condition": dose} for dose in (0, 2.5)]
    experiment = fitting.from_events(wells, time_unit="Days")
    assert (experiment.conditions, experiment.time_unit) == (["0", "2.5"], "day")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fitting.fit(EVENTS), "`from_events` takes arrays"),
        (lambda: fitting.fit(small_table(), ["gamma"]), "not list"),
        (lambda: fitting.fit(small_table(), predict="4d"), "predict: give a time"),
        (lambda: fitting.compare(small_table(), "gamma"), "two or more models"),
        (lambda: fitting.sample(small_table(), figure_format="gif"), "unknown figure format"),
        (lambda: fitting.from_events([{"events": EVENTS, "time": "48h"}]), "finite number"),
    ],
)
def test_other_forms_are_refused_before_any_work(call, message):
    with pytest.raises(InputError, match=message):
        call()
