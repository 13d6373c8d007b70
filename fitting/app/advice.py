"""The cure of each warning as something to click, and errors in the page's words."""

import re
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from fitting.app.project import Project

_MOST_STARTS = 200  # each click triples the starts, so they need a limit
_FEWEST_DRAWS = 5000  # of a run with more draws
# The commands' advice names flags. Each pattern has what the page says in its place.
_PHRASES = {
    r"Give --channel:": "Choose it under Gates:",
    r"Check --channel": "Check the dye under Gates",
    r"with --population, or `populations` under \[data\]": "by their ticks under Gates",
    r"choose a --population": "tick a population",
    r"[Gg]ive (it with|the) --workspace": "choose the workspace under Gates",
    r"give --scale log10 or --scale ln": "choose their logarithm as the scale under Run",
    r"give --scale (channels|linear)": r"choose '\1' as the scale under Run",
    r"Split it, and use `dlsp batch`": "Split it into several folders",
    r" `dlsp simulate` shows such a model\.": "",
    r"such as --time 48h --time 72h --time 96h": "such as 48, 72, 96 h",
    r"--effect: write it like .*, not": "The size of the effect must be a number, not",
    r"Give another --out": "Choose another folder",
    r"`dlsp generations` gives": "Generations and statistics gives",
    r",? as `dlsp init` does| `dlsp inspect FILE` says what is wrong with one\.": "",
}


def in_the_pages_words(message: str) -> str:
    for phrase, instead in _PHRASES.items():
        message = re.sub(phrase, instead, message)
    return message


class Cure(NamedTuple):
    title: str
    act: Callable[[Project], None]
    runs_again: bool = False


def _go(step: str, control: str | None, project: Project) -> None:
    project.place.step = step
    project.place.control = control


def _step(title: str, step: str) -> Cure:
    return Cure(title, partial(_go, step, None))


def _control(title: str, control: str) -> Cure:
    """Points to a control under Run."""
    return Cure(title, partial(_go, "Run", control))


def _setting(title: str, section: str, key: str, value: Any) -> Cure:
    return Cure(title, lambda project: project.set(section, key, value))


def _search_longer(project: Project) -> None:
    project.place.starts = min(3 * project.place.starts, _MOST_STARTS)


def _draw_longer(project: Project) -> None:
    project.place.draws = max(_FEWEST_DRAWS, 2 * project.shown_run.result.diagnostics["draws"])


def _point_to_generation_0(project: Project) -> None:
    project.place.control = "Generation 0"


_WELLS = _step("Edit the wells", "Wells")
_GATES = _step("Check the gates", "Gates")
_FILE = _control("Open the model file", "The model file")
_MODEL = _control("Try another model", "Model")
_ORIGIN = _control("Change the origin", "Origin")
_COUNTS = _control("Choose the cell counts", "Cell counts")
_BASELINE = _control("Choose the baseline", "Baseline")
_STARTS = Cure("Run with more starts", _search_longer, runs_again=True)
_DRAWS = Cure("Run with more draws", _draw_longer, runs_again=True)
_NUMBERING = Cure("Move generation 0", _point_to_generation_0)
_ARE_UNLABELLED = _setting("They were never stained", "measurement", "unlabelled", value=True)
_HAVE_DIVIDED = _setting("They have divided", "measurement", "unlabelled", value=False)

# Each set of cures, with the codes of the warnings that it answers.
_CODES = {
    (_STARTS,): "not_converged single_start rival_mode",
    (_MODEL, _ORIGIN, _GATES): "poor_fit partial_fit",
    (_MODEL, _COUNTS): "poor_cell_numbers not_identifiable",
    (_MODEL, _FILE): "at_bound divergences several_modes prior_conflict",
    (_setting("Keep such wells", "likelihood", "failed_wells", "keep"),): "failed_well",
    (_NUMBERING, _WELLS): "no_undivided_control ambiguous_generation_0 borrowed_numbering",
    (_HAVE_DIVIDED,): "unlabelled_cells",
    (_ARE_UNLABELLED,): "dim_cells",
    (_control("Choose the unlabelled cells", "Unlabelled cells"),): "unlabelled_overlap",
    (_BASELINE,): "no_baseline unknown_baseline no_dose_0",
    (_COUNTS,): "not_cell_counts",
    (_ORIGIN,): "before_origin",
    (_control("Choose the analysis", "Analysis"),): "different_times",
    (_setting("Use the exact convolution", "measurement", "convolution", "exact"),): "fenton_error",
    (_GATES,): "saturated cut_off few_events voltage channel compensation flowjo_count different_gates gate_on_dye "
    "empty_population unused_gate",
    (_FILE,): "truncation grid_error gate_units counted_population no_rates beads assumed_events "
    "appearing_population transitions_assume falling_share absent_type no_chances misgated_cells",
    (_WELLS,): "odd_well far_from_replicates one_donor one_series one_well unpaired in_the_noise no_background "
    "excluded similar_names data_sets blank_condition common_wells time_unit",
}
_CURES = {code: cures for cures, codes in _CODES.items() for code in codes.split()}


def cures_of(code: str, project: Project) -> list[Cure]:
    """There are none where only another experiment would help, or an edit of the user's own table."""
    is_posterior = project.shown_run.result.record["method"] == "posterior"
    if is_posterior and code == "not_converged":
        return [_DRAWS, _MODEL]
    cures = list(_CURES.get(code, ()))
    if project.table:
        return [cure for cure in cures if cure not in (_WELLS, _GATES, _BASELINE)]
    return cures
