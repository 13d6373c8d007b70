"""The conditions of a draft: named by the telling words, and then tested against the shape of an experiment."""

import difflib
import itertools
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from fitting.base.errors import listing
from fitting.base.names import loose_key
from fitting.base.units import NEARLY_THEN
from fitting.files.drafting.guess import Guess, grouped, is_course, phrases_in
from fitting.files.drafting.telling_words import telling_words

_ALIKE = 0.8  # names that share more of their letters may differ by a slip of the keyboard

Arm = list[Guess]  # the cultures of one condition, dose and population


class _Likeness(NamedTuple):
    """How likely two names are to mean one arm. The greater tuple is the likelier."""

    is_extension: bool  # one name holds the other
    common_letters: int


def name_conditions(guesses: Sequence[Guess]) -> list[str]:
    """Fills in each guess's condition, and returns what the user should be told."""
    cultures = [guess for guess in guesses if guess.role == "sample"]
    controls = [guess for guess in guesses if guess.role == "undivided"]
    telling = telling_words(cultures)
    spellings: dict[str, str] = {}
    for guess in (*cultures, *controls):
        words = {word.casefold(): word for word in guess.words if word.casefold() in telling}
        name = " ".join(words.values())
        guess.columns["condition"] = spellings.setdefault(loose_key(name), name)

    notes = []
    if is_course(cultures):
        notes += _join_spellings(cultures)
        notes += _unname_the_common_start(cultures)
    _name_the_plain_arm(cultures, controls)

    # Controls keep their conditions only where every condition has some.
    conditions = set(map(_condition, cultures))
    has_own_controls = conditions - {""} <= set(map(_condition, controls))
    for guess in controls:
        if not (has_own_controls and _condition(guess) in conditions):
            guess.columns["condition"] = ""
    return notes


def _condition(guess: Guess) -> str:
    return guess.columns["condition"]


def _name(arm: Arm) -> str:
    return _condition(arm[0])


def _rename(arm: Arm, name: str) -> None:
    for guess in arm:
        guess.columns["condition"] = name


def _words(arm: Arm) -> set[str]:
    return set(_name(arm).casefold().split())


def _arms(cultures: Sequence[Guess]) -> list[Arm]:
    timed = (guess for guess in cultures if guess.hours is not None)
    return grouped(timed, lambda guess: tuple(map(guess.columns.get, ("dose", "population", "condition"))))


def _times(arm: Arm) -> set[float]:
    return {guess.hours or 0.0 for guess in arm}


def _most_replicates(arm: Arm) -> int:
    """The most wells that one donor has at one harvest."""
    wells = Counter((guess.columns.get("donor"), guess.hours or 0.0) for guess in arm)

    def replicates(donor: str | None, hours: float) -> int:
        return sum(
            count
            for (other_donor, other_hours), count in wells.items()
            if other_donor == donor and abs(other_hours - hours) <= NEARLY_THEN * hours
        )

    return max(replicates(donor, hours) for donor, hours in wells)


def _fill_each_others_gaps(arms: Sequence[Arm]) -> bool:
    """Whether the arms together have no more replicates than one of them has alone."""
    return _most_replicates([guess for arm in arms for guess in arm]) <= max(map(_most_replicates, arms))


def _extends(longer: Arm, shorter: Arm) -> bool:
    return _words(shorter) <= _words(longer) or loose_key(_name(shorter)) in phrases_in(_name(longer))


def _abbreviates(short: str, long: str) -> bool:
    """Whether both start alike and the short one's letters stand in order in the long one, as ko in knockout."""
    rest = iter(long)
    return short[:1] == long[:1] and all(letter in rest for letter in short)


def _complete_each_other(first: Arm, second: Arm, arms: Sequence[Arm]) -> bool:
    """Together they have just the times of another arm, and no more wells at any."""
    others = (arm for arm in arms if arm is not first and arm is not second)
    return _may_join(first, second) and any(_times(arm) == _times(first) | _times(second) for arm in others)


def _may_join(first: Arm, second: Arm) -> bool:
    is_alike = all(first[0].columns.get(key) == second[0].columns.get(key) for key in ("dose", "population"))
    return is_alike and _fill_each_others_gaps([first, second])


