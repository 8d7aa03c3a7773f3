"""The inner relaxation: matrix inequalities that imply the integral inequality for every admissible function.

It follows sections 4 and 5 of Fantuzzi, Wynn, Goulart and Papachristodoulou, "Optimization with affine homogeneous
quadratic integral inequality constraints". Each derivative splits into a *head* of low Legendre modes and a *tail*.
The coordinates reach far enough that every product with a head or a boundary value is exact. What remains:

- Products of two tails are bounded through their norms, with Young's weights left to the solver.
- The part of a tail beyond the coordinates is bounded through the leading derivative, which pays for it.
- The leading terms, less that payment, are a matrix sum of squares, and Bessel's inequality bounds the integral of
  each square by finitely many modes. Unlike the paper's Lemma 4, this stays sharp for a coefficient of high contrast.

Each piece of the interval is bounded so by itself, but for those at singular ends.
"""

from typing import NamedTuple

import numpy as np

from ...forms import collect
from .._reading._affine import Affine
from .._reading._functional import Atom, Functional, Pair, degree_of
from .._sdps._program import Program, least_value
from ._chain import Part, impose_chain
from ._expansion import Expansion, field_degrees, galerkin_matrix, integration_weight, mode_units
from ._hardy import without_end
from ._squares import bessel_matrix, impose_on_interval

_LEAST_SQUARES_DEGREE = 8
_ONE_BLOCK = 100  # coordinates; more are worth the variables that a block for each piece needs
_THIN = 1e-4  # of a mode: in the values at its vertices, a thinner piece's matrix would lose half of the digits


class _Plan(NamedTuple):
    """The terms of one piece by their kind, and its numbers of modes."""

    exact: dict[Pair, Affine]
    lower: dict[Pair, Affine]
    leading: dict[Pair, Affine]
    head: int
    known: int
    half: int


def impose_inner(program: Program, functional: Functional, degree: int) -> None:
    for piece, end in functional.singular:
        functional = without_end(program, functional, piece, end, degree)
    pieces = functional.by_piece(program.polynomial_terms(functional))
    own = collect(zip(functional.pieces, ([each] for each in field_degrees(functional, degree)), strict=True))
    plans = [_plan(functional, piece, terms, max(own[piece])) for piece, terms in enumerate(pieces)]
    counts = [plans[piece].known + plans[piece].half for piece in functional.pieces]
    degrees = [count - 1 + order for count, order in zip(counts, functional.orders, strict=True)]
    is_nodal = len(pieces) > 1 and sum(counts) > _ONE_BLOCK and mode_units(functional).min() > _THIN
    expansion = Expansion(functional, degrees, tails=True, is_nodal=bool(is_nodal))
    parts = []
    for plan, terms in zip(plans, pieces, strict=True):
        atoms = {atom for pair in terms for atom in pair}
        atoms |= {Atom(atom.field, functional.orders[atom.field], 0) for atom in atoms if not atom.end}
        columns = expansion.columns(atoms) if len(pieces) > 1 else np.arange(expansion.size)
        parts.append(Part(columns, _lower_bound(program, functional, expansion.restricted(columns), plan), terms))
    impose_chain(program, expansion, parts)


def _plan(functional: Functional, piece: int, terms: dict[Pair, Affine], degree: int) -> _Plan:
    fields = [field for field, own in enumerate(functional.pieces) if own == piece]
    order = max(functional.orders[field] for field in fields)
    exact, lower, leading = _classify(functional, terms, max(degree, _LEAST_SQUARES_DEGREE))
    head = degree + 2 * order + 1
    reach = head + max(map(degree_of, lower.values()), default=0)
    reach = max([reach, *(degree_of(f) + 1 for f in exact.values())])
    reach = max([reach, *(len(f) for each in functional.conditions for a, f in each.items() if a.field in fields)])
    # The leading derivatives have `known` modes for the lower terms. A square's factor of degree `half` spoils the
    # last 2 * half modes of Bessel's bound, and leaves half of those without weight, so they are extra.
    half = (max(map(degree_of, leading.values()), default=0) + 1) // 2
    return _Plan(exact, lower, leading, head, max(reach + order, head + half), half)


