"""The polynomial degree of UFL expressions in some of their terminals."""

import math
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from ufl import classes as c
from ufl.algorithms import expand_derivatives

from ._walking import Walker

_PRODUCTS = (c.Product, c.Inner, c.Dot, c.Outer, c.Cross)
_LINEAR = (
    *(c.Sum, c.IndexSum, c.Indexed, c.ComponentTensor, c.ListTensor, c.Variable, c.Conj, c.Real, c.CompoundDerivative),
    *(c.Transposed, c.Trace, c.Sym, c.Skew, c.Deviatoric, c.Perp, c.Restricted),
)


class Degree(NamedTuple):
    """The least and the greatest among the terms, of all components. What is not polynomial counts as a constant."""

    least: float = 0  # infinite if there is no term
    most: int = 0
    is_polynomial: bool = True

    @property
    def varies(self) -> bool:
        return self.most > 0 or not self.is_polynomial

    def raised(self, exponent: int) -> "Degree":
        return Degree(self.least * exponent if exponent else 0, self.most * exponent, self.is_polynomial)


class Degrees(Walker):
    """The joint `Degree` of each node in the unknowns. The tensor algebra need not be lowered."""

    def __init__(self, is_unknown: Callable[[Any], bool]) -> None:
        super().__init__()
        self._is_unknown = is_unknown

    def of_integrands(self, integrands: Iterable[Any]) -> Degree:
        return _of_sum(map(self.from_leaves, integrands))

    def whole_number(self, exponent: Any) -> int | None:
        """The value of an exponent that makes a power a product."""
        value = float(exponent) if isinstance(exponent, c.RealValue) else math.nan
        return int(value) if value >= 0 and value.is_integer() else None

    def on_terminal(self, node: Any) -> Degree:
        if isinstance(node, c.Zero | c.MultiIndex | c.Label):
            return Degree(math.inf)
        return Degree(1, 1) if self._is_unknown(node) else Degree()

    def on_operator(self, node: Any, *operands: Any) -> Degree:
        joint = _of_sum(map(self, operands))
        if isinstance(node, _PRODUCTS):
            left, right = map(self, operands)
            return Degree(left.least + right.least, left.most + right.most, joint.is_polynomial)
        return joint if isinstance(node, _LINEAR) else Degree(is_polynomial=not joint.varies)

    def on_division(self, node: Any, numerator: Any, divisor: Any) -> Degree:
        return self._unless_varying(divisor, self(numerator))

    def on_conditional(self, node: Any, condition: Any, *branches: Any) -> Degree:
        return self._unless_varying(condition, _of_sum(map(self, branches)))

    def on_power(self, node: Any, base: Any, exponent: Any) -> Degree:
        count = self.whole_number(exponent)
        return self.on_operator(node, base, exponent) if count is None else self(base).raised(count)

    def on_determinant(self, node: Any, matrix: Any) -> Degree:
        return self(matrix).raised(matrix.ufl_shape[0])

    def _unless_varying(self, operand: Any, degree: Degree) -> Degree:
        return degree._replace(is_polynomial=False) if self(operand).varies else degree


def _of_sum(terms: Iterable[Degree]) -> Degree:
    least, most, polynomial = zip(Degree(math.inf), *terms, strict=True)
    return Degree(min(least), max(most), all(polynomial))


def form_degree(form: Any, is_unknown: Callable[[Any], bool]) -> float:
    """The joint degree in the unknowns; infinite if the form is not a polynomial in them."""
    degree = Degrees(is_unknown).of_integrands(part.integrand() for part in expand_derivatives(form).integrals())
    return degree.most if degree.is_polynomial else math.inf
