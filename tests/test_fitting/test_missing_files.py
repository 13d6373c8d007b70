"""What a sheet says about a file that is not there."""

import pytest

import fitting


def test_the_nearest_name_is_offered_on_a_full_plate(tmp_path):
    for row in "ABCDEFGH":
        for column in range(1, 13):
            (tmp_path / f"plate {row}{column}.fcs").touch()
    (tmp_path / "samples.csv").write_text("file,time_hours\nplate_H12.fcs,24\n")
    with pytest.raises(fitting.InputError, match=r"Did you mean 'plate H12\.fcs'"):
        fitting.read_experiment(tmp_path / "samples.csv")
