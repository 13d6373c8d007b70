"""A methods paragraph for a paper, with its references."""

import math
from typing import Any

from fitting.results.arms import populations
from fitting.results.dose_notes import baseline_note
from fitting.results.notes import contrast_note, design_note, is_fitted
from fitting.results.quantity_names import is_of_a_tissue
from fitting.results.result import Result

_REFERENCES = {
    "Hasenauer et al., 2012": (
        "Hasenauer J, Schittler D, Allgöwer F (2012). Analysis and simulation of division- and label-structured "
        "population models. Bull Math Biol 74:2692–2732."
    ),
    "Hross and Hasenauer, 2016": (
        "Hross S, Hasenauer J (2016). Analysis of CFSE time-series data using division-, age- and label-structured "
        "population models. Bioinformatics."
    ),
    "Cheon et al., 2021": (
        "Cheon H, et al. (2021). Cyton2: a model of immune cell population dynamics that includes familial "
        "instructional inheritance. Front Bioinform 1:723337."
    ),
    "Fenton, 1960": (
        "Fenton LF (1960). The sum of log-normal probability distributions in scatter transmission systems. IRE "
        "Trans Commun Syst 8:57–67."
    ),
    "Hoffman and Gelman, 2014": (
        "Hoffman MD, Gelman A (2014). The No-U-Turn sampler: adaptively setting path lengths in Hamiltonian Monte "
        "Carlo. J Mach Learn Res 15:1593–1623."
    ),
    "Phan et al., 2019": (
        "Phan D, Pradhan N, Jankowiak M (2019). Composable effects for flexible and accelerated probabilistic "
        "programming in NumPyro. arXiv:1912.11554."
    ),
}
_WELL_EFFECTS = ("staining", "timing", "delay", "activation", "synchrony")
_FADING = {
    "none": "",
    "constant": " and lost at a constant rate",
    "gompertz": " and lost at an exponentially declining rate",
}
_POPULATION_SOURCES = {"age": " (Hross and Hasenauer, 2016)", "cyton2": " (Cheon et al., 2021)"}


def methods(result: Result) -> tuple[str, list[str]]:
    """The paragraph, and the references that it cites."""
    sentences = _histogram_sentences(result) if "peaks" in result.tables else _count_sentences(result)
    if result.model.get("solver", {}).get("method", "auto") != "auto":
        sentences.append("The chain of generations was solved with diffrax.")
    sentences += _design_sentences(result)
    if result.record["method"] == "posterior":
        sentences += _posterior_sentences(result)
    else:
        sentences += _fit_sentences(result)
    if contrast_note(result):
        sentences.append("The p-values of all contrasts were adjusted together by Holm's method.")
    if not is_of_a_tissue(result):
        sentences.append("Proliferation statistics follow FlowJo's definitions.")
    text = " ".join(sentences)
    return text, [reference for key, reference in _REFERENCES.items() if key in text]


def _histogram_sentences(result: Result) -> list[str]:
    record, model = result.record, result.model
    samples = _how_many(len(record["samples"]), "sample")
    events = sum(sample["events"] for sample in record["samples"])
    sentences = [
        f"Dye-dilution histograms ({samples}, {events:,} events) were analysed with dlsp-jax "
        f"{record['versions']['dlsp-jax']}, which implements the division- and label-structured framework "
        "(Hasenauer et al., 2012).",
        _population_sentence(result),
        _label_sentence(model["label"]),
        _measurement_sentence(model["measurement"]),
    ]
    if model["likelihood"]["cell_counts"] != "none":
        sentences.append("Cell counts entered with log-normal errors.")
    return sentences


def _count_sentences(result: Result) -> list[str]:
    record = result.record
    opening = (
        f"Counts by generation ({_how_many(len(record['samples']), 'well')}) were analysed with dlsp-jax "
        f"{record['versions']['dlsp-jax']}."
    )
    if not is_fitted(result):
        return [opening, "A single well's intervals allowed for multinomial counting."]
    sentences = [opening, _population_sentence(result)]
    if "residual_sum_of_squares" not in record:
        sentences.append("Each well had a log-normal total, and shares with the variance of a multinomial sample.")
    return sentences


def _population_sentence(result: Result) -> str:
    record, model = result.record, result.model
    source = _POPULATION_SOURCES.get(model["population"]["model"], "")
    origin = "" if record["method"] == "generations" else f", counted from {record['time_unit']} {record['origin']:g}"
    return f"Cell numbers followed the {record['population']}{source}, with {model['generations']} generations{origin}."


def _label_sentence(label: dict[str, Any]) -> str:
    shape = "log-normal" if label["components"] == 1 else f"a mixture of {label['components']} log-normal distributions"
    if label.get("shoulder") is True:
        shape += " with a shoulder"
    return f"The label was {shape}, diluted at each division{_FADING[label['loss']]}."


def _measurement_sentence(measurement: dict[str, Any]) -> str:
    if measurement.get("signed") is True:
        tails = "heavy-tailed" if measurement["heavy_tails"] else "Gaussian"
        method = f"matching three moments, with an offset and {tails} instrument noise"
    else:
        method = "exact convolution" if measurement["convolution"] == "exact" else "moment matching (Fenton, 1960)"
        if measurement["noise"]:
            method += ", followed by Gaussian instrument noise"
    return f"Log-normal autofluorescence was added by {method}."


