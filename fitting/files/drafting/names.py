"""What files' names and keywords say about their samples. A word is judged by what all the files do with it."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

from fitting.base.units import HOURS, split_time
from fitting.base.wells import WELL, well_named
from fitting.events.channels import DYE, Channel


def _pattern(body: str) -> re.Pattern[str]:
    """A whole word, where an underscore parts words."""
    return re.compile(rf"(?<![^\W_])(?:{body})(?![^\W_])", re.IGNORECASE)


_NUMBER, _GAP = r"\d+(?:\.\d+)?", "[ _-]?"
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = _pattern(
    rf"(?:19|20)\d\d[._-]?[01]\d[._-]?[0-3]\d|[0-3]?\d[._-][0-3]?\d[._-](?:19|20)\d\d|\d{{6}}|\d{{8}}"
    rf"|\d{{1,4}}{_GAP}(?:{_MONTH})[a-z]*{_GAP}\d{{2,4}}"
)
_TIME = _pattern(rf"day{_GAP}{_NUMBER}|t?{_NUMBER} ?(?:hours?|hrs?|h|days?|d)")
_SHORT_DAY = _pattern(rf"d{_NUMBER}")
_REPLICATE = _pattern(rf"rep(?:licate)?{_GAP}(\d+|[a-z])")
_DONOR = _pattern(rf"(?:donor|mouse|patient|subject|animal){_GAP}(?:[a-z]?\d+|[a-z])|(?:hd|pt){_GAP}\d+")
_AMOUNT = _pattern(rf"({_NUMBER}) ?([pnuµm]M|[pnuµm]g|I?U)(?:[ _-]?(?:per)?[ _-]?(ml))?")
_RATIO = _pattern(r"(\d{1,3}) ?(:|to|-) ?(\d{1,3})")
_NO_DOSE = _pattern(
    rf"no{_GAP}t?regs?|(?:tresps?|tconvs?|teffs?|responders?){_GAP}(?:only|alone)|vehicle|dmso|untreated"
)
_ROLES = {
    "unstained": re.compile("unstained|unlabell?ed|autofl|blank", re.IGNORECASE),
    "undivided": re.compile(rf"undivided|resting|(?:un|(?<![a-z])no[nt]?){_GAP}stim", re.IGNORECASE),
}
_FOR_COMPENSATION = _pattern(rf"comp|compensation|single{_GAP}(?:stain|colou?r)\w*?|stained{_GAP}control|fmo|isotype")
_STAINS = _pattern(r"fitc|pe|apc|percp|cy\d|bu?v\d+|af\d+|pi|dapi|7?aad|annexin|zombie|live|dead|viability|ld")
_OF_A_STAIN = {"only", "single", "stain", "stained", "control", "ctrl", "alone", "ss"}
_FILLERS = {"export", "specimen", "tube", "well", "sample", "data", "fcs", "group"}


@dataclass
class Guess:
    """`text` is the file's path within the folder, and loses each part as that is understood."""

    text: str
    tube: str = ""
    channels: Sequence[Channel] = ()
    well: str | None = None
    role: str = "sample"
    hours: float | None = None
    is_in_days: bool = True
    columns: dict[str, str] = field(default_factory=dict)
    is_for_compensation: bool = False

    def take(self, pattern: re.Pattern[str]) -> list[re.Match[str]]:
        matches = list(pattern.finditer(self.text))
        self.text = pattern.sub("/", self.text)
        return matches

    @property
    def words(self) -> list[str]:
        return [
            word for word in re.findall(r"(?:[^\W_]|(?<=\d)\.(?=\d))+\+*", self.text) if word.lower() not in _FILLERS
        ]


def read_names(guesses: list[Guess]) -> None:
    _populations(guesses)
    for guess in guesses:
        guess.take(_DATE)
        both = f"{guess.text}/{guess.tube}"
        guess.role = next(
            (role for text in (guess.text, both) for role, own in _ROLES.items() if own.search(text)), "sample"
        )
        is_blank_of_cells = guess.role == "unstained" and "bead" not in both.lower()
        guess.is_for_compensation = bool(_FOR_COMPENSATION.search(both)) and not is_blank_of_cells
        _time(guess, _TIME)
    _wells([guess for guess in guesses if not guess.is_for_compensation])
    for guess in guesses:
        _time(guess, _SHORT_DAY)
    _single_stains(guesses)
    kept = [guess for guess in guesses if not guess.is_for_compensation]
    if not _telling_words([guess for guess in kept if guess.role == "sample"]):
        for guess in kept:  # the names only number the files, so the tubes' may say more
            guess.text += "/" + WELL.sub("/", _DATE.sub("/", guess.tube)) * (well_named(guess.tube) is None)
            _time(guess, _TIME)
    for guess in kept:
        if matches := guess.take(_DONOR):
            guess.columns["donor"] = re.sub("[ _-]+", " ", matches[-1][0])
        if matches := guess.take(_REPLICATE):
            guess.columns["replicate"] = matches[-1][1]
    cultures = [guess for guess in kept if guess.role == "sample"]
    _doses(cultures)
    _replicates(cultures)
    telling = _telling_words([guess for guess in cultures if guess.columns.get("dose") != "0"])
    for guess in cultures:
        guess.columns["condition"] = " ".join(word for word in dict.fromkeys(guess.words) if word.lower() in telling)


