"""A user's energy and constraints as blocks of terms, with the current data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import ufl

from ..._core import InputError
from ...curvature import Block, Penalty, Quadratic, Reader, Term, decompose, has_invalid_data
from ...forms import (
    PSD,
    READ_ERROR,
    Bounds,
    Constraint,
    DofMap,
    Samples,
    Zero,
    explain_non_finite,
    sample,
    sample_nodes,
)
from ...intervals import Inexact
from ._constraints import Integral, Pointwise
from ._variables import Variables

_POINTS = 2**16  # of a block, so that its arrays stay in the cache
_POINTS_WITH_TABLES = 2**20  # each block computes its own tables of parabolas


class Inapplicable(InputError):
    """The curvature method cannot take this problem, but the moment method may."""


class Functional:
    """A form, whose integrands have been split into pieces."""

    def __init__(self, form: Any, dofs: DofMap) -> None:
        self._parts = []
        for samples in sample(form, dofs):
            if dofs.team.any(_is_invalid(samples)):
                raise InputError(explain_non_finite(form, dofs))
            _check_derivatives(samples, dofs.team)
            self._parts.append((samples, decompose(samples.integrand, exact_numbers(samples))))
        self.is_quadratic = not any(decomposition.pieces for _, decomposition in self._parts)
        monomials = [monomial for _, decomposition in self._parts for monomial in decomposition.quadratic]
        self.is_linear = self.is_quadratic and max(map(len, monomials), default=0) < 2
        self.tabled = sorted({text for _, decomposition in self._parts for text in _tabled(decomposition)})

    def blocks(self, factor: float = 1.0) -> list[Block]:
        blocks = []
        for samples, decomposition in self._chunks():
            weight = Inexact(samples.weights, READ_ERROR * np.abs(samples.weights))
            terms = _reader(samples, decomposition).terms(weight if factor == 1 else weight * factor)
            blocks.append(as_block(samples, terms))
        return blocks

    def roughness(self) -> Iterator[list[Term]]:
        """For each block, the squares of the derivatives that occur in it."""
        for samples, _ in self._chunks():
            weight, terms = Inexact(np.abs(samples.weights)), []
            for index, jet in enumerate(samples.integrand.jets):
                varies = samples.jets[index].basis.shape[1] > 1
                square = Quadratic({(index, index): Inexact(1.0)})
                terms += [Term(weight if varies else weight.sum(0), [square])] if jet.axes else []
            yield terms

    def _chunks(self) -> Iterator[tuple[Samples, Any]]:
        for samples, decomposition in self._parts:
            for chunk in chunks(samples, _POINTS_WITH_TABLES if _tabled(decomposition) else _POINTS):
                yield chunk, decomposition


class Statement:
    """``violated`` tells that the fixed DOFs alone contradict a constraint. Collective."""

    def __init__(self, J: Any, dofs: DofMap, bounds: Bounds, constraints: list[Constraint]) -> None:
        if len(bounds.radii):
            raise Inapplicable("A Ball belongs to the cliques of the moment method. Give a box, or method='moments'.")
        self.variables = Variables(dofs.sharing, bounds.low, bounds.high, dofs.fixed_values())
        self.pointwise: list[Pointwise] = []
        self.integrals: list[Integral] = []
        for constraint in constraints:
            try:
                self._impose(constraint, dofs)
            except InputError as error:
                raise type(error)(f"The constraint {constraint} cannot be imposed. {error}") from error
        self.violated = any(constraint.violated for constraint in self.pointwise)
        self.energy = Functional(J, dofs)

    def _impose(self, constraint: Constraint, dofs: DofMap) -> None:
        expression, equality = constraint.expression, isinstance(constraint, Zero)
        if isinstance(expression, ufl.Form):
            functional = Functional(expression, dofs)
            self.integrals.append(Integral(functional, functional.blocks(), self.variables, equality))
            return
        if isinstance(constraint, PSD):
            raise Inapplicable("The curvature method takes no matrix inequality. Use method='moments'.")
        parts = [sample_nodes(expression[i] if i else expression, dofs) for i in np.ndindex(expression.ufl_shape)]
        if not any(samples.jets for samples in parts):
            raise InputError("It does not depend on u.")
        for samples in parts:
            dofs.team.require(not _is_invalid(samples), "A constraint is NaN or infinite at a node. Check its data.")
            decomposition = decompose(samples.integrand, exact_numbers(samples))
            if decomposition.pieces:
                raise Inapplicable(
                    "At the nodes the curvature method takes linear and quadratic constraints. Rewrite it, or use "
                    "method='moments' for a polynomial."
                )
            feature = _reader(samples, decomposition).quadratic(decomposition.quadratic)
            self.pointwise.append(Pointwise(as_block(samples, [Penalty(feature, equality)]), self.variables))


def chunks(samples: Samples, points: int) -> Iterator[Samples]:
    step = max(points // len(samples.weights), 1024)
    return (samples[start : start + step] for start in range(0, samples.weights.shape[1], step))


def _check_derivatives(samples: Samples, team: Any) -> None:
    for jet, table, name in zip(samples.integrand.jets, samples.jets, samples.integrand.jet_names, strict=True):
        if len(jet.axes) > 1 and team.any(samples.weights.size) and not team.any(len(table.columns)):
            raise InputError(
                f"The energy takes derivatives of order {len(jet.axes)}, but {name} is zero in every cell of this "
                "element. Use a higher degree, or a mixed formulation."
            )


def _tabled(decomposition: Any) -> list[str]:
    """The terms whose minorants have no closed form."""
    return [piece.text for piece in decomposition.pieces if piece.kind not in ("square", "well")]


def exact_numbers(samples: Samples) -> dict[int, float]:
    """Those to be multiplied out. A factor of zero must not cancel a term that may be undefined."""
    keeps_zero = samples.integrand.is_polynomial
    return {index: value for index, value in samples.numbers.items() if np.isfinite(value) and (value or keeps_zero)}


def _is_invalid(samples: Samples) -> bool:
    bases = all(np.isfinite(jet.basis).all() for jet in samples.jets)
    return not bases or has_invalid_data(samples.integrand, samples.all_data, samples.weights)


def _reader(samples: Samples, decomposition: Any) -> Reader:
    return Reader(decomposition, samples.all_data, [jet.basis.shape[1] > 1 for jet in samples.jets], READ_ERROR)


def as_block(samples: Samples, terms: list[Term]) -> Block:
    return Block(np.ascontiguousarray(samples.slots), samples.jets, terms, READ_ERROR)
