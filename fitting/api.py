"""Reading and fitting experiments from Python. `device` is "cpu", "gpu" or "auto", which for fits is the CPU.

A `solver` is "auto", "diffrax", a solver of diffrax, or a dictionary of `method`, `rtol`, `atol` and `max_steps`.
Each function imports its machinery when it is called.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import pandas as pd

from fitting.base.limits import DEFAULT_STARTS
from fitting.base.units import as_times
from fitting.design.settle import settle
from fitting.design.setup import Setup, known_optimiser
from fitting.experiment import Experiment
from fitting.files.load import experiment_from_events, load_experiment
from fitting.models.model import Model
from fitting.models.model_file import ModelLike, load_model, with_solver
from fitting.models.presets import COMPARED_BY_DEFAULT
from fitting.results.atomic import check_writable
from fitting.results.result import Result
from fitting.running.progress import progress_bar
from fitting.running.runtime import computing

if TYPE_CHECKING:
    from fitting.bayes.public_model import PosteriorModel
    from fitting.inference.public_likelihood import LogLikelihood

Data: TypeAlias = Experiment | pd.DataFrame | str | Path


def read_experiment(data: pd.DataFrame | str | Path, model: ModelLike = None) -> Experiment:
    """A histogram table, a count table, a sample sheet or one file of events, read by the model's [data] section."""
    return load_experiment(data, load_model(model).data)


def from_events(
    samples: Sequence[Mapping[str, Any]], model: ModelLike = None, *, time_unit: str | None = None
) -> Experiment:
    """An experiment from `events` in memory: for each sample an array, or a data frame with a column per channel.

    Beside `events`, a sample may have `time`, `name`, `role`, `condition`, `donor`, `dose`, `replicate`,
    `well`, `population`, `cells`, `beads`, `bead_events`, `treated_from`, `baseline`, `exclude`, and a level of each
    factor that the model lists under `data.factors`.
    """
    return experiment_from_events(samples, load_model(model).data, time_unit)


def fit(
    data: Data,
    model: ModelLike = None,
    *,
    seed: int = 0,
    starts: int = DEFAULT_STARTS,
    profile: bool = False,
    predict: Sequence[float] = (),
    device: str = "auto",
    solver: Any = None,
    optimiser: Any = "fisher",
) -> Result:
    """Maximum likelihood, in float64. `profile` gives profile-likelihood intervals; `predict` adds times.

    `optimiser` is "fisher", "lbfgs", "adam" or any optax transformation.
    """
    from fitting.inference.fit import fit_setup

    setup = _setup(data, model, solver, optimiser)
    with computing(device):
        return fit_setup(setup, starts, seed, profile, as_times(predict, "predict"))


def sample(
    data: Data,
    model: ModelLike = None,
    *,
    out: str | Path | None = None,
    seed: int = 0,
    starts: int = DEFAULT_STARTS,
    chains: int = 4,
    draws: int | None = None,
    predict: Sequence[float] = (),
    device: str = "auto",
    figure_format: str = "svg",
    solver: Any = None,
) -> Result:
    """The posterior by NUTS. Without `draws` (per chain), the chains run until they have converged.

    With `out`, the run saves its progress there, the same call resumes it, and the result is saved there too.
    """
    setup = _setup(data, model, solver)
    folder = None if out is None else Path(out)
    if folder is not None:
        check_writable(folder)
    from fitting.bayes.sample import sample_setup
    from fitting.report.page import check_figure_format, save_result

    check_figure_format(figure_format)
    with computing(device):
        result, checkpoints = sample_setup(setup, starts, seed, chains, draws, as_times(predict, "predict"), folder)
    if folder is not None:
        with progress_bar("Drawing the report"):
            save_result(result, folder, figure_format)
    for checkpoint in checkpoints:
        checkpoint.unlink(missing_ok=True)
    return result


def compare(
    data: Data,
    models: Sequence[ModelLike] = COMPARED_BY_DEFAULT,
    *,
    leave_out: Sequence[float] | Literal["all"] = (),
    seed: int = 0,
    starts: int = DEFAULT_STARTS,
    device: str = "auto",
    optimiser: Any = "fisher",
) -> Result:
    """The best model's result, with the ranking in `tables["comparison"]`.

    Models rank by BIC or, with `leave_out`, by how well they predict each of those times from the others.
    """
    from fitting.inference.compare import compare_setups

    setups = [_setup(data, model, optimiser=optimiser) for model in _listed(models)]
    with computing(device):
        return compare_setups(setups, starts, seed, leave_out)


def generations(
    data: Data, model: ModelLike = None, *, seed: int = 0, starts: int = DEFAULT_STARTS, device: str = "auto"
) -> Result:
    """Generation shares and FlowJo's statistics with no kinetic model; `tables["events"]` has each event's chances."""
    from fitting.inference.assay.generations import fit_generations

    loaded = load_model(model)
    with computing(device):
        return fit_generations(_experiment(data, loaded), loaded, starts, seed)


def numpyro_model(data: Data, model: ModelLike = None, *, seed: int = 0) -> "PosteriorModel":
    """The model that `sample` runs, as a function of no arguments. A fit makes its automatic choices first."""
    from fitting.bayes.public_model import model_at
    from fitting.inference.maximum.find import find_maximum

    setup = _setup(data, model)
    with computing():
        return model_at(find_maximum(setup, DEFAULT_STARTS, seed))


def log_likelihood(data: Data, model: ModelLike = None, *, solver: Any = None, seed: int = 0) -> "LogLikelihood":
    """The log-likelihood as a differentiable function of a dictionary of parameters, with a `start` and `bounds`."""
    from fitting.inference.public_likelihood import likelihood_of

    setup = _setup(data, model, solver)
    with computing():
        return likelihood_of(setup, seed)


def fit_batch(
    files: Sequence[str | Path],
    model: ModelLike = None,
    *,
    out: str | Path,
    seed: int = 0,
    starts: int = DEFAULT_STARTS,
    device: str = "auto",
    scheduler: str | None = None,
    optimiser: Any = "fisher",
) -> pd.DataFrame:
    """Fit each file into its own folder under `out`, and return the summary. Finished ones are skipped."""
    from fitting.batch.fits import FitOptions, fit_many

    options = FitOptions(load_model(model), starts, seed, device, known_optimiser(optimiser))
    return fit_many([Path(file) for file in _listed(files)], options, Path(out), scheduler)


def _listed(given: Any) -> list[Any]:
    """A lone name is not a list of its letters."""
    return [given] if isinstance(given, str | Path | Model | Mapping) else list(given)


def _experiment(data: Data, model: Model) -> Experiment:
    return data if isinstance(data, Experiment) else load_experiment(data, model.data)


def _setup(data: Data, model: ModelLike, solver: Any = None, optimiser: Any = "fisher") -> Setup:
    loaded = with_solver(load_model(model), solver)
    return replace(settle(_experiment(data, loaded), loaded), optimiser=known_optimiser(optimiser))
