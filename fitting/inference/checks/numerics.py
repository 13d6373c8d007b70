"""Whether truncation, the time grid or Fenton's approximation shows in a result."""

from collections.abc import Sequence

from fitting.base.errors import Notice
from fitting.base.limits import TRUNCATION_TOLERANCE
from fitting.design.setup import Setup
from fitting.inference.tables.evaluation import Evaluation
from fitting.inference.uncertainty.ensemble import centre
from fitting.objective.wells import fenton_errors, uses_fenton


def numerical_errors(wells: Evaluation) -> dict[str, float]:
    problem = wells.problem
    errors = {"lost_share": wells.lost_share, "grid_error": wells.grid_error, "fenton_error": 0.0}
    if uses_fenton(problem):
        by_row, over_noise = fenton_errors(problem, wells.cloud.members[0], centre(wells.cloud, wells.cells))
        errors |= {
            "fenton_error": float(by_row[over_noise.argmax()]),
            "fenton_error_over_noise": float(over_noise.max()),
        }
    return errors


def prediction_notices(unmeasured: Sequence[Evaluation]) -> list[Notice]:
    if not unmeasured:
        return []
    errors = {
        "lost_share": max(wells.lost_share for wells in unmeasured),
        "grid_error": max(wells.grid_error for wells in unmeasured),
    }
    notices = numerical_notices(errors, unmeasured[0].problem.setup)
    return [Notice(code, f"For the predicted times: {message}") for code, message in notices]


def numerical_notices(errors: dict[str, float], setup: Setup) -> list[Notice]:
    notices, generations = [], setup.model.generations
    if errors["lost_share"] > TRUNCATION_TOLERANCE:
        message = (
            f"{errors['lost_share']:.1%} or more of the cells lie beyond the model's {generations} generations. "
            "Raise `generations` in the model file."
        )
        notices.append(Notice("truncation", message))
    if errors["grid_error"] > setup.grid_tolerance:
        message = (
            f"A finer time grid changes a generation share by {errors['grid_error']:.2g}. Raise population.time_steps."
        )
        notices.append(Notice("grid_error", message))
    if errors.get("fenton_error_over_noise", 0) > 1:
        message = (
            f"Fenton's approximation shifts a cumulative histogram by {errors['fenton_error']:.1%}, which shows at "
            'this number of events. Set convolution = "exact" under [measurement].'
        )
        notices.append(Notice("fenton_error", message))
    return notices
