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

    @functools.lru_cache(maxsize=64)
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

    @functools.wraps(function)
    def call(structure: Structure, *arguments: Any) -> Any:
        folder = jax.config.values["jax_compilation_cache_dir"]
        platform = "cpu" if on_cpu() else jax.export.default_export_platform()
        if not folder or not structure.is_built_in:
            return jitted(platform)(structure, *arguments)
        leaves, tree = jax.tree.flatten(arguments)
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        run, outputs = kept(structure, os.fspath(folder), platform, tree, shapes)
        return outputs.unflatten(run(*leaves))

    return call


def _trace(function: Callable[..., Any], shapes: tuple[Any, ...], platform: str) -> tuple[bytearray, Any]:
    trees = []

    def flat(*leaves: Any) -> list[Any]:
        outputs, tree = jax.tree.flatten(function(*leaves))
        trees.append(tree)
        return outputs

    exported = jax.export.export(jax.jit(flat), platforms=[platform])(*(jax.ShapeDtypeStruct(*s) for s in shapes))
    return exported.serialize(), trees[0]
