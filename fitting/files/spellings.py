"""Names in a table that may not say what was meant."""

from fitting.base.errors import Notice, listing
from fitting.base.names import loose_key
from fitting.experiment import Experiment
from fitting.files.columns import find_optional
from fitting.files.table import Table


def naming_notices(table: Table, experiment: Experiment) -> list[Notice]:
    notices = []
    if any(table.texts(find_optional(table)["baseline"])) and not any(sample.baseline for sample in experiment.samples):
        message = "The column `baseline` is ignored, since nothing in it resembles the name of a condition."
        notices.append(Notice("unknown_baseline", message))
    if alike := _alike(experiment):
        names = listing(alike, most=6, separator="; ")
        message = (
            f"These names differ only in their punctuation, and are taken as different: {names}. "
            "If they are the same, spell them alike."
        )
        notices.append(Notice("similar_names", message))
    return notices


def _alike(experiment: Experiment) -> list[str]:
    spellings: dict[tuple[str, str], dict[str, None]] = {}
    for sample in experiment.samples:
        names = {"condition": sample.condition, "donor": sample.donor, "population": sample.population}
        for column, name in (names | dict(sample.factors)).items():
            if name:
                spellings.setdefault((column, loose_key(name)), {})[name] = None
    return [" and ".join(f"'{name}'" for name in variants) for variants in spellings.values() if len(variants) > 1]
