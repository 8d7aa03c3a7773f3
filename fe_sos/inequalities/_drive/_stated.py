"""The statement as the ``problem.*`` arrays of a certificate: multiplied out, and otherwise as the user gave it."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import ufl
from flint import fmpq_poly

from ..._core import InputError, rational
from ...check import MOST_FIELDS, VERSION
from ...forms import PSD, Zero
from ...polynomials import to_series
from .._reading._conditions import read_conditions
from .._reading._domain import Partition
from .._reading._functional import Atom
from .._reading._inequality import IntegralInequality
from .._reading._reader import TermReader
from .._reading._terms import Terms, of_atom, polynomial, product, scaled, total
from ._statement import Statement


def text(words: Iterable[Any], between: str = " ") -> Any:
    return np.frombuffer(between.join(map(str, words)).encode(), np.uint8)


def uncovered(what: str) -> InputError:
    return InputError(
        f"A certificate cannot hold {what}. It covers inequalities on an interval with piecewise polynomial "
        "coefficients. Leave out certificate=."
    )


def stated_arrays(statement: Statement, value: float | None) -> tuple[dict[str, Any], list[Terms]]:
    """With a bisected parameter at the cost ``value``. Also the terms that must be zero. Collective."""
    fixed, sides, equations = statement.fixed(value), [], []
    objective = _mean(statement.objective_terms()) if value is None else polynomial(rational(statement.sign * value))
    for side in statement._sides:
        components = statement._terms(side.expression, fixed)[0]
        own = [
            _mean(terms) if isinstance(side.expression, ufl.Form) else terms for each in components for terms in each
        ]
        if isinstance(side, PSD):
            own = [_quadratic(components, side.expression.ufl_shape[0], k) for k in range(max(map(len, components)))]
        elif isinstance(side, Zero):
            equations += own
            own += [scaled(terms, -1) for terms in own]
        sides += own
    arrays = {"version": VERSION, "kind": text(["inequalities"]), "decisions": statement.decisions.count}
    arrays |= {"maximize": int(statement.sign < 0), "objective": _lines(objective), "sides.count": len(sides)}
    arrays |= {f"sides.{index}.terms": _lines(terms) for index, terms in enumerate(sides)}
    arrays["inequalities.count"] = len(statement.inequalities)
    for index, each in enumerate(statement.inequalities):
        found = statement.on_pieces(each, fixed, _inequality)
        arrays |= {f"inequalities.{index}.{name}": array for name, array in found.items()}
    return {f"problem.{name}": np.asarray(array) for name, array in arrays.items()}, equations


def _inequality(inequality: IntegralInequality, reader: TermReader) -> dict[str, Any]:
    form, count, partition = reader.integrand(inequality.F), reader.component_count, reader.partition
    conditions, parities = read_conditions(inequality, reader)
    if len(partition) * count > MOST_FIELDS:
        raise uncovered(f"{count} fields on each of {len(partition)} pieces, as the limit is {MOST_FIELDS} in all")
    arrays = {"ends": text(partition.ends), "components": count, "terms": _lines(form, partition, count)}
    for name, other in (("even", 1), ("odd", 0)):
        arrays[name] = np.flatnonzero([other not in own for own in parities])
    arrays |= {f"conditions.{index}.terms": _lines(terms, partition, count) for index, terms in enumerate(conditions)}
    return arrays | {"conditions.count": len(conditions)}


def _mean(terms: Terms) -> Terms:
    return {monomial: fmpq_poly([to_series(coefficient)[0]]) for monomial, coefficient in terms.items()}


def _quadratic(entries: list[list[Terms]], size: int, piece: int) -> Terms:
    """The quadratic form of a matrix on one piece."""
    vector = [of_atom(Atom(index, 0, 0)) for index in range(size)]
    return total(
        product(own[piece % len(own)], product(vector[index // size], vector[index % size]))
        for index, own in enumerate(entries)
    )


def _lines(terms: Terms, partition: Partition | None = None, count: int = 0) -> Any:
    """In the coordinate of the mesh or, without a partition, on (-1, 1)."""
    lines = []
    for monomial, coefficient in terms.items():
        if monomial.factors:
            raise uncovered("a coefficient that is no polynomial")
        piece, factors = 0, [f"y{variable - 1}" for variable in monomial.decisions]
        for field, order, end in monomial.fields:
            own, component = divmod(field, count) if partition else (0, field)
            factors.append(f"w{component}" + "'" * order + (f"@{own + (end > 0)}" if end else ""))
            coefficient = coefficient * (partition.radius(own) ** order if partition else 1)
            piece = piece if end else own
        if partition:
            radius = partition.radius(piece)
            coefficient = coefficient(fmpq_poly([-partition.ends[piece], 1]) / radius - 1) / radius
        lines.append(f"{piece} | {' '.join(factors)} | {' '.join(map(str, coefficient.coeffs()))}")
    return text(lines, "\n")
