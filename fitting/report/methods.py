"""A methods paragraph for a paper, with its references."""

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
_POPULATION_SOURCES = {"age": " (Hross and Hasenauer, 2016)", "cyton2": " (Cheon et al., 2021)"}


def methods(result: Result) -> tuple[str, list[str]]:
    record, model, found = result.record, result.model, result.diagnostics
    components, loss = model["label"]["components"], model["label"]["loss"]
    fading = {
        "none": "",
        "constant": " and lost at a constant rate",
        "gompertz": " and lost at an exponentially declining rate",
    }[loss]
    convolution = (
        "exact convolution" if model["measurement"]["convolution"] == "exact" else "moment matching (Fenton, 1960)"
    )
    origin = "" if record["method"] == "generations" else f", counted from {record['time_unit']} {record['origin']:g}"
    events = sum(sample["events"] for sample in record["samples"])
    source = _POPULATION_SOURCES.get(model["population"]["model"], "")
    label = "log-normal" if components == 1 else f"a mixture of {components} log-normal distributions"
    noise = ", followed by Gaussian instrument noise" * model["measurement"]["noise"]
    sentences = [
        f"Dye-dilution histograms ({len(record['samples'])} samples, {events:,} events) were analysed with dlsp-jax "
        f"{record['versions']['dlsp-jax']}, which implements the division- and label-structured framework "
        "(Hasenauer et al., 2012).",
        f"Cell numbers followed the {record['population']}{source}, with {model['generations']} generations{origin}.",
        f"The label was {label}, diluted at each division{fading}.",
        f"Log-normal autofluorescence was added by {convolution}{noise}.",
        "Cell counts entered with log-normal errors." * (model["likelihood"]["cell_counts"] != "none"),
    ]
    if record["method"] == "posterior":
        in_use = {name for name, entry in record["parameters"].items() if entry["estimate"]}
        effects = " and ".join(effect for effect in ("staining", "timing") if f"{effect}_scatter" in in_use)
        wells = f", with random effects for each well's {effects}" * bool(effects)
        sentences.append(
            f"Bin counts were {'Dirichlet-' * ('overdispersion' in in_use)}multinomial{wells}. The "
            "posterior was sampled with the No-U-Turn sampler (Hoffman and Gelman, 2014) in NumPyro (Phan et al., "
            f"2019), in {found['chains']} chains of {found['draws']:,} draws. Estimates are posterior medians with "
            "central 95% credible intervals."
        )
    else:
        kind = "profile-likelihood intervals" if record["options"]["profile"] else "Wald intervals"
        sentences.append(
            f"{record['n_parameters']} parameters were estimated by maximising a multinomial likelihood from "
            f"{found['starts']} starts. Their 95% {kind} were widened for overdispersion and for differences "
            "between wells."
        )
    sentences.append("Proliferation statistics follow FlowJo's definitions.")
    text = " ".join(filter(None, sentences))
    return text, [reference for key, reference in _REFERENCES.items() if key in text]
