"""What the app makes of runs, without a browser."""

import configparser
import io
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from PIL import Image

import fitting
from fitting import InputError
from fitting.app.advice import cures_of, in_the_pages_words
from fitting.app.generation_zero import state_generation_0
from fitting.app.project import Project
from fitting.app.readiness import doubt_about_the_gates
from fitting.app.review import Review
from fitting.app.runs import changes, new_run
from fitting.app.shortcut import write_shortcut
from fitting.report.paper_figure import panels_of, paper_figure
from tests.helpers import write_fcs
from tests.running_app import write_ungated_plate

SHEET = """file,donor,role,dose
A1.fcs,anna,undivided,
A2.fcs,anna,,0
A3.fcs,anna,,0
A4.fcs,anna,,1:2
A5.fcs,anna,,1:2
B1.fcs,ben,undivided,
B2.fcs,ben,,0
B3.fcs,ben,,0
B4.fcs,ben,,1:2
B5.fcs,ben,,1:2
"""
ONLY_ANOTHER_EXPERIMENT_HELPS = {
    "ec50_not_bracketed",
    "close_ranking",
    "open_nuisance",
    "empty_wells",
    "empty_type",
    "blank_generation",
}


def run(project, name):
    project.start("generations", name, {})
    project.job.wait()
    assert project.job.state == "done", project.job.output
    return project.runs[name]


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    folder = tmp_path_factory.mktemp("anna and ben")
    write_ungated_plate(folder, dilutions=(2,), replicates=2)
    (folder / "samples.csv").write_text(SHEET)
    (folder / "model.toml").write_text('[[data.gates]]\nchannel = "FSC-A"\nlower = 55000\n')
    project = Project(folder)
    run(project, "first")
    return project


@pytest.mark.slow
def test_generation_0_moves_by_one_peak_for_one_donor_and_both_runs_stay(project):
    def shares(run, well):
        return run.result.generations.query("sample == @well")["fraction"].tolist()

    first = project.runs["first"]
    assert first.result.record["title"].startswith("anna and ben")
    state_generation_0(project, "ben", 2 * Review(project, first).generation_0("ben"))
    assert project.is_stale(first)
    with pytest.raises(InputError, match="is taken"):
        project.start("generations", "FIRST", {})
    second = run(project, "second")
    assert shares(second, "B2")[:4] == pytest.approx([0, *shares(first, "B2")[:3]], abs=0.02)
    assert shares(second, "A2")[:4] == pytest.approx(shares(first, "A2")[:4], abs=0.02)
    assert any("+ generation_0 = {ben = " in line for line in changes(first.inputs, second.inputs))
    project.change(project.sheet_file, SHEET + "# a later thought\n")
    project.go_back_to(first)
    assert [path.name for path in project.folder.glob("*-later-*")] == ["samples-later-1.csv"]
    assert "a later thought" in (project.folder / "samples-later-1.csv").read_text()
    assert (project.is_stale(first), project.is_stale(second)) == (False, True)


@pytest.mark.slow
def test_a_well_finds_its_row_and_its_fellows_after_the_sheet_has_changed(project):
    lines = SHEET.splitlines()
    project.change(project.sheet_file, "\n".join([lines[0], *reversed(lines[2:])]))
    review = Review(project, project.runs["first"])
    project.undo()
    wells = {well.title: well for well in review.wells}
    assert (wells["B4"].row, wells["A2"].row, wells["A1"].row) == (1, 8, None)
    fellows = [(kind, well.title) for kind, well in review.fellows(wells["B4"])]
    assert fellows[:2] == [("Replicate", "B5"), ("Undivided control", "B1")] and fellows[2][1] == "B2"


