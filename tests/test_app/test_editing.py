import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fitting
from fitting import InputError
from fitting.app.desk import Desk
from fitting.app.gate_edits import move_gate, put_gate, take_back_move
from fitting.app.gate_shapes import Grip, Plane
from fitting.app.generation_zero import state_generation_0
from fitting.app.model_text import ModelText
from fitting.app.plot_axes import PlotAxis
from fitting.app.project import Project
from fitting.app.proposal import supported_analyses
from fitting.app.sheet import Sheet
from fitting.app.well_events import WellEvents
from fitting.events.gates import Gate
from fitting.events.options import DataOptions
from fitting.files.drafting.sheet import draft_experiment
from fitting.files.table import clean
from tests.helpers import stained
from tests.running_app import write_ungated_plate
from tests.workspaces import write_subset_plate

SHEET = (
    'sep=;\n# plate 7\nFile;Treatment;my notes\nA1.fcs; drug ;"two\nlines"\n\n# the second\nA2.fcs;drug;1,5\nB1.fcs;;\n'
)


@pytest.fixture
def folder(tmp_path):
    write_ungated_plate(tmp_path / "plate", donors=2, dilutions=(), events=300)
    return tmp_path / "plate"


def test_an_edit_changes_its_own_line_alone():
    sheet = Sheet(SHEET, Path("samples.csv"))
    assert sheet.with_cells({(1, 1): "a;b"}) == SHEET.replace("A2.fcs;drug", 'A2.fcs;"a;b"')
    wider = sheet.with_cells({(2, sheet.columns["dose"]): "=1"})
    assert wider.startswith(
        'sep=;\n# plate 7\nFile;Treatment;my notes;dose\nA1.fcs;drug;"two\nlines";\n\n# the second\n'
    )
    assert wider.endswith("B1.fcs;;; =1\n")


@given(st.dictionaries(st.tuples(st.integers(0, 2), st.integers(1, 4)), st.text(" ,;\"'#=\tµ1a", max_size=6)))
def test_whatever_is_typed_reads_back(cells):
    sheet = Sheet(SHEET, Path("samples.csv"))
    again = Sheet(sheet.with_cells(cells), Path("samples.csv")).table
    for row, before in enumerate(sheet.table.rows):
        expected = {
            name: clean(cells.get((row, column), before[column])) for column, name in enumerate(sheet.table.header)
        }
        assert dict(zip(again.header, again.rows[row])) == expected


def test_pasting():
    sheet = Sheet(SHEET, Path("samples.csv"))
    dose = sheet.columns["dose"]
    assert sheet.pasted("a\tb\r\nc\t\r\n", 1, 1) == {(1, 1): "a", (1, 2): "b", (2, 1): "c", (2, 2): ""}
    assert sheet.pasted("a", 0, 1, {0, 2}) == {(0, 1): "a", (2, 1): "a"}
    assert sheet.pasted("Dose\tWell\n5\tb01\n7\tA1", 0, 0) == {(2, dose): "5", (0, dose): "7"}
    assert sheet.pasted_on_plate("\t2\n3\t4", 0, dose) == {(1, dose): "2", (2, dose): "3"}
    for text, message in (
        ("a\nb\nc\nd", "do not fit"),
        ("well\tdose\nH1\t5", "no well 'H1'"),
        ("well\tx\nA1\t5", "no column"),
    ):
        with pytest.raises(InputError, match=message):
            sheet.pasted(text, 0, 1)


def test_each_mistake_is_at_its_cell_in_the_commands_words(folder):
    (folder.parent / "far.fcs").write_bytes((folder / "A1.fcs").read_bytes())
    text = "file,role,time\nA1.fcs,smaple,1\nA2.fcs,,soon\nA9.fcs,,2\n../far.fcs,,2\nB1.fcs,,2\n"
    (folder / "samples.csv").write_text(text)
    reading = Project(folder).sheet.reading
    assert (set(reading.mistakes), list(reading.rows)) == ({(0, 1), (1, 2), (2, 0), (3, 0)}, [4])
    assert "outside the app's folder" in reading.mistakes[3, 0]
    with pytest.raises(InputError) as refusal:
        fitting.read_experiment(folder / "samples.csv")
    assert reading.refusal == str(refusal.value)


