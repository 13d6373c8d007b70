"""Run benchmarks on whatever device JAX finds, and print what they measure."""

import argparse
import json
from pathlib import Path

from benchmarks.harness import CD4, Findings, Settings, hardware
from benchmarks.speed import (
    accelerator,
    app,
    batch,
    commands,
    gradient,
    kernel,
    libraries,
    nuts,
    posteriors,
    scaling,
    wells,
)
from benchmarks.speed import planning as plan_speed
from benchmarks.validation import (
    assays,
    calibration,
    comparisons,
    counts,
    credible,
    effects,
    planning,
    recovery,
    rough,
    selection,
    switching,
    tissues,
)
from fitting.results.store import plain, write_json

USUAL = {"gradient": gradient.run, "batch": batch.run, "kernel": kernel.run, "scaling": scaling.run}
ON_REQUEST = {
    "fit": commands.fit,
    "beside_release": wells.beside_release,
    "seeds": commands.seeds,
    "sample": commands.sample,
    "nuts": nuts.run,
    "course_posteriors": posteriors.courses,
    "donor_posterior": posteriors.donors,
    "posterior_wells": posteriors.wells,
    "accelerator": accelerator.run,
    "app": app.run,
    "plate": commands.plate,
    "wells": wells.generations,
    "conditions": wells.conditions,
    "memory": commands.memory,
    "multimodal": nuts.multimodal,
    "calibration": calibration.run,
    "posterior_calibration": credible.run,
    "null": comparisons.null,
    "endpoint_null": comparisons.endpoint_null,
    "pitfalls": comparisons.pitfalls,
    "paired_ranking": effects.paired_ranking,
    "odd_arm": effects.odd_arm,
    "ec50_range": effects.ec50_range,
    "failed_well": comparisons.failed_well,
    "unlabelled": assays.unlabelled,
    "rough": rough.run,
    "suppression": assays.suppression,
    "recovery": recovery.run,
    "families": selection.families,
    "course": selection.course,
    "panel": counts.panel,
    "bead_noise": counts.bead_noise,
    "donors": counts.donors,
    "donor_splits": counts.donor_splits,
    "switching": switching.run,
    "tissues": tissues.run,
    "plan": plan_speed.run,
    "plan_forecasts": planning.forecasts,
    "plan_from_pilots": planning.from_pilots,
    "plan_real_harvests": planning.real_harvests,
    "libraries": libraries.run,
}


def main() -> None:
    everything = USUAL | ON_REQUEST
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--quick", action="store_true", help="smaller sizes and shorter runs")
    parser.add_argument("--json", type=Path, metavar="FILE", help="also write the findings here")
    parser.add_argument("--only", nargs="+", choices=everything, default=list(USUAL), help="default: %(default)s")
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), help="the folder for plots")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)

    report: Findings = {
        "hardware": hardware(),
        "quick": arguments.quick,
        "course": "CD4" if CD4.is_file() else "simulated",
        "ratios": {},
    }
    print(json.dumps({key: report[key] for key in ("hardware", "course")}))
    for name in arguments.only:
        report[name] = everything[name](Settings(arguments.quick, arguments.out))
        report["ratios"] |= report[name].pop("ratios", {})
        print(f"{name}: {json.dumps(plain(report[name]))}", flush=True)
        if arguments.json:
            write_json(report, arguments.json)
    for name, ratio in report["ratios"].items():
        print(f"{name:36}{ratio:8.2f}")


if __name__ == "__main__":
    main()
