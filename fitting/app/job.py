"""The `dlsp` command in a process of its own, so that the page stays responsive and a run can be cancelled."""

import json
import os
import secrets
import subprocess
import sys
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from fitting.running.progress import AS_LINES

# Ending as on Ctrl-C lets the command clear away its unfinished files.
_START = (
    "import signal; signal.signal(signal.SIGTERM, signal.default_int_handler); from fitting.cli import main; main()"
)
_GRACE_SECONDS = 10  # for that, before the command is killed

State = Literal["running", "cancelled", "failed", "done"]


class Job:
    def __init__(self, arguments: Sequence[str | Path]) -> None:
        self.arguments = arguments
        self.state: State = "running"
        self.stage = "Starting"
        self.share: float | None = None  # of the stage
        self.output: list[str] = []
        self._started = time.monotonic()
        self._ended: float | None = None
        self._is_cancelled = False
        self._mark = secrets.token_hex(8)  # starts each line of progress; no other output can pass for one
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _START, *arguments],  # -P: nothing is imported from the data's folder
            env=os.environ | {AS_LINES: self._mark, "PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1"},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
        )
        self._reader = threading.Thread(target=self._follow, daemon=True)
        self._reader.start()

    @property
    def seconds(self) -> float:
        return (self._ended or time.monotonic()) - self._started

    def cancel(self) -> None:
        if self.state == "running" and not self._is_cancelled:
            self._is_cancelled = True
            self.stage, self.share = "Cancelling", None
            self._process.terminate()
            last_resort = threading.Timer(_GRACE_SECONDS, self._process.kill)
            last_resort.daemon = True
            last_resort.start()

    def wait(self) -> None:
        self._reader.join()

    def close(self) -> None:
        self.cancel()
        self.wait()

    def _follow(self) -> None:
        with self._process as process:
            for line in process.stdout or ():
                if not line.startswith(self._mark):
                    self.output.append(line.rstrip())
                elif not self._is_cancelled:
                    self.stage, self.share = json.loads(line.removeprefix(self._mark)) or ("Working", None)
        self._ended = time.monotonic()
        if process.returncode == 0:
            self.state = "done"
        elif self._is_cancelled:
            self.state = "cancelled"
        else:
            self.state = "failed"
