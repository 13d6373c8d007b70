"""The slots as they are being laid out, each with what the model file says about it."""

from fitting.base.errors import InputError, suggest
from fitting.design.setup import Setup
from fitting.design.slots import Slot, matches
from fitting.models.parameter import Parameter, ParameterSetting


class SlotList:
    def __init__(self, setup: Setup) -> None:
        self._setup = setup
        self._used_keys: set[str] = set()
        no_effect = Parameter("no_effect", typical=0.0, lower=-1.0, upper=1.0, support="real", fixed=True)
        self.slots = [Slot(no_effect, "effect", hidden=True)]  # the slot `NOTHING`

    def add(self, slot: Slot) -> int:
        self.slots.append(slot)
        return len(self.slots) - 1

    def configured(self, slot: Slot) -> tuple[Slot, str | None]:
        """The slot as the model file changes it, and the name of the parameter that it is tied to, if any."""
        model, parameter, setting = self._setup.model, slot.parameter, ParameterSetting()
        keys = [] if slot.hidden else self.keys_for(slot)
        for key in sorted(keys, key=lambda key: (key.endswith("]"), len(key))):  # the most specific comes last
            setting = model.parameters[key]
            if setting.same_as is None:
                factor = self._setup.clock.unit.in_hours(parameter.unit)
                parameter = setting.applied_to(parameter, factor, f"model '{model.name}', parameters.{key}")
        return slot._replace(parameter=parameter), setting.same_as

    def keys_for(self, slot: Slot) -> list[str]:
        """The model file's keys that speak of this slot, which thereby count as used."""
        keys = [
            key
            for key in self._setup.model.parameters
            if matches(key.removesuffix(f"[{slot.owner}]"), slot.parameter.name)
        ]
        self._used_keys.update(keys)
        return keys

    @property
    def known_names(self) -> list[str]:
        listed = [slot for slot in self.slots if slot.is_listed]
        return list(dict.fromkeys(name for slot in listed for name in (slot.parameter.name, slot.name)))

    def refuse_unused_keys(self) -> None:
        model = self._setup.model
        for key in model.parameters:
            if key in self._used_keys:
                continue
            hint = suggest(key, self.known_names)
            if key.startswith(("death", "founders", "count_error")) and model.likelihood.cell_counts == "none":
                hint = "Without cell counts, the model has founders and death only if [population] names a death law."
            if key.startswith(("label", "autofl", "dilution", "staining")) and not self._setup.has_label:
                hint = "Counts by generation have no label."
            raise InputError(f"model '{model.name}', parameters: this model has no parameter '{key}'. {hint}")
