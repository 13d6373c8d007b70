import re
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import fitting
from fitting import InputError, Prior
from fitting.design.build_layout import build_layout
from fitting.design.settle import settle
from fitting.models.presets import PRESETS
from fitting.models.priors import QUANTILES, log_kernel, tabulate
from tests.helpers import SMALL, small_table

EXPERIMENT = fitting.read_experiment(small_table())


def layout_of(model, experiment=EXPERIMENT, **sections):
    return build_layout(settle(experiment, fitting.load_model(model, **sections)))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("orign = 1", "Did you mean 'origin'"),
        ("[label]\ncomponent = 2", "label: .*Did you mean 'components'"),
        ('[population]\nmodel = "chian"', "Did you mean 'chain'"),
        ('[population]\nmodel = "chain"\ndivison = "decline"', "Did you mean 'division'"),
        ("[parameters]\ncycle_maen = 3", "Did you mean 'cycle_mean'"),
        ("[parameters]\ncycle_mean = { lowr = 3 }", "Did you mean 'lower'"),
        ("[parameters]\ncycle_mean = -3", "cycle_mean.*impossible"),
        ("[parameters]\ndilution = 2.5", "above 1 and at most 2"),
        ("[parameters]\nresponders = nan", "finite"),
        ("[parameters]\ncycle_mean = { lower = 30, upper = 10 }", "below `upper`"),
        ("[parameters]\ncycle_mean = { start = 5, lower = 10 }", "outside the bounds"),
        ('[parameters]\ncycle_mean = { prior = { distribution = "normal", mean = 3 } }', "takes mean and sd"),
        ('[parameters]\ncycle_mean = { prior = { distribution = "normel", mean = 3 } }', "Did you mean 'normal'"),
        ('[parameters]\ncycle_mean = { same_as = "responders" }', "same unit"),
        ("[parameters]\ndeath_rate = 0.01", "names a death law"),
        ("generations = 100000", "generations.*128"),
        ('origin = "soon"', "not a time"),
        ("format_version = 2", "newer"),
        ("origin = 1,5", "not valid TOML.*line 1"),
        ('[[data.gates]]\nchannel = "FSC-A"', "a gate needs"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "model.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        layout_of(tmp_path / "model.toml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_resaved_model_files(tmp_path, encoding):
    (tmp_path / "model.toml").write_text('# 5 µM\npreset = "constant"\norigin = "24h"\n', encoding, newline="\r\n")
    assert fitting.load_model(tmp_path / "model.toml") == fitting.load_model("constant", origin="24h", name="model")


@pytest.mark.parametrize("name", PRESETS)
def test_settled_presets_round_trip(name):
    settled = settle(EXPERIMENT, fitting.load_model(name)).model
    assert fitting.load_model(settled.as_dict()) == settled


def test_every_line_of_the_template_is_valid(tmp_path):
    template = (Path(fitting.__file__).parent / "models" / "model_template.toml").read_text()
    (tmp_path / "model.toml").write_text(re.sub(r"(?m)^# (\[|[\w.]+ =)", r"\1", template.replace("DRAFTED", "")))
    assert len(fitting.load_model(tmp_path / "model.toml").data.gates) == 3


def test_settings_are_in_the_files_unit_and_the_specific_one_wins():
    parameters = {"division_rate_1": 0.48, "division_rate": {"lower": 0.24, "upper": 96}}
    slots = {
        slot.name: slot.parameter for slot in layout_of("per_generation", time_unit="day", parameters=parameters).slots
    }
    assert (slots["division_rate_0"].lower, slots["division_rate_0"].upper) == pytest.approx((0.01, 4))
    assert slots["division_rate_1"].fixed
    assert slots["division_rate_1"].typical == pytest.approx(0.02)


def test_a_sample_without_a_condition_is_common_to_all():
    table = small_table()
    table = table.assign(
        condition=np.where(table["time_hours"] <= 24, "", np.where(table["time_hours"] == 48, "drug", "control"))
    )
    layout = layout_of(SMALL, fitting.read_experiment(table))
    assert layout.arms.names == ("control", "drug")
    assert [(row.sample.time, row.culture.arm, row.weight) for row in layout.rows] == [
        (0, 0, 1),
        (24, 0, 0.5),
        (24, 1, 0.5),
        (48, 1, 1),
        (72, 0, 1),
    ]
    assert [slot.name for slot in layout.slots if slot.owner in layout.arms.names] == [
        "division_rate[control]",
        "division_rate[drug]",
    ]


@pytest.mark.parametrize(
    ("prior", "reference"),
    [
        (Prior("lognormal", 0.3, 0.5), stats.lognorm(0.5, scale=0.3)),
        (Prior("normal", 0.4, 0.001), stats.norm(0.4, 0.001)),
        (Prior("beta", 4, 2), stats.beta(4, 2)),
        (Prior("gamma", 0.7, 5), stats.gamma(0.7, scale=0.2)),
        (Prior("uniform"), stats.uniform()),
        (Prior("loguniform"), stats.loguniform(0.001, 1)),
    ],
)
def test_priors_match_scipy_between_their_bounds(prior, reference):
    table, normaliser = tabulate(prior, 0.05, 0.9)
    low, high = reference.cdf([0.05, 0.9])
    np.testing.assert_allclose(table, reference.ppf(low + (high - low) * QUANTILES), rtol=1e-4)
    assert log_kernel(*prior, 0.4) - normaliser == pytest.approx(reference.logpdf(0.4) - np.log(high - low), abs=1e-4)
    if prior.distribution != "beta":
        np.testing.assert_allclose(tabulate(prior.rescaled(24), 1.2, 21.6)[0], 24 * table, rtol=1e-6)
