"""A pointwise constraint is sampled once for each distinct thing that it states."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import Function, FunctionSpace, inner
from sampled import integrand_values, randomize
from spaces import graded

from fe_sos.forms import DofMap, sample_nodes
from fe_sos.forms._discrete import _tabulation
from fe_sos.forms._discrete._points import NodalValues


def distinct(values):
    ordered = np.sort(np.ravel(values))
    return ordered[np.append(True, np.diff(ordered) > 1e-11)]


def square(*element, space=FunctionSpace, **options):
    return space(fd.UnitSquareMesh(6, 6), *element, **options)


def jumping(u):
    mesh = u.function_space().mesh()
    return u - Function(FunctionSpace(mesh, "DG", 0)).interpolate(fd.conditional(position(u) < 0.5, 1, 2))


def position(u):
    return fd.SpatialCoordinate(u.function_space().mesh())[0]


def mixed():
    V = square("CG", 2)
    return V * fd.VectorFunctionSpace(V.mesh(), "CG", 1)


CONSTRAINTS = {  # the space, the expression, and the shape of the slots
    "unit length": (lambda: square("CG", 1, space=fd.VectorFunctionSpace, dim=3), lambda u: inner(u, u) - 1, (3, 49)),
    "obstacle": (lambda: square("CG", 2), lambda u: u - fd.sin(position(u) - 0.5), (1, 169)),
    "jumping obstacle": (lambda: square("CG", 1), jumping, (1, 56)),
    "slope": (lambda: square("CG", 1), lambda u: 1 - inner(fd.grad(u), fd.grad(u)), (3, 72)),
    "between the nodes": (lambda: square("CG", 3), lambda u: u**2, (4, 361)),
    "mixed": (mixed, lambda u: u[0] * u[2], (3, 169)),
    "Hermite": (lambda: FunctionSpace(graded(fd.UnitIntervalMesh(4)), "Hermite", 3), lambda u: u + u.dx(0), (2, 5)),
}


@pytest.mark.parametrize("name", CONSTRAINTS)
def test_the_same_as_nodal_values(name, monkeypatch):
    monkeypatch.setattr(_tabulation, "_CHUNK", 1)
    space, constraint, shape = CONSTRAINTS[name]
    u = Function(space())
    dofs, expression = DofMap(u), constraint(u)
    x, samples = randomize(dofs), sample_nodes(expression, dofs)
    assert samples.slots.shape == shape and np.array_equal(samples.weights, np.ones((1, shape[1])))
    (batch,) = NodalValues(expression, u, dofs).polynomials(x, np.ones(dofs.size))
    assert np.sort(integrand_values(samples, x)[0]) == pytest.approx(distinct(batch.values(0 * x)))


def test_other_elements():
    prisms = fd.ExtrudedMesh(fd.UnitSquareMesh(1, 1), 2)
    u = Function(FunctionSpace(prisms, "CG", 1))
    dofs = DofMap(u, fd.DirichletBC(u.function_space(), 2, "top"))
    extended = randomize(dofs)
    assert np.sort(integrand_values(sample_nodes(fd.ln(u), dofs), extended)[0]) == pytest.approx(
        np.log(np.sort(extended))
    )


@pytest.mark.slow
def test_each_node_is_on_one_rank(mpi):
    script = """
        import numpy as np
        from firedrake import *
        from fe_sos.forms import DofMap, sample_nodes
        from sampled import integrand_values, randomize

        for mesh in (UnitSquareMesh(5, 4), UnitIntervalMesh(2)):
            V = VectorFunctionSpace(mesh, "CG", 2, dim=3)
            m, x = Function(V), SpatialCoordinate(mesh)[0]
            dofs = DofMap(m, DirichletBC(V.sub(1), x, 1))
            extended, samples = randomize(dofs), sample_nodes(inner(m, m) - x, dofs)
            found = np.concatenate(dofs.team.gather(integrand_values(samples, extended)[0]))
            expected = Function(FunctionSpace(mesh, "CG", 2)).interpolate(inner(m, m) - x).dat.data_ro
            assert np.allclose(np.sort(found), np.sort(np.concatenate(dofs.team.gather(expected))))
    """
    mpi(3, script)
