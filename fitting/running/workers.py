"""Running independent jobs in this process, or on a Dask cluster."""

import itertools
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

Job = tuple[Any, ...]


def run_jobs(
    function: Callable[..., Any], jobs: Iterable[Job], scheduler: str | None, threads: int = 1
) -> Iterator[tuple[Job, Any]]:
    """Each job with its outcome, in any order. Only a few jobs are under way at once, which bounds the memory."""
    if scheduler is not None:
        from fitting.running.cluster import run_on_cluster

        yield from run_on_cluster(function, iter(jobs), scheduler)
    elif threads == 1:
        yield from ((job, function(*job)) for job in jobs)
    else:
        with ThreadPoolExecutor(threads) as pool:
            submitted = ((job, pool.submit(function, *job)) for job in jobs)
            running: deque[tuple[Job, Future[Any]]] = deque(itertools.islice(submitted, threads))
            while running:
                running.extend(itertools.islice(submitted, 1))
                job, future = running.popleft()
                yield job, future.result()
