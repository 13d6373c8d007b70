"""What files' names and keywords say about their samples. A word is judged by what all the files do with it."""

import os
import re
import statistics
from collections import Counter
from pathlib import Path

from fitting.base.errors import listing
from fitting.base.units import HOURS, split_time
from fitting.base.wells import WELL, could_be_a_plate, well_named
from fitting.events.channels import DYE
from fitting.files.drafting.conditions import name_conditions, telling_words
from fitting.files.drafting.guess import TAKEN, Guess


def _pattern(body: str) -> re.Pattern[str]:
    """A whole word, where an underscore parts words."""
    return re.compile(rf"(?<![^\W_])(?:{body})(?![^\W_])", re.IGNORECASE)


_NUMBER, _GAP = r"\d+(?:\.\d+)?", "[ _-]?"
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = _pattern(
    rf"(?:19|20)\d\d[._-]?[01]\d[._-]?[0-3]\d|[0-3]?\d[._-][0-3]?\d[._-](?:19|20)\d\d|(?!\d+000(?!\d))\d{{6}}(?:\d\d)?"
    rf"|\d{{1,4}}{_GAP}(?:{_MONTH})[a-z]*{_GAP}\d{{2,4}}"
)
_TIME = _pattern(rf"day{_GAP}{_NUMBER}|t?{_NUMBER} ?(?:hours?|hrs?|h|days?|d)")
_SHORT_DAY = _pattern(rf"d{_NUMBER}")
_REPLICATE = _pattern(rf"rep(?:licate)?{_GAP}(\d+|[a-z])")
_DONOR = _pattern(rf"(?:donor|mouse|patient|subject|animal){_GAP}(?:[a-z]?\d+|[a-z])|(?:hd|pt){_GAP}\d+")
_AMOUNT = _pattern(r"(0[_p]\d+|\d+(?:[.,]\d+)?) ?([pnuµm]M|[pnuµm]g|I?U)(?:[ _-]?(?:per)?[ _-]?(ml))?")
_RATIO = _pattern(r"(\d{1,3}) ?(:|to|-) ?(\d{1,3})")
_NO_DOSE = _pattern(
    rf"no{_GAP}t?regs?|(?:tresps?|tconvs?|teffs?|responders?){_GAP}(?:only|alone)|vehicle|dmso|untreated"
)
_ROLES = {
    "unstained": re.compile("unstained|unlabell?ed|autofl|blank", re.IGNORECASE),
    "undivided": re.compile(rf"undivided|resting|(?:un|(?<![a-z])no[nt]?){_GAP}stim", re.IGNORECASE),
}
_STIMULATED = _pattern("stim|stimulated|activated")
_FOR_COMPENSATION = _pattern(rf"comp|compensation|single{_GAP}(?:stain|colou?r)\w*?|stained{_GAP}control|fmo")
_STAINS = _pattern(r"fitc|pe|apc|percp|cy\d|bu?v\d+|af\d+|pi|dapi|7?aad|annexin|zombie|live|dead|viability|ld|isotype")
_EXPORT = re.compile(r"((?:^|/)export_[^/]+)(_[^/_]+)$")  # FlowJo names it after the sample, then the population
_OF_A_STAIN = {"only", "single", "stain", "stained", "control", "ctrl", "alone", "ss"}


