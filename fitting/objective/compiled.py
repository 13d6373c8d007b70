"""Compiling the functions of one block, and keeping them on disk.

JAX's persistent cache spares a new process the compilation, but not the tracing and lowering, which take half as long
again. Where that cache is on, the executables of built-in models are kept beside it.
"""

import contextlib
import functools
import hashlib
import pickle
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jax.experimental import serialize_executable

from fitting.objective.forward import Structure
from fitting.running.code_memory import CODE_MEMORY
from fitting.running.joined import JoinedFunction
from fitting.running.lockstep import joined_call
from fitting.running.runtime import (
    FirstCallAlone,
    code_digest,
    current_device,
    in_batches,
    processor,
    quick_compilation,
)

Shapes = tuple[tuple[Any, Any], ...]  # of each array, with its type


def jit_and_keep(function: Callable[..., Any]) -> Callable[..., Any]:
    """`jax.jit` with a `Structure` as the static first argument, for array functions that are not differentiated."""

    @CODE_MEMORY.cache
    def ready(
        structure: Structure, tree: Any, shapes: Shapes, device: Any, is_joined: bool, folder: str | None, x64: bool
    ) -> Any:
        def of_leaves(*leaves: Any) -> Any:
            return function(structure, *tree.unflatten(leaves))

        if is_joined:
            joined = JoinedFunction(of_leaves, shapes, quick_compilation(device.platform))
            return lambda *leaves: joined_call(joined, leaves)
        if not (folder and structure.is_built_in):
            return FirstCallAlone(jax.jit(of_leaves, compiler_options=quick_compilation(device.platform)))
        key = function.__qualname__, structure[1:], str(tree), shapes, x64, code_digest(), processor()
        path = Path(folder) / f"executable-{hashlib.sha256(repr(key).encode()).hexdigest()}"
        loaded = functools.cache(lambda: _load_or_compile(of_leaves, shapes, device, path))
        return FirstCallAlone(lambda *leaves: loaded()(*leaves))

    @functools.wraps(function)
    def call(structure: Structure, *arguments: Any) -> Any:
        leaves, tree = jax.tree.flatten(arguments)
        shapes = tuple((leaf.shape, leaf.dtype) for leaf in leaves)
        folder, x64 = jax.config.values["jax_compilation_cache_dir"], jax.enable_x64.value
        return ready(structure, tree, shapes, current_device(), in_batches(), folder, x64)(*leaves)

    return call


def _load_or_compile(function: Callable[..., Any], shapes: Shapes, device: Any, path: Path) -> Any:
    with contextlib.suppress(Exception):  # a file that is missing or damaged is made anew
        code, arguments, outputs = pickle.loads(path.read_bytes())
        return serialize_executable.deserialize_and_load(code, arguments, outputs, device.client, [device])
    # An executable from JAX's cache loses its kernels when it is stored again. A new name makes that cache miss.
    function.__name__ = f"block_{uuid.uuid4().hex}"
    jitted = jax.jit(function, compiler_options=quick_compilation(device.platform))
    lowered = jitted.lower(*(jax.ShapeDtypeStruct(shape, dtype) for shape, dtype in shapes))
    compiled = lowered.compile()
    with contextlib.suppress(OSError, ValueError, jax.errors.JaxRuntimeError):  # it is then only slower the next time
        # A library such as LAPACK is set up by the lowering, and a process that skipped it would crash.
        if "custom_call" not in lowered.as_text():
            content = pickle.dumps(serialize_executable.serialize(compiled))
            with tempfile.NamedTemporaryFile(dir=path.parent, delete=False) as file:
                file.write(content)
            Path(file.name).replace(path)
        for unreachable in path.parent.glob(f"jit_{function.__name__}-*"):
            unreachable.unlink()
    return compiled
