"""`dlsp init`: from names, keywords and plate maps to a sheet that runs."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import fitting
from fitting import InputError
from fitting.design.settle import settle
from fitting.events.options import DataOptions
from fitting.files.drafting.plate_map import read_plate_maps
from fitting.files.drafting.sheet import draft_experiment
from fitting.files.drafting.start import start_experiment
from tests import workspaces
from tests.helpers import dlsp, stained, write_fcs

DYE = stained([0.3, 0.3, 0.4], 300, np.random.default_rng(0))


def drafted(folder, names, maps=()):
    """`names` may map each name to its keywords."""
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        keywords = names[name] if isinstance(names, dict) else {}
        write_fcs(
            folder / f"{name}.fcs", {"FITC-A": DYE, "APC-A": DYE}, keywords={"$P1S": "CFSE", "$P2S": "CD4"} | keywords
        )
    sheet = draft_experiment(folder, folder, DataOptions(), maps).sheet
    return sheet.set_index(sheet.pop("file").str.removesuffix(".fcs"))


@pytest.mark.parametrize(
    ("names", "columns"),
    [
        (["01-Well-C1", "01-Well-D1", "01-Well-D2"], {"well": ["C1", "D1", "D2"], "time_hours": [""] * 3}),
        (["01-Well-D1", "01-Well-D2"], {"well": ["D1", "D2"], "time_hours": [""] * 2}),
        (["C01", "D01", "D02"], {"well": ["C1", "D1", "D2"], "condition": [""] * 3}),
        (
            ["ctrl_D1", "ctrl_D2", "drug_D1", "drug_D2"],
            {"time_days": list("1212"), "condition": ["ctrl"] * 2 + ["drug"] * 2},
        ),
        (["Day1_P4", "Day1_P5", "Day2_P4", "Day2_P5"], {"condition": ["P4", "P5"] * 2}),
        (["d2_A1", "d2_B1", "d3_A1", "d3_B1"], {"time_days": list("2233"), "well": ["A1", "B1"] * 2}),
        (
            [
                "export_No stim_CD4+",
                "export_Treg 1-1_CD4+",
                "export_Treg 1-2_CD4+",
                "export_Treg 1-8_CD4+",
                "export_Tresp only_CD4+",
            ],
            {"dose": ["", "1:1", "1:2", "1:8", "0"], "role": ["undivided"] + ["sample"] * 4, "condition": [""] * 5},
        ),
        (
            ["export_a_CD4", "export_a_CD8", "export_b_CD4"],
            {"population": ["CD4", "CD8", "CD4"], "condition": list("aab")},
        ),
        (
            ["Donor 1_CsA 0.5uM_rep2", "Donor 2_CsA 10 nM_rep1", "Donor 2_DMSO_rep1"],
            {"donor": ["Donor 1", "Donor 2", "Donor 2"], "dose": ["0.5 uM", "10 nM", "0"], "replicate": list("211")},
        ),
        (
            ["CD40L +IL4", "CD40L -IL4", "CD25-_x", "CD25+_x"],
            {"condition": ["CD40L +IL4", "CD40L -IL4", "CD25- x", "CD25+ x"]},
        ),
        (["IL-2", "IL-7", "IL-15"], {"condition": ["2", "7", "15"]}),
        (["Specimen_001_IL2 100_001", "Specimen_001_IL2 300_002"], {"condition": ["100", "300"]}),
        (["100000 cells", "200000 cells"], {"condition": ["100000", "200000"]}),
        (["x CpG_1", "x CpG_2", "x CpG_rapa_1", "x CpG_rapa_2"], {"condition": ["CpG"] * 2 + ["CpG rapa"] * 2}),
        (
            ["24h ctrl", "48h ctrl", "48h rapa", "48h CsA", "48h dex"],
            {"condition": ["ctrl", "ctrl", "rapa", "CsA", "dex"]},
        ),
        (["rapa_0,5nM", "rapa_0_25nM", "rapa_5nM"], {"dose": ["0.5 nM", "0.25 nM", "5 nM"]}),
        (["resting B/LPS", "resting B/unstim"], {"role": ["sample", "undivided"]}),
        ([f"export_{a}_{n}_Live cells" for a in ("WT", "KO") for n in (1, 2)], {"replicate": list("1212")}),
        ([f"{a}_{n}" for a in ("isotype", "aPD1", "aCTLA4") for n in (1, 2)], {"replicate": list("121212")}),
        (["wt_1", "wt_2", "ko_1", "ko_2"], {"condition": ["wt", "wt", "ko", "ko"], "replicate": list("1212")}),
        (["2024-03-01 aCD3 beads_007", "2024-03-01 PHA_008"], {"condition": ["aCD3 beads", "PHA"]}),
        (
            {"Specimen_001": {"TUBE NAME": "IL2 48h"}, "Specimen_002": {"TUBE NAME": "PHA 48h", "WELL ID": "H12"}},
            {"condition": ["IL2", "PHA"], "time_hours": ["48"] * 2, "well": ["", "H12"]},
        ),
        ({f"run{d}": {"$DATE": f"{d}-OCT-2017", "$WELLID": "A01"} for d in (24, 25, 27)}, {"well": ["A1"] * 3}),
        ({f"A1_{d:03}": {"$DATE": f"{d}-OCT-2017"} for d in (24, 25, 27)}, {"time_days": list("013")}),
    ],
)
def test_names(tmp_path, names, columns):
    assert drafted(tmp_path, names).loc[list(names), list(columns)].to_dict("list") == columns


def course(name, arms=("WT", "KO"), hours=(0, 24, 48, 72), wells=3):
    """Each file's name, with its arm and its time."""
    return {name(arm, time, well): (arm, time) for arm in arms for time in hours for well in "ABC"[:wells]}


