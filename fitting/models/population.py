"""Stage 1 as the fitting code sees it: declared parameters, and a JAX function of them."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, Self

from fitting.base.errors import InputError
from fitting.base.settings import Settings
from fitting.base.units import TimeUnit
from fitting.models.parameter import Parameter
from fitting.models.solver import SolverOptions

if TYPE_CHECKING:
    from jax import Array

    from dlsp_jax import Transitions
    from fitting.models.fluxes import Fluxes

Values = Mapping[str, Any]
Cells = Callable[[Values, "Array", int], "Array"]


@dataclass(frozen=True, eq=False)
class Population:
    """A population model. Only `parameters` and `cells` are needed.

    `cells(values, times, generations)` gives cells per founder, of shape (time, generation). Times
    are hours since the origin, in any order. It must work for any number of generations, leaving later
    ones out, and be differentiable in forward and reverse mode.

    `rates(values, times, generations)` gives division and death rates of that shape. Without it, a model
    in which cells die gets no rates and no time to first division, since `cells` does not determine them.
    `cycle_time(values, born)` gives the mean and standard deviation of the cycle time of a cell that
    enters generation 1 at the time `born`.
    `refined` is `cells` on a finer numerical grid; the difference is reported as the grid error.
    """

    parameters: Sequence[Parameter]
    cells: Cells = field(repr=False)
    name: str = "custom"
    _: KW_ONLY
    rates: Callable[[Values, "Array", int], tuple["Array", "Array"]] | None = field(default=None, repr=False)
    cycle_time: Callable[[Values, "Array"], tuple[Any, Any]] | None = field(default=None, repr=False)
    refined: Cells | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        names = [parameter.name for parameter in self.parameters]
        if len(set(names)) < len(names):
            raise InputError(f"population '{self.name}': two parameters have the same name.")


@dataclass(frozen=True, eq=False, kw_only=True)
class TrackedPopulation(Population):
    """A built-in model that counts its divisions. What leaves a generation without dividing has died.

    `fluxes(values, hours, generations)` takes evenly spaced hours from the origin.
    `median_lifespan(values)` is that of a founder that never divides.
    `pooled_cycle_time(values, hours)` stands for `cycle_time` where cells of several kinds divide at different times.
    Its functions allow for a treatment in their values; see `treatment.py`.
    """

    fluxes: Callable[[Values, "Array", int], "Fluxes"]
    fluxes_are_exact: bool = True  # not so in a mixture with a part that gives only its cells
    median_lifespan: Callable[[Values], "Array"] | None = None
    pooled_cycle_time: Callable[[Values, "Array"], tuple[Any, Any]] | None = None


class TypedCulture(NamedTuple):
    """Several types of cell that turn into each other. Each list goes by type."""

    kinetics: Sequence[Values]
    divides: Sequence[bool]
    founders: "Array"
    transitions: "Transitions"


class TypedCells(Protocol):
    def __call__(
        self, culture: TypedCulture, times: "Array", generations: int, refine: bool
    ) -> tuple["Array", "Array | None"]:
        """The cells and, from a model without rates, their divisions so far. `refine` asks for a finer grid."""


class Clock(NamedTuple):
    """From the times in a model file to the model's own."""

    unit: TimeUnit
    origin: float

    def hours(self, time: float) -> float:
        return (time - self.origin) * self.unit.hours


class Harvests(NamedTuple):
    """What a population model may know of an experiment when it settles its automatic options."""

    times: tuple[float, ...]  # the origin and each later sample time, in the model file's unit
    has_cell_counts: bool

    def death_law(self, asked: str, usual: str) -> str:
        """Automatic death is the `usual` law where cell counts can measure it, and none elsewhere."""
        if asked != "auto":
            return asked
        return usual if self.has_cell_counts else "none"


class PopulationOptions(Settings):
    """The [population] section of a model file. Each built-in model extends it."""

    model: str

    def settled(self, harvests: Harvests) -> Self:
        """These options with every automatic choice made."""
        return self

    def build(self, clock: Clock) -> Population:
        raise NotImplementedError

    def for_types(self) -> Self:
        """These options, without what does not go with [[transitions]]."""
        raise InputError(f"transitions: they go with the age and the chain models, and this one is '{self.model}'.")

    def build_typed(self, clock: Clock) -> TypedCells:
        raise NotImplementedError

    def of_the_first_division(self) -> tuple[str, ...]:
        """The prefixes of the names of the parameters that act on founders alone."""
        return "first_division", "responders"

    def switches(self) -> dict[str, dict[str, float]]:
        """The keys that switch a part on, each with the values at which its parameters do nothing."""
        return {}

    def optional_parts(self) -> dict[str, dict[str, float]]:
        """The `switches` that are left on "auto", for the fit to set to true or false."""
        return {part: off for part, off in self.switches().items() if getattr(self, part) == "auto"}

    def off_values(self, but: Collection[str] = ()) -> dict[str, float]:
        """The values that switch off all optional parts `but` these."""
        values: dict[str, float] = {}
        for part, off in self.optional_parts().items():
            if part not in but:
                values |= off
        return values

    def of_the_founders(self) -> Collection[str]:
        """The parameters that are settled at the origin, so that no later treatment can change them."""
        return ()

    def solved_by(self, solver: SolverOptions) -> Self | None:
        """These options with that solver; None for a model that has no chain to solve."""
        return None

    def rival(self, values: Values) -> Self | None:
        """Other options that a fit with these values suggests. The one with the better BIC is kept."""
        return None

    def finer(self) -> Self:
        """These options on a finer numerical grid, if the model has one and can refine it."""
        return self

    def code_digest(self) -> str:
        """Changes with the code of a user's own model, which neither these options nor our version describe."""
        return ""

    @property
    def is_built_in(self) -> bool:
        return True

    def without_meaning(self) -> Collection[str]:
        """The derived quantities that say nothing of this model."""
        return ()

    @property
    def has_one_label(self) -> bool:
        """Whether all donors start equally bright, but for chance. Not so with a dye: each is stained apart."""
        return False

    @property
    def generations(self) -> int | None:
        """The number of generations, if the model ends there."""
        return None