def _design_sentences(result: Result) -> list[str]:
    scatter, sentences = result.diagnostics["scatter"], []
    if workspace := result.model["data"].get("workspace"):
        sentences.append(f"Events were gated as in {workspace.rpartition('/')[2]}.")
    subsets = populations(result)
    if len(subsets) > 1 and is_fitted(result):
        sentences.append(f"{_in_words(subsets)} were analysed together, and shared the effects of their wells.")
    dosed = result.model["conditions"].get("dose_acts_on")
    if dosed and "curves" in result.tables:
        sentences.append(f"The dose acted on {_in_words(dosed)} through a Hill curve.")
    for level, who in (("donor", "Donors"), ("replicate", "Replicate cultures")):
        if any(name.endswith(f"_{level}_scatter") for name in scatter):
            affected = [
                what for table, what in (("peaks", "staining"), ("curves", "kinetics")) if table in result.tables
            ]
            sentences.append(f"{who} had random effects on their {_in_words(affected)}.")
    if result.model["measurement"].get("unlabelled"):
        sentences.append("Unlabelled cells were a log-normal component with its own share in each well.")
    if "percent_suppression" in result.statistics:
        sentences.append("Percent suppression compared the division index with that of the same donor's baseline.")
    if "dose_response" in result.tables and "curves" not in result.tables:
        sentences.append(
            "Hill curves were fitted to the wells' statistics by least squares, and the EC50 was profiled."
        )
    if note := baseline_note(result):
        sentences.append(note)
    if failed := sum(bool(sample.get("failed")) for sample in result.record["samples"]):
        sentences.append(f"{_wells_were(failed)} left out as failed.")
    if excluded := result.record.get("excluded"):
        reasons = "; ".join(dict.fromkeys(well["reason"] for well in excluded))
        sentences.append(f"{_wells_were(len(excluded))} excluded ({reasons}).")
    return sentences


def _how_many(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count} {noun}s"


def _wells_were(count: int) -> str:
    return "1 well was" if count == 1 else f"{count} wells were"


def _in_words(names: list[str]) -> str:
    if len(names) < 2:
        return "".join(names)
    return f"{', '.join(names[:-1])} and {names[-1]}"


def _well_effects(sizes: dict[str, float]) -> str:
    effects = _in_words([effect for effect in _WELL_EFFECTS if sizes.get(f"{effect}_scatter")])
    return f", with random effects for each well's {effects}" if effects else ""


def _posterior_sentences(result: Result) -> list[str]:
    sizes = {name: entry["estimate"] for name, entry in result.record["parameters"].items()}
    run = result.diagnostics
    sampler = "NumPyro's (Phan et al., 2019) No-U-Turn sampler (Hoffman and Gelman, 2014)"
    if "peaks_held" in run:
        scaled = " was scaled by an estimate of the overdispersion, and" if sizes.get("overdispersion") else ""
        sentences = [f"The multinomial likelihood{scaled} was combined with priors{_well_effects(sizes)}."]
    else:  # as release 1.1 sampled
        distribution = "Dirichlet-multinomial" if sizes.get("overdispersion") else "multinomial"
        sentences = [f"Bin counts were {distribution}{_well_effects(sizes)}."]
        sampler += ", with leapfrog steps that were split where the energy error was large"
    if run.get("peaks_held"):
        sentences.append(
            "The peaks were held at their joint estimate, and the events between gates stood for the histograms; the "
            "peaks' own parameters were drawn from a normal approximation."
        )
    sentences.append(
        f"The posterior was whitened by its curvature and sampled with {sampler}, in {run['chains']} chains of "
        f"{run['draws']:,} draws (R-hat at most {run['max_rhat'] or math.nan:.3f} for the parameters)."
    )
    modes = len(run.get("modes", []))
    if modes > 1:
        sentences.append(f"Its {modes} modes were sampled apart, and weighted by bridge sampling.")
    return [*sentences, "Estimates are posterior medians with central 95% credible intervals."]


def _fit_sentences(result: Result) -> list[str]:
    record, run = result.record, result.diagnostics
    if "residual_sum_of_squares" in record:
        return [
            f"Parameters were estimated by unweighted least squares from {run['starts']} starts.",
            "Their 95% intervals come from a jackknife over the wells, or over the donors where there were several.",
        ]
    is_assay = record["method"] == "generations"
    sentences = []
    if is_fitted(result):
        starts = "" if is_assay else f" from {run['starts']} starts"
        wells = _well_effects(run["scatter"]) if result.model["likelihood"]["fit_wells"] else ""
        kind = "profile-likelihood intervals" if record["options"]["profile"] else "Wald intervals"
        sentences.append(f"Parameters were estimated by maximising a multinomial likelihood{starts}{wells}.")
        sentences.append(f"Their 95% {kind} allow for overdispersion and for differences between wells.")
    if is_assay and record["contrasts"]:
        units = "donors' means" if design_note(result) else "wells"
        sentences.append(f"Conditions were compared by paired or Welch t intervals of the {units}.")
    if not is_assay and design_note(result):
        sentences.append("Means and contrasts have t intervals from a jackknife over donors.")
    return sentences