def assert_same_arms(sheet, truth):
    sheet = sheet.reindex(columns=["time_hours", "condition", "dose"], fill_value="")
    assert set(sheet.index) == set(truth)
    assert {name: float(sheet.loc[name, "time_hours"]) for name in truth} == {n: own[1] for n, own in truth.items()}
    pairs = {(truth[name][0], *sheet.loc[name, ["condition", "dose"]]) for name in truth}
    assert len(pairs) == len({pair[0] for pair in pairs}) == len({pair[1:] for pair in pairs}), pairs


STRAYS = ["stim", "live", "new", "Lymphocytes", "rerun", "PE", "Tuesday"]


@pytest.mark.parametrize("seed", range(12))
def test_stray_words_split_no_arm(tmp_path, seed):
    """In folders or in names, for whole harvests of an arm or for single wells."""
    random = np.random.default_rng(seed)
    arms, hours = ["WT", "Bim KO", "Bim KO ABT"][: random.integers(2, 4)], [0, 24, 48, 72, 96]
    stray = {(arm, t): random.choice(STRAYS) * (random.random() < 0.2) for arm in arms for t in hours}
    spelt = {(arm, t): arm.replace(" ", random.choice([" ", " ", "", "_", "-"])) for arm in arms for t in hours}
    layout = [
        "{arm}/{t}h/export_{spelt} {w}{n}_{stray}_cells",
        "{arm}/{t}h {stray}/{w}{n}",
        "{spelt} {t}h {stray} {w}{n}",
    ]

    def name(arm, t, w):
        return layout[seed % 3].format(arm=arm, t=t, w=w, n=1 + t // 24, stray=stray[arm, t], spelt=spelt[arm, t])

    truth = course(name, arms, hours)
    assert_same_arms(drafted(tmp_path, list(truth)), truth)


@pytest.mark.parametrize(
    "truth",
    [
        course(lambda arm, t, w: f"{arm} {t}h {w}1", ["WT"])
        | course(lambda arm, t, w: f"{arm} {t}h {w}2", ["WT drug"], [72]),
        {f"{arm} {t}h": (arm, t) for arm, hours in (("WT", (24, 48, 72)), ("WT drug", (25, 49, 73))) for t in hours},
        course(lambda arm, t, w: f"2024-05-0{1 + t // 24}{'/plate' * (arm == 'KO')}/{arm} {t}h {w}1"),
        course(lambda arm, t, w: f"{arm}/{t}h/Well_{98 + ord(w) - 65:03}"),
        course(lambda arm, t, w: f"{arm}/{t}h/{w}1", ["CD25+", "CD25-", "0.1uM x", "1uM x"]),
        course(lambda arm, t, w: f"{arm if t < 48 or arm == 'WT' else 'knockout'} {t}h {w}1"),
        {
            f"{arm} {t}h": (arm, t)
            for arm, own in {"WT": (24, 48, 72), "KO": (24, 72), "DKO": (48,)}.items()
            for t in own
        },
    ],
)
def test_arms_that_differ_stay_apart(tmp_path, truth):
    assert_same_arms(drafted(tmp_path, list(truth)), truth)


def test_a_common_start_and_each_arms_own_controls(tmp_path):
    names = [*course(lambda arm, t, w: f"{arm} {t}h {w}1", ["cells ctrl", "cells drug"], [24, 48]), "cells start 0h A1"]
    sheet = drafted(tmp_path, [*names, "cells ctrl unstim 48h H1", "cells drug unstim 48h H2"])
    assert sheet.loc["cells start 0h A1", "condition"] == ""
    assert list(sheet.query("role == 'undivided'")["condition"]) == ["ctrl", "drug"]


def started(folder, cells=None):
    start = start_experiment(folder, folder, DataOptions(), (), cells)
    for name, content in start.files.items():
        (folder / name).write_bytes(content)
    return start


def wells_in(folder):
    return {s.name: (s.condition, s.time, s.cells) for s in fitting.read_experiment(folder / "samples.csv").samples}


def test_a_second_run_adds_new_files_and_keeps_every_edit(tmp_path):
    drafted(tmp_path, list(course(lambda arm, t, w: f"{arm} {t}h {w}1", hours=(24, 48), wells=2)))
    assert [row[:3] for row in started(tmp_path).summary[1:]] == [["KO", "2", "2"], ["WT", "2", "2"]]
    edited = (
        "# my plate\nFile;Time (days);Group;note;exclude\nKO 24h A1.fcs;1,0;Bim -/-;;\n"
        "KO 24h B1.fcs;1,0;Bim -/-;;clog\n"
        "KO 48h A1.fcs;2,1;Bim -/-;late;\nWT 24h A1.fcs;1,0;B6;;\n"
    )
    (tmp_path / "samples.csv").write_text(edited)
    assert "samples.csv" not in started(tmp_path).files  # deleted rows stay deleted

    drafted(tmp_path, ["KO 84h A1", "WT 84h A1", "WT 84h B1"])
    started(tmp_path)
    assert wells_in(tmp_path) == {
        "KO 24h A1": ("Bim -/-", 1, None),
        "KO 48h A1": ("Bim -/-", 2.1, None),
        "WT 24h A1": ("B6", 1, None),
        "KO 84h A1": ("Bim -/-", 3.5, None),
        "WT 84h A1": ("B6", 3.5, None),
        "WT 84h B1": ("B6", 3.5, None),
    }
    assert edited.splitlines()[0] == (tmp_path / "samples.csv").read_text().splitlines()[0]


def test_a_sole_condition_gets_its_name_when_another_arrives(tmp_path):
    for arm in ("WT", "KO"):
        drafted(tmp_path, [f"{arm} 24h", f"{arm} 48h"])
        started(tmp_path)
    assert {name[:2]: own[0] for name, own in wells_in(tmp_path).items()} == {"WT": "WT", "KO": "KO"}


def test_new_wells_take_the_names_of_their_places_or_none(tmp_path):
    drafted(tmp_path, ["Day 2/A1", "Day 2/B1"])
    started(tmp_path)
    (tmp_path / "samples.csv").write_text(
        "file,day,condition,mouse,note\nDay 2/A1.fcs,2,WT,a,x\nDay 2/B1.fcs,2,KO,b,x\n"
    )
    drafted(tmp_path, ["Day 3/A1", "Day 3/B1", "Day 3/C1"])
    assert any("Fill in the condition or donor of Day 3/C1.fcs:" in note for note in started(tmp_path).notes)
    new = pd.read_csv(tmp_path / "samples.csv").fillna("")[2:]
    assert new[["condition", "mouse", "note"]].to_numpy().tolist() == [["WT", "a", ""], ["KO", "b", ""], ["", "", ""]]


def test_a_map_or_a_workspace_that_comes_later_is_not_passed_over(tmp_path):
    drafted(tmp_path, ["A1", "B1"])
    started(tmp_path)
    (tmp_path / "model.toml").write_text("")
    write_map(tmp_path / "map.csv", {"condition": {"A1": "ctrl", "B1": "drug"}})
    cells = workspaces.population("Cells", workspaces.rectangle(("APC-A", 10)))
    workspaces.write_workspace(
        tmp_path / "g.wsp", workspaces.sample("A1.fcs", cells), workspaces.sample("B1.fcs", cells)
    )
    assert any('workspace = "g.wsp" and populations = ["Cells"]' in note for note in started(tmp_path).notes)
    assert [own[0] for own in wells_in(tmp_path).values()] == ["ctrl", "drug"]


def test_the_count_of_an_excluded_or_missing_well_goes_to_no_other(tmp_path):
    drafted(tmp_path, ["WT 24h 1", "WT 24h 2", "WT rapa 24h 1", "WT rapa 48h 1", "WT unstim 48h"])
    rows = ["WT 24h 1.fcs,24,,WT,x", "WT 24h 2.fcs,24,,WT,", "WT rapa 24h 1.fcs,24,,WT rapa,"]
    rows += ["WT rapa 48h 1.fcs,48,,WT rapa,", "WT unstim 48h.fcs,48,undivided,,"]
    (tmp_path / "samples.csv").write_text("\n".join(["file,hours,role,condition,exclude", *rows]))
    (tmp_path / "totals.csv").write_text("time,genotype,cells\n24,WT,10\n24,WT,20\n48,WT,30")
    started(tmp_path, tmp_path / "totals.csv")
    assert {name: own[2] for name, own in wells_in(tmp_path).items() if own[2]} == {"WT 24h 2": 20}


TOTALS = [(arm, t, w, 1000 * t + 100 * len(arm) + w) for arm in ("WT", "WT drug") for t in (24, 48) for w in (2, 1)]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("time,replicate,strain,counts,cohort number", lambda arm, t, w, n: f"{t},{w},{arm},{n},7"),
        ("Day;Mouse line;Added;Rep;Live cells", lambda arm, t, w, n: f"{t / 24:g};wt;{arm[3:]};{w};{n}"),
        ("file,N", lambda arm, t, w, n: f"{arm} {t}h {'AB'[w - 1]}1.fcs,{n}"),
        ("time_hours,condition,well,cells", lambda arm, t, w, n: f"{t},{arm.upper()},{'AB'[w - 1]}01,{n}"),
    ],
)
def test_cell_counts_from_a_table(tmp_path, header, row):
    drafted(
        tmp_path,
        [*course(lambda arm, t, w: f"{arm} {t}h {w}1", ["WT", "WT drug"], (24, 48), 2), "KO 24h A1", "KO 48h A1"],
    )
    (tmp_path / "totals.csv").write_text("\n".join([header, *(row(*own) for own in TOTALS)]))
    started(tmp_path, tmp_path / "totals.csv")
    found = {name: own[2] for name, own in wells_in(tmp_path).items() if own[2]}
    assert found == {f"{arm} {t}h {'AB'[w - 1]}1": n for arm, t, w, n in TOTALS}


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("time,cells\n24,5\n48,6", "fits both"),
        ("time,condition,cells\n24,WT,5\n24,WT,6", "2 rows fit the 1 wells"),
        ("time,condition,cells\n1,WT,5", "none of its rows"),
        ("time,condition,cells (x10^4)\n24,WT,5", "'cells' is missing"),
        ("time,condition,total,live\n24,WT,5,4", "'cells' is missing"),
        ("time,condition,a,b\n24,WT,5,6", "'cells' is missing"),
    ],
)
def test_cell_counts_that_fit_no_one_well_are_refused(tmp_path, table, message):
    drafted(tmp_path, ["WT 24h", "WT 48h", "KO 24h", "KO 48h"])
    (tmp_path / "totals.csv").write_text(table)
    with pytest.raises(InputError, match=message):
        started(tmp_path, tmp_path / "totals.csv")


