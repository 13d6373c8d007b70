"""Jobs on a Dask cluster. They travel as bytes, so its scheduler needs nothing but Dask."""

import contextlib
import itertools
import logging
import time
from collections.abc import Callable, Iterator
from typing import Any

import cloudpickle

from fitting.base.errors import InputError, WorkersKilled, listing
from fitting.running.runtime import release
from fitting.running.workers import Job

_CONNECT_SECONDS = 10  # for any answer of the scheduler
_PATIENCE_SECONDS = 60  # without any worker
_POLL_SECONDS = 0.02  # between looks at the jobs, which cost nothing
_WORKER_POLL_SECONDS = 0.2  # between looks for a worker, each of which asks the scheduler
_JOBS_PER_THREAD = 2  # under way at once, so that no thread waits for its next
_KEPT = "Finished work is kept, and the same command goes on from there."


def _for_workers() -> tuple[Callable[[], str], Callable[[str, bytes], Any]]:
    """Local functions are sent whole, and so run even where this package is missing."""

    def installed() -> str:
        try:
            from fitting.running.runtime import release
        except ImportError:
            return "no dlsp-jax, or an older one"
        return release()

    def call(wanted: str, job: bytes) -> Any:
        import pickle

        if installed() != wanted:  # a worker may have joined since the start
            return installed(), None
        function, arguments = pickle.loads(job)
        return wanted, function(*arguments)

    return installed, call


def run_on_cluster(function: Callable[..., Any], jobs: Iterator[Job], scheduler: str) -> Iterator[tuple[Job, Any]]:
    """Dask runs a job again if its worker dies. If several do, the job's outcome is a `WorkersKilled`."""
    with _connected(scheduler) as client:
        from distributed import KilledWorker

        installed, call = _for_workers()
        running: dict[Any, Job] = {}
        suspects: list[Job] = []

        def submit(job: Job) -> Any:
            return client.submit(call, release(), cloudpickle.dumps((function, job)), pure=False)

        def finished(future: Any) -> Any:
            version, outcome = _fetched(client, future, scheduler)
            _refuse_other_versions({"a new worker": version}, scheduler)
            return outcome

        threads = _threads(client, scheduler)
        _refuse_other_versions(client.run(installed), scheduler)
        while True:
            room = _JOBS_PER_THREAD * threads + 1 - len(running)
            for job in itertools.islice(jobs, room):
                running[submit(job)] = job
            if not running:
                break
            for future in _wait(client, list(running), scheduler):
                job = running.pop(future)
                try:
                    yield job, finished(future)
                except KilledWorker:
                    suspects.append(job)
        if len(suspects) == 1:
            yield suspects[0], WorkersKilled()
            return
        # One that only shared its workers with the culprit gets through when it runs alone.
        for job in suspects:
            try:
                [future] = _wait(client, [submit(job)], scheduler)
                yield job, finished(future)
            except KilledWorker:
                yield job, WorkersKilled()


@contextlib.contextmanager
def _connected(scheduler: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError('--scheduler needs Dask. Install the extra: pip install ".[dask]".') from None
    with _dask_silenced():
        try:
            client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"no Dask scheduler answers at {scheduler} ({error}). Start one with `dask scheduler`."
            ) from None
        try:
            yield client
        except Exception as error:
            if isinstance(error, InputError) or _worker_threads(client) is not None:
                raise
            raise _lost(scheduler) from None
        finally:
            with contextlib.suppress(Exception):
                client.close(timeout=_CONNECT_SECONDS)


@contextlib.contextmanager
def _dask_silenced() -> Iterator[None]:
    """It would print a traceback for what the messages here explain."""
    log = logging.getLogger("distributed")
    level = log.level
    log.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        log.setLevel(level)


def _lost(scheduler: str) -> InputError:
    return InputError(f"the scheduler at {scheduler} was lost. Start it again. {_KEPT}")


def _worker_threads(client: Any) -> int | None:
    """None if the scheduler does not answer."""
    if client.status != "running":
        return None
    try:
        answer = client.sync(client.scheduler.ncores, callback_timeout=_CONNECT_SECONDS)
    except Exception:  # Dask raises whatever its connection does
        return None
    return None if answer is None else sum(answer.values())


def _threads(client: Any, scheduler: str) -> int:
    """Waits a while for a worker, since one that died may be starting again."""
    deadline = time.monotonic() + _PATIENCE_SECONDS
    threads = _worker_threads(client)
    while threads == 0 and time.monotonic() < deadline:
        time.sleep(_WORKER_POLL_SECONDS)
        threads = _worker_threads(client)
    if threads is None:
        raise _lost(scheduler)
    if not threads:
        raise InputError(
            f"the scheduler at {scheduler} has no worker. Start one with `dask worker {scheduler}`. {_KEPT}"
        )
    return threads


def _wait(client: Any, futures: list[Any], scheduler: str) -> list[Any]:
    """Those that have ended, once there is one. Every second it checks that a worker is left."""
    while True:
        for _ in range(round(1 / _POLL_SECONDS)):
            if done := [future for future in futures if future.done()]:
                return done
            time.sleep(_POLL_SECONDS)
        _threads(client, scheduler)


def _fetched(client: Any, future: Any, scheduler: str) -> Any:
    """An outcome lies on its worker, and Dask waits for ever if the last one dies before it is fetched."""
    seconds = _CONNECT_SECONDS
    while True:
        try:
            return future.result(timeout=seconds)
        except TimeoutError:
            _threads(client, scheduler)
            seconds *= 2  # it may only be large


def _refuse_other_versions(versions: dict[str, str], scheduler: str) -> None:
    others = [f"{worker} has {version}" for worker, version in versions.items() if version != release()]
    if others:
        listed = listing(others, most=3, separator="; ")
        raise InputError(
            f"the workers at {scheduler} must run this same {release()}, and {listed}. "
            "Install it there, and start them again."
        )
