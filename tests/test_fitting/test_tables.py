import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fitting
from fitting import InputError
from fitting.files.numbers import parse_number
from tests.helpers import EDGES, HOURS, small_table

TABLE = small_table()
CSV = TABLE.to_csv(index=False)
EUROPEAN = TABLE.to_csv(index=False, sep=";", decimal=",")
WIDE = TABLE.pivot(index=["lower", "upper"], columns="time_hours", values="count").add_suffix("h").reset_index()
FORMS = {
    "byte-order mark": CSV.encode("utf-8-sig"),
    "utf-16": TABLE.to_csv(index=False, sep="\t").encode("utf-16"),
    "utf-16 without a mark": CSV.encode("utf-16-le"),
    "code page and title": ("Expérience 5 µM\n\n" + CSV).encode("cp1252"),
    "padded title": ("Plate 3;;;\n;;;\n" + EUROPEAN).encode(),
    "decimal commas": EUROPEAN.encode(),
    "quoted decimal commas": TABLE.to_csv(index=False, decimal=",").encode(),
    "declared separator": ("sep=;\n" + EUROPEAN).encode(),
    "old line ends": CSV.replace("\n", "\r").encode(),
    "case, spaces, empty rows": CSV.replace("time_hours,lower", " Time (h) , LOWER ")
    .replace("\n24,", "\n,,,\n\n 24 ,")
    .encode(),
    "units in values": TABLE.assign(time_hours=TABLE["time_hours"].map("{}h".format))
    .rename(columns={"time_hours": "time"})
    .to_csv(index=False)
    .encode(),
    "days in a column of hours": TABLE.assign(time_hours=(TABLE["time_hours"] // 24).map("Day {}".format))
    .to_csv(index=False)
    .encode(),
    "shuffled, with an index": TABLE.sample(frac=1, random_state=0).to_csv().encode(),
    "wide": WIDE.to_csv(index=False).encode(),
    "wide, by centres": WIDE.assign(upper=np.sqrt(WIDE["lower"] * WIDE["upper"]))
    .drop(columns="lower")
    .rename(columns={"upper": "CFSE"})
    .to_csv(index=False)
    .encode(),
}


def read(tmp_path, content, **options):
    (tmp_path / "table.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return fitting.read_experiment(tmp_path / "table.csv", {"data": options})


def assert_is_the_table(experiment):
    assert experiment.time_unit == "hour"
    assert [sample.time for sample in experiment.samples] == list(HOURS)
    assert_array_equal(np.concatenate([sample.counts for sample in experiment.samples]), TABLE["count"])
    assert_allclose(experiment.samples[-1].edges, EDGES, rtol=1e-12)


@pytest.mark.parametrize("form", FORMS)
def test_resaved_forms_read_alike(tmp_path, form):
    assert_is_the_table(read(tmp_path, FORMS[form]))


def test_workbooks_and_data_frames(tmp_path):
    TABLE.to_excel(tmp_path / "table.xlsx", index=False, startrow=2, startcol=1)
    assert_is_the_table(fitting.read_experiment(tmp_path / "table.xlsx"))
    assert_is_the_table(fitting.read_experiment(TABLE))


def changed(column, value):
    table = TABLE.astype(object)
    table.loc[5, column] = value
    return table.to_csv(index=False)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TABLE.drop(columns="count").to_csv(index=False), "column 'count' is missing"),
        (TABLE.drop(columns="upper").to_csv(index=False), "column 'upper' is missing"),
        (changed("count", -3), "line 7, column 'count'.*negative"),
        (changed("count", 2.5), "line 7.*not whole"),
        (changed("count", "many"), "line 7.*'many' is not a number"),
        (changed("count", ""), "line 7.*missing"),
        (changed("upper", 50), "line 8.*overlaps the one in line 7"),
        (changed("upper", 1), "line 7.*above its lower edge"),
        (changed("time_hours", "soon"), "line 7.*not a time"),
        (TABLE.assign(count=TABLE["count"] * (TABLE["time_hours"] != 48)).to_csv(index=False), "'hour 48'.*empty"),
        (CSV.replace("time_hours", "time_moons"), "no known unit"),
        ("time;lower;upper;count\n" + "".join(f"1;{i};{i + 1};1.234\n" for i in range(6)), "decimal or a thousands"),
        (CSV.replace("\n24,5.0,", "\n24,5,0,"), "line 66.*more cells"),
        (CSV.splitlines()[0], "no rows"),
        ("", "empty"),
        (("Опыт первый\n" + CSV).encode("cp1251"), "line 1.*code page"),
        (b"\x89PNG\0\0\0\r" * 20, "not a text file"),
        (b"PK\x03\x04 broken", "not a readable xlsx"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 45 else "",
)
def test_bad_tables_name_the_place(tmp_path, content, message):
    with pytest.raises(InputError, match=rf"table\.csv.*{message}"):
        read(tmp_path, content)


def test_a_gap_between_bins_is_unmeasured_and_rounding_is_no_gap(tmp_path):
    sample = read(tmp_path, TABLE.drop(index=40).round({"upper": 2}).to_csv(index=False)).samples[0]
    assert np.flatnonzero(np.isnan(sample.counts)).tolist() == [40]


@pytest.mark.parametrize(
    ("scale", "transform", "looks"),
    [
        ("log10", np.log10, "log-transformed"),
        ("ln", np.log, "log-transformed"),
        ("channels", lambda x: np.round(256 * np.log10(x)), "channel numbers"),
    ],
)
def test_logarithms_are_refused_until_declared(tmp_path, scale, transform, looks):
    content = TABLE.assign(lower=transform(TABLE["lower"]), upper=transform(TABLE["upper"])).to_csv(index=False)
    with pytest.raises(InputError, match=looks):
        read(tmp_path, content)
    assert_allclose(read(tmp_path, content, scale=scale).samples[0].edges, EDGES, rtol=5e-3)


def test_small_linear_values_are_not_taken_for_logarithms(tmp_path):
    content = TABLE.assign(lower=TABLE["lower"] / 1e4, upper=TABLE["upper"] / 1e4).to_csv(index=False)
    assert_allclose(read(tmp_path, content).samples[0].edges, EDGES / 1e4)


def test_too_many_bins_are_refused():
    edges = np.arange(1.0, 70_002)
    with pytest.raises(InputError, match="65,536"):
        fitting.read_experiment(pd.DataFrame({"time": 1, "lower": edges[:-1], "upper": edges[1:], "count": 1}))


@given(st.floats(-1e9, 1e9), st.sampled_from([",.", ".,", " ,", "'.", "\u00a0,"]))
def test_grouped_numbers_round_trip(value, marks):
    text = f"{value:,.2f}".translate({ord(","): marks[0], ord("."): marks[1]})
    assert parse_number(text, marks[1]) == pytest.approx(value, abs=0.006)


def test_a_table_in_two_encodings_is_refused_because_one_name_would_read_as_two(tmp_path):
    lines = small_table().assign(condition="contrôle").to_csv(index=False).splitlines(keepends=True)
    (tmp_path / "mixed.csv").write_bytes("".join(lines[:129]).encode("cp1252") + "".join(lines[129:]).encode())
    with pytest.raises(InputError, match="line 130: this line is UTF-8"):
        fitting.read_experiment(tmp_path / "mixed.csv")