def test_a_course_needs_two_times_of_one_donor(folder):
    def proposed(rows):
        (folder / "samples.csv").write_text("file,donor,time_hours\n" + rows)
        return supported_analyses(Project(folder).wells)[0].command

    assert proposed("A1.fcs,a,48\nA2.fcs,a,72\n") == "fit"
    assert proposed("A1.fcs,a,0\nA2.fcs,a,72\nB2.fcs,b,75\n") == "generations"


def test_a_change_from_outside_is_never_overwritten(folder):
    project, path = Project(folder), folder / "samples.csv"
    assert not path.exists()
    project.change(project.sheet_file, project.sheet.with_cells({(0, project.sheet.columns["donor"]): "anna"}))
    theirs = path.read_text().replace("anna", "ben").replace("\n", "\r\n").encode()
    path.write_bytes(theirs)
    project.change(project.sheet_file, project.sheet_file.text.replace("anna", "cem"))
    project.undo()
    assert path.read_bytes() == theirs
    assert "cem" in (folder / "samples-unsaved-1.csv").read_text()
    assert "samples-unsaved-1.csv" in project.notes[-1]
    project.change(project.sheet_file, project.sheet_file.text.replace("ben", "dirk"))
    assert path.read_bytes() == theirs.replace(b"ben", b"dirk")


def test_a_locked_file_is_saved_once_it_is_free(folder, monkeypatch):
    def locked(*_):
        raise PermissionError(13, "Permission denied")

    project = Project(folder)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", locked)
        project.change(project.model_file, "# typed")
        with pytest.raises(InputError, match="close it"):
            project.start("generations", "first", {})
    project.synchronise()
    assert ((folder / "model.toml").read_text(), project.saving_problem) == ("# typed", None)
    assert not list(folder.glob(".*"))


@pytest.mark.parametrize(
    "text",
    ['[population]\nmodel = "a.py:m"', '[population.parts]\nb = { model = "a.p\\u0079:m" }', 'population = "a.py:m"'],
)
def test_no_script_runs_without_leave(folder, text):
    (folder / "model.toml").write_text(text)
    (folder / "a.py").write_text("new")
    project = Project(folder)
    assert project.scripts() == {"a.py": "new"}
    for allowed in ({}, {"a.py": "old"}):
        with pytest.raises(InputError, match="scripts have changed"):
            project.start("generations", "first", allowed)


def test_a_script_outside_the_folder_does_not_run(folder):
    (folder.parent / "a.py").write_text("far")
    (folder / "link.py").symlink_to(folder.parent / "a.py")
    for name in ("../a.py", "link.py"):
        (folder / "model.toml").write_text(f'population.model = "{name}:m"')
        with pytest.raises(InputError, match="outside the app's folder"):
            Project(folder).start("generations", "first", {name: "far"})


def test_a_draft_follows_no_link_out_of_the_folder(folder):
    well = min(folder.rglob("*.fcs"))
    well.rename(folder.parent / well.name)
    well.symlink_to(folder.parent / well.name)
    (folder.parent / "map.csv").write_text("condition,1,2,3\nA,secret,secret,secret\nB,secret,secret,secret\n")
    (folder / "map.csv").symlink_to(folder.parent / "map.csv")
    (folder / "notes.docx").symlink_to(folder.parent / "map.csv")  # no data, by its name
    project = Project(folder)
    assert well.name not in project.sheet_file.text
    assert "secret" not in project.sheet_file.text
    assert "2 outside the folder" in " ".join(project.draft_notes)


