"""Where and how JAX computes during one call. Nothing here outlasts the call."""

import contextlib
import functools
import hashlib
import importlib
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import jax
from threadpoolctl import threadpool_limits

from fitting.base.errors import InputError

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_WORKER = "dlsp-worker"


@functools.cache
def versions() -> dict[str, str]:
    return {name: metadata.version(name) for name in ("dlsp-jax", "jax", "diffrax", "numpyro", "numpy", "scipy")}


def _read_code() -> str:
    digest, packages = hashlib.sha256(), Path(__file__).parents[2]
    for path in sorted(path for name in ("dlsp_jax", "fitting") for path in (packages / name).rglob("*.py")):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


_CODE = _read_code()  # on import: read later, the files could be those of an upgrade that this process has not loaded


def code_digest() -> str:
    """Changes with every line of code and every library that a stored trace or result can come from."""
    return repr((_CODE, versions()))


def release() -> str:
    """Equal on two computers only if they run the same code."""
    return f"dlsp-jax {versions()['dlsp-jax']} (code {_CODE[:8]})"


@functools.cache
def quick_compilation(platform: str) -> dict[str, Any] | None:
    """XLA's options for code that is called thousands of times, not millions: it compiles in half the time."""
    options = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
    try:
        jax.jit(lambda: 0, compiler_options=options).lower().compile()
    except jax.errors.JaxRuntimeError:  # XLA's options come and go
        return None
    return options if platform == "cpu" else None


def find_devices(device: str = "auto") -> list[Any]:
    if device not in ("auto", "cpu", "gpu"):
        raise InputError(f"unknown device '{device}'. Choose from: auto, cpu, gpu.")
    try:
        return jax.devices(None if device == "auto" else device)
    except RuntimeError:
        raise InputError(
            "a GPU was asked for, and JAX finds none. Install the `cuda` extra and check the driver, or use "
            "--device cpu."
        ) from None


@contextlib.contextmanager
def computing(device: str = "auto", precision: str = "float64") -> Iterator[None]:
    if precision not in ("float32", "float64"):
        raise InputError(f"unknown precision '{precision}'. Choose from: float32, float64.")
    # Starts and chains take a core each. The linear algebra's own threads would fight them, at ten times the cost.
    importlib.import_module("scipy.linalg")  # only a loaded library can be limited
    with (
        threadpool_limits(1, "blas"),
        jax.enable_x64(precision == "float64"),
        jax.default_device(find_devices(device)[0]),
    ):
        yield


def on_cpu() -> bool:
    return (jax.default_device.value or jax.devices()[0]).platform == "cpu"


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_this_context(function: Callable[..., Outcome]) -> Callable[..., Outcome]:
    """JAX's precision and device belong to a thread; this carries the caller's to another."""
    double, device = jax.enable_x64.value, jax.default_device.value

    def carried(*arguments: Any) -> Outcome:
        with jax.enable_x64(double), jax.default_device(device):
            return function(*arguments)

    return carried


def in_threads(function: Callable[[Item], Outcome], items: Iterable[Item]) -> list[Outcome]:
    """Compiled code releases Python's lock, so threads use all cores and share one compilation.

    Inside another such call, where the cores are taken, the items run one after the other.
    """
    if threading.current_thread().name.startswith(_WORKER):
        return list(map(function, items))
    pool = ThreadPoolExecutor(cores(), _WORKER)
    try:
        return list(pool.map(in_this_context(function), items))
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def meanwhile(tasks: Iterable[Callable[[], object]]) -> Iterator[None]:
    """Runs tasks on another core, if there is one, for the compilations that they leave. Their errors are dropped."""
    pool = ThreadPoolExecutor(1, _WORKER)
    try:
        for task in tasks if cores() > 1 else ():
            pool.submit(in_this_context(task))
        yield
    finally:
        pool.shutdown(cancel_futures=True)
