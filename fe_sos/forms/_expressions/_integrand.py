"""A UFL integrand as scalar arithmetic on the derivatives of u."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, Literal, NamedTuple

import ufl
from ufl import classes as c

from ..._core import InputError
from ._texts import describe, jet_name, step_texts
from ._walking import Component, ComponentWalker, Place, underived

Operation = Literal[
    "number", "datum", "jet", "sum", "product", "quotient", "power", "select", "function", "raise", "choose", "maximum"
]

_FUNCTIONS = {
    getattr(c, name.capitalize()): name
    for name in "sqrt exp ln sin cos tan sinh cosh tanh asin acos atan erf abs".split()
}
_BINARY: dict[Any, Operation] = {c.Division: "quotient", c.Power: "raise", c.MaxValue: "maximum"}


class Jet(NamedTuple):
    """One component of u, differentiated along these axes. On an interior facet, side 0 is "+" and side 1 is "-"."""

    component: Component
    axes: Component
    side: int = 0


class Step(NamedTuple):
    """An operation on earlier steps.

    ``value`` is a number, the positive integer of a "power", a function's name, or an index into the data or the jets.
    A "raise" has any step as its exponent. "select" and "choose" give their second operand where the first is positive,
    and otherwise their third. The first of a "select" is a datum that is 1 or 0.
    """

    operation: Operation
    operands: tuple[int, ...] = ()
    value: Any = None


class Integrand(ComponentWalker):
    """A straight-line program for an integrand whose tensor algebra and derivatives have been expanded.

    Attributes
    ----------
    steps, result
        The operations in order, and the one whose value is the integrand.
    jets
        The derivatives of u that occur.
    data
        The largest scalar subexpressions without u. They may be anything that Firedrake can evaluate.
    degree
        The degree in u, if `is_polynomial`.
    """

    def __init__(self, expression: Any, u: Any) -> None:
        super().__init__()
        self._u = u
        self.steps: list[Step] = []
        self.jets: list[Jet] = []
        self.data: list[Any] = []
        self._obstacles: list[Any] = []  # the nodes that are not polynomial
        self._has_sides = False
        self._degrees: list[int] = []
        self._numbering: dict[Step, int] = {}
        self.result = self(expression)
        self.degree = self._degrees[self.result]

    @property
    def is_polynomial(self) -> bool:
        return not self._obstacles

    def require_polynomial(self) -> None:
        for node in self._obstacles:
            raise InputError(f"The integrand is not a polynomial in u: {describe(node)}. {_remedy(node)}")

    @cached_property
    def jet_names(self) -> list[str]:
        return [jet_name(jet, self._has_sides) for jet in self.jets]

    @cached_property
    def texts(self) -> dict[int, str]:
        """A short text for each step that is not polynomial."""
        texts = [] if self.is_polynomial else step_texts(self.steps, self.jet_names, self.data)
        return {index: text for index, text in enumerate(texts) if self._is_beyond_polynomials(self.steps[index])}

    def shortcut(self, node: Any, at: Place, *operands: Any) -> Any:
        if self._has_u(node):
            return None
        if isinstance(node, c.Condition):
            holds = self(ufl.conditional(node, 1, 0))
            return lambda then, otherwise: self._step("select", holds, then, otherwise)
        if isinstance(scalar := at.scalar(node), c.Zero | c.RealValue):
            return self._step("number", value=float(scalar))
        return self._step("datum", value=_position(self.data, scalar))

    def total(self, parts: list[int], at: Place) -> int:
        return self._step("sum", *parts)

    def on_coefficient(self, node: Any, at: Place, *operands: Any) -> int:
        if not isinstance(base := underived(node), c.Coefficient):
            raise _unsupported(base)
        self._has_sides |= isinstance(node, c.Restricted)
        rank, side = len(base.ufl_shape), int(isinstance(node, c.NegativeRestricted))
        return self._step("jet", value=_position(self.jets, Jet(at.component[:rank], at.component[rank:], side)))

    on_grad = on_restricted = on_coefficient

    def on_product(self, node: Any, at: Place, left: Any, right: Any) -> int:
        return self._step("product", self(left, at), self(right, at))

    def on_division(self, node: Any, at: Place, numerator: Any, divisor: Any) -> int:
        if self._has_u(divisor):
            return self.on_operator(node, at, numerator, divisor)
        return self._step("quotient", self(numerator, at), self(divisor, at))

    def on_power(self, node: Any, at: Place, base: Any, exponent: Any) -> int:
        if isinstance(exponent, c.RealValue) and float(exponent) >= 1 and float(exponent).is_integer():
            return self._step("power", self(base, at), value=int(float(exponent)))
        return self.on_operator(node, at, base, exponent)

    def on_conditional(self, node: Any, at: Place, condition: Any, then: Any, otherwise: Any) -> int:
        self._obstacles += [node] * self._has_u(condition)
        return self(condition)(self(then, at), self(otherwise, at))

    def on_condition(self, node: Any, at: Place, *operands: Any) -> Callable[[int, int], int]:
        """A function from the steps of two branches to the step that chooses between them."""

        def choose(then: int, otherwise: int) -> int:
            if isinstance(node, c.NotCondition):
                return self(*operands)(otherwise, then)
            left, right = map(self, operands)
            if isinstance(node, c.AndCondition):
                return left(right(then, otherwise), otherwise)
            if isinstance(node, c.OrCondition):
                return left(then, right(then, otherwise))
            # Each comparison is <, > or !=, or the negation of one of these.
            if isinstance(node, c.GE | c.LE | c.EQ):
                then, otherwise = otherwise, then
            if not isinstance(node, c.GT | c.LE):
                otherwise = self._step("choose", self._difference(right, left), then, otherwise)
            if not isinstance(node, c.LT | c.GE):
                otherwise = self._step("choose", self._difference(left, right), then, otherwise)
            return otherwise

        return choose

    def on_operator(self, node: Any, at: Place, *operands: Any) -> int:
        """An operation that no polynomial has."""
        if type(node) not in (c.MinValue, *_FUNCTIONS, *_BINARY):
            raise _unsupported(node)
        self._obstacles.append(node)
        steps = [self(operand, at) for operand in operands]
        if isinstance(node, c.MinValue):
            return self._negative(self._step("maximum", *map(self._negative, steps)))
        return self._step(_BINARY.get(type(node), "function"), *steps, value=_FUNCTIONS.get(type(node)))

    def _has_u(self, node: Any) -> bool:
        return self._u in self.terminals(node)

    def _negative(self, step: int) -> int:
        if self.steps[step].operation == "number":
            return self._step("number", value=-self.steps[step].value)
        return self._step("product", self._step("number", value=-1.0), step)

    def _difference(self, left: int, right: int) -> int:
        return left if self.steps[right] == Step("number", (), 0.0) else self._step("sum", left, self._negative(right))

    def _is_beyond_polynomials(self, step: Step) -> bool:
        divides_by_u = step.operation == "quotient" and self._degrees[step.operands[1]] > 0
        return divides_by_u or step.operation in ("function", "raise", "choose", "maximum")

    def _step(self, operation: Operation, *operands: int, value: Any = None) -> int:
        step = Step(operation, operands, value)
        if step not in self._numbering:
            degrees = [self._degrees[operand] for operand in operands]
            if operation == "product":
                degree = sum(degrees)
            elif operation == "power":
                degree = degrees[0] * value
            else:
                degree = max(degrees, default=int(operation == "jet"))
            self._numbering[step] = len(self.steps)
            self.steps.append(step)
            self._degrees.append(degree)
        return self._numbering[step]


def _unsupported(node: Any) -> InputError:
    return InputError(
        f"{type(node).__name__} may not be applied to u, as it is in {describe(node)}. Write the term with "
        f"arithmetic, powers, conditional, min_value, max_value and {', '.join(_FUNCTIONS.values())}."
    )


def _remedy(node: Any) -> str:
    if isinstance(node, c.Power):
        return "An exponent must be a non-negative Python integer, not a fraction, a Constant or u."
    if isinstance(node, c.Division):
        return "Divide only by expressions without u."
    if isinstance(node, c.Conditional):
        return "The branches of a conditional may contain u, but its condition may not."
    return f"{type(node).__name__} may not be applied to u: use sums, products and integer powers."


def _position(items: list[Any], item: Any) -> int:
    if item not in items:
        items.append(item)
    return items.index(item)