def _likeness(first: Arm, second: Arm, arms: Sequence[Arm]) -> _Likeness | None:
    """None if the two are not taken for one arm."""
    short, long = sorted((loose_key(_name(arm)) for arm in (first, second)), key=len)
    if (_extends(first, second) or _extends(second, first)) and _may_join(first, second):
        return _Likeness(is_extension=True, common_letters=len(short))
    letters = difflib.SequenceMatcher(a=short, b=long)
    is_similar = _abbreviates(short, long) or letters.ratio() > _ALIKE or _words(first) & _words(second)
    if is_similar and _complete_each_other(first, second, arms):
        return _Likeness(is_extension=False, common_letters=letters.find_longest_match().size)
    return None


def _likeliest_partners(index: int, arms: list[Arm]) -> set[int]:
    """The indices of the arms that are most like this one."""
    likenesses = {}
    for partner, arm in enumerate(arms):
        if partner == index:
            continue
        if likeness := _likeness(arms[index], arm, arms):
            likenesses[partner] = likeness
    greatest = max(likenesses.values(), default=None)
    return {partner for partner, likeness in likenesses.items() if likeness == greatest}


def _next_spellings(arms: list[Arm]) -> list[Arm]:
    """The first group of arms that have no likelier partners than each other; empty if there is none."""
    groups = [{index} | _likeliest_partners(index, arms) for index in range(len(arms))]
    for group in groups:
        members = [arms[index] for index in sorted(group)]
        if len(group) > 1 and all(groups[index] <= group for index in group) and _fill_each_others_gaps(members):
            return members
    return []


def _join_spellings(cultures: Sequence[Guess]) -> list[str]:
    """Gives one name to arms that seem to be one, spelt in several ways. Returns what the user should be told."""
    notes = []
    arms = _arms(cultures)
    while spellings := _next_spellings(arms):
        names = [f"'{_name(arm)}'" if _name(arm) else "no name" for arm in spellings]
        quoted = listing(names, most=4, separator=" and ")
        notes.append(f"Taken as one condition, since each has the wells that the other lacks: {quoted}.")
        # The name that all the others extend or, without such a one, the name of the most wells.
        stems = [stem for stem in spellings if all(_extends(arm, stem) for arm in spellings)]
        name = _name(max(stems or spellings, key=len))
        for arm in spellings:
            _rename(arm, name)
        arms = _arms(cultures)
    for first, second in itertools.combinations(arms, 2):
        if _complete_each_other(first, second, arms):
            notes.append(
                f"'{_name(first)}' and '{_name(second)}' each lack the other's times. If they are one, name them alike."
            )
    return notes


def _precedes_all(arm: Arm, arms: Sequence[Arm]) -> bool:
    return all(max(_times(arm)) < min(_times(later)) for later in arms if later is not arm)


def _unname_the_common_start(cultures: Sequence[Guess]) -> list[str]:
    """An arm that begins at time 0 and ends before several others begin is their common start, and no condition."""
    arms = _arms(cultures)
    if len(arms) <= 2:
        return []
    for arm in arms:
        name = _name(arm)
        if name and 0 in _times(arm) and _precedes_all(arm, arms):
            _rename(arm, "")
            return [f"'{name}' precedes all other conditions, and is taken as common to them."]
    return []


def _name_the_plain_arm(cultures: Sequence[Guess], controls: Sequence[Guess]) -> None:
    """CpG beside "CpG rapa" has no word of its own, and without a name it would be common to all conditions."""
    plain = [guess for guess in cultures if not _condition(guess) and guess.columns.get("dose") != "0"]
    named = [guess for guess in cultures if _condition(guess)]
    if not (plain and named) or (is_course(cultures) and _precedes_all(plain, [named])):
        return
    stem = _shared_stem(plain, named)
    if stem:
        for guess in (*named, *filter(_condition, controls)):
            guess.columns["condition"] = f"{stem} {_condition(guess)}"
    _rename(plain, stem or "control")


def _shared_stem(plain: Arm, named: Arm) -> str | None:
    """A word that all the files have: the nearest before the condition's name, or else the nearest after it."""
    words = named[0].words
    shared = set.intersection(*(set(guess.words) for guess in (*plain, *named)))
    start = next((place for place, word in enumerate(words) if word.casefold() in _words(named)), 0)
    nearest_first = (*reversed(words[:start]), *words[start:])
    return next((word for word in nearest_first if word in shared and not word.isdigit()), None)
