"""The rules that the page writes for its zones, among those that the user typed."""

import re

_LOOSER_THAN_AND = re.compile(r"\b(or|implies)\b|[-=]>|[|∨→⇒]")


def keep_out(region: str) -> str:
    return f"G not {region}"


def slow_zone(region: str, speed: float, may_reverse: bool) -> str:
    limit = f"(v <= {speed:g} and v >= -{speed:g})" if may_reverse else f"v <= {speed:g}"
    return f"G ({region} -> {limit})"


def speed_in(rules: str, region: str) -> float | None:
    found = (match[1] for it in _conjuncts(rules) if (match := re.fullmatch(_slow_zone_pattern(region), it)))
    return next(map(float, found), None)


def with_rule(rules: str, rule: str) -> str:
    return " and ".join([*_conjuncts(rules), rule])


def without_zone(rules: str, region: str) -> str:
    pattern = rf"G (not |!){re.escape(region)}|{_slow_zone_pattern(region)}"
    kept = [it for it in _conjuncts(rules) if not re.fullmatch(pattern, it)]
    return rules if kept == _conjuncts(rules) else " and ".join(kept)


def _slow_zone_pattern(region: str) -> str:
    return rf"G ?\({re.escape(region)} ?-> ?\(?v ?<= ?([0-9.]+)(?: and v >= -[0-9.]+\))?\)"


def _conjuncts(rules: str) -> list[str]:
    text = outermost = " ".join(rules.split())
    while (masked := re.sub(r"\([^()]*\)", lambda it: "_" * len(it[0]), outermost)) != outermost:
        outermost = masked
    if _LOOSER_THAN_AND.search(outermost):
        return [f"({text})"]
    cuts = [0, *(end for it in re.finditer(" and ", outermost) for end in it.span()), len(text)]
    return [text[start:end] for start, end in zip(cuts[::2], cuts[1::2], strict=True) if start < end]
