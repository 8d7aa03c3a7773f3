"""A UFL integrand as scalar arithmetic on the derivatives of u, which proves that it is a polynomial."""

from typing import Any, Literal, NamedTuple

import ufl
from ufl import classes as c
from ufl.corealg.traversal import unique_post_traversal

from .._errors import InputError
from ._indexing import Component, picked

Operation = Literal["number", "datum", "jet", "sum", "product", "quotient", "power", "select"]


class Jet(NamedTuple):
    """One component of u, differentiated along these axes. On an interior facet, side 0 is "+" and side 1 is "-"."""

    component: Component
    axes: Component
    side: int = 0


class Step(NamedTuple):
    """An operation on earlier steps. ``value`` is a number, an exponent, or an index into the data or the jets."""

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
        The polynomial degree in u.
    """

    def __init__(self, expression: Any, u: Any) -> None:
        self.steps: list[Step] = []
        self.jets: list[Jet] = []
        self.data: list[Any] = []
        self._u = u
        self._degrees: list[int] = []
        self._numbering: dict[Step, int] = {}
        self._visited: dict[tuple[Any, ...], int] = {}
        self._with_u = {u}
        for node in unique_post_traversal(expression):
            if any(operand in self._with_u for operand in node.ufl_operands):
                self._with_u.add(node)
        self.result = self._scalar(expression, (), {})
        self.degree = self._degrees[self.result]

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
            return [self._scalar(operand, component, indices) for operand in nodes]

        base = operands[0] if isinstance(node, c.Restricted) else node
        while isinstance(base, c.Grad):
            (base,) = base.ufl_operands
        if isinstance(base, c.Coefficient):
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
            return self._step("quotient", *steps(operands[0]), self._scalar(operands[1], (), indices))
        if isinstance(node, c.Power) and isinstance(operands[1], c.RealValue):
            exponent = float(operands[1])
            if exponent >= 1 and exponent.is_integer():
                return self._step("power", *steps(operands[0]), value=int(exponent))
        if isinstance(node, c.Conditional) and operands[0] not in self._with_u:
            return self._step("select", self._datum(ufl.conditional(operands[0], 1, 0), indices), *steps(*operands[1:]))
        raise InputError(f"The integrand is not a polynomial in u: {describe(node)}. {self._remedy(node)}")

    def _remedy(self, node: Any) -> str:
        if isinstance(node, c.Power):
            return "An exponent must be a non-negative Python integer, not a fraction, a Constant or u."
        if isinstance(node, c.Division):
            return "Divide only by expressions without u."
        if isinstance(node, c.Conditional):
            return "The branches of a conditional may contain u, but its condition may not."
        return f"{type(node).__name__} may not be applied to u: use sums, products and integer powers."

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


def describe(node: Any) -> str:
    """A term as text that fits into a message."""
    text = " ".join(str(node).split())
    return text if len(text) <= 200 else text[:200] + "..."


def _position(items: list[Any], item: Any) -> int:
    if item not in items:
        items.append(item)
    return items.index(item)
