"""The commented model file that `dlsp init` writes."""

import json
from pathlib import Path

from fitting.files.drafting.sheet import Draft

_QUESTIONS = {
    "channel": "the dye's; one of",
    "populations": "the cells to analyse; any of these, or of the gates above them",
}


def drafted_model(draft: Draft) -> str:
    def written(value: object) -> str:
        return json.dumps(value, ensure_ascii=False)

    lines = [f"{key} = {written(value)}" for key, value in draft.data.items()]
    for key, choices in draft.choices.items():
        example = written(choices[:2] if key == "populations" else "FITC-A")
        lines.append(f"# {key} = {example}    # {_QUESTIONS[key]}: {written(choices)}")
    template = Path(__file__).with_suffix(".toml").read_text(encoding="utf-8")
    return template.replace("DRAFTED\n", "\n".join([*lines, ""]))
