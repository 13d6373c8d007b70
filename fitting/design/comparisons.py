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
    references = _references(arms)
    pairs: list[tuple[int, int]] = []
    for index, (arm, baseline) in enumerate(zip(arms.each, arms.baselines)):
        by_preference = (baseline, references[arm.population], 0)
        partner = next((candidate for candidate in by_preference if candidate not in (None, index)), None)
        if partner is not None and (partner, index) not in pairs:
            pairs.append((index, partner))
    listed = [_pair(arms, *pair) for pair in pairs]
    factors = sorted({factor for arm in arms.each for factor, _ in arm.levels} - {"dose"})
    if len(factors) > 1:
        for factor in factors:
            listed += [comparison for comparison in _of_factor(arms, factor) if comparison not in listed]
    return listed


def _references(arms: Arms) -> dict[str | None, int]:
    """By population: the arm that differs from the reference in nothing else or, without one, its first."""
    references: dict[str | None, int] = {}
    for index, arm in enumerate(arms.each):
        is_alike = all(factor == "population" for factor, _ in arm.levels ^ arms.each[0].levels)
        if is_alike or arm.population not in references:
            references[arm.population] = index
    return references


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
        (first_setting, first), *later_pairs = pairs.items()
        for later_setting, later in later_pairs:
            weights = later.weights | {index: -weight for index, weight in first.weights.items()}
            here, there = (f"effect of {level} in {name}" for name in (later_setting, first_setting))
            listed.append(Comparison(here, there, weights, "interaction"))
    return listed
