"""How UFL is walked: one subclass of UFL's `DAGTraverser` for each job, with a short method for each kind of node.

A node goes to the method ``on_<name>``, by UFL's name for its class or else for the nearest base class: ``on_sin``,
``on_math_function``, ``on_operator``. The method gets the node's operands, and calls the walker on those that it needs.
"""

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple, TypeVar

import ufl
from ufl import classes as c
from ufl.corealg.dag_traverser import DAGTraverser
from ufl.corealg.traversal import unique_post_traversal

Component = tuple[int, ...]
Key = TypeVar("Key")


class Walker(DAGTraverser):
    """Calls ``on_<name>(node, *operands)``, once for each distinct node."""

    def __init__(self) -> None:
        super().__init__(compress=False)

    def process(self, node: Any) -> Any:
        return _method(self, node)(node, *node.ufl_operands)

    def from_leaves(self, node: Any) -> Any:
        """The same as a call, for a job that needs all nodes. It does not recurse, so a sum may be of any length."""
        return [self(each) for each in unique_post_traversal(node)][-1]


class Terminals(Walker):
    """What each node depends on."""

    def on_terminal(self, node: Any) -> frozenset[Any]:
        return frozenset(() if isinstance(node, c.MultiIndex | c.Label) else [node])

    def on_operator(self, node: Any, *operands: Any) -> frozenset[Any]:
        return frozenset().union(*map(self, operands))


class Place(NamedTuple):
    """One scalar of a node: a component, a value for each free index by its count, and maybe a point of the mesh."""

    component: Component = ()
    indices: tuple[tuple[int, int], ...] = ()
    point: float | None = None

    def scalar(self, node: Any) -> Any:
        """As a UFL expression."""
        scalar = node[self.component] if self.component else node
        if isinstance(scalar, c.Zero):
            return c.Zero()
        if not self.indices:
            return scalar
        counts, values = zip(*self.indices, strict=True)
        return ufl.as_tensor(scalar, tuple(map(c.Index, counts)))[values]

    def undifferentiated(self) -> "Place":
        """The scalar of a gradient's operand. The axis is the last entry of the component."""
        return self._replace(component=self.component[:-1])


_WHOLE = Place()


class ComponentWalker(Walker):
    """Calls ``on_<name>(node, at, *operands)``, once for each `Place` that matters. The tensor algebra must be lowered.

    It follows indices and components by itself. A subclass gives `total`, and methods for the other scalar operations.
    """

    def __init__(self) -> None:
        super().__init__()
        self.terminals = Terminals()

    def __call__(self, node: Any, at: Place = _WHOLE) -> Any:
        values = dict(at.indices)
        own = tuple((count, values[count]) for count in node.ufl_free_indices)
        return super().__call__(node, at=Place(at.component if node.ufl_shape else (), own, at.point))

    def process(self, node: Any, at: Place = _WHOLE) -> Any:
        only_picks = isinstance(node, c.Indexed | c.ComponentTensor | c.ListTensor | c.Variable)
        if not only_picks and (found := self.shortcut(node, at, *node.ufl_operands)) is not None:
            return found
        return _method(self, node)(node, at, *node.ufl_operands)

    def shortcut(self, node: Any, at: Place, *operands: Any) -> Any:
        """The result for a node that is not to be taken apart, or None."""

    def total(self, parts: list[Any], at: Place) -> Any:
        """The sum of some results."""
        raise NotImplementedError

    def on_indexed(self, node: Any, at: Place, tensor: Any, indices: Any) -> Any:
        values = dict(at.indices)
        component = tuple(int(i) if isinstance(i, c.FixedIndex) else values[i.count()] for i in indices)
        return self(tensor, at._replace(component=component))

    def on_component_tensor(self, node: Any, at: Place, scalar: Any, indices: Any) -> Any:
        bound = zip((index.count() for index in indices), at.component, strict=True)
        return self(scalar, at._replace(indices=(*at.indices, *bound)))

    def on_list_tensor(self, node: Any, at: Place, *rows: Any) -> Any:
        return self(rows[at.component[0]], at._replace(component=at.component[1:]))

    def on_variable(self, node: Any, at: Place, operand: Any, *label: Any) -> Any:
        return self(operand, at)

    on_conj = on_real = on_variable  # all numbers are real

    def on_sum(self, node: Any, at: Place, left: Any, right: Any) -> Any:
        return self.total([self(left, at), self(right, at)], at)

    def on_index_sum(self, node: Any, at: Place, summand: Any, index: Any) -> Any:
        places = [at._replace(indices=(*at.indices, (index[0].count(), i))) for i in range(node.dimension())]
        return self.total([self(summand, place) for place in places], at)


def collect(terms: Iterable[tuple[Key, Any]]) -> dict[Key, Any]:
    """Add up the coefficients of equal monomials."""
    total: dict[Key, Any] = {}
    for monomial, coefficient in terms:
        total[monomial] = total[monomial] + coefficient if monomial in total else coefficient
    return total


def underived(node: Any) -> Any:
    """What a side and any number of gradients are applied to."""
    while isinstance(node, c.Restricted | c.Grad):
        (node,) = node.ufl_operands
    return node


def _method(walker: Walker, node: Any) -> Any:
    return next(getattr(walker, name) for name in _names(node.__class__) if hasattr(walker, name))


@cache
def _names(kind: Any) -> list[str]:
    return [f"on_{base._ufl_handler_name_}" for base in kind.__mro__ if issubclass(base, c.Expr)]