@pytest.mark.slow
def test_a_result_of_the_command_is_reviewed_in_a_copied_folder(project, tmp_path):
    folder = shutil.copytree(project.folder, tmp_path / "copy", ignore=shutil.ignore_patterns("runs"))
    fitting.save_result(project.runs["first"].result, folder / "dlsp-results")
    copy = Project(folder)
    copy.change(copy.sheet_file, copy.sheet.with_reason([2], "dry"))
    wells = Review(copy, copy.shown_run).wells
    assert sorted(well.row for well in wells) == list(range(10))
    assert [well.title for well in wells if well.reason] == ["A3"]


@pytest.mark.slow
def test_a_papers_figure_has_its_size_its_labels_and_a_key_to_the_donors(project):
    result = project.runs["first"].result
    titles = ["Percent divided, by condition", "Histogram of B2"]
    assert Image.open(io.BytesIO(paper_figure(result, titles, 2, 127, 50.8, "tiff"))).size == (3000, 1200)
    words = re.findall(r">([^<>]+)</text>", paper_figure(result, titles, 2, 180, 60, "svg").decode())
    assert {"A", "B", "Percent divided", "Events per bin", "CFSE", "Donors", "anna", "ben"} <= set(words)
    for title in panels_of(result):
        assert paper_figure(result, [title], 1, 85, 60, "pdf").startswith(b"%PDF")


@pytest.mark.slow
def test_every_documented_warning_has_a_cure(project):
    table = (Path(fitting.__file__).parents[1] / "docs" / "results.md").read_text().partition("## Warnings")[2]
    codes = {code for cell in re.findall(r"(?m)^\| (`.*?) \|", table) for code in re.findall(r"`(\w+)`", cell)}
    assert {code for code in codes if not cures_of(code, project)} == ONLY_ANOTHER_EXPERIMENT_HELPS


def test_a_run_waits_for_the_dye_and_is_told_of_debris(tmp_path):
    write_ungated_plate(tmp_path / "debris", donors=1, dilutions=(), events=2000)
    project = Project(tmp_path / "debris")
    message, stops = doubt_about_the_gates(project)
    assert not stops and int(re.search(r"(\d+)%", message)[1]) == pytest.approx(100 / 6, abs=3)
    project.set("data", "gates", [{"channel": "FSC-A", "lower": 5e4}])
    assert doubt_about_the_gates(project) is None
    (tmp_path / "two").mkdir()
    write_fcs(tmp_path / "two" / "A1.fcs", {"FL1-A": [1.0, 2.0], "FL2-A": [3.0, 4.0]})
    project = Project(tmp_path / "two")
    assert doubt_about_the_gates(project).stops_the_run
    with pytest.raises(InputError, match="--channel") as refusal:
        fitting.read_experiment(tmp_path / "two" / "A1.fcs")
    assert "Choose it under Gates: FL1-A" in in_the_pages_words(str(refusal.value))


@pytest.mark.parametrize("name", ["", "..", "../far", "a\\b", "con", "last.", ".hidden", "results", "x" * 61])
def test_a_runs_name_is_a_plain_folders(tmp_path, name):
    with pytest.raises(InputError, match="name"):
        new_run(tmp_path, name)


@pytest.mark.skipif(sys.platform == "win32", reason="it runs a shell script")
def test_the_launcher_starts_the_python_that_made_it(tmp_path):
    python = tmp_path / "my $python's"
    python.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    python.chmod(0o755)
    arguments = ["-P", "-m", "fitting.cli", "app"]
    started = subprocess.run(
        [write_shortcut(tmp_path, str(python), "darwin")], capture_output=True, text=True, check=True
    )
    assert started.stdout.splitlines() == arguments
    entry = configparser.ConfigParser(interpolation=None)
    entry.read(write_shortcut(tmp_path, "/my python", "linux"))
    assert shlex.split(entry["Desktop Entry"]["Exec"]) == ["/my python", *arguments]
    assert (
        b'\r\n"C:\\100%% Py\\python.exe" -P'
        in write_shortcut(tmp_path, "C:\\100% Py\\python.exe", "win32").read_bytes()
    )
