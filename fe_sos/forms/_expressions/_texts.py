"""Terms as text that fits into a message."""

from collections.abc import Sequence
from typing import Any

_LONGEST = 40  # characters of an operand


def describe(node: Any) -> str:
    text = " ".join(str(node).split())
    return text if len(text) <= 200 else text[:200] + "..."


def jet_name(jet: Any, with_side: bool) -> str:
    component = str(list(jet.component)) if jet.component else ""
    axes = f".dx({', '.join(map(str, jet.axes))})" if jet.axes else ""
    return f"u{component}{axes}" + (f"('{'+-'[jet.side]}')" if with_side else "")


def step_texts(steps: Sequence[Any], jet_names: Sequence[str], data: Sequence[Any]) -> list[str]:
    """Each step in UFL's notation. UFL's own text would show the indices and the repetitions that lowering leaves."""
    texts: list[str] = []
    for step in steps:
        if step.operation == "number":
            texts.append(f"{step.value:g}")
        elif step.operation == "jet":
            texts.append(jet_names[step.value])
        elif step.operation == "datum":
            texts.append(describe(data[step.value]))
        else:
            texts.append(_combined(step, [_shortened(texts[operand]) for operand in step.operands]))
    return texts


def _combined(step: Any, operands: list[str]) -> str:
    factors = [_enclosed(text) for text in operands]
    match step.operation:
        case "sum":
            return " + ".join(operands).replace("+ -", "- ")
        case "product":
            return f"-{factors[1]}" if operands[0] == "-1" else "*".join(factors)
        case "quotient":
            return f"{factors[0]}/{_enclosed(operands[1], ' */')}"
        case "power" | "raise":
            return "**".join(_enclosed(text, " */-") for text in (*operands, str(step.value))[:2])
        case "select" | "choose":
            return "conditional({} > 0, {}, {})".format(*operands)
    return f"{step.value or 'max_value'}({', '.join(operands)})"


def _enclosed(text: str, operators: str = " ") -> str:
    """In parentheses, if one of these characters stands outside all brackets."""
    depth = 0
    for character in text:
        depth += (character in "([") - (character in ")]")
        if not depth and character in operators:
            return f"({text})"
    return text


def _shortened(text: str) -> str:
    if len(text) <= _LONGEST:
        return text
    start = text[:_LONGEST].rstrip(". ")
    return f"{start} ...{')' * (start.count('(') - start.count(')'))}"
