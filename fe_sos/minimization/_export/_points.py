"""The curvature method's minorants as the checker's terms at each point: an integrand's piece less its minorant."""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from ...curvature import Node, Parabolas, Touch, fields_of, fold
from ._arrays import Listing, Tree, Unexportable, on_grid
from ._statement import Data

_OF_SLACK = 0.04  # by which a parabola is lowered, so that the checker's bisection soon ends
_ROUNDED = 1e-14  # the same, relative to its terms
_SHORTENED = 1 - 1e-13  # a clearance or direction that rounding must not push too far


def pointwise_terms(samples: Any, decomposition: Any, witnesses: Sequence[tuple[Any, Any]], factor: float) -> Tree:
    """For a form that is taken ``factor`` times. Each witness comes with its piece of the decomposition."""
    data, squares, curves, fields = Data(samples), [], [], list[Tree]()
    for piece, witness in witnesses:
        if isinstance(witness, Touch):
            squares += _Terms(piece, decomposition, data, factor, fields).squares(witness)
        elif isinstance(witness, Parabolas):
            curves += _Terms(piece, decomposition, data, factor, fields).curves(witness)
        elif piece is not None:
            raise Unexportable(f"The format has no evidence for {piece.text}, which has several arguments.")
    return {"squares": squares, "curves": curves, "fields": fields}


def _has_variable(root: Node) -> bool:
    return fold(root, lambda node, found: node.operation == "variable" or any(found))


class _Terms:
    """Of one piece. Their arrays are appended to ``arrays``."""

    def __init__(self, piece: Any, decomposition: Any, data: Data, factor: float, arrays: list[Tree]) -> None:
        self._piece, self._fields, self._data = piece, decomposition.fields, data
        listing = self._listing = Listing()
        self._arrays = arrays
        self._factor = listing.product(
            listing.add("weight", 0), listing.number(factor), self._node(listing, piece.factor)
        )
        self._arguments = [
            listing.chain(
                "sum",
                [
                    listing.product(self._node(listing, coefficient), *(listing.add("jet", jet) for jet in monomial))
                    for monomial, coefficient in argument.items()
                ],
            )
            for argument in piece.arguments
        ]

    def squares(self, touch: Touch) -> list[Tree]:
        """``(q - s)^2``, or for a well with a clearance e, ``(t - y)^2 (|t + y| - e) (|t + y| + e)``."""
        listing, (t,), at = self._listing, self._arguments, self._field(touch.at)
        if touch.clearance is None:
            root = listing.difference(listing.product(t, t) if self._piece.kind == "well" else t, at)
            return [{"program": listing.text(root, self._factor)}]
        # Where t + y has no known sign, the side and the clearance are zero, and the whole is one square.
        side, clearance = self._field(np.sign(touch.clearance)), self._field(np.abs(touch.clearance) * _SHORTENED)
        near, far = listing.difference(t, at), listing.add("sum", t, at)
        unsided, distance = (
            listing.difference(listing.number(1), listing.product(side, side)),
            listing.product(side, far),
        )
        terms: list[tuple[int, ...]] = [(listing.product(near, far), self._factor, unsided)]
        terms += [
            (near, self._factor, listing.difference(distance, clearance), listing.add("sum", distance, clearance))
        ]
        return [{"program": listing.text(*term)} for term in terms]

    def curves(self, found: Parabolas) -> list[Tree]:
        """One for the points of each sign of the weight."""
        listing, piece, arguments = self._listing, self._piece, self._arguments
        if piece.kind == "radial":
            triples = zip(piece.metric, arguments, found.directions, strict=True)
            lines = [(listing.number(m), form, self._field(n / float(m) * _SHORTENED)) for m, form, n in triples]
            arguments = [line for triple in lines for line in triple]
        table = np.where(np.isfinite(found.table), found.table, 0.0)
        table[0] -= _OF_SLACK * found.slack + _ROUNDED * np.abs(table[0])
        if piece.kind in ("radial", "curve"):  # far out, intervals show that a function passes a parabola, not a line
            table[2] -= (table[2] == 0) * _ROUNDED * np.abs(table[1]) / found.size
        masks = {-1 if found.negative.all() else 1: listing.number(1)}
        if found.negative.any() and not found.negative.all():
            masks[-1] = self._field(1.0 * found.negative)
            masks[1] = listing.difference(listing.number(1), masks[-1])
        terms = []
        for sign, mask in masks.items():
            function, factor = Listing(), listing.product(listing.number(sign), mask, self._factor)
            signed = function.product(function.number(sign), self._node(function, piece.of_square or piece.function))
            text = function.text(signed)
            means = {"parabolas": table, "choices": found.choices, "shares": found.shares}
            terms.append({"program": listing.text(factor, *arguments), "function": {"program": text}} | means)
        return terms

    def _field(self, values: Any) -> int:
        self._arrays.append({"values": np.atleast_2d(on_grid(values))})
        return self._listing.add("field", len(self._arrays) - 1)

    def _node(self, listing: Listing, root: Node) -> int:
        def rule(node: Node, lines: list[int]) -> int:
            match node.operation:
                case "number":
                    return listing.number(node.value)
                case "variable":
                    return listing.add("variable", 0)
                case "field":
                    kind, datum = self._fields[node.value]
                    line = self._data.line(listing, datum, kind == "reciprocal")
                    return listing.difference(listing.number(1), line) if kind == "fails" else line
                case "sum" | "product":
                    return listing.chain(node.operation, lines)
                case "power" if node.value is not None:
                    return listing.add("power", *lines, listing.number(Fraction(node.value)))
                case "power":
                    raise Unexportable(f"The format has no evidence for {self._piece.text}, whose exponent varies.")
                case "select" if len(fields := [self._fields[i] for i in fields_of(node.operands[0])]) == 1:
                    (kind, datum), branches = fields[0], lines[1:]
                    if kind in ("holds", "fails") and not _has_variable(node.operands[0]):  # a condition without u
                        mask = self._data.line(listing, datum)
                        return listing.add("select", mask, *(branches if kind == "holds" else branches[::-1]))
            return listing.add("choose" if node.operation == "select" else node.operation, *lines)

        return fold(root, rule)
