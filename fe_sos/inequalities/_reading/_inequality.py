"""An integral inequality as the user states it."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
import ufl
from ufl import classes as c
from ufl.algorithms.analysis import has_type
from ufl.corealg.traversal import traverse_unique_terminals

from ..._core import InputError, listed
from ...forms import Degree, Degrees, Integrand, PointValue, Zero, check_function, describe, family, lowered, mesh_of
from ._fields import steps_within
from ._for_all import ForAll

_MOST_QUADRATURE = 1000


@dataclass(frozen=True, eq=False)
class Symmetry:
    components: Any


class Even(Symmetry):
    """The condition that w, or some of its components, are even about the middle of the interval.

    Parameters
    ----------
    components : UFL expression
        The Function w, or a part such as ``w[0]``.

    Examples
    --------
    >>> from firedrake import *
    >>> from fe_sos.inequalities import Even, IntegralInequality, maximize
    >>> w, gamma = Function(FunctionSpace(UnitIntervalMesh(1), "CG", 1)), Constant(0.0)
    >>> wirtinger = IntegralInequality((w.dx(0) ** 2 - gamma * w**2) * dx, w, bcs=[Even(w), w * dx])
    >>> round(maximize(gamma, [gamma], [wirtinger]).lower_bound, 2)  # 4 pi**2
    39.48
    """


class Odd(Symmetry):
    """The condition that w, or some of its components, are odd about the middle of the interval.

    Parameters
    ----------
    components : UFL expression
        The Function w, or a part such as ``w[0]``.

    Examples
    --------
    >>> from firedrake import *
    >>> from fe_sos.inequalities import IntegralInequality, Odd, maximize
    >>> w, gamma = Function(FunctionSpace(UnitIntervalMesh(1), "CG", 1)), Constant(0.0)
    >>> wirtinger = IntegralInequality((w.dx(0) ** 2 - gamma * w**2) * dx, w, bcs=Odd(w))
    >>> round(maximize(gamma, [gamma], [wirtinger]).lower_bound, 2)  # pi**2
    9.87
    """


class IntegralInequality:
    """The constraint that ``F >= 0`` for every w that obeys the conditions.

    Constants and Functions in F are read anew by each solve.

    Parameters
    ----------
    F : UFL form
        Without arguments, and at most quadratic in w. On an interval it may contain `at`.
    w : Function
        It may be a vector or mixed. On an interval it is only a symbol. In two and three dimensions the outer side
        begins in its space.
    bcs : condition or list of them, optional
        A condition is a homogeneous DirichletBC or, on an interval, also `Odd`, `Even`, or something linear in w that
        must be zero: an expression in `at`, or a form such as ``w * dx``. In two and three dimensions it may be
        ``Zero(div(v))``.
    for_all : ForAll, optional
        On an interval: the inequality holds for each value of a Constant, in which F is a polynomial.

    Raises
    ------
    InputError
        If F is above quadratic in w or lacks it, w is in DG0 or R, or a condition is not of these kinds.

    Examples
    --------
    >>> from firedrake import *
    >>> from fe_sos.inequalities import IntegralInequality, at, maximize
    >>> w, gamma = Function(FunctionSpace(UnitIntervalMesh(1), "CG", 1)), Constant(0.0)
    >>> poincare = IntegralInequality((w.dx(0) ** 2 - gamma * w**2) * dx, w, bcs=[at(w, 0), at(w, 1)])
    >>> round(maximize(gamma, [gamma], [poincare]).lower_bound, 2)
    9.87
    """

    def __init__(self, F: Any, w: Any, bcs: Any = None, *, for_all: ForAll | None = None) -> None:
        if not isinstance(F, ufl.Form):
            raise InputError(f"F must be a UFL form, not {type(F).__name__}. Multiply the integrand by dx.")
        check_function(w, "w")
        if F.arguments():
            raise InputError("F has a test or trial function. Write it with the Function w in both places.")
        for integral in F.integrals():
            degree = integral.metadata().get("quadrature_degree", 0)
            if any(isinstance(each, int | float) and each > _MOST_QUADRATURE for each in np.ravel(degree).tolist()):
                raise InputError(f"The quadrature degree {degree} is huge. Leave it out: fe_sos picks its own rules.")
        self.F, self.w = F, w
        self.bcs = tuple(bc.expression if isinstance(bc, Zero) else bc for bc in listed(bcs))
        self._check_field()
        if max(degrees(F, self.is_field, 2, "is above quadratic in the fields")) == 0:
            raise InputError("F does not depend on w. Pass the Function that it was written with.")
        for bc in self.bcs:
            self._check_condition(bc)
        self.for_all = for_all
        if for_all is not None:
            self._check_range(for_all)
        self.dirichlet_bcs = [bc for bc in self.bcs if isinstance(bc, fd.DirichletBC)]
        others = [] if self.on_interval else [bc for bc in self.bcs if not isinstance(bc, fd.DirichletBC)]
        self.divergences = list(dict.fromkeys(map(self._read_divergence, others)))
        if len(set(components := sum(self.divergences, ()))) < len(components):
            raise InputError("Two divergences share a component of w. Keep one of them.")

    @property
    def on_interval(self) -> bool:
        """Whether the mesh of w is one-dimensional."""
        return bool(mesh_of(self.w).topological_dimension == 1)

    def is_field(self, terminal: Any) -> bool:
        """Tell whether a terminal of a form is w or one of its subfunctions.

        Parameters
        ----------
        terminal : UFL terminal
            Such as a Function or a Constant.

        Returns
        -------
        bool
            False for data and decisions.
        """
        return any(terminal is part for part in (self.w, *self.w.subfunctions))

    def _read_divergence(self, condition: Any) -> tuple[int, ...]:
        """The component of w for each axis."""
        refusal = InputError(
            "In two and three dimensions, bcs must be DirichletBCs, or Zero(div(v)) for a vector v of components of w. "
            f"Other conditions, such as {describe(condition)}, need an interval."
        )
        if not isinstance(condition, c.Expr) or condition.ufl_shape or isinstance(condition, c.Condition):
            raise refusal
        if len(self.w.subfunctions) > 1:
            condition = ufl.replace(condition, dict(zip(self.w.subfunctions, ufl.split(self.w), strict=True)))
        program, sums = Integrand(lowered(condition), self.w), list[Counter[Any]]()
        for step in program.steps:
            if step.operation not in ("jet", "sum"):
                raise refusal
            own = Counter([program.jets[step.value]] if step.operation == "jet" else [])
            sums.append(sum((sums[operand] for operand in step.operands), own))
        jets = sorted(sums[program.result].elements(), key=lambda jet: jet.axes)
        axes = [(axis,) for axis in range(mesh_of(self.w).geometric_dimension)]
        if [jet.axes for jet in jets] != axes or len({jet.component for jet in jets}) < len(axes):
            raise refusal
        return tuple(int(np.ravel_multi_index(jet.component, self.w.ufl_shape)) for jet in jets)

    def _check_range(self, for_all: Any) -> None:
        if not isinstance(for_all, ForAll) or not self.on_interval:
            raise InputError("for_all must be a ForAll(constant, low, high), and needs an inequality on an interval.")
        elsewhere = [each.operand for each in self.F.coefficients() if isinstance(each, PointValue)]
        elsewhere += [bc for bc in self.bcs if isinstance(bc, ufl.Form | c.Expr)]
        elsewhere += [bc._original_arg for bc in self.bcs if isinstance(getattr(bc, "_original_arg", None), c.Expr)]
        if any(terminal is for_all.parameter for stated in elsewhere for terminal in terminals(stated)):
            raise InputError(
                "The Constant of ForAll stands in a condition or inside at(...). Move it into F, outside at."
            )

    def _check_field(self) -> None:
        spaces = self.w.function_space().subspaces
        for space in spaces:
            constant = space.ufl_element().embedded_superdegree == 0
            if family(space) == "Real" or (constant and (self.on_interval or len(spaces) == 1)):
                raise InputError(
                    "A part of w is constant on each cell, so UFL has silently dropped its derivatives. Use CG1."
                )

    def _check_condition(self, bc: Any) -> None:
        if isinstance(bc, fd.DirichletBC):
            if steps_within(bc.function_space(), self.w.function_space()) is None:
                raise InputError("A DirichletBC is on another space than w. Build it on w's space V or on V.sub(i).")
            return
        if not self.on_interval:
            return
        stated = bc.components if isinstance(bc, Symmetry) else bc
        if not isinstance(stated, ufl.Form | c.Expr) or isinstance(stated, c.Condition):
            raise InputError(
                f"The condition {describe(stated)} is not a DirichletBC, Odd, Even, or a UFL expression or form that "
                "must be zero. Write at(w, 0) for w(0) = 0."
            )
        if 1 not in degrees(stated, self.is_field, 1, "makes a boundary condition not linear"):
            raise InputError(f"The condition {describe(stated)} is not linear and homogeneous: it does not contain w.")
        if isinstance(stated, c.Sum) and any(isinstance(part, c.ScalarValue) for part in stated.ufl_operands):
            raise InputError(not_homogeneous(stated))


def not_homogeneous(condition: Any) -> str:
    return (
        f"The boundary condition {describe(condition)} is not homogeneous. Subtract from w a function that satisfies "
        "it: the linear and constant terms that this gives in F are allowed."
    )


def integrands(stated: Any) -> list[Any]:
    return [integral.integrand() for integral in stated.integrals()] if isinstance(stated, ufl.Form) else [stated]


def terminals(stated: Any) -> Iterator[Any]:
    """The terminals of a form or an expression, with those inside `at`."""
    for integrand in integrands(stated):
        for terminal in traverse_unique_terminals(integrand):
            yield from terminals(terminal.operand) if isinstance(terminal, PointValue) else [terminal]


def degrees(stated: Any, is_unknown: Callable[[Any], bool], most: int, fault: str) -> set[float]:
    """The least and greatest degree of a form or expression in some terminals. A term above ``most`` is refused."""

    class Limited(Degrees):
        def process(self, node: Any) -> Degree:
            degree = (
                self(without_differentials(node.operand)) if isinstance(node, PointValue) else super().process(node)
            )
            if degree.most > most or not degree.is_polynomial:
                allowed = "products of at most two" if most == 2 else "multiples"
                raise InputError(f"The term {describe(node)} {fault}. Only sums of {allowed} of them are allowed.")
            return degree

    degree = Limited(is_unknown).of_integrands(map(without_differentials, integrands(stated)))
    return {min(degree.least, degree.most), degree.most}


def without_differentials(expression: Any) -> Any:
    """The expression with `ufl.diff` and `ufl.derivative` carried out."""
    if has_type(expression, c.VariableDerivative) or has_type(expression, c.CoefficientDerivative):
        if has_type(expression, PointValue):
            raise InputError("UFL cannot differentiate through at(...). Write the derivative out.")
        return ufl.algorithms.expand_derivatives(expression)
    return expression
