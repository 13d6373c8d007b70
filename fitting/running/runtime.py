"""Where and how JAX computes during one call. No setting outlasts the call."""

import contextlib
import functools
import hashlib
import importlib
import os
import platform
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np
from threadpoolctl import threadpool_limits

from fitting.base.errors import InputError
from fitting.running.code_memory import CODE_MEMORY
from fitting.running.lockstep import in_lockstep

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
AS_ACCELERATOR = "_DLSP_AS_ACCELERATOR"  # a variable of the environment, to test that path on a CPU
_WORKER = "dlsp-worker"  # opens the names of our threads, by which `in_threads` knows that it is nested
_QUICK_OPTIONS = {"xla_cpu_use_fusion_emitters": False, "xla_backend_optimization_level": 1}
_WIDE_VECTORS = {"xla_cpu_prefer_vector_width": 512}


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
    return repr((_CODE, versions(), jax.lib.__version__))


def release() -> str:
    """Equal on two computers only if they run the same code."""
    return f"dlsp-jax {versions()['dlsp-jax']} (code {_CODE[:8]})"


def quick_compilation(kind: str) -> dict[str, Any]:
    """XLA's options under which code compiles in half the time."""
    return _usable(_QUICK_OPTIONS, kind)


def wide_vectors(kind: str) -> dict[str, Any]:
    """XLA's option to use the widest registers that the processor has, which pays in long loops."""
    return _usable(_WIDE_VECTORS, kind)


def _usable(cpu_options: dict[str, Any], kind: str) -> dict[str, Any]:
    if kind != "cpu":
        return {}
    return {name: value for name, value in cpu_options.items() if _is_known(name, value)}


@functools.cache
def _is_known(option: str, value: Any) -> bool:
    """XLA's options come and go, so each is tried on its own."""
    with contextlib.suppress(jax.errors.JaxRuntimeError), jax.default_device(jax.devices("cpu")[0]):
        jax.jit(lambda: 0, compiler_options={option: value}).lower().compile()
        return True
    return False


def quick_jit(function: Callable[..., Outcome]) -> Callable[..., Outcome]:
    """`jax.jit` with `quick_compilation` and a static first argument. Threads wait for one compilation."""

    @functools.cache
    def jitted(kind: str) -> Any:
        return jax.jit(function, static_argnums=0, compiler_options=quick_compilation(kind))

    @CODE_MEMORY.cache
    def compiled(kind: str, *signature: Any) -> Callable[..., Outcome]:
        """The `signature` is only the cache's key: each one compiles, and so has a first call."""
        return FirstCallAlone(jitted(kind))

    @functools.wraps(function)
    def call(static: Any, *arguments: Any) -> Outcome:
        shapes = map(np.shape, jax.tree.leaves(arguments))
        return compiled(current_device().platform, static, *shapes)(static, *arguments)

    return call


class FirstCallAlone:
    """Threads that need a function while it compiles wait for that, and do not compile it again."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._lock, self._has_run = function, threading.Lock(), False

    def __call__(self, *arguments: Any) -> Any:
        if not self._has_run:
            with self._lock:
                if not self._has_run:
                    CODE_MEMORY.make_room()
                    outcome = self._function(*arguments)
                    self._has_run = True
                    return outcome
        return self._function(*arguments)


def find_devices(device: str = "auto", suits_gpu: bool = False) -> list[Any]:
    """A fit or a posterior is thousands of short calls in float64, so "auto" takes a GPU only where it suits."""
    if device not in ("auto", "cpu", "gpu"):
        raise InputError(f"unknown device '{device}'. Choose from: auto, cpu, gpu.")
    if not any(name.startswith(("XLA_PYTHON_CLIENT_", "XLA_CLIENT_")) for name in os.environ):
        os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # or each worker would claim three quarters of a GPU
    if device == "auto":
        with contextlib.suppress(RuntimeError):  # JAX may have been told to leave the CPU out
            return jax.devices(None if suits_gpu else "cpu")
        return jax.devices()
    try:
        return jax.devices(device)
    except RuntimeError:
        raise InputError(
            "a GPU was asked for, and JAX finds none. Install the `cuda` extra and check the driver, or use "
            "--device cpu."
        ) from None


def device_kinds() -> dict[str, list[str]]:
    """The makes of the devices that JAX finds, by the name that `device` takes."""
    kinds = {}
    for name in ("cpu", "gpu"):
        with contextlib.suppress(InputError):
            kinds[name] = [device.device_kind for device in find_devices(name)]
    return kinds


@contextlib.contextmanager
def computing(device: str = "auto", precision: str = "float64", suits_gpu: bool = False) -> Iterator[None]:
    if precision not in ("float32", "float64"):
        raise InputError(f"unknown precision '{precision}'. Choose from: float32, float64.")
    # Starts and chains take a core each. The linear algebra's own threads would fight them, at ten times the cost.
    importlib.import_module("scipy.linalg")  # only a loaded library can be limited
    with (
        threadpool_limits(limits=1, user_api="blas"),
        jax.enable_x64(precision == "float64"),
        jax.default_device(find_devices(device, suits_gpu)[0]),
    ):
        CODE_MEMORY.make_room()
        yield


def current_device() -> Any:
    device = jax.default_device.value
    return jax.devices(device)[0] if device is None or isinstance(device, str) else device


@functools.cache
def processor() -> str:
    """Differs where compiled code may not run, as between the nodes of a cluster that share a home folder."""
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    features = {line for line in lines if line.startswith(("model name", "flags", "Features"))}
    return repr((platform.machine(), sorted(features) or platform.node(), os.environ.get("XLA_FLAGS")))


def in_batches() -> bool:
    """Whether this is an accelerator's path, on which the calls of all blocks, starts and draws are joined."""
    return jax.default_device.value is not None and (current_device().platform != "cpu" or AS_ACCELERATOR in os.environ)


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

    Inside another such call, where the cores are taken, the items run one after the other. On an accelerator they
    all run in lockstep.
    """
    items = list(items)
    if len(items) > 1 and in_batches():
        return in_lockstep(in_this_context(function), items)
    if len(items) < 2 or threading.current_thread().name.startswith(_WORKER):
        return list(map(function, items))
    pool = ThreadPoolExecutor(max_workers=cores(), thread_name_prefix=_WORKER)
    try:
        return list(pool.map(in_this_context(function), items))
    finally:
        pool.shutdown(cancel_futures=True)


@contextlib.contextmanager
def meanwhile(tasks: Iterable[Callable[[], object]]) -> Iterator[None]:
    """Runs tasks on another core, if there is one, for the compilations that they leave. Their errors are dropped."""
    pool = ThreadPoolExecutor(max_workers=1, thread_name_prefix=_WORKER)
    try:
        if cores() > 1 and not in_batches():
            for task in tasks:
                pool.submit(in_this_context(task))
        yield
    finally:
        pool.shutdown(cancel_futures=True)
