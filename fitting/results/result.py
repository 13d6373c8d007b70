"""What a fit or a posterior found, as plain data that needs neither JAX nor the model's code."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from fitting.base.errors import Notice

if TYPE_CHECKING:
    import xarray

FORMAT_VERSION = 1
_NUMBER_COLUMNS = ["estimate", "lower", "upper"]
_SHORT_COLUMNS = [*_NUMBER_COLUMNS, "unit"]
ESTIMATE_COLUMNS = [*_SHORT_COLUMNS, "description"]


@dataclass(frozen=True, eq=False)
class Result:
    """Times and rates are in the data's own unit, and intervals hold 95%. docs/results.md has every field.

    `record` is the content of result.json; `tables` holds each CSV file by its name without the ending.
    """

    record: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    posterior_groups: dict[str, "xarray.Dataset"] = field(default_factory=dict)

    @property
    def parameters(self) -> pd.DataFrame:
        return _by_name(self.record["parameters"])

    @property
    def derived(self) -> pd.DataFrame:
        """Time to first division, cycle time, doubling time, the share that responds, and survival."""
        return _by_name(self.record["derived"])

    @property
    def contrasts(self) -> pd.DataFrame:
        """Each condition against its reference. `p_adjusted` is Holm's, over all of them."""
        columns = ["name", "condition", "reference", "kind", *_SHORT_COLUMNS, "time", "p_value", "p_adjusted"]
        return pd.DataFrame(self.record["contrasts"], columns=columns)

    @property
    def histograms(self) -> pd.DataFrame:
        """Empty for counts by generation, which have `tables["fitted_counts"]`."""
        return self.tables.get(
            "histograms", pd.DataFrame(columns=["sample", "time", "lower", "upper", "observed", "expected"])
        )

    @property
    def generations(self) -> pd.DataFrame:
        return self.tables["generations"]

    @property
    def statistics(self) -> pd.DataFrame:
        return self.tables["statistics"]

    @property
    def log_likelihood(self) -> float:
        return self.record["log_likelihood"]

    @property
    def warnings(self) -> list[Notice]:
        return [Notice(warning["code"], warning["message"]) for warning in self.record["warnings"]]

    @property
    def diagnostics(self) -> dict[str, Any]:
        return self.record["diagnostics"]

    @property
    def model(self) -> dict[str, Any]:
        """The model with every automatic choice made, as `load_model` reads it."""
        return self.record["model"]

    def to_pandas(self) -> pd.DataFrame:
        """Parameters and derived quantities in one table. An assay of counts has neither, and it is then empty."""
        frames = [frame for frame in (self.parameters, self.derived) if len(frame)]
        return pd.concat(frames) if frames else self.parameters

    def to_xarray(self) -> "xarray.Dataset":
        """Estimates along `name`, and generation shares and cells along `sample` and `generation`."""
        import xarray

        columns = ["fraction", "fraction_lower", "fraction_upper", "cells"]
        generations = self.generations.set_index(["sample", "generation"])[columns]
        dataset = xarray.merge([self.to_pandas()[_SHORT_COLUMNS].to_xarray(), generations.to_xarray()])
        times = self.generations.groupby("sample")["time"].first()
        return dataset.assign_coords(time=("sample", times[dataset["sample"].values].to_numpy()))

    def to_arviz(self) -> Any:
        """The posterior in the container of the installed ArviZ."""
        if not self.posterior_groups:
            raise ValueError("this result has no posterior; `sample` makes one")
        from fitting.results.arviz_compat import container

        return container(self.posterior_groups)

    def __repr__(self) -> str:
        record = self.record
        heading = (
            f"{record['method'].capitalize()}, model '{record['model']['name']}': log-likelihood "
            f"{self.log_likelihood:,.1f}"
        )
        lines = [heading]
        estimates = self.to_pandas()[_SHORT_COLUMNS]
        if len(estimates):
            lines.append(estimates.to_string(float_format="{:.4g}".format, na_rep="", index_names=False))
        lines += [f"{code}: {message}" for code, message in self.warnings]
        return "\n".join(lines)


def _by_name(entries: dict[str, dict[str, Any]]) -> pd.DataFrame:
    frame = pd.DataFrame.from_dict(entries, orient="index") if entries else pd.DataFrame(columns=ESTIMATE_COLUMNS)
    return frame.astype(dict.fromkeys(_NUMBER_COLUMNS, float)).rename_axis("name")
