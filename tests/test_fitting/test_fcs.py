import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fitting import InputError
from fitting.files import fcs
from fitting.files.inventory import describe_file
from tests.helpers import write_fcs

VALUES = np.array([0, 1, 200, 255, 17, 90.0])
COLUMNS = {"FSC-A": VALUES[::-1], "FITC-A": VALUES}


def read_fcs(path):
    (events,) = fcs.read_fcs(path)
    return events


@pytest.mark.parametrize(
    ("name", "events", "channel", "median", "digits"),
    [
        ("accuri_integer.fcs", 1589, "FL1-A", 34, 0),
        ("calibur_log_amplified.fcs", 13367, "FL1-H", 9.647, 3),
        ("coulter_two_datasets.lmd", 18110, "FL1 Log", 0.177, 3),
        ("cytek_24_bit.fcs", 23126, "FL1", 2.916, 3),
        ("flowjo_export_no_begindata.fcs", 169, "610_20 YG-A", 3506.9, 1),
        ("macsquant_offset_off_by_one.fcs", 10000, "FSC-A", 0.078, 3),
        ("header_text_offsets_disagree.fcs", 2, None, None, None),
    ],
)
def test_vendor_files(shared, name, events, channel, median, digits):
    found = describe_file(shared / "vendor_fcs" / name)
    assert found["events"] == events
    if channel:
        assert round(next(c["median"] for c in found["channels"] if c["name"] == channel), digits) == median
        read = read_fcs(shared / "vendor_fcs" / name)
        assert np.isfinite(read.values(read.find(channel), compensate=True)).all()


def test_truncated_vendor_file(shared):
    with pytest.raises(InputError, match="truncated"):
        read_fcs(shared / "vendor_fcs" / "truncated_no_data.fcs")


@pytest.mark.parametrize("order", ["1,2,3,4", "4,3,2,1"])
@pytest.mark.parametrize(("kind", "bits"), [("I", 8), ("I", 16), ("I", 24), ("I", 32), ("F", 32), ("D", 64)])
def test_data_types(tmp_path, kind, bits, order):
    assert_array_equal(read_fcs(write_fcs(tmp_path / "a.fcs", COLUMNS, kind, bits, order)).column(1), VALUES)


def test_amplification_gain_and_flag_bits(tmp_path):
    keywords = {"$P1G": 4, "$P2E": "4,0", "$P2R": 256}
    events = read_fcs(write_fcs(tmp_path / "a.fcs", COLUMNS | {"FITC-A": VALUES + 1024}, "I", 16, keywords=keywords))
    assert_allclose(events.column(0), VALUES[::-1] / 4)
    assert_allclose(events.column(1), 10 ** (VALUES / 64))
    assert_array_equal(read_fcs(write_fcs(tmp_path / "b.fcs", COLUMNS, keywords=keywords)).column(1), VALUES)


def test_spillover_is_undone_once(tmp_path):
    dye, other = VALUES, 3 * VALUES[::-1]
    keywords = {"$SPILLOVER": "2,FITC-A,PE-A,1,0.25,0.5,1"}
    raw = read_fcs(
        write_fcs(tmp_path / "raw.fcs", {"FITC-A": dye + 0.5 * other, "PE-A": other + 0.25 * dye}, keywords=keywords)
    )
    assert_allclose(raw.values(0, compensate=True), dye, atol=1e-9)
    assert_allclose(raw.values(0, compensate=False), dye + 0.5 * other)
    done = read_fcs(write_fcs(tmp_path / "done.fcs", {"Comp-FITC-A": dye, "Comp-PE-A": other}, keywords=keywords))
    assert_array_equal(done.values(0, compensate=True), dye)
    singular = read_fcs(
        write_fcs(tmp_path / "bad.fcs", {"FITC-A": dye, "PE-A": other}, keywords={"SPILL": "2,FITC-A,PE-A,1,1,1,1"})
    )
    with pytest.raises(InputError, match="singular"):
        singular.values(0, compensate=True)


@pytest.mark.parametrize("fault", [{"header_end": 1}, {"header_end": 10**6}, {"text_start": 500}])
def test_offsets_with_one_reading(tmp_path, fault):
    assert_array_equal(read_fcs(write_fcs(tmp_path / "a.fcs", COLUMNS, **fault)).column(1), VALUES)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"text_start": 4}, "do not give one place"),
        ({"keywords": {"$TOT": 3}}, "do not give one place"),
        ({"keywords": {"$TOT": 10**12}}, "truncated"),
        ({"keywords": {"$TOT": 0}}, "no events"),
        ({"keywords": {"$PAR": 10**9}}, "keyword"),
        ({"keywords": {"$DATATYPE": "A"}}, "list-mode"),
        ({"keywords": {"$P1G": "inf"}}, "keyword"),
        ({"order": "3,4,1,2"}, "byte order"),
    ],
)
def test_refusals(tmp_path, fault, message):
    with pytest.raises(InputError, match=message):
        read_fcs(write_fcs(tmp_path / "a.fcs", COLUMNS, **fault))


def test_damage_anywhere_is_read_or_refused(tmp_path):
    whole = write_fcs(tmp_path / "a.fcs", COLUMNS, "I", 16, keywords={"$P2E": "4,1", "$P1G": 2}).read_bytes()
    random, refused = np.random.default_rng(0), 0
    for position in range(300):
        (tmp_path / "a.fcs").write_bytes(
            whole[:position] + bytes([random.choice(list(b"09|- x\xff"))]) + whole[position + 1 :]
        )
        try:
            assert describe_file(tmp_path / "a.fcs")["events"] == len(VALUES)
        except InputError:
            refused += 1
    assert 50 < refused < 300
