"""Which words of the files' names tell cultures apart, and which only number the files or name their harvest."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from fitting.files.drafting.guess import Guess, grouped, is_course

_NUMBERED = re.compile(r"(?:tube|sample|specimen|well)?(\d+)")


class _NamedFile(NamedTuple):
    guess: Guess
    levels: list[frozenset[str]]  # the words of each folder and then of the file, without those that say nothing


def telling_words(cultures: Sequence[Guess]) -> set[str]:
    """The words that tell apart what the folders above them do not."""
    noise = _serial_words(cultures) | _words_of_one_harvest(cultures)
    files = [_NamedFile(guess, [_folded(level) - noise for level in guess.levels]) for guess in cultures]
    telling: set[str] = set()
    for depth in range(max((len(file.levels) for file in files), default=0)):
        for group in _groups_to_compare(files, depth):
            words = [file.levels[depth] for file in group]
            telling |= frozenset.union(*words) - frozenset.intersection(*words)
    return telling


def _folded(words: Sequence[str]) -> frozenset[str]:
    return frozenset(map(str.casefold, words))


def _groups_to_compare(files: list[_NamedFile], depth: int) -> list[list[_NamedFile]]:
    """The files whose paths say the same above this depth.

    Wells of dose 0 are kept apart, so that a drug's name does not set its other doses off from them.
    """
    deep_enough = [file for file in files if len(file.levels) > depth]
    groups = []
    for group in grouped(deep_enough, lambda file: (file.guess.columns.get("dose") == "0", *file.levels[:depth])):
        if all(len(file.levels) == depth + 1 for file in group):
            # These words are the files' names, whose style may change from one harvest to the next.
            groups += grouped(group, lambda file: file.guess.folder)
            groups += grouped(group, lambda file: file.guess.hours)
        else:
            groups.append(group)
    return groups


def _serial_words(cultures: Sequence[Guess]) -> set[str]:
    """Running numbers and, where every file of a course has one, words that no other file has."""
    files_with = Counter(word for guess in cultures for word in _folded(guess.words))
    running = _running_numbers(files_with)
    unique = {word for word, count in files_with.items() if count == 1} - running
    are_tags = all(unique & _folded(guess.words) for guess in cultures)
    return running | unique if are_tags and is_course(cultures) else running


def _running_numbers(files_with: Counter[str]) -> set[str]:
    """Numbers such as 007, padded ones with a neighbour, and bare ones that one file has, in a run of three."""
    numbers = {}
    for word in files_with:
        if match := _NUMBERED.fullmatch(word):
            numbers[word] = match[1]
    padded_lengths = {len(number) for number in numbers.values() if number.startswith("0") and len(number) > 1}
    values = set(map(int, numbers.values()))

    def is_running(word: str, number: str) -> bool:
        value = int(number)
        if len(number) in padded_lengths:
            return (number.startswith("0") and len(number) > 2) or bool({value - 1, value + 1} & values)
        is_in_a_run = any({middle - 1, middle, middle + 1} <= values for middle in (value - 1, value, value + 1))
        return word == number and files_with[word] == 1 and is_in_a_run

    return {word for word, number in numbers.items() if is_running(word, number)}


def _words_of_one_harvest(cultures: Sequence[Guess]) -> set[str]:
    """Words, such as a weekday, that stand in all the differently named files of one harvest and in no other."""
    harvests_with = Counter[str]()
    shared: set[str] = set()
    for harvest in grouped(cultures, lambda guess: guess.hours):
        names = {_folded(guess.words) for guess in harvest}
        harvests_with.update(frozenset.union(*names))
        if len(names) > 1:
            shared |= frozenset.intersection(*names)
    return {word for word in shared if harvests_with[word] == 1}
