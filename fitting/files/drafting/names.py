"""What files' names and keywords say about their samples. A word is judged by what all the files do with it."""

import os
import re
from collections import Counter
from pathlib import Path

from fitting.base.errors import listing
from fitting.base.units import HOURS, split_time
from fitting.base.wells import WELL, could_be_a_plate, well_named
from fitting.files.drafting.conditions import name_conditions
from fitting.files.drafting.guess import EXPORT, TAKEN, Guess, whole_word
from fitting.files.drafting.single_stains import mark_single_stains
from fitting.files.drafting.telling_words import telling_words

_NUMBER, _GAP = r"\d+(?:\.\d+)?", "[ _-]?"
_MONTH = "jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec"
_DATE = whole_word(
    rf"(?:19|20)\d\d[._-]?[01]\d[._-]?[0-3]\d|[0-3]?\d[._-][0-3]?\d[._-](?:19|20)\d\d|(?!\d+000(?!\d))\d{{6}}(?:\d\d)?"
    rf"|\d{{1,4}}{_GAP}(?:{_MONTH})[a-z]*{_GAP}\d{{2,4}}"
)
_TIME = whole_word(rf"day{_GAP}{_NUMBER}|t?{_NUMBER} ?(?:hours?|hrs?|h|days?|d)")
_SHORT_DAY = whole_word(rf"d{_NUMBER}")
_REPLICATE = whole_word(rf"rep(?:licate)?{_GAP}(\d+|[a-z])")
_DONOR = whole_word(rf"(?:donor|mouse|patient|subject|animal){_GAP}(?:[a-z]?\d+|[a-z])|(?:hd|pt){_GAP}\d+")
_AMOUNT = whole_word(r"(0[_p]\d+|\d+(?:[.,]\d+)?) ?([pnuµm]M|[pnuµm]g|I?U)(?:[ _-]?(?:per)?[ _-]?(ml))?")
_RATIO = whole_word(r"(\d{1,3}) ?(:|to|-) ?(\d{1,3})")
_NO_DOSE = whole_word(
    rf"no{_GAP}t?regs?|(?:tresps?|tconvs?|teffs?|responders?){_GAP}(?:only|alone)|vehicle|dmso|untreated"
)
_ROLES = {
    "unstained": re.compile("unstained|unlabell?ed|autofl|blank", re.IGNORECASE),
    "undivided": re.compile(rf"undivided|resting|(?:un|(?<![a-z])no[nt]?){_GAP}stim", re.IGNORECASE),
}
_STIMULATED = whole_word("stim|stimulated|activated")
_FOR_COMPENSATION = whole_word(rf"comp|compensation|single{_GAP}(?:stain|colou?r)\w*?|stained{_GAP}control|fmo")
_LONE_DIGIT = re.compile(r"(?<=[ _/|-])[1-9](?![^ _/|-])")


def read_names(guesses: list[Guess]) -> list[str]:
    """Fills in the guesses, and returns what the user should be told.

    Each step takes what it has understood out of the names, and the words that remain make the conditions.
    """
    _take_populations(guesses)
    common_folders = len(Path(os.path.commonpath([f"./{guess.folder}" for guess in guesses] or ["."])).parts)
    for guess in guesses:
        guess.take(_DATE)
        guess.role = _role(guess, common_folders)
        guess.is_for_compensation = _is_for_compensation(guess)
        _take_time(guess, _TIME)
    _take_wells([guess for guess in guesses if not guess.is_for_compensation])
    for guess in guesses:
        if guess.hours is None:  # only now is D3 known not to be a well
            _take_time(guess, _SHORT_DAY)
    mark_single_stains(guesses)

    samples = [guess for guess in guesses if not guess.is_for_compensation]
    cultures = [guess for guess in samples if guess.role == "sample"]
    if not telling_words(cultures):  # the names only number the files, so the tubes' may say more
        for guess in samples:
            _add_tube_name(guess)
    for guess in samples:
        if matches := guess.take(_DONOR):
            guess.columns["donor"] = re.sub("[ _-]+", " ", matches[-1][0])
        if matches := guess.take(_REPLICATE):
            guess.columns["replicate"] = matches[-1][1]
    _take_doses(cultures)
    _take_bare_replicates(cultures)
    notes = name_conditions(samples)
    return notes + _doubts(cultures)


def _doubts(cultures: list[Guess]) -> list[str]:
    notes = []
    unclear = dict.fromkeys(guess.folder or "this folder" for guess in cultures if _TIME.search(guess.text))
    if unclear:
        notes.append(f"Some names in {listing(list(unclear), most=3)} hold two times, so neither is taken.")
    pairs = {(guess.columns.get("donor", ""), guess.columns["condition"]) for guess in cultures}
    conditions_of = Counter(donor for donor, _ in pairs)
    if any(count > 1 and re.match("(?i)mouse|animal", donor) for donor, count in conditions_of.items()):
        notes.append("Animals of one number are taken as the same animal in all conditions. If not, rename them.")
    return notes


def _is_for_compensation(guess: Guess) -> bool:
    """Unstained cells serve the fit as well, even where they are filed with the controls for compensation."""
    names = f"{guess.text}/{guess.tube}"
    is_unstained_cells = guess.role == "unstained" and "bead" not in names.lower()
    return bool(_FOR_COMPENSATION.search(names)) and not is_unstained_cells