def test_a_draft_opens_no_file_that_a_workspace_names_outside_the_folder(tmp_path):
    (inside := tmp_path / "plate").mkdir()
    write_subset_plate(inside, {f"T cells {hours}h.fcs": (hours, (0.01, 0.02)) for hours in (0, 24, 48)})
    (far,) = inside.rglob("*48h.fcs")
    far.rename(tmp_path / far.name)
    assert "48h" in draft_experiment(inside, inside, DataOptions()).sheet["file"].sum()
    assert "48h" not in Project(inside).sheet_file.text


def test_a_workspace_outside_the_folder_is_refused(folder):
    (folder / "model.toml").write_text('data.workspace = "../gates.wsp"')
    with pytest.raises(InputError, match="outside the app's folder"):
        Project(folder).start("generations", "first", {})


@pytest.mark.parametrize(
    "start",
    [
        "",
        "data.bins = 64  # few\n",
        '[data]  # few\ngates = [{ channel = "A", lower = 1 }]\n',
        '[[data.gates]]  # few\nchannel = "A"\nlower = 1\n[label]\n',
        '[[data.gates]]  # few\nchannel = "A"\nlower = 1',
    ],
)
def test_gates_are_added_moved_and_deleted_in_any_style_of_toml(start):
    def edited(text):
        return ModelText(text, Path("model.toml"))

    gate, count = Gate(name='"x"', channels=("A", "B"), polygon=((0, 0), (1, 0), (1, 1))), start.count("channel")
    text = edited(start).with_gate(None, gate)
    text = edited(text).with_key("data", "channel", "C")
    moved = gate.changed(polygon=((0.0, 0.0), (2.0, 0.0), (1.0, 1.0)))
    text = edited(text).with_gate(count, moved)
    assert edited(text).harmless_part().data.gates[count:] == (moved,)
    text = edited(text).with_gate(count, None)
    assert tomllib.loads(text)["data"] == tomllib.loads(start).get("data", {}) | {"channel": "C"}
    assert ("# few" in text) == bool(start)


def test_a_drawn_polygon_keeps_the_events_that_it_surrounds_on_the_screen():
    from matplotlib.path import Path as Outline

    plane = Plane(("A", "B"), PlotAxis("A", 0, (0, 2e5)), PlotAxis("B", 150, (-2, 8)).upright())
    random, corners = np.random.default_rng(0), np.array([[100.0, 380], [480, 300], [250, 30]])
    events = np.column_stack([random.uniform(0, 2e5, 5000), 150 * np.sinh(random.uniform(-2, 8, 5000))])
    gate = Gate(**plane.polygon(corners))
    for shift in ([0, 0], [20, -15]):
        moved = plane.dragged(gate, Grip(0, None, np.zeros(2)), np.array(shift))
        on_screen = Outline([*(corners + shift), corners[0] + shift]).contains_points(plane.pixels(events))
        assert (moved._in_polygon(events.T) != on_screen).sum() < 4 < on_screen.sum()


@pytest.mark.slow
def test_generation_0_can_be_stated_for_one_donor():
    random, shares = np.random.default_rng(0), [0.3, 0.3, 0.4]
    wells = [{"donor": donor, "events": stained(shares, 4000, random)} for donor in "ab"]
    result = fitting.generations(fitting.from_events(wells), {"label": {"generation_0": {"B": 60_000}}})
    undivided = result.generations.query("generation == 0")["fraction"]
    assert undivided.tolist() == pytest.approx([0.3, 0], abs=0.03)
    with pytest.raises(InputError, match="no donor 'c'"):
        fitting.generations(fitting.from_events(wells), {"label": {"generation_0": {"c": 60_000}}})


def test_a_new_key_stays_in_its_section_when_a_heading_is_uncommented():
    text = ModelText("[data]\nbins = 64\n\n# [label]\n# loss = 'none'\n", Path()).with_key("data", "channel", "A")
    assert tomllib.loads(text.replace("# ", "")) == {"data": {"bins": 64, "channel": "A"}, "label": {"loss": "none"}}


