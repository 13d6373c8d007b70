"""The code that the docs show must work."""

import re
import shlex
from pathlib import Path

import matplotlib
import pytest
import typer

import fitting
from fitting.cli.app import app
from fitting.design.build_layout import build_layout
from fitting.design.settle import settle
from fitting.simulation.demo import demo_table
from tests.helpers import small_table

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    found = [
        (page, code)
        for page in PAGES
        for code in re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.S)
    ]
    return [pytest.param(code, id=page.stem) for page, code in found]


@pytest.mark.parametrize("code", blocks("python"))
@pytest.mark.slow
def test_python_runs(code, tmp_path, monkeypatch):
    matplotlib.use("Agg")
    monkeypatch.chdir(tmp_path)
    Path("dlsp-demo").mkdir()
    demo_table().to_csv("dlsp-demo/simulated_t_cells.csv", index=False)
    assert len(code.splitlines()) < 30
    exec(code, {"__name__": "docs"})


@pytest.mark.parametrize("code", blocks("toml"))
def test_model_files_apply(code, tmp_path):
    (tmp_path / "model.toml").write_text(code)
    table = small_table().assign(condition=[None] * 64 + ["drug"] * 64 + ["vehicle"] * 128)
    setup = settle(fitting.read_experiment(table), fitting.load_model(tmp_path / "model.toml"))
    assert build_layout(setup).slots.free.any()


def test_commands_parse():
    commands = typer.main.get_command(app).commands
    lines = [line for code in blocks("sh") for line in code.values[0].splitlines() if line.startswith("dlsp ")]
    assert len(lines) > 10
    for line in lines:
        _, name, *arguments = shlex.split(line, comments=True)
        commands[name].make_context(name, arguments)


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
            assert (page.parent / target).exists(), f"{page.name}: {target}"
