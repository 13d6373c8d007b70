"""Finding the tubes for compensation that nothing but the name of a dye or a marker gives away."""

import re
import statistics
from collections import Counter, defaultdict

from fitting.events.channels import DYE
from fitting.files.drafting.guess import EXPORT, Guess, whole_word

_STAINS = whole_word(
    r"fitc|pe|apc|percp|cy\d|bu?v\d+|af\d+|pi|dapi|7?aad|annexin|zombie|live|dead|viability|ld|isotype"
)
_OF_A_STAIN = {"only", "single", "stain", "stained", "control", "ctrl", "alone", "ss"}

Style = tuple[bool, frozenset[str]]  # whether a file names no well, and which of the common words it has


def mark_single_stains(guesses: list[Guess]) -> None:
    """A few files that are named after a dye or a marker, and nothing else. Unlike an arm, they have no replicates."""
    files_with = Counter(word for guess in guesses for word in set(map(str.lower, guess.words)))
    common = {word for word, count in files_with.items() if 2 * count >= len(guesses)}

    suspects = []
    wells_by_time: defaultdict[Style, Counter[float | None]] = defaultdict(Counter)
    for guess in guesses:
        if guess.role != "sample":
            continue
        if _names_a_stain(guess, guess.text, common) or _names_a_stain(guess, guess.tube, common):
            suspects.append(guess)
        else:
            wells_by_time[_style(guess, common)][guess.hours] += 1

    suspects = [guess for guess in suspects if not _fills_a_gap(guess, wells_by_time[_style(guess, common)], common)]
    replicates = Counter(map(_time_and_words, suspects))
    stains = [guess for guess in suspects if replicates[_time_and_words(guess)] == 1]
    if 2 * len(stains) < len(guesses):
        for guess in stains:
            guess.is_for_compensation = True


def _plain_words(text: str) -> set[str]:
    return {word.lower() for word in Guess(text).words if not word.isdigit()}


def _names_a_stain(guess: Guess, text: str, common: set[str]) -> bool:
    """Whether every word that sets the text off from most others is a stain, or a part of a channel's name."""
    of_channels: set[str] = set()
    for channel in guess.channels:
        of_channels.update(re.findall(r"[^\W_]{2,}", f"{channel.name} {channel.label}".lower()))
    rare = _plain_words(EXPORT.sub(r"\1", text)) - common - _OF_A_STAIN
    return bool(rare) and all(word in of_channels or DYE.search(word) or _STAINS.fullmatch(word) for word in rare)


def _style(guess: Guess, common: set[str]) -> Style:
    return guess.well is None, frozenset(_plain_words(guess.text) & common)


def _fills_a_gap(guess: Guess, wells_by_time: Counter[float | None], common: set[str]) -> bool:
    """Without it, the wells that are named in its style would lack their usual number at its time."""
    is_called_a_stain = bool((_plain_words(guess.text) & _OF_A_STAIN) - common)
    if is_called_a_stain or guess.hours is None or not wells_by_time:
        return False
    return wells_by_time[guess.hours] < statistics.median(wells_by_time.values())


def _time_and_words(guess: Guess) -> tuple[float | None, frozenset[str]]:
    return guess.hours, frozenset(_plain_words(f"{guess.text} {guess.tube}"))
