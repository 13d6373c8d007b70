"""Progress bars, shown only on a terminal; or lines of JSON for the app, which runs commands."""

import contextlib
import contextvars
import json
import os
import sys
from collections.abc import Callable, Iterator

_SHOWN = contextvars.ContextVar("progress_shown", default=True)
AS_LINES = "_DLSP_PROGRESS"  # a variable of the environment, whose value opens each line


@contextlib.contextmanager
def progress_bar(description: str, total: int, done: int = 0) -> Iterator[Callable[..., None]]:
    """Yields a function that advances the bar. A bar inside another stays hidden."""
    if _SHOWN.get() and AS_LINES in os.environ:

        def advance(steps: int = 1) -> None:
            nonlocal done
            done += steps
            sys.stderr.write(f"{os.environ[AS_LINES]}{json.dumps([description, done / max(total, 1)])}\n")

        advance(0)
        with no_progress():
            yield advance
        sys.stderr.write(f"{os.environ[AS_LINES]}null\n")
        return
    if not (_SHOWN.get() and sys.stderr.isatty()):
        yield lambda steps=1: None
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress

    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=Console(stderr=True), transient=True) as bar, no_progress():
        task = bar.add_task(description, total=total, completed=done)
        yield lambda steps=1: bar.advance(task, steps)


@contextlib.contextmanager
def no_progress() -> Iterator[None]:
    token = _SHOWN.set(False)
    try:
        yield
    finally:
        _SHOWN.reset(token)