def test_files_with_a_running_number_for_an_ending(tmp_path):
    for number, hours in enumerate((24, 48), 1):
        write_fcs(tmp_path / f"stim {hours}h.00{number}", {"CFSE": DYE})
    (tmp_path / "notes.001").write_text("no events")
    started(tmp_path)
    assert [own[1] for own in wells_in(tmp_path).values()] == [24, 48]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["mr70", "mr95", "mr2022_6", "mr23_12"])
def test_real_folders_give_their_sheets(shared, tmp_path, name):
    folder = shared / "b_cell_courses" / name
    totals = folder / "cell_totals.csv" if (folder / "cell_totals.csv").exists() else None
    text = start_experiment(folder / "files", tmp_path, DataOptions(), (), totals).files["samples.csv"]
    ours = pd.read_csv(io.BytesIO(text)).assign(file=lambda own: "files/" + own["file"].str.split("/files/").str[-1])
    ours["arm"] = list(map(str, ours.reindex(columns=["condition", "dose"]).to_numpy().tolist()))
    both = pd.read_csv(folder / "samples.csv").merge(ours, "outer", "file", suffixes=("", "_ours"))
    for column in ("time_hours", "role", *["cells"] * bool(totals)):
        assert list(both[column].fillna(0)) == list(both[f"{column}_ours"].fillna(0))
    pairs = both.dropna(subset="condition")[["condition", "arm"]].drop_duplicates()
    assert len(pairs) == pairs["condition"].nunique() == pairs["arm"].nunique()


