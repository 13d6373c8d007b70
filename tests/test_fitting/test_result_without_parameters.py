"""An assay of counts fits nothing, so its result has no parameters and no derived quantities."""

import pandas as pd

import fitting


def test_an_assay_of_counts_can_be_printed_and_converted():
    result = fitting.generations(pd.DataFrame({"gen0": [200, 300], "gen1": [500, 400], "gen2": [300, 300]}))
    assert repr(result).startswith("Generations")
    assert "Empty DataFrame" not in repr(result)
    assert result.to_pandas().empty
    assert "estimate" in result.to_pandas()
    assert result.to_xarray()["fraction"].shape == (2, 3)
