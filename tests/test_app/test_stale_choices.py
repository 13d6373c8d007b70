"""What is chosen on the page has to suit the files as they are now."""

import pytest
from nicegui import Client, ui

from fitting.app.project import Project
from fitting.app.runs import Inputs, new_run
from fitting.app.steps.populations import Populations


def test_going_back_to_a_shorter_sheet_leaves_no_missing_row_selected(tmp_path):
    (tmp_path / "samples.csv").write_text("file\nA1.fcs\nA2.fcs\n")
    (tmp_path / "model.toml").write_text("")
    project = Project(tmp_path)
    run = new_run(project.folder, "first")
    run.keep(Inputs("generations", {"samples.csv": "file\nA1.fcs\n"}))
    project.place.selected = {1}
    project.go_back_to(run)
    assert len(project.sheet.table.rows) == 1
    assert project.place.selected == set()


@pytest.mark.parametrize(
    ("before", "after"),
    [(None, ("A", "A")), (("A", "A"), ("A", "A")), (("B", "A"), ("A", "B")), (("B", "C"), ("A", "B"))],
)
def test_a_range_can_be_looked_at_whatever_the_axes_were(tmp_path, before, after):
    (tmp_path / "samples.csv").write_text("file\nA1.fcs\n")
    (tmp_path / "model.toml").write_text("")
    project = Project(tmp_path)
    project.place.axes = before
    with Client(ui.page("/")):
        Populations(project, lambda action: action())._look_at(["A"], parent=None)
    assert project.place.axes == after