def read_names(guesses: list[Guess]) -> list[str]:
    """Returns what the user should be told."""
    _populations(guesses)
    common_folders = len(Path(os.path.commonpath([f"./{guess.folder}" for guess in guesses] or ["."])).parts)
    for guess in guesses:
        guess.take(_DATE)
        both = f"{guess.text}/{guess.tube}"
        guess.role = _role(guess, common_folders)
        is_blank_of_cells = guess.role == "unstained" and "bead" not in both.lower()
        guess.is_for_compensation = bool(_FOR_COMPENSATION.search(both)) and not is_blank_of_cells
        _time(guess, _TIME)
    _wells([guess for guess in guesses if not guess.is_for_compensation])
    for guess in guesses:
        _time(guess, _SHORT_DAY)
    _single_stains(guesses)
    kept = [guess for guess in guesses if not guess.is_for_compensation]
    if not telling_words([guess for guess in kept if guess.role == "sample"]):
        for guess in kept:  # the names only number the files, so the tubes' may say more
            if well_named(guess.tube) is None:
                guess.text += TAKEN + WELL.sub(TAKEN, _DATE.sub(TAKEN, guess.tube)).replace("/", " ")
            _time(guess, _TIME)
    for guess in kept:
        if matches := guess.take(_DONOR):
            guess.columns["donor"] = re.sub("[ _-]+", " ", matches[-1][0])
        if matches := guess.take(_REPLICATE):
            guess.columns["replicate"] = matches[-1][1]
    cultures = [guess for guess in kept if guess.role == "sample"]
    _doses(cultures)
    _replicates(cultures)
    notes = name_conditions(kept)
    if unclear := [guess.folder or "this folder" for guess in cultures if _TIME.search(guess.text)]:
        notes.append(f"Some names in {listing(list(dict.fromkeys(unclear)), 3)} hold two times, so neither is taken.")
    arms_of = Counter(donor for donor, _ in {(own.columns.get("donor"), own.columns["condition"]) for own in cultures})
    if any(donor and count > 1 and re.match("(?i)mouse|animal", donor) for donor, count in arms_of.items()):
        notes.append("Animals of one number are taken as the same animal in all conditions. If not, rename them.")
    return notes


def _populations(guesses: list[Guess]) -> None:
    exports = [(guess, match[2]) for guess in guesses if (match := _EXPORT.search(guess.text))]
    wells = Counter(guess.text.removesuffix(ending) for guess, ending in exports)
    for guess, ending in exports if max(wells.values(), default=0) > 1 else ():
        guess.text, guess.columns["population"] = guess.text.removesuffix(ending), ending[1:]


def _role(guess: Guess, common_folders: int) -> str:
    """The name nearest to the file decides, and a folder that holds all files says nothing."""
    for text in (*reversed(guess.text.split("/")[common_folders:]), guess.tube):
        if role := next((role for role, pattern in _ROLES.items() if pattern.search(text)), None):
            return role
        if _STIMULATED.search(text):
            break
    return "sample"


def _time(guess: Guess, pattern: re.Pattern[str]) -> None:
    if guess.hours is None or pattern is _TIME:
        parts = [split_time(re.sub("^t|[_-]", " ", match[0].lower())) for match in pattern.finditer(guess.text)]
        times = {float(number) * HOURS[unit]: unit for number, unit in filter(None, parts) if unit}
        if len(times) == 1:  # of two, none is known to be the harvest's
            guess.take(pattern)
        if len(times) == 1 and guess.hours is None:
            ((guess.hours, unit),) = times.items()
            guess.is_in_days = unit == "day"


def _wells(guesses: list[Guess]) -> None:
    """D3 may be a well or a day, and P4 a well or a population. Wells stand in one place, with several letters."""
    wells = [list(WELL.finditer(guess.text))[::-1] for guess in guesses]
    for place in range(max(map(len, wells), default=0)):
        column = [(guess, own[place]) for guess, own in zip(guesses, wells) if len(own) > place]
        letters = {token[1].upper() for _, token in column}
        is_said = any(
            token.string[: token.start()].lower().rstrip(" _-").endswith("well") or guess.well == well_named(token[0])
            for guess, token in column
        )
        is_day = letters == {"D"} and all(guess.hours is None for guess, _ in column)
        has_wells = place > 0 or any(guess.well for guess in guesses)
        if is_said or (not has_wells and not is_day and could_be_a_plate(letters) and 2 * len(column) > len(guesses)):
            for guess, token in column:
                guess.well = guess.well or well_named(token[0])
                guess.text = guess.text[: token.start()] + TAKEN * len(token[0]) + guess.text[token.end() :]


