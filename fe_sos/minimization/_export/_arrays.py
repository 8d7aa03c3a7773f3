"""The forms in which a certificate stores lists, programs and polynomials."""

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ..._core import Floats, Ints
from ...check import Arrays, Exact, Polynomials, Problem, Proof, padded

Tree = dict[str, Any]  # of arrays, texts, further trees, and lists of trees
_GRID_BITS = 60


class Unexportable(Exception):
    """The format has no evidence for a step of a proof. The argument is a sentence that names it."""


def flattened(tree: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    for key, value in tree.items():
        name = f"{prefix}.{key}"
        if isinstance(value, list):
            value = {"count": len(value)} | {str(index): item for index, item in enumerate(value)}
        if isinstance(value, dict):
            arrays |= flattened(value, name)
        else:
            arrays[name] = np.frombuffer(value.encode(), np.uint8) if isinstance(value, str) else np.asarray(value)
    return arrays


def residual(problem: Problem, proof: Tree) -> Polynomials:
    """What the checker leaves of the energy, after the terms that the proof has so far, on the box that it claims."""
    low = np.maximum(problem.low, proof.get("low", problem.low)[: problem.size])
    high = np.minimum(problem.high, proof.get("high", problem.high)[: problem.size])
    return Proof(problem, Arrays(flattened(proof, "evidence"), "evidence"), low, high).residual()


def rounded(numbers: Exact) -> Floats:
    return np.asarray(numbers.ints * numbers.unit.numerator / numbers.unit.denominator, float)


def stacked(tables: Sequence[Ints]) -> Ints:
    """Monomials of several degrees."""
    degree = max(table.shape[1] for table in tables)
    return np.vstack([padded(table, degree) for table in tables])


def on_grid(values: Any) -> Floats:
    """Without digits far below the largest entry, since they would lengthen every integer of the checker."""
    exponent = np.frexp(np.abs(values).max(initial=0))[1] - _GRID_BITS
    return np.ldexp(np.round(np.ldexp(values, -exponent)), exponent)


class Listing:
    """A program in the making. Each method returns the number of its line."""

    def __init__(self) -> None:
        self._lines: dict[str, int] = {}

    def add(self, name: str, *words: Any) -> int:
        return self._lines.setdefault(" ".join(map(str, (name, *words))), len(self._lines))

    def number(self, value: Fraction | float) -> int:
        return self.add("number", Fraction(value))

    def chain(self, name: str, lines: Iterable[int]) -> int:
        """The sum or product of any number of lines."""
        total, *rest = list(lines) or [self.number(name == "product")]
        for line in rest:
            total = self.add(name, total, line)
        return total

    def product(self, *lines: int) -> int:
        return self.chain("product", lines)

    def difference(self, left: int, right: int) -> int:
        return self.add("sum", left, self.product(self.number(-1), right))

    def text(self, *results: int) -> str:
        return "\n".join([*self._lines, " ".join(map(str, ("results", *results)))])
