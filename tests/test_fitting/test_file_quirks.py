"""Files as instruments and people really write them: the true values, or a refusal."""

import os
import subprocess
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import fitting
from fitting import InputError
from fitting.base.shell import command_line
from fitting.design.settle import settle
from fitting.files.fcs import read_fcs
from fitting.peaks.wells import quantiles
from fitting.results.atomic import staged
from tests.helpers import SMALL, small_table, stained, write_fcs

DYE = stained([0.15, 0.1, 0.2, 0.3, 0.2, 0.05], 3000, np.random.default_rng(0), label=5000)
QUIRKS = [
    "empty_value",
    "escaped_delimiter",
    "latin_1",
    "decimal_commas",
    "supplement",
    "numbered_matrix",
    "no_range",
    "small_range",
    "gain",
    "start_off",
    "end_off",
    "both_starts_off",
    "no_begindata",
    "big_endian",
    "mixed_types",
]


def data_set(true, quirks, kind, version, delimiter, has_next):
    """Its bytes, and the values that a reader must give: A linear, B log-amplified if whole, and compensated."""
    order, measured = ">" if "big_endian" in quirks else "<", true @ np.array([[1, 0.25], [0, 1]])
    kinds = [kind, "I" if "mixed_types" in quirks and version == "3.2" else kind]
    gain, mark = 2.5 if "gain" in quirks else 1.0, "," if "decimal_commas" in quirks else "."
    stored = [measured[:, 0] * gain, np.log10(measured[:, 1]) * 256 if kinds[1] == "I" else measured[:, 1]]
    records = np.rec.fromarrays(
        stored, [(f"f{i}", order + {"I": "u4", "F": "f4", "D": "f8"}[k]) for i, k in enumerate(kinds)]
    )
    linear = [records["f0"] / gain, 10 ** (records["f1"] / 256) if kinds[1] == "I" else records["f1"]]
    start, data = 2048, records.tobytes()
    end = start + len(data) - 1
    text = {"$BYTEORD": "4,3,2,1" if order == ">" else "1,2,3,4", "$DATATYPE": kind, "$PAR": 2, "$TOT": len(true)}
    text |= {"$NEXTDATA": (end + 200) * has_next, "$P1G": str(gain).replace(".", mark)}
    text |= {"$COM": f"a{delimiter * 2}b"} if "escaped_delimiter" in quirks else {}
    text |= {"$OP": "Jürgen"} if "latin_1" in quirks else {}
    for i, own in enumerate(kinds, 1):
        span = 2**16 if own == "I" else "NA" if "no_range" in quirks else 16 if "small_range" in quirks else 2**18
        text |= {
            f"$P{i}N": "AB"[i - 1],
            f"$P{i}B": 64 if own == "D" else 32,
            f"$P{i}S": " " * ("empty_value" not in quirks),
        }
        text |= {f"$P{i}E": "4,0" if i == 2 else "0,0", f"$P{i}R": 1024 if (i, own) == (2, "I") else span}
        text |= {f"$P{i}DATATYPE": own} if own != kind else {}
    names = "1,2" if "numbered_matrix" in quirks else "A,B"
    matrix = {"$SPILLOVER": f"2,{names}," + ",".join(f"{v:.3f}".replace(".", mark) for v in (1, 0.25, 0, 1))}

    def segment(pairs):
        return (delimiter + "".join(f"{k}{delimiter}{v}{delimiter}" for k, v in pairs.items())).encode("latin-1")

    supplement = segment(matrix) if "supplement" in quirks else b""
    text |= {"$BEGINSTEXT": end + 1, "$ENDSTEXT": end + len(supplement)} if supplement else matrix
    early, late = "both_starts_off" in quirks, "end_off" in quirks and "both_starts_off" not in quirks
    if "no_begindata" not in quirks:
        text |= {"$BEGINDATA": start - (early or ("start_off" in quirks and not late)), "$ENDDATA": end + late}
    offsets = (58, 57 + len(segment(text)), start - early, end + late, 0, 0)
    header = f"FCS{version}    ".encode() + b"".join(b"%8d" % n for n in offsets)
    content = ((header + segment(text)).ljust(start) + data + supplement).ljust(end + 200)
    return content, np.column_stack([linear[0], linear[1] - 0.25 * linear[0].astype(float)])


