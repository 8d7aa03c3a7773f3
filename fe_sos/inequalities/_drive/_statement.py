"""Check what the user passed, and read it into a `Problem`."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl.domain import extract_domains

from ..._core import InputError, Team, listed
from ...forms import PSD, Constraint, IntervalCells, Zero, at, describe, family, mesh_of, operand_of
from ...polynomials import to_series
from .._interval._expansion import require_room
from .._reading._affine import NOISE, Affine
from .._reading._by_parts import affine_series, legendre_series
from .._reading._conditions import check_homogeneous
from .._reading._decisions import Decisions
from .._reading._domain import Partition, Result, cells_of, on_pieces
from .._reading._echelon import Row, rounding_merges
from .._reading._equations import Equations, mode_rows, substituted
from .._reading._fields import left_out_ends
from .._reading._inequality import IntegralInequality, Symmetry, integrands, terminals
from .._reading._pose import pose
from .._reading._reader import TermReader
from .._reading._terms import Terms, scaled
from .._sdps._basis import Basis, orthogonal_rows
from .._sdps._objective import Objective
from ._problem import Problem

_TIED = (
    "A condition on w, an equation or a boundary term would say nothing new but for the rounding of its numbers, as "
    "in 0.1 * 3 - 0.3. The bracket assumes that it is meant so. Write equal numbers alike to avoid this assumption."
)
_MERGED = (
    "Some combinations of the decisions differ by less than a float can hold, and the bracket assumes that they are "
    "meant to be the same. Write them alike, or make their difference a decision, to avoid this assumption."
)
_CANCELLED = (
    "Terms with the values of a Function nearly cancel, and the bracket assumes that the rounding of those values does "
    "not matter. Write the data as expressions of SpatialCoordinate to avoid this assumption."
)


class Statement:
    """The cost ``sign * objective``, the decisions and the constraints. Collective.

    With ``bisects`` the objective is the ``parameter``: it is no decision, and each reading gives it a value.
    ``assumptions`` gathers what the readings had to take for zero.
    """

    def __init__(self, objective: Any, sign: float, decisions: Any, constraints: Any, bisects: bool) -> None:
        given = listed(constraints)
        for constraint in given:
            if not isinstance(constraint, IntegralInequality | Constraint):
                raise InputError(
                    f"A constraint must be an IntegralInequality, Nonnegative, Zero or PSD, not {describe(constraint)}."
                )
        self.inequalities = [each for each in given if isinstance(each, IntegralInequality)]
        self._sides = [each for each in given if isinstance(each, Constraint)]
        if not self.inequalities:
            raise InputError("The constraints hold no IntegralInequality. Add at least one.")
        self.team = Team(mesh_of(self.inequalities[0].w).comm)
        self.listed = self.decisions = Decisions(decisions)
        self.sign, self.parameter, self._objective = sign, None, objective
        if not isinstance(objective, ufl.Form | None):
            self._objective = operand_of("The objective", objective)[0]
            if self._objective.ufl_shape:
                raise InputError(f"The objective {describe(objective)} is not a scalar. Combine its components.")
        self.has_objective = objective is not None
        self._meshes: dict[int, IntervalCells] = {}
        self.assumptions: set[str] = set()
        self._check_roles()
        self._sides += [Zero(value) for item in self.listed.items for value in _left_out_values(item, self.listed)]
        if bisects:
            others = [item for item in self.listed.items if item is not objective]
            if len(others) == len(self.listed.items) or self.listed.cells_of(objective) is not None:
                raise InputError(
                    "bisect needs an objective that is one scalar Constant or Function in R among the decisions."
                )
            self.parameter, self._objective, self.decisions = objective, None, Decisions(others)

    def fixed(self, value: float | None) -> dict[Any, float]:
        """The parameter with the value at which the cost is ``value``."""
        return {} if value is None else {self.parameter: self.sign * value}

    def read(self, value: float | None = None, may_stop: Callable[[], None] = lambda: None, depth: int = 1) -> Problem:
        """The problem without the inequalities in two and three dimensions. ``may_stop`` can raise before each.

        ``depth`` is the number of pieces that lead up to a singular end.
        """
        fixed = self.fixed(value)
        equations = self._equations(fixed)
        problem = self._problem(fixed, equations, None, may_stop, depth)
        if equations.are_solved and all(each.on_interval for each in self.inequalities):
            free = [variable for variable in range(1, self.decisions.count + 1) if variable not in equations.solved]
            if rows := orthogonal_rows(replace(problem, equations=()).arrays, free):
                return self._problem(fixed, equations, Basis(rows, equations.solved), may_stop, depth)
        return problem

    def _problem(
        self,
        fixed: dict[Any, float],
        equations: Equations,
        basis: Basis | None,
        may_stop: Callable[[], None],
        depth: int,
    ) -> Problem:
        """With a basis, the decisions that the equations were solved for are left to it."""

        def changed(terms: Terms) -> Terms:
            return substituted(substituted(terms, equations.solved), basis.rows if basis else {})

        posed, matrices = [], []
        for inequality in self.inequalities:
            may_stop()
            if inequality.on_interval:
                posed.append(own := self.on_pieces(inequality, fixed, partial(pose, substituted=changed, depth=depth)))
                self.assumptions.update([_TIED] * own.has_ties + [_CANCELLED] * bool(own.is_blurred))
        functionals, layouts = tuple(each.functional for each in posed), tuple(each.layout for each in posed)
        cost = changed(self.objective_terms()) if basis else self.objective_terms()
        objective, rows = self._cost(cost), ([] if basis else equations.rows) + _slopes(cost)
        rows += [row for functional in functionals for terms in functional.exact.values() for row in mode_rows(terms)]
        for constraint in (each for each in self._sides if not isinstance(each, Zero)):
            components = [list(map(changed, pieces)) for pieces in self._terms(constraint.expression, fixed)[0]]
            matrices += _on_each_piece(constraint, components)
            modes = 1 if isinstance(constraint.expression, ufl.Form) else None
            rows += [row for pieces in components for terms in pieces for row in mode_rows(terms)[:modes]]
        if rounding_merges(rows):
            self.assumptions.add(_MERGED)
        rounded = () if basis else equations.rounded
        return Problem(self.decisions.count, objective, functionals, tuple(matrices), rounded, layouts, basis)

    def objective_terms(self) -> Terms:
        """Their mean is the objective. There are none without one."""
        stated = self._objective
        terms, *others = [{}] if stated is None else self._terms(stated, {}, True)[0][0]
        varies = any(len(given) > 1 or monomial.factors for monomial, given in terms.items())
        if others or (varies and not isinstance(stated, ufl.Form)):
            raise InputError(f"The objective {describe(stated)} varies with position. Integrate it, or use at.")
        return terms

    def on_pieces(self, inequality: IntegralInequality, fixed: dict[Any, float], read: Callable[..., Result]) -> Result:
        """``read(inequality, reader)``, with a reader on as many pieces as that needs."""
        reader = partial(TermReader, decisions=self.decisions, w=inequality.w, fixed=fixed)
        cells, mirrored = self._cells(mesh_of(inequality.w)), any(isinstance(bc, Symmetry) for bc in inequality.bcs)
        return on_pieces(cells, lambda partition: read(inequality, reader(partition)), mirrored)

    def without_fields(self) -> list[Any]:
        """The side constraints and the objective."""
        return [constraint.expression for constraint in self._sides] + [self._objective] * (self._objective is not None)

    def _check_roles(self) -> None:
        fields = {id(part) for each in self.inequalities for part in (each.w, *each.w.subfunctions)}
        if any(id(item) in fields for item in self.listed.items):
            raise InputError("A decision is also the w of an inequality. Use one Function for each role.")
        for stated in self.without_fields():
            if any(id(terminal) in fields for terminal in terminals(stated)):
                raise InputError(
                    f"{describe(stated)} contains a field. The objective and side constraints take only decisions; "
                    "put a condition on w into the bcs of its inequality."
                )
        for each in self.inequalities:
            conditions = [bc for bc in each.bcs if not isinstance(bc, fd.DirichletBC | Symmetry)]
            for stated in (each.F, *conditions):
                if any(id(terminal) in fields and not each.is_field(terminal) for terminal in terminals(stated)):
                    raise InputError("An inequality contains the w of another. Put coupled fields into one mixed w.")
            for bc in each.bcs:
                if isinstance(bc, fd.DirichletBC):
                    check_homogeneous(bc, self.listed, self.team)

    def _cells(self, mesh: Any) -> IntervalCells | None:
        if mesh is not None and id(mesh) not in self._meshes:
            self._meshes[id(mesh)] = cells_of(mesh)
        return self._meshes.get(id(mesh))

    def _terms(self, stated: Any, fixed: dict[Any, float], quadratic: bool = False) -> tuple[list[list[Terms]], bool]:
        """An expression without fields by component and piece, and whether it is sampled. A form is their mean."""

        def read(partition: Partition) -> tuple[list[list[Terms]], bool]:
            reader = TermReader(partition, self.decisions, None, fixed, quadratic)
            is_form = isinstance(stated, ufl.Form)
            components = [[scaled(reader.integrand(stated), 2)]] if is_form else reader.values(stated)
            if reader.arithmetic.is_blurred:
                self.assumptions.add(_CANCELLED)
            return components, reader.arithmetic.is_sampled

        return on_pieces(self._cells(_interval_of(stated)), read)

    def _cost(self, terms: Terms) -> Objective:
        require_room((self.decisions.count + 1) ** 2, "The objective")
        matrix, error = np.zeros((2, self.decisions.count + 1, self.decisions.count + 1))
        for monomial, given in terms.items():
            series, remainder = legendre_series(monomial, given)
            row, column = (0, 0, *monomial.decisions)[-2:]
            matrix[row, column] += self.sign * series[0]
            error[row, column] += remainder
        return Objective.from_matrix(matrix, error)

    def _equations(self, fixed: dict[Any, float]) -> Equations:
        stated = []
        for constraint in (each for each in self._sides if isinstance(each, Zero)):
            found, sampled = self._terms(constraint.expression, fixed)
            components = [terms for pieces in found for terms in pieces]
            if any(monomial.factors for terms in components for monomial in terms):
                raise InputError(f"{constraint} is not polynomial, so it cannot hold exactly. Use polynomial data.")
            stated += [(terms, isinstance(constraint.expression, ufl.Form), sampled) for terms in components]
        equations = Equations(stated)
        if equations.has_ties:
            self.assumptions.add(_TIED)
        return equations


def _on_each_piece(constraint: Constraint, components: list[list[Terms]]) -> list[tuple[Affine, Affine]]:
    if not isinstance(constraint, PSD):
        return _matrices(constraint, [terms for pieces in components for terms in pieces])
    pieces = range(max(map(len, components)))
    return [each for k in pieces for each in _matrices(constraint, [own[k % len(own)] for own in components])]


def _matrices(constraint: Constraint, components: list[Terms]) -> list[tuple[Affine, Affine]]:
    entries = list(map(affine_series, components))
    if isinstance(constraint.expression, ufl.Form):
        entries = [(series.map(lambda values: values[:, :1]), remainder) for series, remainder in entries]
    if not isinstance(constraint, PSD):
        return [(series.times([[1.0]]), remainder) for series, remainder in entries]
    size, length = constraint.expression.ufl_shape[0], max(series.values.shape[1] for series, _ in entries)
    places = np.eye(size**2).reshape(-1, size, size)
    matrix = Affine.total((f.times(place) for (f, _), place in zip(entries, places, strict=True)), (length, size, size))
    magnitudes = np.abs(matrix.values).max(axis=(1, 2, 3), keepdims=True, initial=0)
    if (np.abs(matrix.values - matrix.values.swapaxes(2, 3)) > NOISE * magnitudes).any():
        raise InputError(f"{constraint} is not symmetric. Use sym(...), or a tensor space with symmetry=True.")
    return [(matrix, Affine.total((remainder for _, remainder in entries), ()))]


def _slopes(cost: Terms) -> list[Row]:
    """The rows of the cost's symmetric matrix, for its polynomial part."""
    rows: dict[int, Row] = {}
    for monomial, coefficient in cost.items():
        first, second = (0, 0, *monomial.decisions)[-2:]
        for row, column in () if monomial.factors else ((first, second), (second, first)):
            rows.setdefault(row, {})[column] = to_series(coefficient)[0] * (1 + (row == column))
    return [{column: value for column, value in row.items() if value} for row in rows.values()]


def _interval_of(stated: Any) -> Any:
    """The interval mesh of a form or an expression, or None."""
    meshes = [integral.ufl_domain() for integral in stated.integrals()] if isinstance(stated, ufl.Form) else []
    # A Function in R may live on any mesh, so the measures and the terminals that vary with position are asked first.
    varying = [each for each in terminals(stated) if not (isinstance(each, fd.Function) and family(each) == "Real")]
    meshes += [mesh for each in (*varying, *integrands(stated)) for mesh in extract_domains(each)]
    return next((mesh for mesh in meshes if mesh.topological_dimension == 1), None)


def _left_out_values(decision: Any, decisions: Decisions) -> list[Any]:
    """The boundary values that a decision's restricted space makes zero."""
    if (cells := decisions.cells_of(decision)) is None:
        return []
    marks, _ = left_out_ends(decision.function_space())
    return [at(decision, end) for mark in marks for end in cells.marked_ends(mark)]
