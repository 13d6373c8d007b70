"""What a release promises: its public names, and the files that it wrote."""

import inspect
import json
import shutil
from pathlib import Path

import pytest
import typer

import dlsp_jax
import fitting
from fitting.app.runs import runs_in
from fitting.cli.app import app
from fitting.design.build_layout import build_layout
from fitting.design.settle import settle
from fitting.models.presets import PRESETS

STORED = Path(__file__).parent / "stored"
MODULES = (dlsp_jax, dlsp_jax.waiting_times, fitting, fitting.plots)
OPAQUE = {"Grid", "Model", "InputError", "Plan", "Result", "WaitingTime", "waiting_times"}


def public_surface():
    """A line for each name, each argument with its position, each flag and each preset."""
    for module in MODULES:
        for name in module.__all__:
            yield f"{module.__name__}.{name}"
            arguments = {} if name in OPAQUE else inspect.signature(getattr(module, name)).parameters
            for position, argument in enumerate(arguments.values()):
                place = "keyword" if argument.kind is argument.KEYWORD_ONLY else position
                required = " required" * (argument.default is argument.empty)
                yield f"{module.__name__}.{name} {argument.name} {place}{required}"
    for kind in (fitting.Result, fitting.Plan):
        yield from (f"fitting.{kind.__name__}.{name}" for name in (*vars(kind), "record", "tables") if name[0] != "_")
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"dlsp {name} {flag}" for parameter in command.params for flag in parameter.opts)
    yield from (f"preset {name}" for name in PRESETS)


def test_public_surface_is_the_pinned_one():
    assert set(public_surface()) == set((STORED / "public_api.txt").read_text().splitlines())


def test_every_public_name_is_documented():
    page = (STORED.parents[1] / "docs" / "api.md").read_text("utf-8")
    assert [name for module in MODULES for name in module.__all__ if f"`{name}`" not in page] == []


@pytest.mark.parametrize("name", ["fit", "posterior"])
def test_version_1_results_open_whole(name, tmp_path):
    stored = json.loads((STORED / "v1" / name / "result.json").read_text())
    result = fitting.load_result(STORED / "v1" / name)
    assert result.record["parameters"] == stored["parameters"]
    assert {f"{table}.csv" for table in result.tables} == set(stored["files"]) - {"posterior.nc"}
    assert result.parameters.loc["division_rate", "estimate"] == pytest.approx(0.014, rel=0.03)
    assert result.histograms["observed"].sum() == sum(sample["events"] for sample in stored["samples"])
    assert fitting.load_model(result.model).population.model == "chain"
    assert fitting.save_result(result, tmp_path).stat().st_size > 10_000
    if name == "posterior":
        assert result.to_arviz().posterior["division_rate"].shape == (2, 20)


def test_version_1_model_file_and_sample_sheet_open():
    model = fitting.load_model(STORED / "v1" / "model.toml")
    experiment = fitting.read_experiment(STORED / "v1" / "samples.csv", model)
    assert [(s.time, s.condition, s.events) for s in experiment.samples] == [
        (1, None, 30),
        (2, "control", 30),
        (3, "drug", 30),
    ]
    slots = {slot.name: slot.parameter for slot in build_layout(settle(experiment, model)).slots}
    assert slots["cycle_mean[drug]"].upper == 48
    assert slots["death_rate"].prior == pytest.approx(("lognormal", 0.01, 0.5))
    assert slots["dilution"].fixed


def test_a_newer_result_is_refused(tmp_path):
    shutil.copytree(STORED / "v1" / "fit", tmp_path, dirs_exist_ok=True)
    record = json.loads((tmp_path / "result.json").read_text())
    (tmp_path / "result.json").write_text(json.dumps(record | {"format_version": 2}))
    with pytest.raises(fitting.InputError, match="newer"):
        fitting.load_result(tmp_path)


def test_what_release_1_1_added_to_format_1_opens(tmp_path):
    folder = STORED / "v1_1"
    model = fitting.load_model(folder / "model.toml")
    assert [(gate.name, gate.parent, gate.cofactors) for gate in model.data.gates] == [
        ("Cells", None, None),
        ("CD8", "Cells", (150, 150)),
    ]
    assert (model.data.populations, model.label.generation_0_of("anna")) == (("CD8",), 31_000)
    result = fitting.load_result(folder / "counts_fit")
    counted = fitting.read_experiment(folder / "counts.csv", result.model)
    assert result.tables["fitted_counts"]["observed"].sum() == pytest.approx(sum(s.cells for s in counted.samples))
    assert result.parameters.loc["division_rate", "estimate"] == pytest.approx(0.014, rel=0.03)
    assert result.record["residual_sum_of_squares"] > 0
    assert fitting.save_result(result, tmp_path).stat().st_size > 10_000


def assert_whole(result, folder):
    stored = json.loads((folder / "result.json").read_text("utf-8"))
    assert {f"{table}.csv" for table in result.tables} == {name for name in stored.pop("files") if ".csv" in name}
    assert result.record == stored


def test_the_app_folder_of_release_1_2_opens(tmp_path):
    folder = STORED / "v1_2" / "plate"
    experiment = fitting.read_experiment(folder / "samples.csv", folder / "model.toml")
    assert [well.reason for well in experiment.excluded] == ["clogged"]
    assert [(s.baseline, s.treated_from) for s in experiment.samples if s.condition == "drug"] == [("vehicle", 24)] * 2
    assert [sample.events for sample in experiment.samples] == [270, 270, 270, 270, 240]  # the gates that were moved
    (run,) = runs_in(folder)
    assert run.inputs == ("generations", {name: (folder / name).read_text() for name in ("samples.csv", "model.toml")})
    assert_whole(run.result, run.folder)
    assert (run.result.contrasts["p_adjusted"] >= run.result.contrasts["p_value"]).any()
    assert "clogged" in fitting.save_result(run.result, tmp_path).read_text("utf-8")


def test_the_types_and_tissues_of_release_1_2_open(tmp_path):
    folder = STORED / "v1_2"
    assert fitting.load_model(folder / "tissue.toml").population.slow_cells
    model = fitting.load_model(folder / "types.toml")
    assert [(change.source, change.target, change.at, change.divides) for change in model.transitions] == [
        ("naive", "effector", "division", True),
        ("effector", "memory", "any_time", False),
    ]
    result = fitting.load_result(folder / "types_posterior")
    assert_whole(result, folder / "types_posterior")
    assert fitting.load_model(result.model).transitions == model.transitions
    assert result.tables["transitions"]["estimate"].iloc[0] == pytest.approx(0.2, rel=0.1)
    assert result.to_arviz().posterior["effector_to_memory_rate"].shape == (2, 10)
    assert list(fitting.simulate(result)["population"]) == ["naive", "effector", "memory"]
    assert "Changes of type" in fitting.save_result(result, tmp_path).read_text("utf-8")