@settings(max_examples=300)
@given(
    st.sets(st.sampled_from(QUIRKS)),
    st.sampled_from("IFD"),
    st.sampled_from(["3.0", "3.1", "3.2"]),
    st.sampled_from("|/\\\f"),
    st.integers(1, 3),
    st.none() | st.floats(0, 1),
)
def test_any_mix_of_quirks_gives_the_true_values_or_a_refusal(
    tmp_path_factory, quirks, kind, version, mark, wells, cut
):
    random, path = np.random.default_rng(wells), tmp_path_factory.getbasetemp() / "quirks.fcs"
    sets = [
        data_set(random.uniform(50, 5000, (40, 2)), quirks, kind, version, mark, i < wells - 1) for i in range(wells)
    ]
    whole = b"".join(content for content, _ in sets)
    path.write_bytes(whole[: None if cut is None else int(cut * len(whole))])
    try:
        read = [np.column_stack([events.values(i, True) for i in (0, 1)]) for events in read_fcs(path)]
    except InputError:
        assert cut is not None
    else:
        assert_allclose(read, [values for _, values in sets], rtol=1e-5, atol=1e-2)


@pytest.mark.parametrize(
    ("stored", "data", "message"),
    [
        (np.log10(DYE), {"scale": "log10"}, "log-transformed"),
        (np.round(np.log10(DYE) * 1024 / 4.5), {"scale": "channels", "decades": 4.5}, "channel numbers"),
    ],
)
def test_disguised_logarithms_in_an_fcs_file(tmp_path, stored, data, message):
    path = write_fcs(tmp_path / "a.fcs", {"CFSE": stored}, keywords={"$P1R": 1024})
    with pytest.raises(InputError, match=message):
        fitting.read_experiment(path)
    (sample,) = fitting.read_experiment(path, {"data": data}).samples
    assert_allclose(sample.values, DYE, rtol=0.006)
    assert sample.tally.saturated == 0


@pytest.mark.parametrize(
    ("keywords", "code"),
    [({"CH1ID": "FL1", "CH1GAIN": 50}, "voltage"), ({"$SPILLOVER": "2,FL1-A,FL2-A,1,0,0.1,1"}, "compensation")],
)
def test_settings_that_differ_between_files(tmp_path, keywords, code):
    usual = {"CH1ID": "FL1", "CH1GAIN": 100, "$P1S": "CFSE"}
    for name, own in (("a", usual), ("b", usual | keywords)):
        write_fcs(tmp_path / f"{name}.fcs", {"FL1-A": DYE, "FL2-A": DYE[::-1]}, keywords=own)
    (tmp_path / "sheet.csv").write_text("file\na.fcs\nb.fcs\n")
    assert [notice.code for notice in fitting.read_experiment(tmp_path / "sheet.csv").notices] == [code]


def test_each_data_set_of_a_file_is_a_well(tmp_path):
    sizes, parts = (500, 600, 700), []
    for number, size in enumerate(sizes, 1):
        keywords = {"$WELLID": f"B0{number}", "$NEXTDATA": 8000 * (number < 3)}
        parts.append(write_fcs(tmp_path / "a.fcs", {"CFSE": DYE[:size]}, keywords=keywords).read_bytes().ljust(8000))
    (tmp_path / "a.fcs").write_bytes(b"".join(parts))
    samples = fitting.read_experiment(tmp_path / "a.fcs").samples
    assert [(sample.well, sample.events) for sample in samples] == [("B1", 500), ("B2", 600), ("B3", 700)]
    for sheet, events, warned in (
        ("file,data_set\na.fcs,3\na.fcs,1", [700, 500], []),
        ("file,well\na.fcs,B2", [600], []),
        ("file,role\na.fcs,sample", [500], ["data_sets"]),
    ):
        (tmp_path / "sheet.csv").write_text(sheet)
        experiment = fitting.read_experiment(tmp_path / "sheet.csv")
        assert ([s.events for s in experiment.samples], [n.code for n in experiment.notices]) == (events, warned)


