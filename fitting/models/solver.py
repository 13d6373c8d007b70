"""How a chain is solved: the [solver] section of a model file."""

from typing import Any

from pydantic import Field, field_serializer, field_validator

from fitting.base.settings import Settings


class SolverOptions(Settings):
    """`method` is "auto", "diffrax" for its Tsit5, the name of another of its solvers, or such a solver itself."""

    method: Any = "auto"
    rtol: float = Field(1e-8, gt=0, lt=1)
    atol: float | None = Field(None, gt=0)
    max_steps: int = Field(1024, ge=1)

    @field_validator("method")
    @classmethod
    def _is_a_solver(cls, method: Any) -> Any:
        if method not in ("auto", "diffrax"):
            import diffrax

            try:
                is_adaptive = isinstance(_solver(method), diffrax.AbstractAdaptiveSolver)
            except (AttributeError, TypeError):
                is_adaptive = False
            if not is_adaptive:
                raise ValueError(f"give auto, diffrax, or an adaptive solver of diffrax such as Dopri8, not {method!r}")
        return method

    @field_serializer("method")
    def _by_name(self, method: Any) -> str:
        return method if isinstance(method, str) else type(method).__name__

    @property
    def arguments(self) -> dict[str, Any]:
        """The keyword arguments for `solve_chain`."""
        solver = None if self.method == "diffrax" else _solver(self.method)
        return {"solver": solver, "tolerance": self.rtol, "absolute_tolerance": self.atol, "max_steps": self.max_steps}


def _solver(method: Any) -> Any:
    import diffrax

    return getattr(diffrax, method)() if isinstance(method, str) else method
