"""The UFL nodes that only pick a component of another."""

from typing import Any

from ufl import classes as c

Component = tuple[int, ...]


def picked(node: Any, component: Component, indices: dict[int, int]) -> tuple[Any, Component, dict[int, int]] | None:
    """The operand, component and values of the free indices that this component stands for; None for other nodes."""
    operands = node.ufl_operands
    if isinstance(node, c.Indexed):
        inner = tuple(int(i) if isinstance(i, c.FixedIndex) else indices[i.count()] for i in operands[1])
        return operands[0], inner, indices
    if isinstance(node, c.ComponentTensor):
        bound = {index.count(): value for index, value in zip(operands[1], component, strict=True)}
        return operands[0], (), indices | bound
    if isinstance(node, c.ListTensor):
        return operands[component[0]], component[1:], indices
    if isinstance(node, c.Variable):
        return operands[0], component, indices
    return None