def test_merged_cells_and_formulas(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["My experiment"])
    book.active.append(["file", "time_hours", "condition", "remark"])
    for number, condition in enumerate(["control", None, "drug", None]):
        book.active.append([write_fcs(tmp_path / f"{number}.fcs", {"CFSE": DYE}).name, 24, condition, "=1+1"])
    for cells in ("A1:D1", "C3:C4", "C5:C6"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "sheet.xlsx")
    samples = fitting.read_experiment(tmp_path / "sheet.xlsx").samples
    assert [sample.condition for sample in samples] == ["control", "control", "drug", "drug"]
    book.active["C5"] = '=UPPER("drug")'
    book.save(tmp_path / "sheet.xlsx")
    with pytest.raises(InputError, match="line 5, column 'condition': this formula has no stored value"):
        fitting.read_experiment(tmp_path / "sheet.xlsx")


@pytest.mark.parametrize(("between", "mark"), [("\t", "."), (",", "."), (";", ","), ("  ", ".")])
def test_a_histogram_without_a_header(tmp_path, between, mark):
    counts, edges = np.histogram(DYE, np.geomspace(50, 20_000, 129))
    rows = (f"{centre:.4f}{between}{count}".replace(".", mark) for centre, count in zip(edges * 1.0237, counts))
    (tmp_path / "a.txt").write_text("\n".join(rows))
    (sample,) = fitting.read_experiment(tmp_path / "a.txt").samples
    assert sample.events == len(DYE)
    assert_allclose(quantiles(sample, [0.05, 0.5, 0.95]), np.quantile(DYE, [0.05, 0.5, 0.95]), rtol=0.02)


def test_a_blank_condition_is_pointed_out():
    def warned(conditions):
        table = small_table().assign(condition=np.repeat(conditions, 64))
        return [notice.code for notice in settle(fitting.read_experiment(table), fitting.load_model(SMALL)).notices]

    assert warned(["", "a", "b", "b"]) == []
    assert warned(["", "", "a", "b"]) == ["common_wells"]
    assert warned(["", "a", "", "b"]) == ["blank_condition"]


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_text() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("locked", ["a.csv", "m.csv", "result.json", "leftover.csv"])
def test_a_locked_file_leaves_the_old_result_whole_and_loses_nothing(tmp_path, monkeypatch, locked):
    old, new = dict.fromkeys(["a.csv", "m.csv", "result.json", "leftover.csv"], "old"), {"b.csv": "new"}
    new |= dict.fromkeys(["a.csv", "m.csv", "result.json"], "new")
    for name, text in old.items():
        (tmp_path / name).write_text(text)
    replace = Path.replace

    def as_on_windows(source, target):
        if tmp_path / locked in (source, target):
            raise PermissionError(13, "in use", str(source), None, str(target))
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(InputError, match=f"{locked}.*unsaved-1"), staged(tmp_path, superseded=old) as folder:
        for name, text in new.items():
            (folder / name).write_text(text)
    assert contents(tmp_path) == old | {f"unsaved-1/{name}": text for name, text in new.items()}


def test_files_are_written_under_the_folders_usual_permissions(tmp_path):
    (tmp_path / "usual").mkdir()
    with staged(tmp_path) as folder:
        assert folder.stat().st_mode == (tmp_path / "usual").stat().st_mode


@pytest.mark.skipif(os.name == "nt", reason="it runs a POSIX shell")
def test_printed_commands_paste_into_either_shell():
    assert command_line("dlsp", "fit", r"C:\My plate (1)\a&b.csv") == r'dlsp fit "C:\My plate (1)\a&b.csv"'
    for word in ("Ann's plate/a.csv", "$HOME `x`", 'a"b', "a\\"):
        assert subprocess.check_output(command_line("printf", "%s", word), shell=True, text=True) == word