@pytest.mark.parametrize(
    ("sheet", "typed"),
    [("file;dose\nA1.fcs;0,5\nA2.fcs;\n", text) for text in ("0.0625", "0.0625nM", ".0625", "6.25e-2 nM", "0,0625")]
    + [("file,dose\nA1.fcs,0.5\nA2.fcs,\n", "0,0625")],
)
def test_a_number_is_typed_with_either_decimal_mark(folder, sheet, typed):
    path = folder / "samples.csv"
    rows = Sheet(Sheet(sheet, path).with_cells({(1, 1): typed}), path).reading.rows
    assert [row.fields["dose"].split()[0] for row in rows.values()] == ["0.5", "0.0625"]


def test_tubes_named_after_gates_are_no_wells():
    assert Sheet("file\nDay1_P4.fcs\nDay1_P5.fcs\n", Path("samples.csv")).plates == []
    assert Sheet("file\nDay1_A4.fcs\nDay1_P5.fcs\n", Path("samples.csv")).plates == [{"A4": 0, "P5": 1}]
    assert len(Sheet("file\nI1.fcs\nJ1.fcs\nP1.fcs\n", Path("samples.csv")).plates) == 1
    assert Sheet("file,well\na.fcs,P4\n", Path("samples.csv")).plates == [{"P4": 0}]


def test_folders_share_a_plate_unless_their_wells_collide():
    sheet = Sheet("file\na/A1.fcs\nb/A2.fcs\nc/A1.fcs\nc/A3.fcs\n", Path("samples.csv"))
    assert (sheet.plates, sheet.plate_titles) == ([{"A1": 0, "A2": 1}, {"A1": 2, "A3": 3}], ["1", "2 c"])


def test_a_well_that_is_left_out_keeps_its_row_and_reaches_the_command(folder):
    project = Project(folder)
    project.change(project.sheet_file, project.sheet.with_reason([1], "a clog"))
    assert fitting.read_experiment(folder / "samples.csv").excluded == (("A2.fcs (line 3)", "a clog"),)
    for rows, reason, message in (([0], "no", "would keep"), ([0, 2, 3], "dry", "has to stay")):
        with pytest.raises(InputError, match=message):
            project.sheet.with_reason(rows, reason)
    again = Project(folder)
    again.change(again.sheet_file, again.sheet.with_reason([1], ""))
    assert len(fitting.read_experiment(folder / "samples.csv").samples) == 4


def test_a_later_file_is_offered_until_it_is_added_or_declined(folder):
    def offered():
        project = Project(folder)
        return project, project.new_files.beside(project.sheet)

    (folder / "samples.csv").write_text("file,donor\nA1.fcs,anna\nA2.fcs,anna\n")
    (folder / "broken.fcs").write_text("no events")
    project, found = offered()
    assert found == {"B1.fcs": None, "B2.fcs": None, "broken.fcs": "unreadable"}
    project.new_files.decline(["B1.fcs", "broken.fcs"], for_good=True)
    project, found = offered()
    assert found == {"B2.fcs": None}
    project.add_new_files()
    assert [well["name"] for well in project.wells] == ["A1", "A2", "B2"]
    assert offered()[1] == {}


def test_every_hint_of_the_model_file_works_alone(folder):
    lines = Project(folder).model_file.text.splitlines()
    hints = [at for at in range(lines.index("[data]")) if lines[at].startswith("# ") and " = " in lines[at]]
    assert any("unlabelled" in lines[at] for at in hints)
    for at in hints:
        text = "\n".join([*lines[:at], lines[at][2:], *lines[at + 1 :]])
        fitting.load_model(tomllib.loads(text))
        for section, key, value in ((None, "preset", "gamma"), ("measurement", "unlabelled", False)):
            text = ModelText(text, Path()).with_key(section, key, value)
        assert fitting.load_model(tomllib.loads(text)).measurement.unlabelled is False


def test_the_axis_holds_every_real_well(shared, tmp_path):
    project = Project(shutil.copytree(shared / "fibroblast_fcs", tmp_path / "copy", copy_function=shutil.copyfile))
    rows = list(project.sheet.reading.rows.values())
    for well in (WellEvents(row, project.data_options.changed(channel="FITC-A")) for row in reversed(rows)):
        shares = project.place.channel_axes.of("FITC-A", well, rows).share(well.values("FITC-A"))
        assert np.mean((shares < 0) | (shares > 1)) < 0.01


