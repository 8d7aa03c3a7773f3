"""Coefficient functions as plain data: nested lists over a fixed set of operations, so that a file holds no code."""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy  # which loads its subpackages on first use

from ..._core import EPSILON, Floats, InputError

# A number, ["parameter", index], ["if", condition, then, otherwise] or [operation, operand, ...].
Formula = Any

_UNARY = "exp log sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh erf floor".split()


def _bessel(name: str, order: float, value: float) -> float:
    return float(getattr(scipy.special, name)(order, value))


# Each with its number of operands, or None for any. The names are SymPy's.
OPERATIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(math, name), 1) for name in _UNARY},
    **{f"bessel{kind}": (partial(_bessel, f"{kind}v"), 2) for kind in "jyik"},
    "Add": (lambda *terms: math.fsum(terms), None),
    "Mul": (lambda *factors: math.prod(factors), None),
    "Pow": (math.pow, 2),
    "Abs": (abs, 1),
    "sign": (lambda value: (value > 0) - (value < 0), 1),
    "atan2": (math.atan2, 2),
    "Min": (lambda *values: min(values), None),
    "Max": (lambda *values: max(values), None),
    "StrictLessThan": (operator.lt, 2),
    "LessThan": (operator.le, 2),
    "StrictGreaterThan": (operator.gt, 2),
    "GreaterThan": (operator.ge, 2),
    "Equality": (operator.eq, 2),
    "Unequality": (operator.ne, 2),
    "And": (lambda *conditions: all(conditions), None),
    "Or": (lambda *conditions: any(conditions), None),
    "Not": (operator.not_, 1),
}


@dataclass(frozen=True)
class Instance:
    """The problem at one parameter vector. Column 0 of ``theta``, and entry 0 of ``cost``, is the constant term."""

    theta: Floats
    cost: Floats | None
    low: Floats
    high: Floats

    def weights(self, x: Floats) -> Floats:
        """The coefficient of each operator."""
        return self.theta[:, 0] + self.theta[:, 1:] @ x

    def magnitudes(self, x: Floats) -> Floats:
        """The weights if nothing cancelled, to which their rounding errors are proportional."""
        return abs(self.theta[:, 0]) + abs(self.theta[:, 1:]) @ abs(x)

    def cost_above(self, x: Floats) -> float:
        """The cost of x, rounded up."""
        assert self.cost is not None
        terms = [float(self.cost[0]), *(self.cost[1:] * x).tolist()]
        size = sum(map(abs, terms))
        return math.fsum(terms) + 2 * EPSILON * size if math.isfinite(size) else math.inf


class Coefficients:
    """Everything that depends on the parameters: a row of formulas for each operator, and one for the cost."""

    def __init__(
        self,
        operators: list[list[Formula]],
        cost: list[Formula] | None,
        parameter_count: int,
        low: Floats,
        high: Floats,
    ) -> None:
        self.operators, self.cost, self.parameter_count = operators, cost, parameter_count
        self.low, self.high = low, high
        rows = operators if cost is None else [*operators, cost]
        if not operators or any(not isinstance(row, list) or len(row) != len(low) + 1 for row in rows):
            raise ValueError("the coefficients do not match the variables")
        self._functions = [_function(formula, parameter_count) for row in rows for formula in row]

    def at(self, mu: Floats) -> Instance:
        values = mu.tolist()
        try:
            numbers = [function(values) for function in self._functions]
            if not all(map(math.isfinite, numbers)):
                raise OverflowError("it is not finite")
        except (ArithmeticError, ValueError) as error:
            raise InputError(
                f"A coefficient is not defined at mu = {values} ({error}). Choose parameters within its domain."
            ) from error
        table = np.array(numbers, dtype=float).reshape(-1, len(self.low) + 1)
        return Instance(table[: len(self.operators)], None if self.cost is None else table[-1], self.low, self.high)


def _function(formula: Formula, parameter_count: int) -> Callable[[list[float]], Any]:
    if type(formula) in (int, float):
        number = float(formula)
        return lambda mu: number
    if not isinstance(formula, list) or len(formula) < 2 or not isinstance(formula[0], str):
        raise ValueError("a coefficient is not a formula")
    name, *operands = formula
    if name == "parameter":
        if len(operands) != 1 or type(operands[0]) is not int or not 0 <= operands[0] < parameter_count:
            raise ValueError("a coefficient refers to an unknown parameter")
        return operator.itemgetter(operands[0])
    parts = [_function(operand, parameter_count) for operand in operands]
    if name == "if":
        condition, then, otherwise = parts
        return lambda mu: then(mu) if condition(mu) else otherwise(mu)
    if name not in OPERATIONS or OPERATIONS[name][1] not in (None, len(parts)):
        raise ValueError(f"a coefficient uses the unknown operation {name[:40]!r}")
    operation = OPERATIONS[name][0]
    return lambda mu: operation(*[part(mu) for part in parts])
