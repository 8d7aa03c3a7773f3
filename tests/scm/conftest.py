"""Problems that several test files share, with oracles that use none of fe_sos.scm."""

from types import SimpleNamespace

import firedrake as fd
import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.linalg import splu

from fe_sos.scm import ParametricLMI, RankOne


def stabilization(cells):
    """The paper's example, with the reaction in the lower left quarter and the control in the upper right one."""
    mesh = fd.UnitSquareMesh(cells, cells)
    V = fd.FunctionSpace(mesh, "CG", 1)
    u, v, (s, t) = fd.TrialFunction(V), fd.TestFunction(V), fd.SpatialCoordinate(mesh)
    mu, x, rho = fd.Constant(0.0), fd.Constant(0.0), 0.01
    stiffness = fd.inner(fd.grad(u), fd.grad(v)) * fd.dx
    reaction = fd.conditional(fd.And(s < 0.5, t < 0.5), 1, 0) * u * v * fd.dx
    output = fd.conditional(fd.And(s > 0.5, t > 0.5), 1, 0) * v * fd.dx
    K, R = (sparse.csr_array(fd.assemble(a).petscmat.getValuesCSR()[::-1]) for a in (stiffness, reaction))
    l = fd.assemble(output).dat.data_ro.copy()

    def gain(value):
        """Without control the operator has one negative eigenvalue, which this gain and all above it remove."""
        return -1 / (l @ splu(sparse.csc_array((1 - rho) * K - (value + rho) * R)).solve(l))

    def dense(value, control):
        return ((1 - rho) * K - (value + rho) * R).toarray() + control * np.outer(l, l)

    terms = [(1 - rho) * stiffness - (mu + rho) * reaction, (x, RankOne(output))]
    lmi = ParametricLMI(terms, stiffness + reaction, parameters=[mu], variables=[x])
    return SimpleNamespace(lmi=lmi, mu=mu, x=x, gain=gain, dense=dense)


@pytest.fixture(scope="session")
def paper():
    return stabilization(50)


@pytest.fixture(scope="session")
def coarse():
    return stabilization(6)