def _populations(guesses: list[Guess]) -> None:
    """FlowJo names an export after the sample and then the population."""
    exports = [
        (guess, match) for guess in guesses if (match := re.search(r"(?:^|/)export_[^/]+(_[^/_]+)$", guess.text))
    ]
    wells = Counter(guess.text.removesuffix(match[1]) for guess, match in exports)
    for guess, match in exports if max(wells.values(), default=0) > 1 else ():
        guess.text, guess.columns["population"] = guess.text.removesuffix(match[1]), match[1][1:]


def _time(guess: Guess, pattern: re.Pattern[str]) -> None:
    if guess.hours is None or pattern is _TIME:
        parts = [split_time(re.sub("^t|[_-]", " ", match[0].lower())) for match in guess.take(pattern)]
        times = {float(number) * HOURS[unit]: unit for number, unit in filter(None, parts) if unit}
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
        if is_said or (not has_wells and not is_day and min(letters) <= "H" and 2 * len(column) > len(guesses)):
            for guess, token in column:
                guess.well = guess.well or well_named(token[0])
                guess.text = guess.text[: token.start()] + "/" * len(token[0]) + guess.text[token.end() :]


def _single_stains(guesses: list[Guess]) -> None:
    """A few files that are named after a dye or a marker, and after nothing else that sets them apart."""
    usual = Counter(word for guess in guesses for word in set(map(str.lower, guess.words)))

    def names_a_stain(guess: Guess, words: list[str]) -> bool:
        known = {part for c in guess.channels for part in re.findall(r"[^\W_]{2,}", f"{c.name} {c.label}".lower())}
        rare = [word for word in map(str.lower, words) if 2 * usual[word] < len(guesses) and not word.isdigit()]
        stains = [word for word in rare if word not in _OF_A_STAIN]
        return bool(stains) and all(word in known or DYE.search(word) or _STAINS.fullmatch(word) for word in stains)

    stains = [
        guess
        for guess in guesses
        if guess.role == "sample" and any(names_a_stain(guess, own) for own in (guess.words, Guess(guess.tube).words))
    ]
    for guess in stains if 2 * len(stains) < len(guesses) else ():
        guess.is_for_compensation = True


def _doses(cultures: list[Guess]) -> None:
    ratios = [match for guess in cultures for match in _RATIO.finditer(guess.text) if "1" in (match[1], match[3])]
    steps = {int(match[1]) * int(match[3]) for match in ratios}
    # 1-1, 1-2 and 1-3 are more likely a numbering than a titration.
    are_ratios = any(match[2] != "-" for match in ratios) or 1 < len(steps) < max(steps, default=0)
    for guess in cultures:
        if len(amounts := list(_AMOUNT.finditer(guess.text))) == 1:
            guess.take(_AMOUNT)
            guess.columns["dose"] = f"{amounts[0][1]} {amounts[0][2]}" + "/mL" * bool(amounts[0][3])
        elif are_ratios and (matches := guess.take(_RATIO)):
            guess.columns["dose"] = f"{int(matches[-1][1])}:{int(matches[-1][3])}"
    if any("dose" in guess.columns for guess in cultures):
        for guess in cultures:
            if "dose" not in guess.columns and guess.take(_NO_DOSE):
                guess.columns["dose"] = "0"


def _replicates(cultures: list[Guess]) -> None:
    """Last numbers that run from 1 and recur."""
    lasts = [(guess, match) for guess in cultures if (match := re.search(r"[ _/-]([1-9])[ _/-]*$", guess.text))]
    seen = Counter(int(match[1]) for _, match in lasts)
    if 1 < len(seen) == max(seen, default=0) < len(lasts):
        for guess, match in lasts:
            guess.text = guess.text[: match.start()]
            guess.columns.setdefault("replicate", match[1])


def _telling_words(cultures: list[Guess]) -> set[str]:
    """The words that make a condition: not in every name, no running number, and in a course, at several times."""
    times: dict[str, list[float | None]] = {}
    for guess in cultures:
        for word in set(map(str.lower, guess.words)):
            times.setdefault(word, []).append(guess.hours)
    is_course = len({guess.hours for guess in cultures} - {None, 0}) > 1

    def tells(word: str, own: list[float | None]) -> bool:
        is_running = re.fullmatch(r"(tube|sample|specimen|well)?0\d+", word) or (word.isdigit() and len(own) == 1)
        return len(own) < len(cultures) and not is_running and (len(set(own)) > 1 or not is_course)

    return {word for word, own in times.items() if tells(word, own)}
