"""Keeping traced functions on disk.

JAX's persistent cache spares a new process the compilation, but not the tracing, which takes half as
long again. Where that cache is on, the traces of built-in models are kept beside it.
"""

import contextlib
import functools
import hashlib
import os
import pickle
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

from fitting.objective.forward import Structure
from fitting.running.runtime import code_digest, on_cpu, quick_compilation


def jit_and_keep(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit` with a `Structure` as the static first argument, for array functions that are not differentiated."""

    @functools.cache
    def jitted(platform: str) -> Any:
        return jax.jit(function, static_argnums=0, compiler_options=quick_compilation(platform))

    def kept(structure: Structure, folder: str, platform: str, tree: Any, shapes: tuple[Any, ...]) -> tuple[Any, Any]:
        key = function.__qualname__, structure[1:], platform, str(tree), shapes, jax.enable_x64.value, code_digest()
        path = Path(folder) / f"trace-{hashlib.sha256(repr(key).encode()).hexdigest()}"
        try:
            serialised, outputs = pickle.loads(path.read_bytes())
        except (OSError, EOFError, pickle.UnpicklingError):
            serialised, outputs = _trace(lambda *leaves: function(structure, *tree.unflatten(leaves)), shapes, platform)
            with contextlib.suppress(OSError):  # a cache that cannot be written is only slower
                with tempfile.NamedTemporaryFile(dir=folder, delete=False) as file:
                    pickle.dump((serialised, outputs), file)
                Path(file.name).replace(path)
        return jax.jit(jax.export.deserialize(serialised).call, compiler_options=quick_compilation(platform)), outputs

    @functools.lru_cache(maxsize=64)
    def ready(structure: Structure, folder: str | None, platform: str, tree: Any, shapes: tuple[Any, ...]) -> Any:
        if not folder or not structure.is_built_in:
            return _FirstCallAlone(lambda *leaves: jitted(platform)(structure, *tree.unflatten(leaves)))

        def run(*leaves: Any) -> Any:
            flat, outputs = loaded()
            return outputs.unflatten(flat(*leaves))

        loaded = functools.cache(lambda: kept(structure, os.fspath(folder), platform, tree, shapes))
        return _FirstCallAlone(run)

    @functools.wraps(function)
    def call(structure: Structure, *arguments: Any) -> Any:
        folder = jax.config.values["jax_compilation_cache_dir"]
        platform = "cpu" if on_cpu() else jax.export.default_export_platform()
        leaves, tree = jax.tree.flatten(arguments)
        return ready(structure, folder, platform, tree, tuple((leaf.shape, leaf.dtype) for leaf in leaves))(*leaves)

    return call


class _FirstCallAlone:
    """Threads that need a function while it compiles wait for that, and do not compile it again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._lock, self._has_run = function, threading.Lock(), False

    def __call__(self, *arguments: Any) -> Any:
        with contextlib.nullcontext() if self._has_run else self._lock:
            outcome, self._has_run = self._function(*arguments), True
            return outcome


def _trace(function: Callable[..., Any], shapes: tuple[Any, ...], platform: str) -> tuple[bytearray, Any]:
    trees = []

    def flat(*leaves: Any) -> list[Any]:
        outputs, tree = jax.tree.flatten(function(*leaves))
        trees.append(tree)
        return outputs

    exported = jax.export.export(jax.jit(flat), platforms=[platform])(*(jax.ShapeDtypeStruct(*s) for s in shapes))
    return exported.serialize(), trees[0]
