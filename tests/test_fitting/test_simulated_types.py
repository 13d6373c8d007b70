"""A simulation shows the type of cell that was asked for, at that type's values."""

import pytest
from numpy.testing import assert_allclose

import fitting


def two_types(source="a", target="b"):
    return {"preset": "constant", "time_unit": "hour", "transitions": [{"from": source, "to": target}]}


def cells_of(model, table, condition, out=None):
    with fitting.simulate_batch(model, table, condition=condition, times=[48], counts=True, out=out) as batch:
        return batch["cells"].to_numpy()


def test_a_batch_of_one_type_is_not_taken_for_that_of_another(tmp_path):
    table, out = {"division_rate": [0.01, 0.02]}, tmp_path / "batch.nc"
    cells_of(two_types(), table, "a", out)
    assert_allclose(cells_of(two_types(), table, "b", out), cells_of(two_types(), table, "b"))


@pytest.mark.parametrize("names", [("division_rate", "division_rate[a]"), ("division_rate[a]", "division_rate")])
def test_a_column_of_one_type_overrides_that_of_all_types(names):
    rates = {"division_rate": [0.01], "division_rate[a]": [0.03]}
    expected = cells_of(two_types(), {"division_rate[a]": [0.03], "division_rate[b]": [0.01]}, "a")
    assert_allclose(cells_of(two_types(), {name: rates[name] for name in names}, "a"), expected)


def test_the_name_of_a_type_may_begin_with_that_of_another():
    table = {"division_rate": [0.01]}
    assert_allclose(cells_of(two_types("CD4", "CD4, memory"), table, "CD4, memory"), cells_of(two_types(), table, "b"))
