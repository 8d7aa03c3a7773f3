"""An inequality for every value of a Constant in a range, as finitely many that imply it.

F is a polynomial of degree n in the Constant. On a piece of the range it is a weighted mean of its n + 1 Bernstein
coefficients, so it is nonnegative if they all are. They approach its values like the square of the piece's width.
Beyond a point, F is a sum of its Taylor coefficients there with positive weights. All weights are exact.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from numbers import Real
from typing import Any

import firedrake as fd
import ufl
from ufl import classes as c

from ..._core import InputError
from ...forms import Terminals, Walker, collect, describe

_MOST_DEGREE = 12
_PRODUCTS = c.Product | c.Inner | c.Dot | c.Outer | c.Cross
_LINEAR = c.IndexSum | c.Indexed | c.ComponentTensor | c.CompoundDerivative | c.Conj | c.Division
_MATRIX_PARTS = c.Transposed | c.Trace | c.Sym | c.Skew | c.Deviatoric


@dataclass(frozen=True, eq=False)
class ForAll:
    """All values of a scalar Constant in a range, as ``for_all`` of an `IntegralInequality`.

    Parameters
    ----------
    parameter : Constant
        The inequality's form is a polynomial in it, of degree at most 12.
    low, high : float
        The ends of the range. Only ``high`` may be infinite.

    Raises
    ------
    InputError
        If the parameter is not a scalar Constant, or the ends are not such numbers with ``low < high``.

    Examples
    --------
    >>> from firedrake import *
    >>> from fe_sos.inequalities import ForAll, IntegralInequality, at, maximize
    >>> w, gamma = Function(FunctionSpace(UnitIntervalMesh(1), "CG", 1)), Constant(0.0)
    >>> k = Constant(1.0)
    >>> F = (w.dx(0) ** 2 - k * gamma * w**2) * dx
    >>> every_k = IntegralInequality(F, w, [at(w, 0), at(w, 1)], for_all=ForAll(k, 1, 2))
    >>> round(maximize(gamma, [gamma], [every_k]).lower_bound, 1)  # pi**2 / 2
    4.9
    """

    parameter: Any
    low: float
    high: float

    def __post_init__(self) -> None:
        if not isinstance(self.parameter, fd.Constant) or self.parameter.ufl_shape:
            raise InputError(f"ForAll needs a scalar Constant, not {describe(self.parameter)}.")
        is_real = isinstance(self.low, Real) and isinstance(self.high, Real)
        if not (is_real and -math.inf < self.low < self.high):
            raise InputError(f"ForAll needs numbers low < high with a finite low, not {self.low!r} and {self.high!r}.")


class Powers(Walker):
    """The coefficient of each power of a Constant. Nothing is differentiated, so UFL drops no derivative of w."""

    def __init__(self, parameter: Any) -> None:
        super().__init__()
        self._parameter, self._terminals = parameter, Terminals()

    def process(self, node: Any) -> dict[int, Any]:
        if self._parameter in self._terminals(node):
            return super().process(node)
        # UFL would combine two numbers in floating point, but it leaves Constants as they are.
        return {0: fd.Constant(float(node)) if isinstance(node, c.RealValue) else node}

    def on_terminal(self, node: Any) -> dict[int, Any]:
        return {1: fd.Constant(1.0)}

    def on_variable(self, node: Any, operand: Any, label: Any) -> dict[int, Any]:
        return self(operand)

    def on_sum(self, node: Any, *operands: Any) -> dict[int, Any]:
        return collect(term for operand in operands for term in self(operand).items())

    def on_list_tensor(self, node: Any, *rows: Any) -> dict[int, Any]:
        powers = {power for row in rows for power in self(row)}
        return {power: ufl.as_tensor([self(row).get(power, 0 * row) for row in rows]) for power in powers}

    def on_conditional(self, node: Any, condition: Any, *branches: Any) -> dict[int, Any]:
        if self._parameter in self._terminals(condition):
            return self.on_operator(node, condition, *branches)
        powers = {power for each in branches for power in self(each)}
        return {p: ufl.conditional(condition, *(self(each).get(p, 0 * each) for each in branches)) for p in powers}

    def on_power(self, node: Any, base: Any, exponent: Any) -> dict[int, Any]:
        if not isinstance(exponent, c.RealValue) or float(exponent) not in range(1, _MOST_DEGREE + 1):
            return self.on_operator(node, base, exponent)
        return self(math.prod([base] * (int(float(exponent)) - 1), start=base))

    def on_operator(self, node: Any, first: Any, *others: Any) -> dict[int, Any]:
        if isinstance(node, _PRODUCTS):
            pairs = ((i, a, j, b) for i, a in self(first).items() for j, b in self(others[0]).items())
            return collect((i + j, node._ufl_expr_reconstruct_(a, b)) for i, a, j, b in pairs)
        if isinstance(node, _LINEAR | _MATRIX_PARTS) and not any(
            self._parameter in self._terminals(each) for each in others
        ):
            return {power: node._ufl_expr_reconstruct_(term, *others) for power, term in self(first).items()}
        raise InputError(
            f"The term {describe(node)} is no polynomial of degree up to {_MOST_DEGREE} in the Constant of ForAll. "
            "Multiply F by its denominator, or use other fields or another parameter."
        )


class PolynomialForm:
    def __init__(self, F: Any, parameter: Any) -> None:
        powers = Powers(parameter)
        self._terms = [(each, *term) for each in F.integrals() for term in powers(each.integrand()).items()]
        self._degree = max(power for _, power, _ in self._terms)

    def at(self, value: float) -> Any:
        return self._combined([1], value, Fraction(0))

    def implying(self, start: float, end: float) -> list[Any]:
        """Forms whose nonnegativity implies that of F on this piece. The first is a multiple of F at the start."""
        orders = range(self._degree + 1)
        if end == math.inf:
            return [self._combined([j == i for j in orders], start, Fraction(1)) for i in orders]
        common = math.lcm(*(math.comb(self._degree, j) for j in orders))
        rows = [[math.comb(i, j) * common // math.comb(self._degree, j) for j in orders] for i in orders]
        return [self._combined(row, start, Fraction(end) - Fraction(start)) for row in rows]

    def _combined(self, weights: list[int], start: float, width: Fraction) -> Any:
        """The sum of the weights times the coefficients of ``F(start + width * t)`` in t."""
        integrals = []
        for integral, power, term in self._terms:
            shares = enumerate(weights[: power + 1])
            weight = sum(w * math.comb(power, j) * Fraction(start) ** (power - j) * width**j for j, w in shares)
            if weight:
                integrals.append(integral.reconstruct(sum(map(fd.Constant, _as_floats(Fraction(weight)))) * term))
        return ufl.Form(integrals)


def _as_floats(number: Fraction) -> Iterable[float]:
    """Floats whose exact sum is a number with a power of two for its denominator."""
    while number:
        if not 2.0**-1000 < abs(number) < 2.0**1000:
            raise InputError("The powers of the ends of ForAll leave the range of floats. Rescale its Constant.")
        yield float(number)
        number -= Fraction(float(number))