def test_a_gate_moved_for_a_well_or_a_donor_holds_there_alone(folder):
    def kept():
        experiment = fitting.read_experiment(folder / "samples.csv", folder / "model.toml")
        return [sample.tally.kept for sample in experiment.samples], [notice.code for notice in experiment.notices]

    def above(*limits):
        return [int((well.values("FSC-A") >= limit).sum()) for well, limit in zip(wells, limits)]

    (folder / "samples.csv").write_text("file,donor\nA1.fcs,anna\nA2.fcs,anna\nB1.fcs,ben\nB2.fcs,ben\n")
    project = Project(folder)
    wells = [WellEvents(row, project.data_options) for row in project.sheet.reading.rows.values()]
    put_gate(project, wells[0], None, Gate(channel="FSC-A", lower=5e4))
    for well, scope, lower in ((0, "by_donor", 1e5), (1, "by_well", 1.1e5), (1, "all", 1.2e5), (2, "all", 9e4)):
        move_gate(project, wells[well], 0, Gate(channel="FSC-A", lower=lower), scope)
    assert kept() == (above(1e5, 1.2e5, 9e4, 9e4), [])
    take_back_move(project, wells[1], 0)
    assert kept()[0] == above(1e5, 1e5, 9e4, 9e4)
    (folder / "model.toml").write_text(project.model_file.text.replace("anna", "ana"))
    assert kept() == (above(9e4, 9e4, 9e4, 9e4), ["unused_gate"])
    with pytest.raises(InputError, match="for 'ben', a gate needs"):
        fitting.load_model({"data": {"gates": [{"channel": "A", "lower": 1, "by_donor": {"ben": {}}}]}})


@pytest.mark.parametrize("reason", ["", "for now"])
def test_a_wells_gate_passes_over_its_namesake_wherever_the_folder_lies(folder, reason):
    (folder / "late").mkdir()
    shutil.copyfile(folder / "A2.fcs", folder / "late" / "A2.fcs")
    (folder / "samples.csv").write_text(f"file,exclude\nA2.fcs,\nlate/A2.fcs,{reason}\n")
    (folder / "model.toml").write_text('[[data.gates]]\nchannel = "FSC-A"\nlower = 1')
    project = Project(folder)
    well = WellEvents(project.sheet.reading.rows[0], project.data_options)
    move_gate(project, well, 0, Gate(channel="FSC-A", lower=1e5), "by_well")
    project.change(project.sheet_file, project.sheet.with_reason([1], ""))
    inside, moved = (well.values("FSC-A") >= 1e5).sum(), folder.rename(folder.with_name("renamed"))
    samples = fitting.read_experiment(moved / "samples.csv", moved / "model.toml").samples
    kept = {sample.name: sample.tally.kept for sample in samples}
    assert kept == {"A2.fcs": inside, "late/A2.fcs": 360}


def test_generation_0_of_a_donor_that_is_left_out_stays(folder):
    (folder / "samples.csv").write_text("file,donor,exclude\nA2.fcs,anna,dry\nB2.fcs,ben,\n")
    (folder / "model.toml").write_text("label.generation_0 = { anna = 100, Ben = 200 }")
    project = Project(folder)
    state_generation_0(project, "ben", 300.0)
    assert project.model.stated("label", "generation_0") == {"anna": 100, "ben": 300}


def test_a_table_of_counts_may_have_the_sheets_name(tmp_path, monkeypatch):
    monkeypatch.setattr("platformdirs.user_state_path", lambda name: tmp_path / ".state")
    (tmp_path / "samples.csv").write_text("condition,gen0,gen1\na,500,300\nb,100,400\n")
    desk = Desk()
    desk.open(tmp_path)
    assert [well["condition"] for well in desk.project.wells] == ["a", "b"]
    assert desk.recent == [tmp_path]
