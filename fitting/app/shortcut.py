"""A launcher for the desktop. It opens a terminal's window, whose closing ends the app."""

import re
import shlex
from pathlib import Path

_START = "-P -m fitting.cli app"


def write_shortcut(desktop: Path, python: str, platform: str) -> Path:
    if platform == "win32":
        command = f'"{python.replace("%", "%%")}" {_START}'
        name, lines = "dlsp.cmd", ["@echo off", "chcp 65001 >nul", f"{command} || pause"]
    elif platform == "darwin":
        name, lines = "dlsp.command", ["#!/bin/sh", f"exec {shlex.quote(python)} {_START}"]
    else:
        # A desktop entry's argument is unescaped twice: as a value, and as a quoted word.
        quoted = re.sub(r'["`$\\]', r"\\\g<0>", python).replace("\\", "\\\\").replace("%", "%%")
        entry = ["Type=Application", "Name=dlsp", f'Exec="{quoted}" {_START}', "Terminal=true"]
        name, lines = "dlsp.desktop", ["[Desktop Entry]", *entry]
    desktop.mkdir(parents=True, exist_ok=True)
    path = desktop / name
    path.write_text("\n".join([*lines, ""]), "utf-8", newline="\r\n" if platform == "win32" else "\n")
    path.chmod(0o755)
    return path
