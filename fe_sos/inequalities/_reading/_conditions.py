"""The conditions on the fields of an inequality."""

from itertools import chain
from typing import Any

import firedrake as fd
import ufl

from ..._core import InputError, Team, listed
from ...forms import SMOOTH, Clamped, describe, family, is_constant
from ._decisions import Decisions
from ._fields import left_out_ends, steps_within, stored_fields
from ._functional import Atom
from ._inequality import IntegralInequality, Odd, Symmetry, not_homogeneous, terminals
from ._reader import TermReader
from ._terms import Terms, of_atom


def read_conditions(
    inequality: IntegralInequality, reader: TermReader
) -> tuple[list[Terms], tuple[frozenset[int], ...]]:
    """On an interval: terms whose integrals must be zero, and the parities that each field may contain."""
    parities = [frozenset({0, 1})] * sum(space.block_size for space in inequality.w.function_space())
    conditions, whole = [], inequality.w.function_space()
    reader.forgives = True  # a factor that rounding left of zero would make a whole condition
    for index, space in enumerate(whole):
        conditions += _zero_ends(stored_fields(whole, (index,) * (len(whole) > 1)), *left_out_ends(space), reader)
    for bc in inequality.bcs:
        if isinstance(bc, fd.DirichletBC):
            conditions += _dirichlet(bc, whole, reader)
        elif isinstance(bc, Symmetry):
            for field in _plain_components(bc, reader):
                parities[field] &= {int(isinstance(bc, Odd))}
        else:
            is_form = isinstance(bc, ufl.Form)
            for terms in [reader.integrand(bc)] if is_form else chain(*reader.values(bc)):
                _check_linear(bc, terms, is_form)
                conditions.append(terms)
    return conditions, tuple(parities)


def check_homogeneous(bc: Any, decisions: Decisions, team: Team) -> None:
    """Refuse a DirichletBC whose value is not zero for all decisions. Collective."""
    stated, value = bc._original_arg, bc.function_arg
    if isinstance(stated, ufl.classes.Expr) and any(a is b for a in terminals(stated) for b in decisions.items):
        nonzero = True
    elif isinstance(value, fd.Function) and not is_constant(value):
        # A discontinuous space has no nodes on the boundary.
        nodes = bc.nodes if value.ufl_element() in ufl.H1 else slice(None)
        nonzero = value.dat.data_ro_with_halos[nodes].any()
    else:
        nonzero = not all(map(_is_zero, terminals(ufl.as_ufl(value))))
    team.require(not nonzero, not_homogeneous(f"DirichletBC(..., {stated}, {bc.sub_domain})"))


def check_clamped(inequality: IntegralInequality, orders: tuple[int, ...]) -> None:
    """Refuse a `Clamped` that leaves the slope free although the form has second derivatives."""
    for bc in inequality.bcs:
        if isinstance(bc, Clamped) and family(bc.function_space()) not in SMOOTH:
            if any(orders[field] > 1 for field in _fields(bc, inequality.w.function_space())):
                raise InputError(
                    "Clamped fixes only the value of a CG field, and F has second derivatives. Take w from a Hermite "
                    "space, or write at(w, end) and at(w.dx(0), end)."
                )


def _is_zero(terminal: Any) -> bool:
    if isinstance(terminal, fd.Constant | fd.Function):
        return not terminal.dat.data_ro.any()
    return isinstance(terminal, ufl.classes.Zero | ufl.classes.MultiIndex)


def _fields(bc: Any, whole: Any) -> list[int]:
    return stored_fields(whole, steps_within(bc.function_space(), whole) or ())


def _dirichlet(bc: Any, whole: Any, reader: TermReader) -> list[Terms]:
    orders = range(2 if isinstance(bc, Clamped) and family(bc.function_space()) in SMOOTH else 1)
    marks = listed(bc.sub_domain)
    if any(isinstance(mark, list | tuple) for mark in marks):
        raise InputError(f"The boundary {bc.sub_domain} names a corner, and an interval has none. List its ids.")
    return _zero_ends(_fields(bc, whole), marks, orders, reader)


def _zero_ends(fields: list[int], marks: Any, orders: range, reader: TermReader) -> list[Terms]:
    points = sorted({point for mark in marks for point in reader.partition.marked_ends(mark)})
    return [of_atom(reader.atom_at(field, order, point)) for field in fields for order in orders for point in points]


def _plain_components(symmetry: Symmetry, reader: TermReader) -> list[int]:
    fields = []
    for terms, *others in [] if isinstance(symmetry.components, ufl.Form) else reader.values(symmetry.components):
        field = next((atom.field for monomial in terms for atom in monomial.fields), 0)
        count = reader.component_count
        plain = [list(of_atom(Atom(piece * count + field, 0, 0))) for piece in range(len(reader.partition))]
        is_plain = [list(each) for each in (terms, *others)] == plain and all(len(each) == 1 for each in terms.values())
        fields.append(field if is_plain else -1)
    if min(fields, default=-1) < 0:
        name = type(symmetry).__name__
        raise InputError(f"{name} needs w or components of it, such as w[0], not {describe(symmetry.components)}.")
    return fields


def _check_linear(bc: Any, terms: Terms, is_form: bool) -> None:
    for monomial, weight in terms.items():
        if not monomial.fields:
            raise InputError(not_homogeneous(bc))
        if monomial.decisions:
            raise InputError(f"The boundary condition {describe(bc)} contains a decision. Move it into a term of F.")
        if not is_form and (not monomial.fields[0].end or len(weight) > 1 or monomial.factors):
            raise InputError(f"The boundary condition {describe(bc)} varies with position. Wrap it in at(..., end).")
        if monomial.factors:
            raise InputError(f"The weight in the condition {describe(bc)} is not a polynomial. Use a polynomial.")