def _lower_bound(program: Program, functional: Functional, expansion: Expansion, plan: _Plan) -> Affine:
    """A matrix that bounds the terms of one piece from below."""
    orders, (exact, lower, leading, head, known, half) = functional.orders, plan
    parts = [galerkin_matrix(expansion, exact)]
    parts += [expansion.integral(coefficient, *pair, head) for pair, coefficient in lower.items()]
    payments: dict[int, list[Affine]] = {}
    for atom, (weight, deficit) in _tail_weights(program, functional, lower).items():
        steps = orders[atom.field] - atom.order
        near = expansion.modes(atom)[head : known - steps]
        parts.append(weight.times(near.T @ near))
        # The atom's modes from `known - steps` on are made from the leading derivative's from `known - 2 * steps` on.
        payment = deficit.times(_tail_ratio(known - 2 * steps, steps) ** 2)
        payments.setdefault(atom.field, []).append(payment)
        unused = expansion.modes(Atom(atom.field, orders[atom.field], 0))[: known - 2 * steps]
        parts.append(payment.times(unused.T @ unused))
    parts += _leading_bound(program, functional, expansion, leading, payments, half)
    return Affine.total(parts, (expansion.size, expansion.size))


def _classify(functional: Functional, terms: dict[Pair, Affine], cut: int) -> tuple[dict[Pair, Affine], ...]:
    """The terms with a boundary value, the lower-order terms, and the leading terms up to the degree ``cut``."""
    exact, lower, leading = {}, {}, {}
    for pair, coefficient in terms.items():
        if any(atom.end for atom in pair):
            exact[pair] = coefficient
        elif not all(map(functional.is_leading, pair)):
            lower[pair] = coefficient
        else:
            # The long, small end of a smooth coefficient would make the sums of squares large for nothing.
            leading[pair] = Affine(coefficient.variables, coefficient.values[:, : cut + 1])
            if degree_of(coefficient) > cut:
                rest = coefficient.values * (np.arange(degree_of(coefficient) + 1) > cut)
                lower[pair] = Affine(coefficient.variables, rest).pruned()
    return exact, lower, leading


def _tail_ratio(lowest: int, steps: int) -> float:
    """Bounds the norm of the ``steps``-fold integral of a unit function without modes below ``lowest > steps``.

    One integration is the difference of two weighted shifts, and lowers the first mode by one.
    """
    n = np.arange(lowest, lowest - steps, -1.0)
    return float(np.prod(integration_weight(n) + integration_weight(n + 1)))


def _tail_weights(
    program: Program, functional: Functional, lower: dict[Pair, Affine]
) -> dict[Atom, tuple[Affine, Affine]]:
    """Per atom a weight, and a deficit of at least 0 and at least -weight.

    The products of tails in the lower terms add up to at least the sum of ``weight * norm(tail)**2``.
    """
    coupled = sorted({atom for pair in lower if pair[0] != pair[1] for atom in pair})
    unit = np.eye(len(coupled))
    young, result = [], {}
    for atom in sorted({atom for pair in lower for atom in pair}):
        weight = least = _floor(program, lower.get((atom, atom), Affine.single(0, [0.0])))
        if atom in coupled:
            weight = program.scalar()
            corner = np.diag(unit[coupled.index(atom)])
            young += [least.times(corner), weight.times(-corner)]
        if weight.is_fixed:
            deficit = Affine.single(0, max(-weight.values.sum(), 0.0))
        elif atom in coupled and functional.is_leading(atom):
            deficit = weight.times(-1.0)
            program.nonnegative(deficit)
        else:
            deficit = program.scalar()
            program.nonnegative(deficit)
            program.nonnegative(deficit, weight)
        result[atom] = weight, deficit
    for (first, second), coefficient in lower.items():
        if first != second:
            place = np.outer(unit[coupled.index(first)], unit[coupled.index(second)])
            young.append(program.supremum(coefficient).times(-place))
    program.semidefinite(Affine.total(young, unit.shape))
    return result


def _floor(program: Program, polynomial: Affine) -> Affine:
    if polynomial.is_fixed:
        return Affine.single(0, least_value(polynomial.values.sum(axis=0)))
    variation = polynomial.map(lambda values: values * (np.arange(values.shape[1]) > 0))
    return Affine.total([polynomial.map(lambda values: values[:, 0]), program.supremum(variation).times(-1.0)], ())


def _leading_bound(
    program: Program,
    functional: Functional,
    expansion: Expansion,
    leading: dict[Pair, Affine],
    payments: dict[int, list[Affine]],
    half: int,
) -> list[Affine]:
    """Matrices whose sum bounds from below the leading terms less ``payment * norm(leading derivative)**2``."""
    fields = sorted({*payments, *(atom.field for pair in leading for atom in pair)})
    unit = dict(zip(fields, np.eye(len(fields)), strict=True))
    entries = [f.times(np.outer(unit[a.field], unit[b.field])) for (a, b), f in leading.items()]
    entries += [payment.times([-np.diag(unit[field])]) for field, own in payments.items() for payment in own]
    rows, grams = impose_on_interval(program, Affine.total(entries, (2 * half + 1, len(fields), len(fields))))
    if not len(rows):
        return []
    modes = np.array([expansion.modes(Atom(fields[row], functional.orders[fields[row]], 0)) for row in rows])
    return [bessel_matrix(grams, modes)]
