"""Keeping the compiled code of a long-lived process within what the system allows.

XLA maps each kernel into memory on its own, and a fit of a new shape adds a few thousand. Linux refuses a process
more than about 65,000 maps, and XLA then crashes. So compiled code is dropped in good time, and made again as needed.
"""

import functools
import gc
import math
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax

_USABLE = 0.6  # of the free maps; the rest is for what compiles before the next look
_BETWEEN_LOOKS = 1.0  # seconds, since counting the maps takes milliseconds
_MOST_CACHED = 64  # compiled versions of one function; a fit needs only a few
_MAPS, _MOST_MAPS = Path("/proc/self/maps"), Path("/proc/sys/vm/max_map_count")


class CodeMemory:
    def __init__(self) -> None:
        self._caches: list[Any] = []
        self._lock = threading.Lock()
        self._last_look = -math.inf
        self._held_by_others = 0  # the maps that were left when all code was last dropped

    def cache(self, function: Callable[..., Any]) -> Callable[..., Any]:
        """For a function that returns compiled code, which JAX's own caches do not hold.

        Threads that ask at once get the same code: `lru_cache` alone would let each of them make its own. They wait
        for each other, so `function` should leave the compiling to the first call of what it returns.
        """
        cached = functools.lru_cache(maxsize=_MOST_CACHED)(function)
        self._caches.append(cached)
        lock = threading.Lock()

        def one_at_a_time(*arguments: Any) -> Any:
            with lock:
                return cached(*arguments)

        return one_at_a_time

    def make_room(self) -> None:
        """To be called before anything may compile."""
        with self._lock:
            if time.monotonic() - self._last_look < _BETWEEN_LOOKS:
                return
            self._last_look = time.monotonic()
            if self._is_crowded():
                for cache in self._caches:
                    cache.cache_clear()
                jax.clear_caches()
                gc.collect()
                self._held_by_others = _count_maps()

    def _is_crowded(self) -> bool:
        try:
            most, taken = int(_MOST_MAPS.read_text()), _count_maps()
        except OSError:  # other systems have no such limit
            return False
        return taken - self._held_by_others > _USABLE * (most - self._held_by_others)


def _count_maps() -> int:
    return _MAPS.read_bytes().count(b"\n")


CODE_MEMORY = CodeMemory()