def write_map(path, grids, between=","):
    lines = []
    for title, grid in grids.items():
        lines += [[title], ["", *map(str, range(1, 13))]]
        lines += [[row, *(grid.get(f"{row}{column}", "") for column in range(1, 13))] for row in "ABCDEFGH"] + [[]]
    path.write_text("\n".join(map(between.join, lines)))
    return path


def test_a_plate_in_folders_by_day_runs(tmp_path):
    wells = ["A1", "A2", "D1", "D2", "H1", "H12"]
    names = {f"DAY {day}/2017102{day + 3}_{well}": {} for day in (1, 2, 3) for well in wells}
    stains = {
        "DAY 1/20171024_CFSE": {},
        "DAY 1/20171024_CD4 only": {},
        "DAY 1/Compensation Controls_APC Stained Control": {},
    }
    sheet = drafted(tmp_path, names | stains | {"DAY 2/20171025_G1": {"TUBE NAME": "single stain APC"}})
    assert list(sheet.index) == list(names)
    assert (list(sheet["well"]), set(sheet["condition"])) == (wells * 3, {""})

    conditions = {"A1": "ctrl", "A2": "ctrl", "D1": "CsA", "D2": "CsA", "H1": "unstimulated"}
    grids = {"Treatment": conditions, "dose (nM)": {"D1": "2,5", "D2": "10"}, "genotype": {"A1": "WT", "A2": "KO"}}
    write_map(tmp_path / "layout.csv", grids, ";")
    run = dlsp("init", tmp_path)
    assert "dlsp fit" in run.stdout and "3 not on the plate map (20171024_H12.fcs" in run.stdout
    model = fitting.load_model(tmp_path / "model.toml")
    samples = settle(fitting.read_experiment(tmp_path / "samples.csv", model), model).experiment.samples
    assert [(s.time, s.role, s.condition, s.dose, s.factors) for s in samples[-5:]] == [
        (3, "sample", "ctrl", None, {"genotype": "WT"}),
        (3, "sample", "ctrl", None, {"genotype": "KO"}),
        (3, "sample", "CsA", "2.5 nM", {}),
        (3, "sample", "CsA", "10 nM", {}),
        (3, "undivided", None, None, {}),
    ]


