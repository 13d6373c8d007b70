"""Handing a posterior to ArviZ, in a form that its 0.x and 1.x releases share."""

import importlib
import os
import tempfile
import warnings
from types import ModuleType
from typing import Any
from unittest import mock

import xarray

# Where the user's cache folder lies: on Linux and macOS, and on Windows.
_CACHE_VARIABLES = ("XDG_CACHE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA")


def container(groups: dict[str, Any]) -> Any:
    arviz = _imported()
    return arviz.InferenceData(**groups) if arviz.__version__.startswith("0.") else xarray.DataTree.from_dict(groups)


def _imported() -> ModuleType:
    """On import, 0.23 announces 1.0 and notes that in the user's cache folder, which may be impossible to make."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)
        try:
            return importlib.import_module("arviz")
        except OSError:
            with (
                tempfile.TemporaryDirectory() as folder,
                mock.patch.dict(os.environ, dict.fromkeys(_CACHE_VARIABLES, folder)),
            ):
                return importlib.import_module("arviz")
