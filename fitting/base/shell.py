"""Commands that are printed for people to paste."""

import os
import re
import shlex
from pathlib import Path


def command_line(*words: str | Path) -> str:
    return " ".join(_quoted(str(word)) for word in words)


def _quoted(word: str) -> str:
    """Double quotes mean the same in cmd.exe, PowerShell and a POSIX shell; single quotes do not."""
    if re.fullmatch(r"[\w./:+-]+", word):
        return word
    if os.name != "nt" and re.search(r'["$`!]|\\(\\|$)', word):
        return shlex.quote(word)
    return '"' + word.replace('"', '""') + '"'
