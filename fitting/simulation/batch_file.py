"""Where a batch's results go: memory, or a netCDF file that survives an interrupted run."""

import contextlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray

PENDING, DONE, IMPOSSIBLE, NOT_FINITE, TRUNCATED, KILLED = range(6)
STATUS_ATTRIBUTES = {
    "flag_values": np.arange(6, dtype=np.int8),
    "flag_meanings": "pending done impossible not_finite truncated killed_its_workers",
}
_AXES = {"cells": ("row", "time", "generation"), "probability": ("row", "time", "bin")}


def axes_of(frame: xarray.Dataset) -> dict[str, tuple[str, ...]]:
    """Without a label there are no bins."""
    return {name: axes for name, axes in _AXES.items() if axes[-1] in frame.dims}


def in_memory(frame: xarray.Dataset, dtype: str) -> xarray.Dataset:
    """`frame` holds the coordinates, the parameters and the status."""
    return frame.assign(
        {name: (axes, np.empty([frame.sizes[axis] for axis in axes], dtype)) for name, axes in axes_of(frame).items()}
    )


@contextlib.contextmanager
def on_disk(path: Path, frame: xarray.Dataset, dtype: str) -> Iterator[Mapping[str, Any]]:
    """Yields writable arrays. They live in a partial file that takes the place of `path` when complete."""
    partial = path.with_name(f"{path.stem}.{frame.attrs['fingerprint'][:12]}.partial")
    if not is_same_run(partial, frame):
        path.parent.mkdir(parents=True, exist_ok=True)
        frame.to_netcdf(partial, engine="h5netcdf")
        with h5netcdf.File(partial, "a") as file:
            for name, axes in axes_of(frame).items():
                # One write reserves the whole array, so later ones never touch the file's structure.
                file.create_variable(name, axes, dtype)[0, 0, 0] = 0
    with h5py.File(partial, "r+", rdcc_nbytes=0) as file:
        yield file
    partial.replace(path)


def is_same_run(path: Path, frame: xarray.Dataset) -> bool:
    try:
        with h5netcdf.File(path, "r") as file:
            has_results = set(axes_of(frame)) <= set(file.variables)
            return has_results and file.attrs["fingerprint"] == frame.attrs["fingerprint"]
    except (OSError, KeyError):
        return False