def test_maps_in_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.title = "donor"
    book.active.append([None, None, *range(1, 25), None, "dose", *range(1, 25)])
    for row in "ABCDEFGHIJKLMNOP":
        book.active.append([None, row, f"donor {row}", *[None] * 24, row, *range(24)])
    book.active.merge_cells("C17:Z17")
    book.save(tmp_path / "map.xlsx")
    maps = read_plate_maps(tmp_path / "map.xlsx")
    assert (maps["donor"]["B1"], maps["donor"]["P24"], maps["dose"]["P24"]) == ("donor B", "donor P", "23")
    assert (len(maps["donor"]), len(maps["dose"])) == (39, 384)


def test_a_bare_grid_and_no_grid(tmp_path):
    (tmp_path / "dose.csv").write_text(
        "\n".join(",".join(str(row * column) for column in range(12)) for row in range(8))
    )
    assert read_plate_maps(tmp_path / "dose.csv")["dose"]["H12"] == "77"
    (tmp_path / "list.csv").write_text("well,dose\nA1,3\n")
    with pytest.raises(InputError, match="no plate map"):
        read_plate_maps(tmp_path / "list.csv")


def test_a_grid_with_a_faulty_heading_is_not_passed_over(tmp_path):
    columns = ",".join(map(str, range(1, 13)))
    (tmp_path / "map.csv").write_text(f"donor,{columns.replace('4', '')}\nA,x\nB,y\n\ndose,{columns}\nA,1\nB,2\n")
    with pytest.raises(InputError, match="line 2: the grid here lacks the columns"):
        read_plate_maps(tmp_path / "map.csv")
    wells = ",A,B" * 6
    (tmp_path / "map.csv").write_text(
        f"dose,{columns},,donor,{columns.replace('4', '')}\nA{wells},,A,x\nB{',B' * 12},,B,y\n"
    )
    with pytest.raises(InputError, match="line 2: the grid here lacks the columns"):
        read_plate_maps(tmp_path / "map.csv")
    book = openpyxl.Workbook()
    for sheet, heading in ((book.active, range(1, 13)), (book.create_sheet("donor"), range(2, 14))):
        for row in (["", *heading], ["A", "A"], ["B", "B"]):
            sheet.append(row)
    book.save(tmp_path / "map.xlsx")
    with pytest.raises(InputError, match="sheet 'donor', line 2"):
        read_plate_maps(tmp_path / "map.xlsx")


