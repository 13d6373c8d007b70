"""Joining the calls of many threads, since an accelerator takes about as long for one as for a thousand.

Blocks, starts, arms and draws are each written as plain code for one. Here each gets a thread, and a compiled call
waits until every thread has come to one. Then those of a kind are made together.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

MOST_THREADS = 1024  # of all nested calls together; beyond that, a thread takes several items in turn

Joined = Callable[[list[Any]], list[Any]]  # from the arguments of many calls to their outcomes


class _Round:
    """Counts the threads that are running, and holds the calls of those that wait."""

    def __init__(self) -> None:
        self._lock, self._running = threading.Lock(), 1
        self._waiting: dict[Joined, list[tuple[Any, Future[Any]]]] = {}
        self.is_abandoned = False

    def add_threads(self, number: int) -> None:
        """A thread that stops adds -1. Whoever stops last makes the calls."""
        with self._lock:
            self._running += number
            if self._running:
                return
            waiting, self._waiting = self._waiting, {}
            self._running = sum(map(len, waiting.values()))
        for joined, calls in waiting.items():
            try:
                for (_, future), outcome in zip(calls, joined([arguments for arguments, _ in calls])):
                    future.set_result(outcome)
            except Exception as error:  # it is raised in every thread that asked
                for _, future in calls:
                    future.set_exception(error)

    def call(self, joined: Joined, arguments: Any) -> Any:
        if self.is_abandoned:
            raise InterruptedError("another thread has failed")
        future: Future[Any] = Future()
        with self._lock:
            self._waiting.setdefault(joined, []).append((arguments, future))
        self.add_threads(-1)
        return future.result()


class _OfThisThread(threading.local):
    round: _Round | None = None
    room = MOST_THREADS  # for threads of its own


_this_thread = _OfThisThread()


def joined_call(joined: Joined, arguments: Any) -> Any:
    if _this_thread.round is None:
        return joined([arguments])[0]
    return _this_thread.round.call(joined, arguments)


def in_lockstep(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """It may be nested. The caller's turn passes to its threads, and comes back from the one that ends last."""
    is_outermost = _this_thread.round is None
    shared = _this_thread.round or _Round()
    count = min(len(items), _this_thread.room)
    room_of_each = _this_thread.room // count
    unfinished, lock = count, threading.Lock()

    def work(first: int) -> list[Any]:
        nonlocal unfinished
        _this_thread.round, _this_thread.room = shared, room_of_each
        try:
            return list(map(function, items[first::count]))
        finally:
            with lock:
                unfinished -= 1
                is_last = unfinished == 0
            if not is_last:
                shared.add_threads(-1)

    shared.add_threads(count - 1)
    with ThreadPoolExecutor(count) as pool:
        futures = [pool.submit(work, first) for first in range(count)]
        try:
            outcomes = [future.result() for future in futures]
        except BaseException:
            if is_outermost:
                shared.is_abandoned = True  # so that Ctrl-C need not wait for the others
            raise
    return [outcomes[index % count][index // count] for index in range(len(items))]
