"""An energy as one polynomial per cell."""

from typing import Any

import numpy as np
from tsfc.ufl_utils import extract_firedrake_constants

from ..._core import ROUNDOFF, Floats, InputError
from ...polynomials import ABSENT, PolynomialBatch, monomial_count
from .._expressions._texts import describe
from .._functions._dofs import DofMap
from .._functions._entities import cell_nodes, owned_cells
from .._functions._spaces import mesh_of
from ._expansion import check_expandable, evaluate, expand
from ._integrals import check_ghosts, read_integrals
from ._samples import tabulate


class ElementEnergy:
    """The polynomials, one per owned cell and for ``dS`` one per facet, whose sum over all ranks is ``assemble(J)``.

    Construction checks the form and compiles nothing. It and `polynomials` are collective, and never change u.

    Attributes
    ----------
    degree
        The polynomial degree in u, read from the expression.
    width
        The most local DOFs of any polynomial, fixed ones included.
    """

    def __init__(self, J: Any, u: Any, dofs: DofMap) -> None:
        if u is not dofs.u:
            raise InputError("The DOF map belongs to another Function than u. Build it with DofMap(u, bcs).")
        self._form, self._dofs = J, dofs
        self._integrals = read_integrals(J, u, dofs.team)
        for integral in self._integrals:
            check_expandable(integral.integrand, u, any(other.joins_cells for other in self._integrals))
        check_ghosts(self._integrals, dofs)
        self.degree: int = max(integral.integrand.degree for integral in self._integrals)
        self.width: int = dofs.cell_variables.shape[1] * (1 + any(part.joins_cells for part in self._integrals))

    def polynomials(self, centre: Floats, scale: Floats) -> list[PolynomialBatch]:
        """The polynomials in z, where the variables are ``centre + scale * z``, with the current data.

        The quadrature weights, basis functions and subexpressions without u count as exact in the values that
        Firedrake computes for them at the quadrature points. ``errors`` bounds all rounding from there on.
        """
        dofs = self._dofs
        dofs.check_vector(centre, "The centre")
        dofs.check_vector(scale, "The scale")
        dofs.team.require(np.isfinite([centre, scale]).all(), "The centre and the scale must be finite.")
        frame = dofs.frame(centre, scale)
        count, width = dofs.cell_variables.shape
        coefficients, errors = np.zeros((2, count, monomial_count(width, self.degree)))
        batches = [PolynomialBatch(dofs.cell_variables, coefficients, self.degree, errors)]
        with np.errstate(all="ignore"):  # what is not finite is reported below, on all ranks
            for integral in self._integrals:
                samples = tabulate(integral.tabulator, integral.entities, dofs)
                with dofs.team.shared_errors():
                    terms, term_errors = expand(samples, *frame)
                    if integral.joins_cells:  # one of the two may be a ghost
                        variables = np.where(samples.slots < dofs.size, samples.slots, ABSENT).T.copy()
                        batches.append(PolynomialBatch(variables, terms, integral.integrand.degree, term_errors))
                    else:
                        _accumulate(coefficients, errors, integral.entities.cells[:, 0], terms, term_errors)
        arrays = [array for batch in batches for array in (batch.coefficients, batch.errors)]
        if dofs.team.any(not all(np.isfinite(array).all() for array in arrays)):
            raise InputError(explain_non_finite(self._form, dofs))
        return batches

    def centres(self) -> list[Floats]:
        """Where the entities of each batch of `polynomials` lie, to the last bit the same for any partition."""
        mesh = mesh_of(self._dofs.u)
        space, points = mesh.coordinates.function_space(), mesh.coordinates.dat.data_ro_with_halos
        points = points.reshape(len(points), space.block_size)
        entities = [owned_cells(mesh), *(integral.entities for integral in self._integrals if integral.joins_cells)]
        return [np.sort(points[cell_nodes(space, each.cells)], axis=2).mean(axis=2).mean(axis=1) for each in entities]

    def value(self, x: Floats) -> tuple[float, float]:
        """The energy at these variables, and a bound on its rounding error in the sense of `polynomials`."""
        dofs, extended = self._dofs, np.append(x, self._dofs.fixed_values())
        parts = [evaluate(tabulate(each.tabulator, each.entities, dofs), extended) for each in self._integrals]
        value, error = dofs.team.sum(np.sum(parts, axis=0))
        return float(value), float(error)


def explain_non_finite(form: Any, dofs: DofMap) -> str:
    for datum in (*extract_firedrake_constants(form), *form.coefficients()):
        finite = all(np.isfinite(part.dat.data_ro).all() for part in datum.subfunctions)
        if datum is not dofs.u and dofs.team.any(not finite):
            return f"The energy's data {describe(datum)} holds NaN or infinite values. Make them finite."
    return (
        "The energy is NaN or infinite. Look for a division by zero or a function outside its domain in the data, "
        "for degenerate cells, and for bounds so large that their powers overflow."
    )


def _accumulate(coefficients: Floats, errors: Floats, cells: Any, terms: Floats, term_errors: Floats) -> None:
    """Add terms to their cells' polynomials. A cell that occurs repeatedly takes one term in each round."""
    columns = slice(terms.shape[1])
    waiting = np.arange(len(cells))
    while len(waiting):
        rows, first = np.unique(cells[waiting], return_index=True)
        before = coefficients[rows, columns]
        after = before + terms[waiting[first]]
        coefficients[rows, columns] = after
        errors[rows, columns] += term_errors[waiting[first]] + ROUNDOFF * np.abs(after) * (before != 0)
        waiting = np.delete(waiting, first)
