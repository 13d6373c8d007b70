"""Progress bars, shown only on a terminal; or lines of JSON for the app, which runs commands."""

import contextlib
import contextvars
import json
import os
import sys
import threading
from collections.abc import Callable, Iterator

Advance = Callable[..., None]
AS_LINES = "_DLSP_PROGRESS"  # a variable of the environment, whose value opens each line
_SHOWN = contextvars.ContextVar("progress_shown", default=True)


@contextlib.contextmanager
def progress_bar(description: str, total: int | None = None, done: int = 0) -> Iterator[Advance]:
    """Yields a function that advances the bar. Without a `total`, the bar only says what is going on.

    One inside another, or in another thread, stays hidden.
    """
    if not (_SHOWN.get() and threading.current_thread() is threading.main_thread() and _is_watched()):
        yield lambda steps=1: None
        return
    shown = _as_lines if AS_LINES in os.environ else _on_the_terminal
    with shown(description, total, done) as advance, no_progress():
        yield advance


def _is_watched() -> bool:
    return AS_LINES in os.environ or sys.stderr.isatty()


@contextlib.contextmanager
def _as_lines(description: str, total: int | None, done: int) -> Iterator[Advance]:
    def advance(steps: int = 1) -> None:
        nonlocal done
        done += steps
        share = done / total if total else total
        sys.stderr.write(f"{os.environ[AS_LINES]}{json.dumps([description, share])}\n")

    advance(0)
    yield advance
    sys.stderr.write(f"{os.environ[AS_LINES]}null\n")


@contextlib.contextmanager
def _on_the_terminal(description: str, total: int | None, done: int) -> Iterator[Advance]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = "{task.description}", BarColumn(), MofNCompleteColumn() if total else "", TimeElapsedColumn()
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(description, total=total, completed=done)
        yield lambda steps=1: bar.advance(task, steps)


@contextlib.contextmanager
def no_progress() -> Iterator[None]:
    token = _SHOWN.set(False)
    try:
        yield
    finally:
        _SHOWN.reset(token)
