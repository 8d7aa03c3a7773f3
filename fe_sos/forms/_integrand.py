"""A UFL integrand as scalar arithmetic on the derivatives of u."""

from functools import cached_property
from typing import Any, Literal, NamedTuple

import ufl
from ufl import classes as c
from ufl.corealg.traversal import unique_post_traversal

from .._core import InputError
from ._indexing import Component, picked
from ._texts import describe as describe
from ._texts import jet_name, step_texts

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


class Integrand:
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
        self.steps: list[Step] = []
        self.jets: list[Jet] = []
        self.data: list[Any] = []
        self._obstacle: Any = None  # the first node that is not polynomial
        self._beyond_polynomials: set[int] = set()
        self._has_sides = False
        self._degrees: list[int] = []
        self._numbering: dict[Step, int] = {}
        self._visited: dict[tuple[Any, ...], int] = {}
        self._with_u = {u}
        for node in unique_post_traversal(expression):
            if any(operand in self._with_u for operand in node.ufl_operands):
                self._with_u.add(node)
        self.result = self._scalar(expression, (), {})
        self.degree = self._degrees[self.result]

    @property
    def is_polynomial(self) -> bool:
        return self._obstacle is None

    def require_polynomial(self) -> None:
        if (node := self._obstacle) is not None:
            raise InputError(f"The integrand is not a polynomial in u: {describe(node)}. {_remedy(node)}")

    @cached_property
    def jet_names(self) -> list[str]:
        return [jet_name(jet, self._has_sides) for jet in self.jets]

    @cached_property
    def texts(self) -> dict[int, str]:
        """A short text for each step that is not polynomial."""
        texts = [] if self.is_polynomial else step_texts(self.steps, self.jet_names, self.data)
        return {step: texts[step] for step in sorted(self._beyond_polynomials)}

    def _scalar(self, node: Any, component: Component, indices: dict[int, int]) -> int:
        """The step for one component of a node, given the values of its free indices."""
        key = (node, component, *(indices[count] for count in node.ufl_free_indices))
        if key not in self._visited:
            self._visited[key] = self._select_component(node, component, indices)
        return self._visited[key]

    def _select_component(self, node: Any, component: Component, indices: dict[int, int]) -> int:
        if operand := picked(node, component, indices):
            return self._scalar(*operand)
        if node in self._with_u:
            return self._arithmetic(node, component, indices)
        return self._datum(node[component] if component else node, indices)

    def _datum(self, scalar: Any, indices: dict[int, int]) -> int:
        if isinstance(scalar, c.Zero | c.RealValue):
            return self._step("number", value=float(scalar))
        if free := scalar.ufl_free_indices:
            scalar = ufl.as_tensor(scalar, tuple(c.Index(count) for count in free))[tuple(indices[i] for i in free)]
        return self._step("datum", value=_position(self.data, scalar))

    def _arithmetic(self, node: Any, component: Component, indices: dict[int, int]) -> int:
        operands = node.ufl_operands

        def steps(*nodes: Any) -> list[int]:
            return [self._scalar(operand, component if operand.ufl_shape else (), indices) for operand in nodes]

        base = operands[0] if isinstance(node, c.Restricted) else node
        while isinstance(base, c.Grad):
            (base,) = base.ufl_operands
        if isinstance(base, c.Coefficient):
            self._has_sides |= isinstance(node, c.Restricted)
            rank, side = len(base.ufl_shape), int(isinstance(node, c.NegativeRestricted))
            return self._step("jet", value=_position(self.jets, Jet(component[:rank], component[rank:], side)))
        if isinstance(node, c.Sum):
            return self._step("sum", *steps(*operands))
        if isinstance(node, c.IndexSum):
            count = operands[1][0].count()
            terms = [self._scalar(operands[0], component, indices | {count: i}) for i in range(node.dimension())]
            return self._step("sum", *terms)
        if isinstance(node, c.Product):
            return self._step("product", *steps(*operands))
        if isinstance(node, c.Division) and operands[1] not in self._with_u:
            return self._step("quotient", *steps(*operands))
        if isinstance(node, c.Power) and isinstance(operands[1], c.RealValue):
            exponent = float(operands[1])
            if exponent >= 1 and exponent.is_integer():
                return self._step("power", *steps(operands[0]), value=int(exponent))
        if isinstance(node, c.Conditional) and operands[0] not in self._with_u:
            return self._step("select", self._indicator(operands[0], indices), *steps(*operands[1:]))

        if self._obstacle is None:
            self._obstacle = node
        if isinstance(node, c.Conditional):
            return self._branch(operands[0], indices, *steps(*operands[1:]))
        if isinstance(node, c.MinValue):
            return self._negative(self._beyond("maximum", *map(self._negative, steps(*operands))))
        if type(node) in _FUNCTIONS:
            return self._beyond("function", *steps(*operands), value=_FUNCTIONS[type(node)])
        if type(node) in _BINARY:
            return self._beyond(_BINARY[type(node)], *steps(*operands))
        raise InputError(
            f"{type(base).__name__} may not be applied to u, as it is in {describe(node)}. Write the term with "
            f"arithmetic, powers, conditional, min_value, max_value and {', '.join(_FUNCTIONS.values())}."
        )

    def _indicator(self, condition: Any, indices: dict[int, int]) -> int:
        return self._datum(ufl.conditional(condition, 1, 0), indices)

    def _branch(self, condition: Any, indices: dict[int, int], then: int, otherwise: int) -> int:
        if condition not in self._with_u:
            return self._step("select", self._indicator(condition, indices), then, otherwise)
        if isinstance(condition, c.NotCondition):
            return self._branch(condition.ufl_operands[0], indices, otherwise, then)
        left, right = condition.ufl_operands
        if isinstance(condition, c.AndCondition):
            return self._branch(left, indices, self._branch(right, indices, then, otherwise), otherwise)
        if isinstance(condition, c.OrCondition):
            return self._branch(left, indices, then, self._branch(right, indices, then, otherwise))
        # Each comparison is <, > or !=, or the negation of one of these.
        if isinstance(condition, c.GE | c.LE | c.EQ):
            then, otherwise = otherwise, then
        left, right = (self._scalar(side, (), indices) for side in (left, right))
        if not isinstance(condition, c.GT | c.LE):
            otherwise = self._beyond("choose", self._difference(right, left), then, otherwise)
        if not isinstance(condition, c.LT | c.GE):
            otherwise = self._beyond("choose", self._difference(left, right), then, otherwise)
        return otherwise

    def _negative(self, step: int) -> int:
        if self.steps[step].operation == "number":
            return self._step("number", value=-self.steps[step].value)
        return self._step("product", self._step("number", value=-1.0), step)

    def _difference(self, left: int, right: int) -> int:
        return left if self.steps[right] == Step("number", (), 0.0) else self._step("sum", left, self._negative(right))

    def _beyond(self, operation: Operation, *operands: int, value: Any = None) -> int:
        """A step that no polynomial has."""
        step = self._step(operation, *operands, value=value)
        self._beyond_polynomials.add(step)
        return step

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
