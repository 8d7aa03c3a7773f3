"""Polynomial degrees of UFL forms, read from their expressions."""

import math
from collections.abc import Callable
from typing import Any

from ufl import classes as c
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import unique_post_traversal

_LINEAR = (c.Sum, c.IndexSum, c.Indexed, c.ComponentTensor, c.ListTensor, c.Variable, c.Restricted, c.Grad, c.Conj)


def form_degree(form: Any, is_variable: Callable[[Any], bool]) -> float:
    """The joint degree in the terminals that are variables; infinite if the form is not a polynomial in them."""
    degrees: dict[Any, float] = {}
    integrands = [integral.integrand() for integral in expand_derivatives(form).integrals()]
    for integrand in integrands:
        for node in unique_post_traversal(integrand):
            operands = [degrees[operand] for operand in node.ufl_operands]
            degrees[node] = _combine(node, operands) if operands else float(is_variable(node))
    return max((degrees[integrand] for integrand in integrands), default=0.0)


def _combine(node: Any, operands: list[float]) -> float:
    if isinstance(node, _LINEAR) or not any(operands):
        return max(operands)
    if isinstance(node, c.Product):
        return sum(operands)
    if isinstance(node, c.Division) and not operands[1]:
        return operands[0]
    if isinstance(node, c.Conditional) and not operands[0]:
        return max(operands)
    if isinstance(node, c.Power) and isinstance(node.ufl_operands[1], c.RealValue):
        exponent = float(node.ufl_operands[1])
        if exponent >= 1 and exponent.is_integer():
            return operands[0] * exponent
    return math.inf
