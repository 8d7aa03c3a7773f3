"""Where Firedrake does not assemble a form as the sum of its integrals, a method bounds what it does, or refuses."""

import firedrake as fd
import numpy as np
import pytest
from firedrake import dx
from scipy import linalg

import fe_sos
from fe_sos import InputError
from fe_sos.forms import entanglement
from fe_sos.hilbert import PDEQuadratic
from fe_sos.scm import ParametricLMI


@pytest.fixture(scope="module")
def V():
    """Of four cells, the ids 7 and 8 share the second. The id 9 is the last."""
    mesh = fd.UnitIntervalMesh(4)
    cells = fd.FunctionSpace(mesh, "DG", 0)
    place = 4 * fd.Function(cells).interpolate(fd.SpatialCoordinate(mesh)[0]).dat.data_ro
    marks = [fd.Function(cells, val=1.0 * np.isin(place // 1, own)) for own in ((0, 1), (1, 2), (3,))]
    return fd.FunctionSpace(fd.RelabeledMesh(mesh, marks, [7, 8, 9]), "CG", 1)


def subset(V):
    return dx(subdomain_data=V.mesh().cell_subset(7))


def test_which_forms_are_entangled(V):
    u = fd.Function(V)
    for form in (u * dx + u * dx(7) + u * dx(8), u * dx + u * dx((7, 8)), u * dx + u * subset(V)):
        assert entanglement(form)
    for form in (u * dx + u * dx(7) + u * dx(9), u * dx(7) + u * dx(8) + u * fd.ds, u * subset(V) + u * fd.ds):
        assert not entanglement(form)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["curvature", "moments"])
def test_minimize_bounds_what_is_assembled(V, method):
    u = fd.Function(V)
    bulk, place = u.dx(0) ** 2 + u**2 - 1, fd.SpatialCoordinate(V.mesh())[0]
    J = bulk * dx - 3 * u * dx(7) + fd.Constant(2.0) * dx(8, domain=V.mesh())
    counted = fd.conditional(abs(place - 0.375) < 0.125, 2, 1)  # J's derivatives would lose an id, and the double count
    fd.solve(fd.derivative(counted * bulk * dx - 3 * u * dx(7), u) == 0, u)
    truth = fd.assemble(J)
    result = fe_sos.minimize(J, u.assign(0), bounds=5.0, method=method)
    assert result.certified and result.lower_bound <= truth <= result.upper_bound + 1e-12
    with pytest.raises(InputError, match="subdomain_data"):
        fe_sos.minimize(u**2 * dx + u * subset(V), u, bounds=5.0, method=method)


@pytest.mark.slow
def test_scm_keeps_its_terms_apart(V):
    u, v, mu = fd.TrialFunction(V), fd.TestFunction(V), fd.Constant(2.0)
    mass, stiffness = u * v * dx, (u.dx(0) * v.dx(0) + u * v) * dx
    for others in (mu * u * v * dx(7) + u * v * dx(8), u * v * dx(7) + u * v * dx(8), u * v * subset(V)):
        answer = ParametricLMI([stiffness, others], mass, [mu]).minimize()
        first, second, norm = (fd.assemble(each).petscmat[:, :] for each in (stiffness, others, mass))
        assert answer.lower_bound <= linalg.eigvalsh(first + second, norm)[0] <= answer.upper_bound + 1e-13


def test_what_cannot_be_split_is_refused(V):
    u, v, mu = fd.TrialFunction(V), fd.TestFunction(V), fd.Constant(2.0)
    for others in (mu * u * v * dx(7) + u * v * dx(8), mu * u * v * subset(V)):
        with pytest.raises(InputError, match="separate terms"):
            ParametricLMI(u * v * dx + others, u * v * dx, [mu])
    y, control = fd.Function(V), fd.Function(V)
    with pytest.raises(InputError, match="Overlapping"):
        PDEQuadratic(y**2 * dx, y * v * dx - control * v * dx(7) - v * dx(8), y, control)
