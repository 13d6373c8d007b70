"""The verdict on a result, and the sentences that say how to read it."""

from typing import Literal, NamedTuple

from fitting.base.limits import GOOD_RHAT
from fitting.results.quantity_names import is_of_a_tissue
from fitting.results.result import Result
from fitting.results.value_text import number

# The codes of warnings that make a result unreliable, and of those that are only notes.
_SERIOUS = {"not_converged", "poor_fit", "truncation"}
_MINOR = {
    "open_nuisance",
    "before_origin",
    "fenton_error",
    "one_donor",
    "one_series",
    "close_ranking",
    "borrowed_numbering",
    "common_wells",
    "counted_population",
    "excluded",
    "transitions_assume",
    "empty_type",
}


class Verdict(NamedTuple):
    level: Literal["good", "caution", "unreliable"]
    text: str


def is_fitted(result: Result) -> bool:
    """Not where `dlsp generations` was given counts."""
    return result.record["method"] != "generations" or "peaks" in result.tables


def verdict(result: Result) -> Verdict:
    codes = {warning.code for warning in result.warnings}
    has_no_intervals = result.generations["fraction_lower"].isna().all()
    if codes & _SERIOUS or has_no_intervals:
        return Verdict("unreliable", "Do not rely on these numbers before you have dealt with the warnings.")
    if "partial_fit" in codes:
        return Verdict("caution", "The model fits most wells. Read the warnings before you quote a number.")
    fits = "The model fits the data" if is_fitted(result) else "The generations are as they were counted"
    if codes - _MINOR:
        return Verdict("caution", f"{fits}. Read the warnings before you quote a number.")
    return Verdict("good", f"{fits}; the notes are minor." if codes else f"{fits}, and every check passed.")


def warnings_and_notes(result: Result) -> tuple[list[dict[str, str]], list[dict[str, str]]]:
    """What could change the answer, and what is only worth knowing."""
    notices = result.record["warnings"]
    warnings = [notice for notice in notices if notice["code"] not in _MINOR]
    notes = [notice for notice in notices if notice["code"] in _MINOR]
    return warnings, notes


def design_note(result: Result) -> str | None:
    """Whom the numbers describe."""
    arms = [set(arm["donors"]) for arm in result.record.get("arms", [])]
    if "donors" not in result.tables or max(map(len, arms)) < 2:
        return None
    everyone = set.union(*arms)
    if len(arms) == 1:
        pairing = ""
    elif sum(map(len, arms)) == len(everyone):
        pairing = ", nested in the conditions"
    else:
        pairing = ", paired across conditions"
    if result.record["method"] == "generations":
        return (
            f"The values are plain means over {len(everyone)} donors{pairing}, each donor counting once with the mean "
            "of its wells. The intervals allow for their spread."
        )
    donor = "animal" if is_of_a_tissue(result) else "donor"
    return (
        f"The values are those of a typical {donor} among {len(everyone)} {donor}s{pairing}: one whose times and rates "
        f"are the {donor}s' geometric means, and whose shares their means in the log odds. The intervals allow for "
        f"their spread. The plain means of the {donor}s' own values stand beside the parameters."
    )


def contrast_note(result: Result) -> str | None:
    tests = sum(contrast.get("p_value") is not None for contrast in result.record["contrasts"])
    if not tests:
        return None
    note = (
        f"Each interval and p holds for one contrast alone, so among {tests} tests some may show an effect by chance. "
        "The adjusted p allows for all of them, by Holm's method."
    )
    if result.record["method"] != "posterior":
        return note
    return (
        "Here p is twice the posterior chance of the other sign; where no draw has that sign, it is extrapolated. "
        + note
    )


def death_note(result: Result) -> str | None:
    counted = result.model["likelihood"]["cell_counts"] != "none"
    if counted or result.record["method"] == "generations" or is_of_a_tissue(result):
        return None
    return "Death is not measured, because that takes cell counts. Cell numbers are per founder."


def method_note(result: Result) -> str:
    diagnostics = result.diagnostics
    if not is_fitted(result):
        return "The statistics follow from the counts, with no model."
    if result.record["method"] == "generations":
        return "The generations are read from the peaks alone, with no kinetic model."
    if result.record["method"] != "posterior":
        return f"The best optimum was reached from {diagnostics['starts_at_best']} of {diagnostics['starts']} starts."
    draws = diagnostics["chains"] * diagnostics["draws"]
    agree = diagnostics["max_rhat"] is not None and diagnostics["max_rhat"] <= GOOD_RHAT
    return (
        f"The {diagnostics['chains']} chains {'agree' if agree else 'do not agree yet'} (R-hat at most "
        f"{number(diagnostics['max_rhat'], digits=4)}). For each parameter, their {draws:,} draws are worth at least "
        f"{number(diagnostics['min_ess_bulk'])} independent ones (ESS), and {diagnostics['divergences']} diverged."
    )
