"""`dlsp init`: from names, keywords and plate maps to a sheet that runs."""

import numpy as np
import openpyxl
import pytest

import fitting
from fitting import InputError
from fitting.design.settle import settle
from fitting.events.options import DataOptions
from fitting.files.drafting.plate_map import read_plate_maps
from fitting.files.drafting.sheet import draft_experiment
from tests.helpers import dlsp, stained, write_fcs

DYE = stained([0.3, 0.3, 0.4], 300, np.random.default_rng(0))


def drafted(folder, names, maps=()):
    """`names` may map each name to its keywords."""
    for name in names:
        (folder / name).parent.mkdir(exist_ok=True)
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
    assert "dlsp fit" in run.stdout and "H12.fcs: the plate map has no such well" in run.stdout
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
