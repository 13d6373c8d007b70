"""The one error for bad input, and the notices that travel with a result."""

import difflib
from collections.abc import Iterable, Sequence
from typing import NamedTuple


class InputError(ValueError):
    """Input that cannot be used. The message names the file, the place and the cure."""


class WorkersKilled:
    """The outcome of a job on which a cluster's workers kept dying."""

    message = "it killed the workers that ran it, perhaps for lack of memory."


class Notice(NamedTuple):
    """Something that a reader of the result should know; `code` is stable, `message` is for people."""

    code: str
    message: str


def refuse_newer_format(place: str, version: int, newest: int) -> None:
    if version > newest:
        raise InputError(
            f"{place}: its format {version} is newer than this dlsp-jax reads ({newest}). Upgrade dlsp-jax."
        )


def listing(names: Sequence[str], most: int = 8, separator: str = ", ") -> str:
    """The names for a message, which stays short however large the plate."""
    listed = separator.join(names[:most])
    if len(names) > most:
        return f"{listed} and {len(names) - most} more"
    return listed


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them."""
    by_lower = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), by_lower, n=1)
    if nearest:
        return f"Did you mean '{by_lower[nearest[0]]}'?"
    if not by_lower:
        return "There is none to choose from."
    separator = "; " if any("," in choice for choice in by_lower) else ", "
    return f"Choose from: {separator.join(by_lower.values())}."
