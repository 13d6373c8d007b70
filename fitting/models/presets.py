"""Ready-made models, as the sections that a model file would hold."""

import math
from typing import Any

PRESETS: dict[str, dict[str, Any]] = {
    "default": {
        "population": {
            "model": "age",
            "first_division": "auto",
            "cycle": "skewed_gamma",
            "slowdown": True,
            "stopping": True,
            "destiny": "auto",
            "death_clock": "auto",
            "resting_death": "auto",
        }
    },
    "constant": {"population": {"model": "chain"}},
    "per_generation": {"population": {"model": "chain", "division": "per_generation"}},
    "onset": {
        "population": {"model": "chain", "division": "decline", "division_profile": "onset", "non_responders": True}
    },
    "time_dependent": {"population": {"model": "chain", "division": "per_generation", "division_profile": "piecewise"}},
    "gamma": {"population": {"model": "age"}},
    "lognormal": {"population": {"model": "age", "first_division": "lognormal", "cycle": "lognormal"}},
    "hill": {"population": {"model": "age", "first_division": "hill", "cycle": "hill"}},
    "smith_martin": {"population": {"model": "age", "first_division": "smith_martin", "cycle": "smith_martin"}},
    "cell_line": {"population": {"model": "age", "first_division": "steady_state", "non_responders": False}},
    "label_retention": {
        "population": {"model": "tissue"},
        "label": {"components": 1, "loss": "none", "uneven_partition": True},
        "parameters": {"dilution": 2},
    },
    "cyton2": {"population": {"model": "cyton2"}},
    "cyton2_normal": {"population": {"model": "cyton2", "clocks": "normal"}},
    "paper": {
        "time_unit": "hour",
        "generations": 20,
        "population": {"model": "chain", "division": "decline", "death": "constant"},
        "label": {"components": 1, "loss": "constant"},
        "simulation": {
            "times": [0, 24, 48, 72, 96, 120, 144],
            "lower": 3,
            "upper": 3000,
            "values": {
                "division_rate": 0.02,
                "division_decline": 0.23,
                "death_rate": 0.001,
                "label_loss_rate": 0.003,
                "autofluorescence_median": math.exp(2.5),
                "autofluorescence_width": 0.3,
                # The paper gives no initial label.
                "label_median_1": 1000,
                "label_width_1": 0.2,
            },
        },
    },
}

COMPARED_BY_DEFAULT = (
    "default",
    "constant",
    "onset",
    "time_dependent",
    "gamma",
    "lognormal",
    "hill",
    "smith_martin",
    "cyton2",
)
