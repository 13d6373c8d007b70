"""Threads must get one and the same compiled function, or they compile twice and their calls are not joined."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor

from fitting.running.code_memory import CodeMemory


def test_threads_that_ask_at_once_get_the_same_function():
    at_the_start = threading.Barrier(4)

    @CodeMemory().cache
    def compiled(shape):
        time.sleep(0.1)  # as when XLA's options are first tried
        return object()

    def ask(shape):
        at_the_start.wait()
        return compiled(shape)

    with ThreadPoolExecutor(4) as pool:
        first, second, third, of_another_shape = pool.map(ask, [3, 3, 3, 5])
    assert first is second is third
    assert of_another_shape is not first