def _single_stains(guesses: list[Guess]) -> None:
    """A few files that are named after a dye or a marker, and nothing else. Unlike an arm, they have no replicates."""
    usual = Counter(word for guess in guesses for word in set(map(str.lower, guess.words)))

    def is_rare(word: str) -> bool:
        return 2 * usual[word] < len(guesses)

    def names_a_stain(guess: Guess, text: str) -> bool:
        known = {part for c in guess.channels for part in re.findall(r"[^\W_]{2,}", f"{c.name} {c.label}".lower())}
        stains = {word for word in _plain_words(_EXPORT.sub(r"\1", text)) if is_rare(word)} - _OF_A_STAIN
        return bool(stains) and all(word in known or DYE.search(word) or _STAINS.fullmatch(word) for word in stains)

    cultures = [guess for guess in guesses if guess.role == "sample"]
    is_named = [any(names_a_stain(guess, text) for text in (guess.text, guess.tube)) for guess in cultures]
    harvests: dict[tuple[bool, frozenset[str]], Counter[float | None]] = {}

    def kind(guess: Guess) -> tuple[bool, frozenset[str]]:
        return guess.well is None, frozenset(word for word in _plain_words(guess.text) if not is_rare(word))

    for guess in (guess for guess, named in zip(cultures, is_named) if not named):
        harvests.setdefault(kind(guess), Counter())[guess.hours] += 1

    def fills_a_gap(guess: Guess) -> bool:
        """Without it, wells that are named like it would lack their usual number at its time."""
        wells = harvests.get(kind(guess))
        is_plain = not any(map(is_rare, _plain_words(guess.text) & _OF_A_STAIN))
        return bool(
            wells and is_plain and guess.hours is not None and wells[guess.hours] < statistics.median(wells.values())
        )

    stains = [guess for guess, named in zip(cultures, is_named) if named and not fills_a_gap(guess)]
    alike = Counter((guess.hours, *sorted(_plain_words(f"{guess.text} {guess.tube}"))) for guess in stains)
    stains = [own for own in stains if alike[own.hours, *sorted(_plain_words(f"{own.text} {own.tube}"))] == 1]
    for guess in stains if 2 * len(stains) < len(guesses) else ():
        guess.is_for_compensation = True


def _plain_words(text: str) -> set[str]:
    return {word.lower() for word in Guess(text).words if not word.isdigit()}


def _doses(cultures: list[Guess]) -> None:
    ratios = [match for guess in cultures for match in _RATIO.finditer(guess.text) if "1" in (match[1], match[3])]
    steps = {int(match[1]) * int(match[3]) for match in ratios}
    # 1-1, 1-2 and 1-3 are more likely a numbering than a titration.
    are_ratios = any(match[2] != "-" for match in ratios) or 1 < len(steps) < max(steps, default=0)
    for guess in cultures:
        if len(amounts := list(_AMOUNT.finditer(guess.text))) == 1:
            guess.take(_AMOUNT)
            guess.columns["dose"] = f"{re.sub('[_pP,]', '.', amounts[0][1])} {amounts[0][2]}" + "/mL" * bool(
                amounts[0][3]
            )
        elif are_ratios and (matches := guess.take(_RATIO)):
            guess.columns["dose"] = f"{int(matches[-1][1])}:{int(matches[-1][3])}"
    if any("dose" in guess.columns for guess in cultures):
        for guess in cultures:
            if "dose" not in guess.columns and guess.take(_NO_DOSE):
                guess.columns["dose"] = "0"


def _replicates(cultures: list[Guess]) -> None:
    """Numbers that run from 1 and recur, with no word behind them that tells the files apart."""
    shared = set.intersection(*(set(guess.words) for guess in cultures)) if cultures else set()
    lasts = [
        (guess, found[-1])
        for guess in cultures
        if (found := list(re.finditer(r"(?<=[ _/|-])[1-9](?![^ _/|-])", guess.text)))
        and shared.issuperset(Guess(guess.text[found[-1].end() :]).words)
    ]
    seen = Counter(int(match[0]) for _, match in lasts)
    if 1 < len(seen) == max(seen, default=0) < len(lasts):
        for guess, match in lasts:
            guess.text = guess.text[: match.start() - 1]
            guess.columns.setdefault("replicate", match[0])