def test_the_folder_of_all_wells_names_their_experiment_and_no_arm(tmp_path):
    drafted(tmp_path, [f"exp7 WT vs KO/WT {hours}h" for hours in (24, 48)])
    rows = [f"exp7 WT vs KO/WT {hours}h.fcs,{hours}" for hours in (24, 48)]
    (tmp_path / "samples.csv").write_text("\n".join(["file,hours", *rows]))
    totals = "exp7,WT,24,10\nexp7,KO,48,20\nexp8,WT,48,30"
    (tmp_path / "totals.csv").write_text(f"experiment,strain,time,cells\n{totals}")
    started(tmp_path, tmp_path / "totals.csv")
    assert pd.read_csv(tmp_path / "samples.csv")["cells"].fillna(0).tolist() == [10, 0]


def test_only_links_that_are_named_as_data_are_listed_as_outside(tmp_path):
    folder = tmp_path / "plate"
    drafted(folder, ["A1"])
    (tmp_path / "elsewhere").write_text("not to be read")
    data = ["B1.fcs", "B2.001", "map.csv"]
    for name in [*data, "python3.11", "libz.so.1", "._B1.fcs", "~$map.xlsx", "superseded-1/wells.csv"]:
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).symlink_to(tmp_path / "elsewhere")
    asked_about = set()

    def may_open(path):
        asked_about.add(path.name)
        return path.resolve().is_relative_to(folder.resolve())

    left_out = draft_experiment(folder, folder, DataOptions(), may_open=may_open).left_out
    assert [(left.path.name, left.reason) for left in left_out] == [(name, "outside the folder") for name in data]
    assert asked_about.isdisjoint({"._B1.fcs", "~$map.xlsx", "superseded-1", "wells.csv"})


def test_a_damaged_fcs_file_is_unreadable_whatever_its_ending(tmp_path):
    drafted(tmp_path, ["A1"])
    for name in ("B1.fcs", "B2.1", "B3.dat"):
        (tmp_path / name).write_bytes((tmp_path / "A1.fcs").read_bytes()[:100])
    (tmp_path / "notes.txt").write_text("stained on Monday")
    left_out = draft_experiment(tmp_path, tmp_path, DataOptions()).left_out
    assert [left.reason for left in left_out] == ["unreadable"] * 3 + ["not a sample"]
