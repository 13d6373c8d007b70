"""What a fit needs compiled only after its search, so that another thread can compile it meanwhile."""

from collections.abc import Callable

import numpy as np

from fitting.objective.gated import gated_problem
from fitting.objective.information import information
from fitting.objective.problem import Problem, shown_problem
from fitting.objective.wells import describe_wells, fenton_errors, uses_fenton


def later_compilations(whole: Problem) -> list[Callable[[], object]]:
    """A call of each such function, on the first block. What it returns is of no use."""
    rows, typical = whole.observed.block_rows[0].tolist(), whole.layout.slots.typical
    shown = shown_problem(whole).part(rows)
    local = shown.layout.design.values(typical)
    calls: list[Callable[[], object]] = [lambda: describe_wells(shown, local)]
    if whole.setup.kinetic:
        calls.append(lambda: information(gated_problem(shown, typical), typical))
        calls.append(lambda: information(whole.part(rows), typical))
    if uses_fenton(whole):
        cells = np.ones((len(rows), whole.structure.generations))
        calls.append(lambda: fenton_errors(shown, local, cells))
    return calls
