"""Which files a search of a folder may open. Links and workspaces can lead anywhere, and the app must not follow."""

from collections.abc import Callable
from pathlib import Path

MayOpen = Callable[[Path], bool]


def any_file(path: Path) -> bool:
    return True