def _add_tube_name(guess: Guess) -> None:
    if well_named(guess.tube) is None:
        guess.text += TAKEN + WELL.sub(TAKEN, _DATE.sub(TAKEN, guess.tube)).replace("/", " ")
    _take_time(guess, _TIME)


def _take_populations(guesses: list[Guess]) -> None:
    """The ends of the names of FlowJo's exports, if any well was exported more than once."""
    exports = []
    for guess in guesses:
        if match := EXPORT.search(guess.text):
            exports.append((guess, match[2]))
    wells = {guess.text.removesuffix(ending) for guess, ending in exports}
    if len(wells) < len(exports):
        for guess, ending in exports:
            guess.text = guess.text.removesuffix(ending)
            guess.columns["population"] = ending.removeprefix("_")


def _role(guess: Guess, common_folders: int) -> str:
    """The name nearest to the file decides, and a folder that holds all files says nothing."""
    for text in (*reversed(guess.text.split("/")[common_folders:]), guess.tube):
        for role, pattern in _ROLES.items():
            if pattern.search(text):
                return role
        if _STIMULATED.search(text):
            break
    return "sample"


def _take_time(guess: Guess, pattern: re.Pattern[str]) -> None:
    """A time that is already known stands."""
    parts = [split_time(re.sub("^t|[_-]", " ", match[0].lower())) for match in pattern.finditer(guess.text)]
    unit_by_hours = {float(number) * HOURS[unit]: unit for number, unit in filter(None, parts) if unit}
    if len(unit_by_hours) != 1:  # of two, none is known to be the harvest's
        return
    guess.take(pattern)
    if guess.hours is None:
        guess.hours, unit = unit_by_hours.popitem()
        guess.is_in_days = unit == "day"


def _take_wells(guesses: list[Guess]) -> None:
    """D3 may be a well or a day, and P4 a well or a population. Wells stand in one place, with several letters."""
    last_first = [list(WELL.finditer(guess.text))[::-1] for guess in guesses]
    for place in range(max(map(len, last_first), default=0)):
        candidates = [(guess, matches[place]) for guess, matches in zip(guesses, last_first) if len(matches) > place]
        are_confirmed = any(_is_surely_a_well(guess, match) for guess, match in candidates)
        # Without that, only the last place is taken, and only if no keyword gives a well.
        may_guess = place == 0 and not any(guess.well for guess in guesses)
        if are_confirmed or (may_guess and _look_like_a_plate(candidates, len(guesses))):
            for guess, match in candidates:
                guess.well = guess.well or well_named(match[0])
                guess.text = guess.text[: match.start()] + TAKEN * len(match[0]) + guess.text[match.end() :]


def _is_surely_a_well(guess: Guess, match: re.Match[str]) -> bool:
    """The word "well" stands before it, or the file is known to be of that well."""
    before = match.string[: match.start()]
    return before.lower().rstrip(" _-").endswith("well") or guess.well == well_named(match[0])


def _look_like_a_plate(candidates: list[tuple[Guess, re.Match[str]]], file_count: int) -> bool:
    letters = {match[1].upper() for _, match in candidates}
    are_days = letters == {"D"} and all(guess.hours is None for guess, _ in candidates)
    return not are_days and could_be_a_plate(letters) and 2 * len(candidates) > file_count


def _are_ratios_doses(cultures: list[Guess]) -> bool:
    ratios: list[re.Match[str]] = []
    for guess in cultures:
        ratios += [match for match in _RATIO.finditer(guess.text) if "1" in (match[1], match[3])]
    if any(match[2] != "-" for match in ratios):
        return True
    # 1-1, 1-2 and 1-3 are more likely a numbering than a titration.
    steps = {int(match[1]) * int(match[3]) for match in ratios}
    return 1 < len(steps) < max(steps, default=0)


def _take_doses(cultures: list[Guess]) -> None:
    are_ratios_doses = _are_ratios_doses(cultures)
    for guess in cultures:
        if len(_AMOUNT.findall(guess.text)) == 1:
            number, unit, per_millilitre = guess.take(_AMOUNT)[0].groups()
            if per_millilitre:
                unit += "/mL"
            guess.columns["dose"] = f"{re.sub('[_pP,]', '.', number)} {unit}"
        elif are_ratios_doses and _RATIO.search(guess.text):
            first, _, second = guess.take(_RATIO)[-1].groups()
            guess.columns["dose"] = f"{int(first)}:{int(second)}"
    if any("dose" in guess.columns for guess in cultures):
        for guess in cultures:
            if "dose" not in guess.columns and guess.take(_NO_DOSE):
                guess.columns["dose"] = "0"


def _take_bare_replicates(cultures: list[Guess]) -> None:
    """Numbers that run from 1 and recur, with no word behind them that tells the files apart."""
    if not cultures:
        return
    shared = set.intersection(*(set(guess.words) for guess in cultures))
    numbered = []
    for guess in cultures:
        digits = list(_LONE_DIGIT.finditer(guess.text))
        if digits and shared.issuperset(Guess(guess.text[digits[-1].end() :]).words):
            numbered.append((guess, digits[-1]))
    numbers = {int(match[0]) for _, match in numbered}
    run_from_one = len(numbers) > 1 and len(numbers) == max(numbers)
    if run_from_one and len(numbers) < len(numbered):
        for guess, match in numbered:
            guess.text = guess.text[: match.start() - 1]
            guess.columns.setdefault("replicate", match[0])
