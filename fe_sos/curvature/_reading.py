"""From an integrand and its data at the quadrature points to terms."""

from collections.abc import Mapping
from functools import reduce
from typing import Any

import numpy as np

from .._core import ERROR_SLACK, ROUNDOFF
from ..intervals import Inexact
from ._algebra import Field
from ._curves import Curve, Radial, Ridge, Tangle
from ._decomposition import Coefficients, Decomposition, Piece
from ._expressions import fields_of, polynomial_value
from ._quadratics import Quadratic
from ._terms import Square, Term, Well


def has_invalid_data(integrand: Any, data: Mapping[int, Any], weights: Any) -> bool:
    """Whether a datum that is not finite, or a division by a zero one, reaches the integrand's value."""
    spoiled: list[Any] = []
    for step in integrand.steps:
        operands = [spoiled[operand] for operand in step.operands]
        if step.operation == "datum":
            spoiled.append(~np.isfinite(data[step.value]))
        elif step.operation == "select":
            spoiled.append(np.where(data[integrand.steps[step.operands[0]].value] > 0.5, *operands[1:]))
        else:
            if step.operation == "quotient" and (divisor := integrand.steps[step.operands[1]]).operation == "datum":
                operands.append(~np.isfinite(1 / np.asarray(data[divisor.value])))
            spoiled.append(reduce(np.logical_or, operands, np.False_))
    return bool(np.any(spoiled[integrand.result]) or not np.isfinite(weights).all())


class Reader:
    """``varies`` tells for each jet whether it differs between an entity's points. ``error`` is that of the data."""

    def __init__(self, decomposition: Decomposition, data: Mapping[int, Any], varies: list[bool], error: float) -> None:
        self._decomposition, self._varies = decomposition, varies
        self._fields = [read_field(field, np.asarray(data[field.datum]), error) for field in decomposition.fields]

    def quadratic(self, coefficients: Coefficients) -> Quadratic:
        return Quadratic({monomial: polynomial_value(node, self._fields) for monomial, node in coefficients.items()})

    def terms(self, weight: Inexact) -> list[Term]:
        parts: dict[bool, dict[Any, Inexact]] = {}
        for monomial, coefficient in self.quadratic(self._decomposition.quadratic).terms.items():
            parts.setdefault(self._differs(Quadratic({monomial: coefficient})), {})[monomial] = coefficient
        terms = [Term(weight if differs else weight.sum(0), [Quadratic(part)]) for differs, part in parts.items()]
        return terms + [self._term(piece, weight) for piece in self._decomposition.pieces]

    def _term(self, piece: Piece, weight: Inexact) -> Term:
        arguments = [self.quadratic(argument) for argument in piece.arguments]
        weight = weight * polynomial_value(piece.factor, self._fields)
        fields = [self._fields[index] for index in fields_of(piece.function)]
        if not (any(map(self._differs, arguments)) or any(map(_has_points, fields))):
            weight = weight.sum(0)
        first, convex = arguments[0], np.all(weight.value >= ERROR_SLACK * weight.error)
        match piece.kind:
            case "square" if convex:
                term: Term = Square(weight, [first])
            case "well" if convex:
                term = Well(weight, [first.times(first), first])
            case "well" | "curve":
                term = Curve(weight, [first, first.times(first)], piece, self._fields)
            case "square" | "ridge":
                term = Ridge(weight, [first], piece, self._fields)
            case kind:
                term = (Radial if kind == "radial" else Tangle)(weight, arguments, piece, self._fields)
        term.text, term.piece = piece.text, piece
        return term

    def _differs(self, quadratic: Quadratic) -> bool:
        return any(self._varies[jet] for jet in quadratic.jets) or any(map(_has_points, quadratic.terms.values()))


def _has_points(number: Inexact) -> bool:
    return np.ndim(number.value) == 2 and len(number.value) > 1


def read_field(field: Field, datum: Any, error: float) -> Inexact:
    if field.kind in ("holds", "fails"):
        return Inexact(1.0 * ((datum > 0.5) == (field.kind == "holds")))
    value = datum if field.kind == "value" else 1 / datum
    value = np.where(np.isfinite(value), value, 0.0)  # only in branches that are not taken
    return Inexact(value, (error + 2 * ROUNDOFF) * np.abs(value))
