"""Which arms a result compares."""

from typing import Literal, NamedTuple

from fitting.design.arms import Arm, Arms


class Comparison(NamedTuple):
    """A weighted sum of the arms' values, or of their logarithms."""

    condition: str
    reference: str
    weights: dict[int, float]
    effect: Literal["simple", "main", "interaction"] = "simple"


def comparisons(arms: Arms) -> list[Comparison]:
    """Each arm against its baseline, every other arm against the reference, and crossed factors' effects.

    Each population has a reference of its own, which is compared with the first population's.
    """
    references: dict[str | None, int] = {}
    for index, arm in enumerate(arms.each):
        is_alike = all(factor == "population" for factor, _ in arm.levels ^ arms.each[0].levels)
        if is_alike or arm.population not in references:
            references[arm.population] = index
    pairs: list[tuple[int, int]] = []
    for index, (arm, baseline) in enumerate(zip(arms.each, arms.baselines)):
        candidates = (own for own in (baseline, references[arm.population], 0) if own is not None and own != index)
        if (other := next(candidates, None)) is not None and (other, index) not in pairs:
            pairs.append((index, other))
    listed = [_pair(arms, *pair) for pair in pairs]
    factors = sorted({factor for arm in arms.each for factor, _ in arm.levels} - {"dose"})
    for factor in factors if len(factors) > 1 else ():
        listed += [comparison for comparison in _of_factor(arms, factor) if comparison not in listed]
    return listed


def _pair(arms: Arms, index: int, reference: int) -> Comparison:
    return Comparison(str(arms.each[index].name), str(arms.each[reference].name), {index: 1.0, reference: -1.0})


def _of_factor(arms: Arms, factor: str) -> list[Comparison]:
    """A level's effect beside each setting of the other factors, its mean over them, and how it varies with them."""
    base = arms.each[0].level(factor)

    def setting(arm: Arm) -> tuple[str, ...]:
        return tuple(level for name, level in sorted(arm.levels) if name != factor)

    references = {setting(arm): index for index, arm in enumerate(arms.each) if arm.level(factor) == base}
    listed = []
    for level in dict.fromkeys(arm.level(factor) for arm in arms.each):
        treated = {setting(arm): index for index, arm in enumerate(arms.each) if arm.level(factor) == level}
        pairs = {
            ", ".join(key): _pair(arms, treated[key], index) for key, index in references.items() if key in treated
        }
        if level == base or level is None or len(pairs) < 2:
            continue
        mean = {index: weight / len(pairs) for pair in pairs.values() for index, weight in pair.weights.items()}
        listed += [*pairs.values(), Comparison(f"{level} (overall)", f"{base} (overall)", mean, "main")]
        (first_setting, first), *others = pairs.items()
        for other_setting, other in others:
            weights = other.weights | {index: -weight for index, weight in first.weights.items()}
            here, there = (f"effect of {level} in {name}" for name in (other_setting, first_setting))
            listed.append(Comparison(here, there, weights, "interaction"))
    return listed
