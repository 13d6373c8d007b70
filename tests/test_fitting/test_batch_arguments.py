"""A batch names the argument that is wrong."""

import pytest

import fitting


@pytest.mark.parametrize("arguments", [{"prior_draws": 0}, {"prior_draws": 3, "seed": -1}])
def test_a_bad_number_is_not_taken_for_a_missing_table(arguments):
    with pytest.raises(fitting.InputError, match="at least one draw, and a seed"):
        fitting.simulate_batch("paper", **arguments)
