"""The two sides of the bracket on one mesh."""

from dataclasses import dataclass
from typing import Any

import firedrake as fd
import numpy as np
import ufl

from ..._core import Floats
from ...forms import DofMap, ElementEnergy, Simplices, exact_degree, with_exact_rules
from .._drive._refine import refine
from .._lower._moment_search import MomentSearch
from .._statement._problem import MinimizationProblem
from .._statement._run import MinimizationRun
from ._boundary import Condition
from ._constants import Constants
from ._density import Density, to_ufl
from ._meshes import of_cells, per_cell

_ROUNDED_DATA = 8  # times the rounding errors, to cover those of the coefficients and of the quadrature rule too


@dataclass(frozen=True)
class LowerSide:
    """``interpolant`` minimizes the corrected energy, and ``residuals`` are its owned cells' correction terms."""

    bound: float
    status: str
    interpolant: Any
    residuals: Floats
    on_bounds: bool


def make_function(mesh: Any, shape: tuple[int, ...], family: str, degree: int, variant: str | None = None) -> Any:
    if shape:
        return fd.Function(fd.VectorFunctionSpace(mesh, family, degree, dim=shape[0], variant=variant))
    return fd.Function(fd.FunctionSpace(mesh, family, degree, variant=variant))


def lower_side(
    density: Density,
    constants: Constants,
    mesh: Any,
    conditions: list[Condition],
    box: tuple[float, float],
    order: int | None,
    run: MinimizationRun,
) -> LowerSide:
    with run.timings.stage("forms"):
        if density.dimension == 2:  # the DOFs are edge means, which the rule must get exactly for the boundary values
            extra = max((condition.degree for condition in conditions), default=0)
            p = make_function(mesh, density.shape, "CR", 1, f"integral({extra})" if extra > 1 else None)
        else:
            family, degree = ("Hermite", 3) if density.order == 2 else ("CG", 1)
            p = make_function(mesh, density.shape, family, degree)
        values, residuals = density.values(p), density.residuals()
        weight = per_cell(mesh, 0.25 / constants.coercivity(Simplices(mesh).longest_edges))
        correction = weight * sum(to_ufl(residual, values) ** 2 for residual in residuals)
        integrand = to_ufl(density.total, values) - correction
        dx = ufl.dx(domain=mesh, degree=exact_degree(integrand))
        bcs = [condition.imposed_on(p.function_space()) for condition in conditions]
        problem = MinimizationProblem(integrand * dx, p, bcs, box)
        order = problem._check_order(order)
        instance = problem._instance("element", doubt=_ROUNDED_DATA)
    findings = MomentSearch(instance, instance.relax(instance.cliques, order, run), run).search()
    x = findings.minimizers[0] if findings.minimizers else findings.relaxed
    problem._dofs.write(x, p)
    terms = np.zeros(mesh.cell_set.size)
    if any(residuals):
        terms = of_cells(fd.assemble(correction * fd.TestFunction(weight.function_space()) * dx))
    return LowerSide(findings.lower_bound, findings.status, p, terms, problem._touches_bounds(x))


def upper_side(density: Density, function: Any, conditions: list[Condition], start: Any, prefix: str) -> float:
    """Polish a conforming function from ``start``, and return its exactly integrated energy, rounded up."""
    space = function.function_space()
    bcs = [condition.imposed_on(space) for condition in conditions]
    energy = with_exact_rules(to_ufl(density.total, density.values(function)) * ufl.dx(space.mesh()))
    refine(energy, function, bcs, start, options_prefix=prefix)
    dofs = DofMap(function, bcs)
    value, error = ElementEnergy(energy, function, dofs).value(dofs.read(function))
    return value + _ROUNDED_DATA * error
