"""The base of every section of a model file: frozen, strict, and helpful about mistakes."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from fitting.base.errors import suggest


class Settings(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        known = [field.alias or name for name, field in cls.model_fields.items()]
        for key in given:
            if key not in known:
                raise ValueError(f"unknown key '{key}'. {suggest(str(key), known)}")
        return given

    def changed(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)

    def chosen(self, **choices: Any) -> Self:
        """With these values wherever the model file leaves the choice open."""
        return self.changed(**{key: value for key, value in choices.items() if getattr(self, key) == "auto"})


def describe_mistake(error: ValidationError) -> str:
    mistake = error.errors()[0]
    message = mistake["msg"].removeprefix("Value error, ")
    if mistake["type"] not in ("value_error", "missing"):
        message += f", not {mistake['input']!r}"
    path = ".".join(str(part) for part in mistake["loc"])
    return f"{path}: {message}" if path else message
