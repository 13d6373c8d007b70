"""Fitting many independent experiments into one summary table."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from fitting.base.errors import InputError, WorkersKilled
from fitting.design.settle import settle
from fitting.experiment import Experiment
from fitting.files.load import load_experiment
from fitting.inference.fit import fit_setup
from fitting.models.model import Model
from fitting.report.page import save_result
from fitting.results.atomic import check_writable, staged
from fitting.results.csv_file import write_table
from fitting.results.result import Result
from fitting.results.store import read_record
from fitting.running.progress import progress_bar
from fitting.running.runtime import code_digest, computing, find_devices
from fitting.running.workers import run_jobs

_SUMMARY = "summary.csv"
_FROM_THE_RECORD = ("log_likelihood", "n_parameters", "aic", "bic", "time_unit")
_FIRST_COLUMNS = ("experiment", "status", "message", "warnings", *_FROM_THE_RECORD)


class FitOptions(NamedTuple):
    model: Model
    starts: int
    seed: int
    device: str
    optimiser: Any


def fit_many(paths: Sequence[Path], options: FitOptions, out: Path, scheduler: str | None) -> pd.DataFrame:
    """Files are read and written here, so a cluster's workers need no shared disk."""
    check_writable(out)
    if scheduler is None:
        find_devices(options.device)
    names, model_identity = _folder_names(paths), options.model.identity()
    rows: dict[str, dict[str, Any]] = {}

    def jobs() -> Iterator[tuple[Any, ...]]:
        for name, path in names.items():
            try:
                experiment = load_experiment(path, options.model.data)
            except InputError as error:
                finish(name, {"status": "failed", "message": str(error)})
                continue
            search = options.starts, options.seed, repr(options.optimiser)
            identity = json.dumps([experiment.hashes, model_identity, search, code_digest()])
            fingerprint = hashlib.sha256(identity.encode()).hexdigest()
            if (record := _finished(out / name, fingerprint)) is not None:
                finish(name, _row(record) | {"status": "skipped"})
            else:
                yield name, fingerprint, experiment, options

    def finish(name: str, row: dict[str, Any]) -> None:
        rows[name] = {"experiment": name} | row
        advance()

    with progress_bar("Fitting experiments", len(names)) as advance:
        try:
            for (name, *_), outcome in run_jobs(_fit_one, jobs(), scheduler):
                finish(name, _saved(outcome, out / name))
        except InputError:  # the cluster is gone
            if rows:
                _summary(names, rows, out)
            raise
    return _summary(names, rows, out)


def _saved(outcome: Result | WorkersKilled | str, folder: Path) -> dict[str, Any]:
    if not isinstance(outcome, Result):
        return {"status": "failed", "message": outcome if isinstance(outcome, str) else outcome.message}
    try:
        save_result(outcome, folder)
    except InputError as error:  # such as a locked file
        return {"status": "failed", "message": str(error)}
    return _row(outcome.record)


def _summary(names: Iterable[str], rows: dict[str, dict[str, Any]], out: Path) -> pd.DataFrame:
    table = pd.DataFrame([rows.get(name, {"experiment": name, "status": "pending"}) for name in names])
    table = table.reindex(columns=list(dict.fromkeys([*_FIRST_COLUMNS, *table.columns])))
    with staged(out) as folder:
        write_table(table, folder / _SUMMARY)
    return table


def _fit_one(name: str, fingerprint: str, experiment: Experiment, options: FitOptions) -> Result | str:
    try:
        with computing(options.device):
            setup = replace(settle(experiment, options.model), optimiser=options.optimiser)
            result = fit_setup(setup, options.starts, options.seed)
    except Exception as error:  # one bad experiment must not stop a plate
        return str(error) if isinstance(error, InputError) else repr(error)
    return replace(result, record=result.record | {"fingerprint": fingerprint})


def _finished(folder: Path, fingerprint: str) -> dict[str, Any] | None:
    """The record of the same fit, if an earlier run saved all of it."""
    try:
        record = read_record(folder)
    except InputError:
        return None
    is_whole = all((folder / name).is_file() for name in record["files"])
    return record if is_whole and record.get("fingerprint") == fingerprint else None


def _row(record: dict[str, Any]) -> dict[str, Any]:
    row = {key: record[key] for key in _FROM_THE_RECORD}
    row |= {"status": "fitted", "warnings": " ".join(dict.fromkeys(warning["code"] for warning in record["warnings"]))}
    for name, entry in (record["derived"] | record["parameters"]).items():
        row |= {name: entry["estimate"], f"{name}_lower": entry["lower"], f"{name}_upper": entry["upper"]}
    return row


def _folder_names(paths: Sequence[Path]) -> dict[str, Path]:
    """Each file by the name of its folder: its stem, with as much of its path as tells it from the others."""
    by_full_path = {path.resolve(): path for path in paths}
    if not by_full_path:
        raise InputError("a batch needs at least one data file.")
    for depth in range(1, 1 + max(len(full.parts) for full in by_full_path)):
        for keep_ending in (False, True):
            names = [_last_parts(full if keep_ending else full.with_suffix(""), depth) for full in by_full_path]
            # Some file systems ignore case, and the summary lies beside the folders.
            taken = [name.casefold() for name in [*names, _SUMMARY]]
            if len(set(taken)) == len(taken):
                return dict(zip(names, by_full_path.values()))
    raise InputError("two data files differ only in the case of their names. Rename one.")


def _last_parts(path: Path, depth: int) -> str:
    return "_".join(path.parts[1:][-depth:])  # never the root
